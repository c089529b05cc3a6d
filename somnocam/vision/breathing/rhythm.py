"""Weigh the evidence for a breathing rhythm at each rate, and track the rate through time.

Evidence is a log-likelihood ratio per second: of a sinusoid that lasts a few breaths, against
motion with no rhythm. It is negative where a rhythm explains no more than chance would, so it
can be summed over any length of time and compared with one gate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import RATE_RANGE_BPM
from somnocam.signals.spans import find_runs

RATES_BPM = np.geomspace(0.9 * RATE_RANGE_BPM[0], 1.1 * RATE_RANGE_BPM[1], 64)
HOP = 2 * RATE_HZ  # samples between the moments at which the rate is tracked
EVIDENCE_GATE = 3.5  # the evidence that a stretch must gather to count as breathing

_BREATHS, _WINDOW_S = 10, (16, 60)  # the length of the window over which a rate is taken as steady
_BAND_HZ = 1.0  # independent values a second in a series of steps
_CHANCE = 1.75  # evidence for each window that a freely chosen place and rate get by chance
_FEWEST_BREATHS = 2.3  # almost anything can sway twice
_DRIFT = 30.0  # the cost of a change of rate from one moment to the next, by its logarithm squared


class RateTrack(NamedTuple):
    """The rate and its evidence per second, at each sample. The rate is NaN with no rhythm."""

    rates_bpm: Floats
    evidence: Floats

    @property
    def seen(self) -> Mask:
        return np.isfinite(self.rates_bpm)

    @property
    def total(self) -> float:
        return float(self.evidence[self.seen].sum() / RATE_HZ)


def rhythm_evidence(steps: Floats, noise: Floats, valid: Mask, moments: Indices) -> Floats:
    """The evidence for each of `RATES_BPM` around each moment, shape (moments, rates, series).

    Parameters
    ----------
    steps
        Motion from one sample to the next, shape (samples, directions, series). It is 0 at the
        samples that are not `valid`.
    noise
        The power that a rhythm has to stand out from, shape (samples, series).
    """
    windows, waves = _kernels()
    reach, rates = windows.shape[1] // 2, len(RATES_BPM)
    power, flat = np.sum(steps**2, axis=1) + noise, steps.reshape(len(steps), -1)
    evidence = np.empty((len(moments), rates, steps.shape[2]), np.float32)
    for index, moment in enumerate(moments):
        part = slice(max(moment - reach, 0), min(moment + reach + 1, len(steps)))
        own = slice(part.start - moment + reach, part.stop - moment + reach)
        length = windows[:, own] @ valid[part, None] + 1e-6
        fitted = ((waves[:, own] @ flat[part]) ** 2).reshape(2, rates, *steps.shape[1:])
        share = 2 * fitted.sum(axis=(0, 2)) / (length * (windows[:, own] @ power[part]) + 1e-20)
        gained = -_BAND_HZ * np.log1p(-np.minimum(share, 0.95))
        evidence[index] = gained - _CHANCE * RATE_HZ / np.maximum(length, RATE_HZ)
    return evidence


def track_rate(steps: Floats, noise: Floats, valid: Mask, gate: float = EVIDENCE_GATE) -> RateTrack:
    """The stretches of one series that hold a rhythm, and its slowly drifting rate in them."""
    moments = np.arange(HOP // 2, len(steps), HOP)
    evidence = rhythm_evidence(steps[:, None, None], noise[:, None], valid, moments)[..., 0]
    seconds = np.add.reduceat(valid * 1.0, moments - HOP // 2) / RATE_HZ
    path = _likeliest_path(evidence * seconds[:, None], gate)
    # A parabola through the evidence places the rate between those that were tried.
    nearest = np.clip(path, 1, len(RATES_BPM) - 2)
    below, at, above = (evidence[np.arange(len(path)), nearest + step] for step in (-1, 0, 1))
    vertex = np.clip(0.5 * (below - above) / np.minimum(below - 2 * at + above, -1e-6), -1, 1)
    rates_bpm = np.interp(nearest + vertex, np.arange(len(RATES_BPM)), RATES_BPM)
    is_on = (path > 0) & (path < len(RATES_BPM) - 1)  # at either end, the rate may lie beyond
    for run in find_runs(is_on):
        is_on[run] = seconds[run] @ rates_bpm[run] / 60 >= _FEWEST_BREATHS
    owner = np.minimum(np.arange(len(steps)) // HOP, len(moments) - 1)
    seen = is_on[owner] & valid
    return RateTrack(np.where(seen, rates_bpm[owner], np.nan), np.where(seen, at[owner], 0))


def _likeliest_path(evidence: Floats, gate: float) -> Indices:
    """For each moment, the index of its rate, or -1 for no rhythm (Viterbi's algorithm).

    Breathing lasts, whereas a chance rhythm comes and goes, and may do so at any moment. So a
    stretch must pass the gate once more for each of its ends that lies inside the series.
    """
    count = len(RATES_BPM)
    costs = np.zeros((count + 1, count + 1))  # to each state from each; the last is no rhythm
    costs[:count, :count] = _DRIFT * np.log(RATES_BPM[:, None] / RATES_BPM) ** 2
    costs[:count, count], costs[count, :count] = 2 * gate, gate
    totals, states = np.append(np.full(count, -gate), 0), np.arange(count + 1)
    origins = np.empty((len(evidence), count + 1), np.uint8)
    for moment, gained in enumerate(np.pad(evidence, ((0, 0), (0, 1)))):
        ways = totals - costs
        origins[moment] = origin = ways.argmax(axis=1)
        totals = ways[states, origin] + gained
    path, state = np.empty(len(evidence), int), int(totals.argmax())
    for moment in reversed(range(len(evidence))):
        path[moment], state = state, origins[moment, state]
    return np.where(path < count, path, -1)


@cache
def _kernels() -> tuple[Floats, Floats]:
    """A Hann window for each rate, and under them the cosines and then the sines of the rates."""
    times_s = np.arange(-_WINDOW_S[1] * RATE_HZ // 2, _WINDOW_S[1] * RATE_HZ // 2 + 1) / RATE_HZ
    lengths_s = np.clip(_BREATHS * 60 / RATES_BPM, *_WINDOW_S)[:, None]
    windows = np.cos(np.pi * np.clip(times_s / lengths_s, -0.5, 0.5)) ** 2
    waves = windows * np.exp(2j * np.pi * RATES_BPM[:, None] / 60 * times_s)
    return windows.astype(np.float32), np.vstack([waves.real, waves.imag]).astype(np.float32)
