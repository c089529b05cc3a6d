"""Place a video in a PSG by its breathing.

No two minutes of breathing have quite the same rhythm. Each window of the video is correlated
with the whole PSG, and the windows vote on the offset and drift that suit them all. The sign of
the video's waveform is not known, so the votes are squared correlations.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, stats

from somnocam.core.arrays import Floats, Signal
from somnocam.core.clocks import Clock
from somnocam.signals.breathing.breaths import band_pass

MAX_DRIFT = 0.0012  # a camera that runs at 29.97 frames a second and claims 30 is within it
LEAST_CORRELATION, LEAST_CONFIDENCE = 0.45, 0.35
_WINDOW_S, _SHORTEST_S, _MOST_WINDOWS = 120, 40, 48
_SAME_PLACE_S = 20
_NOTABLE_DRIFT_S = 0.3


class BreathingMatch(NamedTuple):
    """`correlation` is the windows' root mean square, and `confidence` runs from 0 to 1.

    It is the share by which the best place beats the best of all the other places.
    """

    clock: Clock
    correlation: float
    confidence: float

    @property
    def is_good(self) -> bool:
        return self.correlation >= LEAST_CORRELATION and self.confidence >= LEAST_CONFIDENCE


def find_clock(video: Signal, belt: Signal) -> BreathingMatch | None:
    """Both are breathing at the same rate. None if either has too little to compare."""
    rate_hz, seen, worn = video.rate_hz, _levelled(video), _levelled(belt)
    size = round(min(_WINDOW_S * rate_hz, np.count_nonzero(seen) / 2, len(worn) / 2))
    if size < _SHORTEST_S * rate_hz:
        return None
    starts = np.arange(0, len(seen) - size + 1, size)
    starts = starts[[np.count_nonzero(seen[at : at + size]) > 0.6 * size for at in starts]]
    if len(starts) < 2 or not worn.any():
        return None
    starts = starts[np.linspace(0, len(starts) - 1, min(len(starts), _MOST_WINDOWS)).astype(int)]
    # A column is an offset in samples, plus `origin`, so that the video may start first.
    origin = len(seen)
    votes = np.zeros((len(starts), origin + len(worn)), np.float32)
    energies = signal.fftconvolve(worn**2, np.ones(size), "valid")
    for row, at in zip(votes, starts, strict=True):
        window = seen[at : at + size]
        products = signal.oaconvolve(worn, window[::-1], "valid") ** 2
        row[origin - at :][: len(products)] = products / np.maximum(energies, 0.3 * size)
        row /= window @ window
    levers = starts + size / 2 - np.mean(starts + size / 2)
    steps = int(MAX_DRIFT * np.ptp(levers) / 2)
    drifts = np.linspace(-MAX_DRIFT, MAX_DRIFT, 2 * steps + 1) if steps else np.zeros(1)
    best, best_drift = np.zeros(votes.shape[1]), np.zeros(votes.shape[1])
    for drift in drifts:
        total = sum(np.roll(row, -round(drift * x)) for row, x in zip(votes, levers, strict=True))
        best_drift[total > best], best = drift, np.maximum(best, total)
    place = int(best.argmax())
    rival = np.max(best[np.abs(np.arange(len(best)) - place) > _SAME_PLACE_S * rate_hz], initial=0)
    peaks = np.array(
        [
            _peak(row, place + round(best_drift[place] * x))
            for row, x in zip(votes, levers, strict=True)
        ]
    )
    shared = peaks[:, 1] > 0
    if shared.sum() < 2:
        return None
    firm = peaks[:, 1] >= np.median(peaks[shared, 1]) / 2
    clock = _line((starts[firm] + size / 2) / rate_hz, (peaks[firm, 0] - origin) / rate_hz)
    return BreathingMatch(
        clock, float(np.sqrt(peaks[shared, 1].mean())), float(1 - rival / best[place])
    )


def _levelled(breathing: Signal) -> Floats:
    """With even strength, so that a few deep breaths do not decide. Missing time is 0."""
    values = np.nan_to_num(band_pass(breathing.values, breathing.rate_hz, 0.1, 0.8))
    power = ndimage.uniform_filter1d(values**2, round(30 * breathing.rate_hz)).clip(0)
    return values / np.sqrt(power + 0.02 * np.median(power) + 1e-9 * power.max() + 1e-300)


def _peak(votes: Floats, near: int) -> tuple[float, float]:
    """The place and height of the top within two samples."""
    around = votes.take(np.arange(near - 3, near + 4), mode="clip")
    top = 1 + int(around[1:-1].argmax())
    before, height, after = around[top - 1 : top + 2].tolist()
    shift = np.clip(0.5 * (before - after) / min(before - 2 * height + after, -1e-9), -1, 1)
    return near - 3 + top + float(shift), height


def _line(times_s: Floats, offsets_s: Floats) -> Clock:
    if len(times_s) > 4:
        drift, offset_s, low, high = stats.theilslopes(offsets_s, times_s, method="joint")
        if low * high > 0 and abs(drift) * np.ptp(times_s) > _NOTABLE_DRIFT_S:
            return Clock(round(float(offset_s), 2), round(float(drift), 7))
    return Clock(round(float(np.median(offsets_s)), 2))
