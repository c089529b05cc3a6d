"""Whole analyses: the simulated samples, real clips, and real breathing replayed into video."""

import json

import cv2
import pytest

import somnocam
from somnocam import Event
from somnocam.models.selection import Models
from somnocam.signals.agreement import event_scores
from somnocam.types import RESPIRATORY_TYPES
from somnocam.vision.posture.bed import find_bed
from tests.conftest import ROOT
from tests.films import codes
from validation import real_clips, waveforms
from validation.replay import Replay


def true_events(name):
    truth = json.loads((ROOT / f"sample_videos/{name}.truth.json").read_text())
    return [Event(**event) for event in truth["events"] if event["type"] in RESPIRATORY_TYPES]


def overlaps(first, second):
    return first.onset_s < second.end_s and second.onset_s < first.end_s


def likeliest(night):
    severity = night.summary["osa"]["severity"]
    return max(severity, key=severity.get)


def test_the_osa_sample_is_severe_and_its_events_are_where_the_truth_has_them(osa_night):
    assert (osa_night.summary["osa"]["status"], likeliest(osa_night)) == ("provisional", "severe")
    assert event_scores(true_events("simulated_osa"), osa_night.respiratory)["f1"] > 0.8
    rates = osa_night.summary["respiratory"]
    low, high = rates["events_per_hour_range"]
    assert low < rates["events_per_hour"] < high
    assert rates["events_per_hour"] == pytest.approx(
        3600
        * osa_night.signals["Candidates"].values[~osa_night.blind].sum()
        / rates["denominator_s"],
        abs=0.06,
    )
    assert low < 3600 * len(true_events("simulated_osa")) / 1560 < high


@pytest.mark.slow
def test_the_healthy_sample_is_normal(healthy_night):
    assert likeliest(healthy_night) == "normal"
    assert healthy_night.summary["respiratory"]["events_per_hour"] < 5
    assert healthy_night.summary["breathing"]["coverage"] > 0.9


@pytest.mark.validation
@pytest.mark.parametrize("name", real_clips.RATES_BPM)
def test_real_clips_give_their_rate_or_none(data, name):
    night = somnocam.analyze(data / "video" / name)
    found = night.summary["breathing"]["rate_bpm"]
    assert found == pytest.approx(real_clips.RATES_BPM[name], abs=2)
    assert "second_sleeper" not in codes(night)


@pytest.mark.validation
def test_real_movements_are_found_one_by_one(data):
    labelled, found = real_clips.bed_movements(data)
    assert sum(any(overlaps(label, event) for event in found) for label in labelled) >= 10
    assert event_scores(labelled, found)["f1"] > 0.8


@pytest.mark.validation
@pytest.mark.parametrize("camera", ["home", "relay"])
def test_real_breathing_survives_a_cheap_camera(data, tmp_path, camera):
    row = waveforms.measure(Replay("c01", camera, 7200, 2), data, tmp_path)
    assert float(row["Correlation"]) >= 0.85
    assert (row["Epochs with a rate"], row["Of those, within 1/min"]) == ("4 of 4", "100%")


@pytest.mark.validation
def test_keyframes_and_a_clock_on_a_real_picture_are_not_breathing(data, tmp_path):
    row = waveforms.measure(Replay("none", "relay", 0, 2), data, tmp_path)
    assert (row["Rate"], row["Status"]) == (None, "insufficient_data")


@pytest.mark.validation
@pytest.mark.parametrize(
    "name", ["ward/040_left.jpg", "level/09_right.jpg", "mannequins/18_18_28.jpg"]
)
def test_a_pillow_in_a_real_picture_is_no_second_head(data, name):
    picture = cv2.imread(str(data / "posture" / name), cv2.IMREAD_GRAYSCALE)
    assert find_bed([picture], Models.read().posture.detector).other_head is None
