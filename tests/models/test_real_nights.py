"""Whole nights of real belts, each scored by models that were fitted without that person."""

import cv2
import numpy as np
import pytest

import somnocam
from somnocam import Grade
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.formats.video.encode import encode_video
from somnocam.models.events import EventScorer
from somnocam.models.sleep import SleepModel
from training.composed.cohorts import SHAM, compose_night
from training.screening import TrainingSet
from training.sources import NIGHTS, TREATED_NIGHTS
from validation import nights
from validation.replay import Replay

pytestmark = pytest.mark.validation


@pytest.fixture(scope="module")
def training(data):
    return TrainingSet.read(data, workers=1)


def test_the_shipped_models_are_what_the_recipe_fits(training):
    np.testing.assert_allclose(EventScorer.read().weights, training.scorer().weights, atol=0.03)
    np.testing.assert_allclose(EventScorer.read().kinds, training.scorer().kinds, atol=0.03)
    np.testing.assert_allclose(SleepModel.read().weights, training.sleep_model().weights, atol=0.03)


@pytest.mark.parametrize("name", ["a01", "a03", "b01", "c01", "c03", "slp60"])
def test_a_night_falls_on_the_right_side_of_15(data, training, tmp_path, name):
    measured = nights.measure_real_night(name, data, tmp_path, as_replay=False)
    night = nights.analyse_left_out(measured, name, training)
    chance = night.summary["osa"]["probability"]
    rate = night.summary["respiratory"]["events_per_hour"]
    assert (chance > 0.5) == (name in ("a01", "a03", "slp60"))
    if name in ("c01", "c03"):
        assert chance <= 0.2
        assert rate < 6


@pytest.mark.parametrize(
    ("name", "least_f1"), [("psg995", 0.5), ("psg999", 0.7), ("AP01", 0.4), ("AP02", 0.55)]
)
def test_the_index_is_within_35_percent_of_the_technicians(
    data, training, tmp_path, name, least_f1
):
    measured = nights.measure_real_night(name, data, tmp_path, as_replay=False)
    unstaged = nights.analyse_left_out(measured, name, training)
    assert unstaged.verdict.grade >= (Grade.UNCLEAR if name == "AP01" else Grade.MODERATE)
    night = nights.analyse_left_out(nights.with_hypnogram(measured, name, data), name, training)
    low, high = night.summary["respiratory"]["events_per_hour_range"]
    assert night.summary["respiratory"]["events_per_hour"] == pytest.approx(NIGHTS[name], rel=0.35)
    assert low < NIGHTS[name] < high
    assert round(nights.event_f1(name, night, data), 2) >= least_f1


@pytest.mark.parametrize("name", ["c01", "c03", *TREATED_NIGHTS])
def test_a_healthy_night_is_told_of_no_signs(data, training, tmp_path, name):
    measured = nights.measure_real_night(name, data, tmp_path, as_replay=False)
    night = nights.analyse_left_out(measured, name, training)
    assert night.verdict.grade <= Grade.UNCLEAR
    if name not in ("t4", "t5"):  # These have runs of periodic breathing.
        assert night.summary["osa"]["severity"]["normal"] >= 0.8


def test_hours_of_uneven_wake_do_not_make_a_mild_patient_worse(data, training, tmp_path):
    measured = nights.measure_real_night("AP03", data, tmp_path, as_replay=False)
    assert nights.analyse_left_out(measured, "AP03", training).verdict.grade == Grade.MILD


def test_someone_who_reads_in_bed_is_told_of_no_signs(data, tmp_path):
    def pictures():
        for index, picture in enumerate(Replay("AP03", "lab", 6000, 22, 400, 5).frames(data)):
            cv2.rectangle(picture, (122, 62), (140, 86), 150, -1)
            turning_s = index / 5 % 75
            if turning_s < 1.6:
                row = int(62 + 15 * turning_s)
                cv2.line(picture, (122, row), (140, row), 220, 3)
                cv2.circle(picture, (143, row), 5, 120, -1)
            yield picture

    encode_video(pictures(), tmp_path / "reading.mp4", fps=5, quality=22, keyframe_s=3)
    verdict = somnocam.analyze(tmp_path / "reading.mp4").verdict
    assert verdict.headline == "No result: too little sleep was seen"


@pytest.mark.parametrize("number", [2, 7, 11])
def test_a_night_spliced_from_calm_breathing_alone_scores_as_calm(data, number):
    night = compose_night(SHAM._replace(calm=("c03",)), number, data)
    assert night.script.of_type("sham")
    candidates = detect_candidates(night.traces(), EventScorer.read(), SleepModel.read())
    assert classify_events(candidates).index.per_hour < 5
