"""What `evaluate` takes as each night's reference, and the tables that it writes."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import somnocam
from somnocam import InputError, OutputError
from somnocam.pipelines.review.log import ReviewLog
from tests.commands import run
from tests.conftest import ROOT
from tests.examples import run_program
from tests.sequences import NIGHT_S, belt, scoring
from tests.sleepers import breathing, write_edf

pytestmark = pytest.mark.usefixtures("quickly")


def write_study(folder, name, count, seed):
    """The technician scores `count` pauses, and one more that the belt does not show."""
    dips_s = [100 + 70 * n for n in range(count)]
    write_edf(folder / f"{name}.edf", Thorax=breathing(NIGHT_S, 2, dips=dips_s, seed=seed))
    rows = [f"{onset_s},20,Apnea" for onset_s in (*dips_s, 1250)]
    lines = ["onset,duration,type", f"0,{NIGHT_S},N2", *rows]
    (folder / f"{name}.csv").write_text("\n".join(lines))


def review_all(folder, *, finish=True):
    log = ReviewLog(somnocam.load(folder))
    first, *others = (item.key for item in log.items("Ann") if item.family == "respiratory")
    log.act("Ann", "reject", "1", first)
    log.act("Ann", "accept", "2", others)
    if finish:
        log.act("Ann", "finish", "3", None)
    return log.in_use


def test_the_manuals_recipe_leads_from_a_manifest_to_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/lab.md").read_text("utf-8")
    header = re.search(r"```csv\n(.*)", manual)[1].split(",")
    rows = []
    for n, count in enumerate([0, 3, 8, 14, 9, 12]):
        write_study(tmp_path, f"n{n}", count, seed=n)
        files = {"psg": f"n{n}.edf", "scoring": f"n{n}.csv"}
        labels = {"id": f"n{n}", "person": f"P-{min(n, 4)}", "site": "AB"[n % 2], "bmi": 24 + 2 * n}
        rows.append(files | labels)
    Path("n3.edf").write_text("This one is damaged.")
    pd.DataFrame(rows)[[name for name in header if name != "video"]].to_csv(
        "nights.csv", index=False
    )

    command = re.search(r"^somnocam (evaluate nights.csv.*)", manual, re.MULTILINE)[1]
    done = run(*command.split())
    assert "n3 is not evaluated" in done.stdout, done.output
    folder = Path("validation-tables")
    assert all(name in manual for name in (folder.name, "nights.csv", "statistics.csv"))
    nights = pd.read_csv(folder / "nights.csv", index_col="name")
    per_hour = [round(3600 * (count + 1) / NIGHT_S, 1) for count in (0, 3, 8, 9, 12)]
    assert nights["reference_ahi"].dropna().tolist() == per_hour
    assert nights.loc["n3", ["status", "whole_study_ahi", "site"]].tolist() == ["failed", 40.9, "B"]
    assert nights.loc["n5", ["patient", "date", "is_first_night"]].tolist() == [
        "P-4",
        "2026-01-31",
        0,
    ]
    assert set(nights["reference"]) == {"technician"}
    outcomes = pd.read_csv(folder / "events.csv")["outcome"].value_counts()
    assert outcomes.to_dict() == {"matched": 32, "missed": 5}
    statistics = pd.read_csv(folder / "statistics.csv")
    at_15 = statistics.query("subject == 'screening_by_index' and threshold == 15")
    value = at_15.set_index(["group", "statistic"])["value"]
    assert (value["all", "sensitivity"], value["all", "sensitivity_of_all"]) == (1, 0.6667)
    assert value["B", "sensitivity_of_all"] == 0.5
    assert set(statistics["group"]) == {"all", "A", "B", "under 30", "30 or more"}
    for name in ("index_bland_altman", "index_scatter", "roc_index", "calibration"):
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert re.search("P-4, <.*>2026-01-31", Path("validation.html").read_text("utf-8"))

    # The batch's folder knows as much as its manifest, and Python gives the same tables.
    line = re.search(r"`(somnocam.evaluation_tables.*?)`", manual)[1]
    frames = run_program(f"import somnocam\nframes = {line}")["frames"]
    assert frames["nights"]["bmi"].tolist() == nights["bmi"].tolist()
    in_all = frames["statistics"].query("split == 'all'")["value"].astype(float)
    assert in_all.equals(statistics.query("split == 'all'")["value"])


@pytest.fixture
def scored(tmp_path):
    """The folder of a batch with one scored night, whose every name holds the patient's code."""
    (tmp_path / "archive").mkdir()
    write_study(tmp_path / "archive", "Q77", 4, seed=0)
    (tmp_path / "nights.csv").write_text(
        "psg,scoring,person,=mrn,site,Date\n"
        "archive/Q77.edf,archive/Q77.csv,=Q77,Q77-1,<i>A,2026-01-31\n"
        "archive/Q77b.edf,,Q77,Q77-2,<i>A,"
    )
    return somnocam.batch(tmp_path / "nights.csv", tmp_path / "results").folder


