"""Place a video in a PSG by its breathing.

No two minutes of breathing have quite the same rhythm. Each window of the video is correlated
with the whole PSG, and the windows vote on the offset and drift that suit them all. The sign of
the video's waveform is not known, so the votes are squared correlations.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, stats

from somnocam.core.arrays import Floats, Indices, Signal
from somnocam.core.clocks import Clock
from somnocam.signals.breathing.breaths import band_pass

# Judgement: a camera that runs at 29.97 frames a second and claims 30 is within this drift.
_MAX_DRIFT = 0.0012
# Judgement: a match is believed from these scores on.
_LEAST_CORRELATION = 0.45
_LEAST_CONFIDENCE = 0.35
# Judgement: the windows that vote, and the share of each in which breathing must be seen.
_WINDOW_S = 120
_SHORTEST_WINDOW_S = 40
_MOST_WINDOWS = 48
_LEAST_SEEN_SHARE = 0.6
_SAME_PLACE_S = 20  # Judgement: offsets that are this close are no rivals.
_NOTABLE_DRIFT_S = 0.3  # Judgement: a drift that adds up to less is taken to be none.


class BreathingMatch(NamedTuple):
    """The place in a PSG that fits a video's breathing best.

    Attributes
    ----------
    correlation
        The root mean square of the windows' correlations.
    confidence
        From 0 to 1, the share by which this place beats the best of all the others.
    """

    clock: Clock
    correlation: float
    confidence: float

    @property
    def is_good(self) -> bool:
        """Whether the match is to be believed."""
        return self.correlation >= _LEAST_CORRELATION and self.confidence >= _LEAST_CONFIDENCE


def find_clock(video: Signal, belt: Signal) -> BreathingMatch | None:
    """Return the best match of two breathing waveforms with the same sampling rate.

    It is None if either has too little to compare.
    """
    rate_hz = video.rate_hz
    filmed = _level_strength(video)
    worn = _level_strength(belt)
    size = round(min(_WINDOW_S * rate_hz, np.count_nonzero(filmed) / 2, len(worn) / 2))
    if size < _SHORTEST_WINDOW_S * rate_hz:
        return None
    starts = _choose_windows(filmed, size)
    if len(starts) < 2 or not worn.any():
        return None

    votes = _window_votes(filmed, worn, starts, size)
    middles = starts + size / 2
    levers = middles - middles.mean()  # A drift moves each window's offset in proportion to this.
    totals, drifts = _total_votes(votes, levers)
    best = int(totals.argmax())
    is_elsewhere = np.abs(np.arange(len(totals)) - best) > _SAME_PLACE_S * rate_hz
    rival_total = np.max(totals[is_elsewhere], initial=0)

    columns = np.empty(len(starts))
    heights = np.empty(len(starts))
    for row, lever in enumerate(levers):
        columns[row], heights[row] = _refine_peak(votes[row], best + round(drifts[best] * lever))
    overlaps_psg = heights > 0
    if overlaps_psg.sum() < 2:
        return None
    is_firm = heights >= np.median(heights[overlaps_psg]) / 2
    offsets_s = (columns[is_firm] - len(filmed)) / rate_hz
    return BreathingMatch(
        clock=_fit_clock(middles[is_firm] / rate_hz, offsets_s),
        correlation=float(np.sqrt(heights[overlaps_psg].mean())),
        confidence=float(1 - rival_total / totals[best]),
    )


def _level_strength(breathing: Signal) -> Floats:
    """Return a waveform of even strength, so that a few deep breaths do not decide.

    Missing time is 0.
    """
    values = np.nan_to_num(band_pass(breathing.values, breathing.rate_hz, 0.1, 0.8))
    power = ndimage.uniform_filter1d(values**2, round(30 * breathing.rate_hz)).clip(0)
    return values / np.sqrt(power + 0.02 * np.median(power) + 1e-9 * power.max() + 1e-300)


def _choose_windows(filmed: Floats, size: int) -> Indices:
    """Return the first samples of windows that mostly show breathing, spread over the video."""
    starts = np.arange(0, len(filmed) - size + 1, size)
    seen_counts = np.array([np.count_nonzero(filmed[start : start + size]) for start in starts])
    starts = starts[seen_counts > _LEAST_SEEN_SHARE * size]
    chosen = np.linspace(0, len(starts) - 1, min(len(starts), _MOST_WINDOWS)).astype(int)
    return starts[chosen]


def _window_votes(filmed: Floats, worn: Floats, starts: Indices, size: int) -> Floats:
    """Return each window's squared correlation at each offset, with shape (windows, offsets).

    A column is an offset in samples plus the video's length, so that the video may start first.
    """
    votes = np.zeros((len(starts), len(filmed) + len(worn)), np.float32)
    energies = np.maximum(signal.fftconvolve(worn**2, np.ones(size), "valid"), 0.3 * size)
    for row, start in enumerate(starts):
        window = filmed[start : start + size]
        products = signal.oaconvolve(worn, window[::-1], "valid")
        first = len(filmed) - start
        votes[row, first : first + len(products)] = products**2 / energies
        votes[row] /= window @ window
    return votes


def _total_votes(votes: Floats, levers: Floats) -> tuple[Floats, Floats]:
    """Return for each offset the highest sum of votes over all drifts, and that drift."""
    steps = int(_MAX_DRIFT * np.ptp(levers) / 2)
    drifts = np.linspace(-_MAX_DRIFT, _MAX_DRIFT, 2 * steps + 1) if steps else np.zeros(1)
    best_totals = np.zeros(votes.shape[1])
    best_drifts = np.zeros(votes.shape[1])
    for drift in drifts:
        totals = np.zeros_like(votes[0])
        for row, lever in zip(votes, levers, strict=True):
            totals += np.roll(row, -round(drift * lever))
        best_drifts[totals > best_totals] = drift
        best_totals = np.maximum(best_totals, totals)
    return best_totals, best_drifts


def _refine_peak(votes: Floats, near: int) -> tuple[float, float]:
    """Return the column, with its fraction, and the height of the top within two samples."""
    around = votes.take(np.arange(near - 3, near + 4), mode="clip")
    top = 1 + int(around[1:-1].argmax())
    before, height, after = around[top - 1 : top + 2].tolist()
    curvature = min(before - 2 * height + after, -1e-9)
    shift = np.clip(0.5 * (before - after) / curvature, -1, 1)
    return near - 3 + top + float(shift), height


def _fit_clock(times_s: Floats, offsets_s: Floats) -> Clock:
    """Return the Theil-Sen line through the offsets, or their median if no drift is clear."""
    if len(times_s) > 4:
        drift, offset_s, least, most = stats.theilslopes(offsets_s, times_s, method="joint")
        is_significant = least * most > 0
        if is_significant and abs(drift) * np.ptp(times_s) > _NOTABLE_DRIFT_S:
            return Clock(round(float(offset_s), 2), round(float(drift), 7))
    return Clock(round(float(np.median(offsets_s)), 2))
