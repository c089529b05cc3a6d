"""Tell the sleeper's snores from other sounds, by their phase in the breathing that is seen.

No phase is assumed to be the right one, because a camera's waveform may be upside down and its
sound may lag. What marks the sleeper's snores is that they keep the same phase, breath after
breath. A hidden Markov model follows that phase from each sound to the next, and learns it again
after a movement. A partner who breathes at the same mean rate still drifts in phase.

A sound that keeps exact time with the breathing always counts. If the camera follows the partner's
breathing, it is the sleeper's snores that are out of step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, signal, stats
from scipy.special import softmax

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.signals.breathing.breaths import band_pass
from somnocam.signals.markov import state_posteriors
from somnocam.signals.spans import find_runs, split_evenly

# Judgement, all of these and the sources below. They were tuned on replays of real breathing.
FEWEST_TO_JUDGE = 6  # sounds
_PHASES = np.arange(12) * 2 * np.pi / 12
_CONCENTRATION = 4  # of a von Mises law: snores lie within about 1/12 breath of their usual phase
_DRIFT_CONCENTRATION = 4  # of the step that another person's phase takes in one breath
_SWITCH_PROBABILITY = 1e-4  # at each sound, that someone starts or stops snoring
_SWITCH_PROBABILITY_AT_BREAK = 0.1
_SAME_BREATH_SHARE = 0.7

_BATCH_SOUNDS = 600  # bounds the memory


class _Source(NamedTuple):
    """One explanation of the sounds. The model has a state for each of these at each phase.

    Attributes
    ----------
    share
        The share of the sounds that keep the phase. The rest fall anywhere.
    is_own
        Whether those that keep it are the sleeper's.
    out_shift
        If it is not 0, the breath out also sounds, that many radians later.
    """

    prior: float
    share: float
    is_own: bool
    out_shift: float = 0


_SOURCES = (
    _Source(0.65, 0.92, is_own=True),  # The sleeper snores.
    _Source(0.1, 0.5, is_own=True),  # The sleeper snores, and so does someone else.
    _Source(0.025, 0.92, is_own=True, out_shift=np.pi),
    _Source(0.025, 0.92, is_own=True, out_shift=0.75 * np.pi),
    _Source(0.05, 0.92, is_own=False),  # Someone else snores at nearly the same rate.
    _Source(0.15, 0, is_own=False),  # The sounds have nothing to do with the breathing.
)


def in_step_probabilities(
    sounds: Sequence[Event], breathing: Signal, period_s: float, restarts_s: Sequence[float] = ()
) -> Floats:
    """Return the probability that each sound, in order of onset, comes from this breathing.

    `period_s` is the length of a breath. The result is NaN where `breathing` is, and where too few
    sounds lie between two of `restarts_s` to show a phase. At those times, and after any break, the
    waveform may change its sign.
    """
    times_s = np.array([sound.onset_s + sound.duration_s / 2 for sound in sounds])
    samples = (times_s * breathing.rate_hz).round().astype(int)
    samples = samples.clip(0, len(breathing.values) - 1)
    phases = _breathing_phase(breathing, period_s)[samples]
    missing_before = np.cumsum(np.isnan(breathing.values))[samples]
    steps_s = np.diff(times_s, prepend=-np.inf, append=np.inf)
    is_short_step = steps_s < _SAME_BREATH_SHARE * period_s
    is_paired = is_short_step[:-1] | is_short_step[1:]
    still_periods = np.searchsorted(restarts_s, times_s)

    probabilities = np.full(len(sounds), np.nan)
    for still_period in np.unique(still_periods):
        judged = np.flatnonzero((still_periods == still_period) & np.isfinite(phases))
        if len(judged) < FEWEST_TO_JUDGE:
            continue
        for part in split_evenly(slice(0, len(judged)), _BATCH_SOUNDS):
            batch = judged[part]
            follows_break = np.diff(missing_before[batch]) > 0
            probabilities[batch] = _own_posteriors(phases[batch], is_paired[batch], follows_break)
    return probabilities


def _breathing_phase(breathing: Signal, period_s: float) -> Floats:
    """Return each sample's phase in radians, or NaN unless two breaths in a row are seen."""
    values = band_pass(breathing.values, breathing.rate_hz, 0.5 / period_s, 1.8 / period_s)
    breath_samples = round(period_s * breathing.rate_hz)
    phases = np.full(len(values), np.nan)
    for run in find_runs(np.isfinite(values)):
        length = run.stop - run.start
        if length >= 2 * breath_samples:
            analytic = signal.hilbert(values[run], fft.next_fast_len(length + 2 * breath_samples))
            phases[run] = np.angle(analytic[:length])
    return phases


def _own_posteriors(phases: Floats, is_paired: Mask, follows_break: Mask) -> Floats:
    """Return the posterior probability that each sound is the sleeper's, and keeps its phase.

    `is_paired` marks the sounds that have another within the same breath. `follows_break` has one
    value for each sound after the first.
    """

    def density(shift: Floats | float) -> Floats:
        return stats.vonmises.pdf((phases - shift)[:, None] - _PHASES, _CONCENTRATION)

    breath_in = density(0)
    drift = softmax(_DRIFT_CONCENTRATION * np.cos(_PHASES[:, None] - _PHASES), axis=1)
    likelihoods = []
    phase_steps = []
    for source in _SOURCES:
        breath_out = density(source.out_shift * is_paired) if source.out_shift else breath_in
        likelihoods.append(source.share * (breath_in + breath_out) / 2)
        phase_steps.append(np.eye(len(_PHASES)) if source.is_own else drift)

    # From here on, the last axis is the states: each phase of each source.
    priors, shares, is_own, _ = np.repeat(_SOURCES, len(_PHASES), axis=0).T
    priors = priors / priors.sum()
    in_phase = np.hstack(likelihoods)
    likelihood = in_phase + (1 - shares) / (2 * np.pi)
    switch = np.where(follows_break, _SWITCH_PROBABILITY_AT_BREAK, _SWITCH_PROBABILITY)
    switch = switch[:, None, None]
    transitions = (1 - switch) * linalg.block_diag(*phase_steps) + switch * priors
    posteriors = state_posteriors(np.log(likelihood), transitions, priors)
    return np.sum(posteriors * is_own * in_phase / likelihood, axis=1)
