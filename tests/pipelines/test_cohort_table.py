"""What `cohort.csv` holds for research: a manifest's own columns, and nights without video."""

import csv
import json

import pytest

import somnocam
from somnocam import InputError
from somnocam.pipelines.page_updates import save_answers
from somnocam.signals.sleep.questionnaire import score_questionnaire
from tests.sequences import belt, scoring

pytestmark = pytest.mark.usefixtures("quickly")


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_manifests_own_columns_are_carried_and_outlast_later_writes(tmp_path):
    for seed, name in enumerate("abc"):
        belt(tmp_path / f"{name}.edf", seed=seed)
    out = tmp_path / "out"
    (tmp_path / "first.csv").write_text(
        "id,psg,Site,BMI (kg/m²),Status,manifest_status,=z score,MRN\n"
        "a,a.edf,=1+1,31.50,smoker,x,-0.5,007\n"
        "gone,gone.edf,North,NA,never,y,1,008"
    )
    (tmp_path / "second.csv").write_text("id,psg,site,=z score,arm\nb,b.edf,South,2,sham")
    first = somnocam.batch(tmp_path / "first.csv", out)
    assert len(first.notes) == 1
    frame = first.to_dataframe()
    assert (frame["BMI (kg/m²)"].mean(), frame["MRN"].tolist()) == (31.5, ["007", "008"])
    assert [row["Site"] for row in read_csv(out / "cohort.csv")] == ["'=1+1", "North"]

    somnocam.batch(tmp_path / "second.csv", out)
    save_answers(somnocam.load(out / "a.somnocam"), score_questionnaire({"epworth": 3}))
    somnocam.analyze(out / "a.somnocam", tags="splint")
    b, a = read_csv(out / "cohort.csv")
    assert (a["tags"], a["status"]) == ("splint", "done")
    assert list(a.items())[-7:] == [
        ("site", "'=1+1"),
        ("'=z score", "-0.5"),
        ("arm", ""),
        ("BMI (kg/m²)", "31.50"),
        ("manifest_manifest_Status", "smoker"),
        ("manifest_status", "x"),
        ("MRN", "007"),
    ]
    assert (b["site"], b["arm"], b["MRN"]) == ("South", "sham", "")


def test_a_misspelt_option_is_noticed_among_the_own_columns(tmp_path):
    belt(tmp_path / "a.edf")
    (tmp_path / "nights.csv").write_text("psg,site,sex,bmi,age,Hypopnoea rule\na.edf,N,f,30,50,4")
    carried, misspelt = somnocam.batch(tmp_path / "nights.csv", tmp_path / "out").notes
    assert carried.endswith("site, sex, bmi, age, Hypopnoea rule.")
    assert "If it means hypopnea_rule" in misspelt


def test_without_video_there_is_no_unaided_index_and_nothing_to_train_osa_on(tmp_path):
    belt(tmp_path / "a.edf")
    scoring(tmp_path / "a.csv")
    (tmp_path / "nights.csv").write_text("psg,scoring,ahi\na.edf,a.csv,20")
    (row,) = somnocam.batch(tmp_path / "nights.csv", tmp_path / "results").rows
    assert row["psg_events_per_hour"] == row["events_per_hour"] is not None
    assert {row[name] for name in row if name.startswith(("unaided", "shared"))} == {None}
    with pytest.raises(InputError, match="learns from video, and these are 1 night with no video"):
        somnocam.train_osa(str(tmp_path / "nights.csv"), str(tmp_path / "osa.npz"))


def test_a_stored_epworth_total_gets_todays_band(result):
    summary = json.loads((result / "summary.json").read_text())
    summary["questionnaire"] = score_questionnaire({"epworth": 14}) | {"sleepiness": "mild"}
    (result / "summary.json").write_text(json.dumps(summary))
    assert somnocam.load(result).summary["questionnaire"]["sleepiness"] == "moderate"
