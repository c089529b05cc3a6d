"""Sounds that are in step with breathing, and sounds that are not."""

import numpy as np
import pytest

from somnocam import Event, Signal
from somnocam.signals.sound.phase import FEWEST_TO_JUDGE, in_step_probabilities

TIMES_S = np.arange(3000) / 5
seeds = pytest.mark.parametrize("seed", range(4))


def breaths_s(rng, period_s=4.0):
    """The start of each breath of someone whose breaths vary by a tenth."""
    starts_s = np.cumsum(period_s * rng.normal(1, 0.1, 400))
    return starts_s[starts_s < TIMES_S[-1] - 8]


def waveform(starts_s, rng):
    turns = np.interp(TIMES_S, starts_s, np.arange(len(starts_s)))
    return np.sin(2 * np.pi * turns) + rng.normal(0, 0.1, len(TIMES_S))


def chances(times_s, values, restarts_s=()):
    sounds = [Event(time_s, 0.8, "snore") for time_s in times_s]
    return in_step_probabilities(sounds, Signal(values, 5), 4.0, restarts_s)


@seeds
def test_snores_are_in_step_whatever_the_sign_and_the_lag(seed):
    rng = np.random.default_rng(seed)
    own_s = breaths_s(rng)
    values = waveform(own_s, rng)
    heard_s = own_s + rng.uniform(-1.5, 2) + rng.normal(0, 0.15, len(own_s))
    assert np.mean(chances(heard_s, values) > 0.5) > 0.95
    assert chances(heard_s, -values) == pytest.approx(chances(heard_s, values), abs=1e-6)
    assert np.mean(chances(heard_s[::5], values) > 0.5) > 0.9


@seeds
def test_the_waveform_may_turn_over_after_each_movement(seed):
    rng = np.random.default_rng(seed)
    own_s = breaths_s(rng)
    values = waveform(own_s, rng) * (-1) ** (TIMES_S // 70)
    moving = TIMES_S % 70 < 4
    found = chances(own_s + 1, np.where(moving, np.nan, values), restarts_s=[140, 350])
    is_seen = ~moving[np.round(5 * (own_s + 1.4)).astype(int)]
    assert np.array_equal(np.isfinite(found), is_seen)
    assert np.mean(found[is_seen] > 0.5) > 0.95


@seeds
@pytest.mark.parametrize("period_s", [3.0, 3.9, 4.0, 6.0])
def test_a_partner_is_out_of_step_even_at_the_same_rate(seed, period_s):
    rng = np.random.default_rng(seed)
    values = waveform(breaths_s(rng), rng)
    assert np.mean(chances(breaths_s(rng, period_s), values) > 0.5) < 0.1


@seeds
def test_the_sleeper_is_kept_when_both_snore_or_when_the_breath_out_sounds_too(seed):
    rng = np.random.default_rng(seed)
    own_s = breaths_s(rng)
    values = waveform(own_s, rng)
    for others_s, most_kept in ((breaths_s(rng, 4.4), 0.45), (own_s + 1.9, 1)):
        times_s = np.sort([*own_s, *others_s])
        is_kept = chances(times_s, values) > 0.5
        is_own = np.isin(times_s, own_s)
        assert is_kept[is_own].mean() > 0.9
        assert is_kept[~is_own].mean() <= most_kept


def test_sounds_are_not_judged_if_they_are_few_or_no_breathing_is_seen():
    values = np.sin(TIMES_S * np.pi / 2)
    times_s = 10 + 5.3 * np.arange(FEWEST_TO_JUDGE)
    assert np.isfinite(chances(times_s, values)).all()
    assert np.isnan(chances(times_s[1:], values)).all()
    assert np.isnan(chances(times_s, values * np.nan)).all()
    assert not len(chances([], values))
