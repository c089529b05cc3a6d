"""Tell the sleeper's snores from other sounds, by their phase in the breathing that is seen.

No phase is assumed to be the right one, because a camera's waveform may be upside down and its
sound may lag. What marks the sleeper's snores is that they keep the same phase, breath after
breath. A hidden Markov model follows that phase from each sound to the next.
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

FEWEST_TO_JUDGE = 6
_PHASES = np.arange(12) * 2 * np.pi / 12
_CONCENTRATION = 4  # snores lie within about a twelfth of a breath of their usual phase
_CHANGE = 1e-4  # the chance, at each sound, that someone starts or stops snoring
_CHANGE_AT_A_BREAK = 0.1
_DRIFT = 4  # the concentration of the step that another person's phase takes in one breath
_SAME_BREATH = 0.7  # of a breath
_AT_ONCE = 600  # sounds, which bounds the memory


class _Source(NamedTuple):
    """One explanation of the sounds. The model has a state for each of these at each phase.

    `share` of the sounds keep the phase, and the rest fall anywhere. If `out_shift` is not 0, the
    breath out also sounds, that many radians later.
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

    It is NaN where `breathing` is, and where too few sounds lie between two of `restarts_s` to
    show a phase. At those times, and after any break, the waveform may change its sign.
    """
    times_s = np.array([sound.onset_s + sound.duration_s / 2 for sound in sounds])
    places = (times_s * breathing.rate_hz).round().astype(int).clip(0, len(breathing.values) - 1)
    phases = _phases(breathing, period_s)[places]
    breaks = np.cumsum(np.isnan(breathing.values))[places]
    is_close = np.diff(times_s, prepend=-np.inf, append=np.inf) < _SAME_BREATH * period_s
    is_paired = is_close[:-1] | is_close[1:]
    spells = np.searchsorted(restarts_s, times_s)
    chances = np.full(len(sounds), np.nan)
    for spell in np.unique(spells):
        (seen,) = np.nonzero((spells == spell) & np.isfinite(phases))
        if len(seen) < FEWEST_TO_JUDGE:
            continue
        for own in (seen[part] for part in split_evenly(slice(0, len(seen)), _AT_ONCE)):
            chances[own] = _chances(phases[own], is_paired[own], np.diff(breaks[own]) > 0)
    return chances


def _phases(breathing: Signal, period_s: float) -> Floats:
    """Return the phase in radians, wherever at least two breaths in a row are seen."""
    values = band_pass(breathing.values, breathing.rate_hz, 0.5 / period_s, 1.8 / period_s)
    phases, breath = np.full(len(values), np.nan), round(period_s * breathing.rate_hz)
    for run in find_runs(np.isfinite(values)):
        if (length := run.stop - run.start) >= 2 * breath:
            analytic = signal.hilbert(values[run], fft.next_fast_len(length + 2 * breath))
            phases[run] = np.angle(analytic[:length])
    return phases


def _chances(phases: Floats, is_paired: Mask, follows_break: Mask) -> Floats:
    """`is_paired` marks the sounds that have another within the same breath."""

    def density(shift: Floats | float) -> Floats:
        return stats.vonmises.pdf((phases - shift)[:, None] - _PHASES, _CONCENTRATION)

    keeping = np.hstack(
        [each.share * (density(0) + density(each.out_shift * is_paired)) / 2 for each in _SOURCES]
    )
    priors, shares, is_own, _ = np.repeat(_SOURCES, len(_PHASES), axis=0).T
    priors = priors / priors.sum()
    evidence = keeping + (1 - shares) / (2 * np.pi)

    drift = softmax(_DRIFT * np.cos(_PHASES[:, None] - _PHASES), axis=1)
    stay = linalg.block_diag(*(np.eye(len(_PHASES)) if each.is_own else drift for each in _SOURCES))
    changes = np.where(follows_break, _CHANGE_AT_A_BREAK, _CHANGE)[:, None, None]
    states = state_posteriors(np.log(evidence), (1 - changes) * stay + changes * priors, priors)
    return np.sum(states * is_own * keeping / evidence, axis=1)
