"""The evidence for a rhythm in one series, and the rate tracked through it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam.types import RATE_HZ
from somnocam.vision.breathing.rhythm import track_rate

TIMES_S = np.arange(120 * RATE_HZ) / RATE_HZ


def track(steps, valid=None):
    valid = np.ones(len(steps), bool) if valid is None else valid
    return track_rate(np.float32(steps * valid), np.zeros(len(steps), np.float32), valid)


def noise(seed, length=600):
    return np.random.default_rng(seed).standard_normal(length)


def wave(rates_bpm):
    return np.sin(2 * np.pi * np.cumsum(rates_bpm + 0 * TIMES_S) / 60 / RATE_HZ)


@given(rate_bpm=st.floats(6, 60), seed=st.integers(0, 99), scale=st.sampled_from([1e-3, 1, 50]))
def test_any_rate_is_found_under_noise_of_its_own_power(rate_bpm, seed, scale):
    found = track(scale * (wave(rate_bpm) + 0.7 * noise(seed)))
    assert found.seen.mean() > 0.95
    assert np.nanmean(found.rates_bpm) == pytest.approx(rate_bpm, rel=0.015)


@given(rate_bpm=st.floats(10, 45))
def test_breathing_that_arrives_as_two_steps_a_breath_keeps_its_rate(rate_bpm):
    steps = np.diff(wave(rate_bpm) > 0.3, prepend=0).astype(float)
    assert np.nanmean(track(steps).rates_bpm) == pytest.approx(rate_bpm, rel=0.015)


def test_a_drifting_rate_is_followed():
    rates_bpm = np.linspace(14, 22, len(TIMES_S))
    found = track(wave(rates_bpm) + 0.5 * noise(0))
    assert found.rates_bpm[50:-50] == pytest.approx(rates_bpm[50:-50], abs=1)


@pytest.mark.parametrize("duration_s", [8, 15, 60, 3600])
def test_noise_has_no_rhythm_at_any_length(duration_s):
    seeds = range(min(100, 7200 // duration_s))
    assert not any(track(noise(seed, duration_s * RATE_HZ)).seen.any() for seed in seeds)


def test_evidence_too_weak_for_a_short_clip_adds_up_in_a_long_one():
    steps = wave(20) + 1.3 * noise(1)
    assert np.mean([track(part).seen.any() for part in np.split(steps, 12)]) < 0.3
    assert track(steps).seen.mean() > 0.8
    assert np.nanmean(track(steps).rates_bpm) == pytest.approx(20, abs=0.5)


def test_the_rhythm_is_seen_only_while_it_lasts():
    found = track(wave(25) * (TIMES_S < 50) + 0.3 * noise(2))
    assert found.seen[TIMES_S < 45].all()
    assert not found.seen[TIMES_S > 60].any()


def test_a_weak_rhythm_that_comes_and_goes_is_taken_for_chance():
    during = np.abs(TIMES_S - 60) < 10
    series = [wave(45) * during + 0.8 * noise(seed) for seed in range(40)]
    assert np.mean([track(steps[during]).seen.any() for steps in series]) > 0.9
    assert np.mean([track(steps).seen.any() for steps in series]) < 0.1


def test_evidence_carries_across_brief_movements():
    still = TIMES_S % 9 < 7
    found = track(wave(18) + 0.5 * noise(3), still)
    assert (found.seen == still).all()
    assert np.nanmean(found.rates_bpm) == pytest.approx(18, abs=0.3)


def test_two_sways_are_not_a_rhythm():
    assert not track(wave(8)[: 15 * RATE_HZ]).seen.any()
