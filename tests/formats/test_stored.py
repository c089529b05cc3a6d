"""What a release wrote must open in every later one."""

import json
import shutil

import numpy as np
import pytest
from pydantic import TypeAdapter

import somnocam
from somnocam.core.schema.summary import Summary
from somnocam.models.osa import FEATURES_0_2_0, OsaModel
from somnocam.models.selection import Models
from somnocam.pipelines.page_updates import update_pages
from somnocam.pipelines.reports import night_report
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import review_totals
from somnocam.pipelines.train.events import stored_candidates
from somnocam.signals.sleep.eeg import band_levels
from tests.conftest import STORED
from tests.sleepers import eeg

pytestmark = pytest.mark.paints


def test_a_result_of_format_1_opens_whole():
    night = somnocam.load(STORED / "result-format-1")
    assert [(event.type, round(event.onset_s, -1)) for event in night.events] == [
        ("central_apnea", 60),
        ("gap", 120),
    ]
    assert (len(night.epochs), round(night.epochs[0].breathing_rate_bpm)) == (5, 15)
    assert set(night.signals) == {
        "Activity",
        "Breathing",
        "Usable",
        "Upper",
        "Lower",
        "Quality",
        "Blind",
        "Candidates",
    }
    assert np.isnan(night.signals["Breathing"].values[5 * 121 : 5 * 129]).all()
    assert night.maps["breathing"].shape == (18, 32)


def test_a_model_of_format_1_still_tells_the_severities_apart():
    nights = [
        dict.fromkeys(FEATURES_0_2_0, 1.0) | {"events_per_hour": rate} for rate in (0, 8, 20, 50)
    ]
    probabilities = OsaModel.read(STORED / "osa-format-1.npz").probabilities(nights)
    assert probabilities.argmax(axis=1).tolist() == [0, 1, 2, 3]


def test_a_model_of_format_1_gives_what_release_0_2_gave_for_the_same_features():
    night = dict(zip(FEATURES_0_2_0, [12, 4, *np.linspace(0.5, 1.8, 20)], strict=True))
    (found,) = Models.read([STORED / "osa-format-1.npz"]).osa.probabilities([night])
    assert found == pytest.approx([0.045392669, 0.389114760, 0.490520727, 0.074971844], abs=1e-9)


def test_the_event_scorer_can_learn_from_a_result_of_release_0_2():
    night = somnocam.load(STORED / "result-0.2.0")
    assert len(stored_candidates(night).events) > 5
    assert not night.blind.any()


def test_a_batch_keeps_a_result_of_release_0_2_whose_video_was_archived(tmp_path):
    folder = shutil.copytree(STORED / "result-0.2.0", tmp_path / "out/n.somnocam")
    summary = json.loads((folder / "summary.json").read_bytes())
    summary["recording"]["sources"] = [str(tmp_path / "gone.mp4")]
    summary["provenance"]["settings"] = dict.fromkeys(["start", "fps", "bed", "head"])
    (folder / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "nights.csv").write_text("id,video\nn,gone.mp4\n")
    assert somnocam.batch(tmp_path / "nights.csv", tmp_path / "out").count("skipped") == 1


def test_a_result_with_a_psg_sound_and_reviews_opens_whole():
    night = somnocam.load(STORED / "result-format-1-reviewed")
    assert {"Thorax", "SpO2", "Sound", "Posture", "State"} <= set(night.signals)
    assert ([epoch.stage for epoch in night.epochs], len(night.scored)) == (["N2"] * 5, 2)
    assert (night.postures[0].posture, night.summary["questionnaire"]["epworth"]) == ("unknown", 12)
    book = ReviewLog(night)
    marks = [item.mark for item in book.final_items() if item.mark.verdict != "pending"]
    assert [(mark.type, mark.verdict, mark.note) for mark in marks] == [
        ("left", "accepted", ""),
        ("mixed_apnea", "accepted", "Effort comes late"),
    ]
    assert (book.finished, len(book.review("A").redo)) == (["A", "B"], 1)
    assert "Review by A" in night_report(night, night.verdict, book.review_by("A"))


