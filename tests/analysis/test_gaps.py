"""The index of a severe night that was recorded with gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import somnocam
from somnocam import Grade
from tests.sleepers import breathing
from validation.gaps import CASES, cut_into_clips
from validation.replay import Replay

NIGHT_S = 3600
BELT = breathing(NIGHT_S, 2, dips=range(40, NIGHT_S - 40, 50), depth=0.3)  # 71 events


def recorded(path, kept):
    """The night as a table of a belt's samples, with only the rows that were `kept`."""
    rows = np.column_stack([BELT.times_s, BELT.values])[kept]
    np.savetxt(path, rows, "%.3f", ",", header="time_s,thorax", comments="")
    return somnocam.analyze(path)


def rate(night):
    return night.summary["respiratory"]["events_per_hour"]


def slow(*case):
    """A night costs in proportion to its number of clips."""
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(("clip_s", "gap_s"), [slow(58, 2), slow(30, 6), (127, 30), (300, 300)])
def test_gaps_hardly_move_the_index(tmp_path, clip_s, gap_s):
    night = recorded(tmp_path / "a.csv", BELT.times_s % (clip_s + gap_s) < clip_s)
    assert rate(night) == pytest.approx(71, rel=0.1)
    counted = night.summary["respiratory"]
    assert counted["denominator_s"] + counted["blind_s"] == pytest.approx(
        night.summary["recording"]["usable_s"], abs=1
    )


@pytest.mark.parametrize("clip_s", [slow(20), slow(30), 55])
def test_short_clips_give_no_index_and_say_what_to_change(tmp_path, clip_s):
    night = recorded(tmp_path / "a.csv", BELT.times_s % (clip_s + 20) < clip_s)
    assert (rate(night), night.verdict.grade) == (None, Grade.NO_RESULT)
    warnings = {each["code"]: each["message"] for each in night.summary["warnings"]}
    assert "continuous recording" in warnings["short_clips"]


@pytest.mark.slow
@settings(max_examples=25)
@given(clip_s=st.floats(2.5, 6.5), gap_s=st.floats(0, 6), seed=st.integers(0, 99))
def test_a_severe_night_with_random_gaps_never_reassures(tmp_path_factory, clip_s, gap_s, seed):
    """The two lengths are natural logs: clips of 12 s to 11 min, and gaps of 1 s to 7 min."""
    lengths_s = np.exp([clip_s, gap_s]) * np.random.default_rng(seed).uniform(0.3, 1.7, (999, 2))
    kept = np.searchsorted(lengths_s.cumsum(), BELT.times_s, "right") % 2 == 0
    night = recorded(tmp_path_factory.mktemp("gaps") / "a.csv", kept)
    assert night.verdict.grade in (Grade.NO_RESULT, Grade.MODERATE, Grade.SEVERE)


@pytest.mark.validation
def test_a_real_severe_night_keeps_its_index_through_a_recorders_gaps(data, tmp_path):
    video = Replay("a01", "home", 7200, 30, width=320, fps=5).render(data, tmp_path)
    whole = somnocam.analyze(video)
    assert whole.verdict.grade == Grade.SEVERE
    for clip_s, gap_s in CASES[:2]:
        night = somnocam.analyze(cut_into_clips(video, clip_s, gap_s, tmp_path))
        assert rate(night) == pytest.approx(rate(whole), rel=0.1)
    short = somnocam.analyze(cut_into_clips(video, 30, 30, tmp_path))
    assert (rate(short), short.summary["setup"]["ready"]) == (None, False)
    assert "short_clips" in [warning["code"] for warning in short.summary["warnings"]]
