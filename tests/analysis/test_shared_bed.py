"""A couple on video: who is measured, what points to them, and what is kept from the partner."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import somnocam
from somnocam import Grade, InputError
from tests.films import COVER, add_sound, codes, film, patch, warp, write_video
from tests.sleepers import breathing, oxygen, room, snore, write_edf

DURATION_S = 840
START = datetime(2026, 1, 31, 23, 50)
PAUSES_S = np.cumsum([40, 55, 80, 50, 95, 60, 70, 85, 48, 90, 52, 66])
BELTS = {
    "left": breathing(DURATION_S, 5, dips=PAUSES_S, seed=1),
    "right": breathing(DURATION_S, 5, seed=2),
}
CHESTS = {"left": patch(55, 54, 13), "right": patch(137, 54, 13)}


def draw(time_s):
    lifts = [0.4 * BELTS[side].values[round(5 * time_s)] * CHESTS[side] for side in BELTS]
    return warp(COVER, 0, -sum(lifts))


@pytest.fixture(scope="module")
def couple(tmp_path_factory):
    path = tmp_path_factory.mktemp("couple") / f"{START:%Y%m%d_%H%M%S}.mp4"
    return write_video(path, film(draw, DURATION_S), tuning={"crf": "16", "preset": "ultrafast"})


@pytest.fixture(scope="module")
def analysed(couple, tmp_path_factory):
    """Each analysis has a folder of its own, so that all but the first use the cache."""
    return lambda **options: somnocam.analyze(
        couple, tmp_path_factory.mktemp("night") / "result", **options
    )


def followed(night):
    return [each["side"] for each in night.summary["in_view"] if each["is_followed"]]


def pauses_s(night):
    return [event.onset_s for event in night.events if "pnea" in event.type]


def oximeter_file(folder):
    spo2 = oxygen(DURATION_S, PAUSES_S + 35).values
    rows = [f"{START + timedelta(seconds=at)},{value:.0f}" for at, value in enumerate(spo2)]
    (folder / "oximeter.csv").write_text("\n".join(["Time,SpO2", *rows]))
    return folder / "oximeter.csv"


pytestmark = pytest.mark.slow


def test_until_a_side_is_chosen_the_result_holds_nobodys_figures(analysed):
    night = analysed()
    assert night.verdict.grade == Grade.NO_RESULT
    assert night.verdict.headline == "Two people are in view: choose your side of the picture"
    assert "--side left or --side right" in night.verdict.doubts[0]
    assert (codes(night), followed(night), pauses_s(night)) == ({"second_sleeper"}, [], [])
    assert night.summary["breathing"]["rate_bpm"] is None
    assert np.isnan(night.signals["Breathing"].values).all()


def test_each_side_gets_its_own_events(analysed):
    left = analysed(side="Left")
    assert pauses_s(left) == pytest.approx(PAUSES_S, abs=5)
    assert (codes(left), followed(left)) == (set(), ["left"])
    right = analysed(side="right")
    assert (codes(right), followed(right), pauses_s(right)) == (set(), ["right"], [])
    centres = {each["side"]: each["centre"] for each in right.summary["in_view"]}
    assert centres == {
        "left": pytest.approx([55, 54], abs=6),
        "right": pytest.approx([137, 54], abs=6),
    }


@pytest.mark.parametrize("side", BELTS)
def test_a_psg_points_to_the_sleeper_whom_it_matches(analysed, tmp_path, side):
    night = analysed(psg=write_edf(tmp_path / "psg.edf", Thorax=BELTS[side]))
    assert followed(night) == [side]


def test_a_psg_of_neither_sleeper_is_refused_with_the_cause(analysed, tmp_path):
    stranger = write_edf(tmp_path / "psg.edf", Thorax=breathing(DURATION_S, 5, seed=3))
    with pytest.raises(InputError, match="not clear whose breathing"):
        analysed(psg=stranger)


def test_an_oximeter_points_to_its_wearer_and_casts_doubt_on_the_other_side(analysed, tmp_path):
    oximeter = oximeter_file(tmp_path)
    assert followed(analysed(oximeter=oximeter)) == ["left"]
    mistaken = analysed(oximeter=oximeter, side="right")
    assert followed(mistaken) == ["right"]
    assert "other_side" in codes(mistaken)


def test_a_snore_goes_to_the_sleeper_whose_breath_it_follows(couple, tmp_path):
    lift = BELTS["right"].values
    breaths_in_s = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[2:-2] / 5
    sound = room(DURATION_S, dict.fromkeys(breaths_in_s, snore(duration_s=0.8)))
    video = add_sound(couple, tmp_path / "night.mov", sound, "pcm_alaw")
    night = somnocam.analyze(video, tmp_path / "result")
    assert night.summary["snoring"] is None
    snorer = somnocam.analyze(night, side="right").summary["snoring"]
    assert snorer["count"] == pytest.approx(len(breaths_in_s), rel=0.1)
    quiet = somnocam.analyze(night, side="left").summary["snoring"]
    assert quiet["count"] < 0.1 * len(breaths_in_s)
    assert (quiet["by_sound_alone"], quiet["out_of_step"]) == (0, 0)


def test_a_side_that_is_none_of_the_pictures_is_refused(couple):
    with pytest.raises(InputError, match="no side 'window'"):
        somnocam.analyze(couple, side="window")