def test_the_stored_scoring_is_used_when_its_file_has_changed_or_moved(scored, tmp_path):
    (before,) = somnocam.evaluate(scored)["by_night"]
    scoring(tmp_path / "archive/Q77.csv")
    (changed,) = somnocam.evaluate(scored)["by_night"]
    assert changed["notes"].pop().startswith("Its scoring file has changed")
    (tmp_path / "archive").rename(tmp_path / "moved")
    (moved,) = somnocam.evaluate(scored)["by_night"]
    assert before == changed == moved
    assert before["reference_ahi"] == 13.6


def test_a_stored_scoring_without_stages_covers_only_its_own_time(tmp_path):
    def event(concept, start_s, duration_s):
        times = f"<Start>{start_s}</Start><Duration>{duration_s}</Duration>"
        return f"<ScoredEvent><EventConcept>{concept}</EventConcept>{times}</ScoredEvent>"

    events = event("Recording Start Time", 0, 720) + event("Obstructive apnea", 100, 20)
    file = tmp_path / "part.xml"
    file.write_text(f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>")
    night = somnocam.analyze(belt(tmp_path / "a.edf"), tmp_path / "a.somnocam", scoring=file)
    (stored,) = somnocam.evaluate(night)["by_night"]
    assert (stored["shared_s"], stored["reference_ahi"]) == (720, 5)
    assert stored["ahi"] == somnocam.evaluate(night, file)["by_night"][0]["ahi"]


def test_rows_name_the_patient_as_text_unless_anonymous(scored, tmp_path):
    def written():
        files = [tmp_path / "a.html", *(tmp_path / "a-tables").glob("*.csv")]
        return {file.name: file.read_text("utf-8-sig") for file in files}

    assert run("evaluate", scored, "-o", tmp_path / "a.html", "--by", "site").exit_code == 0
    texts = written()
    assert "Q77,'=Q77,2026-01-31" in texts["nights.csv"]
    assert "Q77,'=Q77,2026-01-31" in texts["events.csv"]
    assert "'=mrn,site,manifest_Date,site_group" in texts["nights.csv"]
    assert "<i>" not in texts["a.html"]
    flags = "-o", tmp_path / "a.html", "--by", "site", "--anonymous", "--json"
    printed = run("evaluate", scored, *flags).stdout
    assert json.loads(printed)["not_evaluated"][0]["name"] == "night 2"
    for text in (printed, *written().values()):
        assert not re.search("Q77|2026-01-31", text)


def test_no_file_of_the_users_is_replaced_and_no_stale_figure_stays(scored, tmp_path):
    folder = tmp_path / "a-tables"
    folder.mkdir()
    (folder / "nights.csv").write_text("mine")
    with pytest.raises(OutputError, match="was not written by somnocam"):
        somnocam.evaluate(scored, output=tmp_path / "a.html")
    (folder / "nights.csv").rename(folder / "mine.csv")
    somnocam.evaluate(scored, output=tmp_path / "a.html")
    with (folder / "README.txt").open("a") as readme:
        readme.write("roc_index.pdf\n")
    (folder / "roc_index.pdf").touch()
    somnocam.evaluate(scored, output=tmp_path / "a.html")
    assert not (folder / "roc_index.pdf").exists()
    assert (folder / "mine.csv").read_text() == "mine"


def test_a_complete_review_is_a_reference_that_is_never_pooled_in_silence(scored, tmp_path):
    write_study(tmp_path, "reviewed", 6, seed=1)
    folder = somnocam.analyze(tmp_path / "reviewed.edf", scored / "reviewed.somnocam").path
    unfinished = shutil.copytree(folder, tmp_path / "unfinished.somnocam")
    review_all(unfinished, finish=False)
    with pytest.raises(InputError, match="review by Ann, in progress, is not complete"):
        somnocam.evaluate(unfinished)
    assert somnocam.evaluate(scored)["counts"]["no_reference"] == 1

    review = review_all(folder)
    review_all(scored / "Q77.somnocam")
    found = somnocam.evaluate(scored, output=tmp_path / "a.html")
    technicians, reviewed = found["by_night"]
    assert (technicians["reference"], technicians["reference_ahi"]) == ("technician", 13.6)
    assert (reviewed["reference"], reviewed["review"]) == ("review", "review by Ann")
    assert reviewed["reference_ahi"] == review.totals["events_per_hour"] < reviewed["ahi"]
    groups = {group["group"]: group["events"] for group in found["groups"]}
    assert (groups["review"]["reference"], groups["review"]["found"]) == (5, 6)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "not an independent reference" in page
    assert "<h2>By reference</h2>" in page


def test_a_night_with_too_little_signal_counts_by_its_whole_study(tmp_path):
    short = write_edf(tmp_path / "short.edf", Thorax=breathing(300, 2))
    write_study(tmp_path, "whole", 14, seed=0)
    somnocam.analyze(short, tmp_path / "out/short.somnocam", scoring=tmp_path / "whole.csv")
    somnocam.analyze(belt(tmp_path / "a.edf", seed=3), tmp_path / "out/unscored.somnocam")
    found = somnocam.evaluate(tmp_path / "out", output=tmp_path / "a.html")
    assert (found["without_verdict"], found["without_result"]) == (1, ["unscored"])
    assert {test["sensitivity_of_all"] for test in found["screening"]} == {0}
