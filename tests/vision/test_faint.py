"""Faint breathing gives a rate, and never a reassuring index."""

from dataclasses import replace

import numpy as np
import pytest

import somnocam
from somnocam.analysis.summarize.screening import detection_status
from somnocam.types import RATE_HZ
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT_Y, TEXTURE
from tests.films import breath, codes, detected_in
from tests.results import changed
from validation.clips import TUNING_NIGHTS, TUNING_VIEWS, breathing_clips, true_rate_bpm
from validation.faint import summary_of


def stepped_motion(minutes, depth):
    """Tile motion from an encoder that only stores shifts of whole units, in four tiles."""
    times_s = np.arange(minutes * 60 * RATE_HZ) / RATE_HZ
    breaths = breath(times_s + 1.5 * np.sin(times_s / 9))
    motion = np.zeros((len(times_s), 5, 9, 12), np.float32)
    motion[:, TEXTURE] = 4
    motion[:, RESIDUAL] = 0.1
    motion[:, BRIGHTNESS] = np.linspace(60, 160, 12)
    path = 0.2 * np.round(depth(times_s) * breaths)
    motion[1:, SHIFT_Y, 4:6, 5:7] = np.diff(path)[:, None, None]
    return motion


def test_breathing_near_the_floor_gives_a_rate_and_no_index():
    detection = detected_in(stepped_motion(25, lambda t: 1.0))
    rates_bpm = [epoch.breathing_rate_bpm for epoch in detection.epochs]
    assert np.mean(rates_bpm) == pytest.approx(15, abs=0.3)
    assert (detection.time.usable_s, detection.too_faint_s) == (0, 25 * 60)
    status, reason = detection_status(detection)
    assert status == "insufficient_data"
    assert "too faint" in reason


def test_only_the_half_hour_in_which_breathing_fades_is_left_out():
    detection = detected_in(stepped_motion(60, lambda t: np.interp(t, (1780, 1800), (7, 2.2))))
    assert detection.usable[: 29 * 60 * RATE_HZ].all()
    assert not detection.usable[31 * 60 * RATE_HZ :].any()
    assert "breathing_too_faint" in {event.rule for event in detection.unusable}


@pytest.mark.validation
def test_a_faint_replay_says_what_to_change(data, tmp_path):
    (clip,) = breathing_clips(data, 1, ["c01"], TUNING_VIEWS, seed=0)
    clip = replace(clip, amplitude_px=0.42, radius=0.03)
    night = somnocam.analyze(clip.render(data, tmp_path))
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(true_rate_bpm(clip, data), abs=1)
    assert night.summary["breathing"]["too_faint_s"] > 50
    assert "faint_breathing" in codes(night)
    assert not night.summary["setup"]["ready"]
    found = night.verdict
    assert (found.tone, "too faint" in found.headline) == ("none", True)
    assert all(words in found.advice for words in ("closer", "patterned cover", "quality"))


@pytest.mark.validation
def test_faint_replays_with_fast_breaths_and_twitches_give_their_rates(data, tmp_path):
    clips = list(breathing_clips(data, 5, TUNING_NIGHTS, TUNING_VIEWS[1:6], seed=7))
    assert any(clip.twitches for clip in clips)
    assert any(clip.speed > 1.5 for clip in clips)
    for clip in clips:
        summary = summary_of(replace(clip, amplitude_px=0.42, radius=0.03), data, tmp_path)
        assert summary["breathing"]["rate_bpm"] == pytest.approx(true_rate_bpm(clip, data), abs=1)


@pytest.mark.slow
def test_the_clear_part_of_a_faint_night_does_not_reassure(healthy_night):
    assert "no signs" in healthy_night.verdict.headline
    found = changed(healthy_night, warnings=[{"code": "faint_breathing", "message": ""}]).verdict
    assert (found.tone, "no signs" in found.headline.lower()) == ("unsure", False)
    assert "patterned cover" in found.advice