def test_a_result_of_the_first_release_can_be_reviewed_and_exported(tmp_path):
    folder = shutil.copytree(STORED / "result-format-1", tmp_path / "a")
    night = somnocam.load(folder)
    book = ReviewLog(night)
    book.act("A", "edit", "1", book.items("A")[0].key, type="hypopnea")
    assert "Review by A" in night_report(night, night.verdict, book.review_by("A"))
    written = somnocam.export(folder, tmp_path / "a.csv", reviewed=True)
    assert "hypopnea" in written.path.read_text("utf-8")


def test_a_stager_and_an_adapted_posture_model_of_format_1_still_work():
    models = Models.read([STORED / "stager-format-1.npz", STORED / "posture-format-1.npz"])
    stages = [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert (
        models.stager.stage(band_levels(eeg(stages)), in_microvolts=True).stages.tolist() == stages
    )
    assert models.posture.probabilities(np.ones((1, 128, 128))).argmax() == 3


def holds_all_of(loaded, stored):
    if not isinstance(stored, dict):
        return loaded == stored
    return all(holds_all_of(loaded[key], value) for key, value in stored.items())


def test_a_result_and_a_review_of_release_0_2_open_whole():
    """The figures are those that release read back from the same folder."""
    folder = STORED / "result-0.2.0"
    night = somnocam.load(folder)
    stored = json.loads((folder / "summary.json").read_bytes())
    del stored["provenance"]["lab_inputs"]
    assert holds_all_of(night.summary, stored)
    assert list(map(len, (night.events, night.epochs, night.postures, night.scored))) == [
        18,
        52,
        6,
        10,
    ]
    assert {
        label: np.nansum(each.values) for label, each in night.signals.items()
    } == pytest.approx(
        {
            **{"Blind": 0, "Candidates": 0},
            **{"Activity": 531.23, "Breathing": 0.24, "Usable": 7800, "Upper": 0.3, "Lower": 0.19},
            **{
                "Quality": 1357.42,
                "Posture": 3441,
                "State": 1632,
                "SpO2": 151240.33,
                "Thorax": 2.39,
            },
        },
        abs=0.01,
    )
    book = ReviewLog(night)
    assert (len(book.actions), book.finished) == (17, ["A"])
    assert review_totals(night, book.final_items())["events_per_hour"] == 34.6
    assert "weighs every dip" not in night_report(night, night.verdict, book.review_by("A"))
    assert [item.mark.note for item in book.items("A") if item.mark.note] == ["The duvet settles"]


def test_a_result_of_release_0_2_gets_the_verdict_that_it_should_have_had(tmp_path):
    folder = shutil.copytree(STORED / "result-0.2.0", tmp_path / "a")
    night = somnocam.load(folder)
    verdict = night.verdict
    before = (folder / "report.html").read_text("utf-8")
    assert (verdict.source, verdict.grade.name) == ("review", "SEVERE")
    assert verdict.technician_events_per_hour == round(9 / 26 * 60, 1)
    update_pages(night, verdict)
    after = (folder / "report.html").read_text("utf-8")
    assert ("no signs" in before, "no signs" in after, "severe sleep apnea" in after) == (
        True,
        False,
        True,
    )
    assert ("88 of 100" in before, "88 of 100" in after) == (True, False)
    assert after == night_report(night, verdict, ReviewLog(night).in_use)


@pytest.mark.parametrize(
    "name", ["result-format-1", "result-format-1-reviewed", "result-0.2.0", "new"]
)
def test_the_types_describe_every_key_of_a_summary(name, osa_night):
    text = json.dumps(somnocam.load(osa_night.path if name == "new" else STORED / name).summary)
    summary = TypeAdapter(Summary)
    assert json.loads(summary.dump_json(summary.validate_json(text, strict=True))) == json.loads(
        text
    )
