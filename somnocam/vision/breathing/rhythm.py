"""Weigh the evidence for a breathing rhythm at each rate, and track the rate through time.

Evidence is a log-likelihood ratio per second: of a sinusoid that lasts about ten breaths, against
motion with no rhythm. It is negative where a rhythm explains no more than chance would. So its sum
grows with time for breathing and falls for noise, and one gate serves for any length of time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import RATE_RANGE_BPM
from somnocam.signals.spans import find_runs

# Judgement: the rates that are tried. They reach a little beyond those that are reported.
RATES_BPM = np.geomspace(0.9 * RATE_RANGE_BPM[0], 1.1 * RATE_RANGE_BPM[1], 64)
# Fit: the evidence that a stretch must gather to count as breathing. On 400 replayed clips in
# which nothing breathes, false alarms ended at 2, and the rest is a margin for rarer ones.
EVIDENCE_GATE = 3.5

# Judgement: the samples between the moments at which the rate is tracked.
_HOP = 2 * RATE_HZ
# Judgement: a rate is taken as steady over this many breaths, within these limits.
_WINDOW_BREATHS = 10
_MIN_WINDOW_S = 16
_MAX_WINDOW_S = 60
# Judgement: the number of independent values a second in a series of steps.
_BANDWIDTH_HZ = 1.0
# Judgement: the evidence that a freely chosen place and rate get by chance in each window.
_CHANCE_EVIDENCE = 1.75
# Judgement: the most of the motion that a sinusoid is believed to explain.
_MAX_EXPLAINED_SHARE = 0.95
# Judgement: a rhythm needs this many breaths, because almost anything can sway twice.
_MIN_BREATHS = 2.3
# Judgement: the cost of a change of rate between two moments, times its logarithm squared.
_RATE_CHANGE_COST = 30.0


class RateTrack(NamedTuple):
    """The breathing rate and its evidence per second, each with shape (samples,).

    Where there is no rhythm, the rate is NaN and the evidence is 0.
    """

    rates_bpm: Floats
    evidence: Floats

    @property
    def seen(self) -> Mask:
        """Whether each sample has a rhythm."""
        return np.isfinite(self.rates_bpm)

    @property
    def total_evidence(self) -> float:
        """The log-likelihood ratio of all the time that has a rhythm."""
        return float(self.evidence[self.seen].sum() / RATE_HZ)


def rhythm_evidence(steps: Floats, noise: Floats, valid: Mask, moments: Indices) -> Floats:
    """Return the evidence per second for each of `RATES_BPM`, with shape (moments, rates, series).

    Parameters
    ----------
    steps
        Motion from one sample to the next, with shape (samples, directions, series).
    noise
        The power that a rhythm has to stand out from, with shape (samples, series).
    valid
        The samples that count, with shape (samples,). `steps` is 0 at the others.
    moments
        The samples at the middles of the windows in which sinusoids are fitted.
    """
    tapers, sinusoids = _fitting_kernels()
    reach = tapers.shape[1] // 2
    length, directions, series = steps.shape
    power = np.sum(steps**2, axis=1) + noise
    flat_steps = steps.reshape(length, -1)
    evidence = np.empty((len(moments), len(RATES_BPM), series), np.float32)
    for index, moment in enumerate(moments):
        window = slice(max(moment - reach, 0), min(moment + reach + 1, length))
        in_kernel = slice(window.start - moment + reach, window.stop - moment + reach)
        valid_samples = tapers[:, in_kernel] @ valid[window, None] + 1e-6
        window_power = tapers[:, in_kernel] @ power[window]
        fitted_power = (sinusoids[:, in_kernel] @ flat_steps[window]) ** 2
        fitted_power = fitted_power.reshape(2, len(RATES_BPM), directions, series).sum(axis=(0, 2))
        explained_share = 2 * fitted_power / (valid_samples * window_power + 1e-20)
        gained = -_BANDWIDTH_HZ * np.log1p(-np.minimum(explained_share, _MAX_EXPLAINED_SHARE))
        by_chance = _CHANCE_EVIDENCE * RATE_HZ / np.maximum(valid_samples, RATE_HZ)
        evidence[index] = gained - by_chance
    return evidence


def track_rate(steps: Floats, noise: Floats, valid: Mask, gate: float = EVIDENCE_GATE) -> RateTrack:
    """Return the slowly drifting rate of one series, in the stretches that hold a rhythm.

    The arrays are as for `rhythm_evidence`, but all have the shape (samples,). The rate is carried
    across samples that are not `valid`. `gate` is the evidence that a stretch must gather.
    """
    moments = np.arange(_HOP // 2, len(steps), _HOP)
    evidence = rhythm_evidence(steps[:, None, None], noise[:, None], valid, moments)[..., 0]
    valid_s = np.add.reduceat(valid.astype(float), moments - _HOP // 2) / RATE_HZ
    path = _viterbi_rates(evidence * valid_s[:, None], gate)
    rates_bpm, path_evidence = _interpolate_peaks(evidence, path)

    # At either end of the rates that were tried, the true rate may lie beyond them.
    has_rhythm = (path > 0) & (path < len(RATES_BPM) - 1)
    for run in find_runs(has_rhythm):
        breaths = valid_s[run] @ rates_bpm[run] / 60
        has_rhythm[run] = breaths >= _MIN_BREATHS

    moment_of_sample = np.minimum(np.arange(len(steps)) // _HOP, len(moments) - 1)
    is_seen = has_rhythm[moment_of_sample] & valid
    return RateTrack(
        rates_bpm=np.where(is_seen, rates_bpm[moment_of_sample], np.nan),
        evidence=np.where(is_seen, path_evidence[moment_of_sample], 0),
    )


def _interpolate_peaks(evidence: Floats, path: Indices) -> tuple[Floats, Floats]:
    """Return each moment's rate on the path, and its evidence.

    A parabola through the evidence places the rate between those that were tried.
    """
    moments = np.arange(len(path))
    nearest = np.clip(path, 1, len(RATES_BPM) - 2)
    below = evidence[moments, nearest - 1]
    peak = evidence[moments, nearest]
    above = evidence[moments, nearest + 1]
    curvature = np.minimum(below - 2 * peak + above, -1e-6)
    vertex = np.clip(0.5 * (below - above) / curvature, -1, 1)
    return np.interp(nearest + vertex, np.arange(len(RATES_BPM)), RATES_BPM), peak


def _viterbi_rates(evidence: Floats, gate: float) -> Indices:
    """Return, for each moment, the index of its likeliest rate, or -1 for no rhythm.

    `evidence` has the shape (moments, rates). Breathing lasts, whereas a chance rhythm comes and
    goes, and may do so at any moment. So a stretch must pass the gate once more for each of its
    ends that lies inside the series.
    """
    no_rhythm = len(RATES_BPM)  # The states are the rates, and then this one.
    states = np.arange(no_rhythm + 1)
    costs = np.zeros((len(states), len(states)))  # indexed by the new state, and then the old
    costs[:no_rhythm, :no_rhythm] = _RATE_CHANGE_COST * np.log(RATES_BPM[:, None] / RATES_BPM) ** 2
    costs[:no_rhythm, no_rhythm] = 2 * gate
    costs[no_rhythm, :no_rhythm] = gate

    scores = np.append(np.full(no_rhythm, -gate), 0)
    best_origins = np.empty((len(evidence), len(states)), np.uint8)
    for moment, gained in enumerate(np.pad(evidence, ((0, 0), (0, 1)))):
        transitions = scores - costs
        origins = transitions.argmax(axis=1)
        best_origins[moment] = origins
        scores = transitions[states, origins] + gained

    path = np.empty(len(evidence), int)
    state = int(scores.argmax())
    for moment in reversed(range(len(evidence))):
        path[moment] = state
        state = best_origins[moment, state]
    return np.where(path < no_rhythm, path, -1)


@cache
def _fitting_kernels() -> tuple[Floats, Floats]:
    """Return a Hann taper for each rate, and the tapered cosines and then sines of the rates.

    The shapes are (rates, samples) and (2 * rates, samples), centred on the middle sample.
    """
    reach = _MAX_WINDOW_S * RATE_HZ // 2
    times_s = np.arange(-reach, reach + 1) / RATE_HZ
    lengths_s = np.clip(_WINDOW_BREATHS * 60 / RATES_BPM, _MIN_WINDOW_S, _MAX_WINDOW_S)
    tapers = np.cos(np.pi * np.clip(times_s / lengths_s[:, None], -0.5, 0.5)) ** 2
    waves = tapers * np.exp(2j * np.pi * RATES_BPM[:, None] / 60 * times_s)
    return tapers.astype(np.float32), np.vstack([waves.real, waves.imag]).astype(np.float32)
