"""Single breaths, their depth and their rate, from any breathing waveform."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Signal
from somnocam.signals.spans import find_runs

RATE_RANGE_BPM = (6.0, 60.0)
MIN_WINDOW_S = 8  # the shortest time in which a breathing rhythm can show
_USUAL_PERIOD_S = 4.0


class Breaths(NamedTuple):
    """The top of each breath in, its depth, and the time since the last (NaN after a break)."""

    times_s: Floats
    depths: Floats
    intervals_s: Floats


def band_pass(
    values: Floats, rate_hz: float, low_hz: float, high_hz: float, *, nearest: float = 0.45
) -> Floats:
    """Filter along the first axis with no delay. A 1-D series may hold NaN, which stays.

    The upper edge is at most `nearest` times the rate.
    """
    sections = _butterworth(rate_hz, low_hz, min(high_hz, nearest * rate_hz))
    filtered = np.full(values.shape, np.nan)
    for run in find_runs(np.isfinite(values)) if values.ndim == 1 else [slice(0, len(values))]:
        padding = min(run.stop - run.start - 1, round(rate_hz / low_hz))
        filtered[run] = signal.sosfiltfilt(
            sections, values[run], axis=0, padtype="even", padlen=padding
        )
    return filtered


def typical_period_s(breathing: Signal) -> float:
    """The usual length of a breath, from the median over 30 s windows of the spectral peak."""
    rate_hz, window = breathing.rate_hz, round(30 * breathing.rate_hz)
    frequencies = np.fft.rfftfreq(8 * window, 1 / rate_hz)
    in_band = (frequencies >= 0.9 * RATE_RANGE_BPM[0] / 60) & (
        frequencies <= 1.1 * RATE_RANGE_BPM[1] / 60
    )
    by_length = defaultdict(list)
    for run in find_runs(np.isfinite(breathing.values)):
        for part in np.array_split(breathing.values[run], max((run.stop - run.start) // window, 1)):
            if len(part) >= 6 * rate_hz and np.ptp(part) > 0:
                by_length[len(part)].append(part)
    peaks: list[float] = []
    for parts in by_length.values():
        _, power = signal.periodogram(
            np.array(parts), rate_hz, ("tukey", 0.5), 8 * window, "linear"
        )
        # The tilt keeps slow drift and changes of lung volume from taking the peak.
        peaks.extend(frequencies[in_band][np.argmax((power * frequencies)[:, in_band], axis=1)])
    return 1 / float(np.median(peaks)) if peaks else _USUAL_PERIOD_S


def breath_band(breathing: Signal, period_s: float) -> Floats:
    """The waveform without what is much slower or faster than this sleeper's breaths."""
    return band_pass(breathing.values, breathing.rate_hz, 0.45 / period_s, 2.2 / period_s)


def breath_depth(breathing: Signal, period_s: float) -> Signal:
    """At each moment, the range of the waveform over one breath centred there."""
    values = breath_band(breathing, period_s)
    depth = np.full(len(values), np.nan)
    size = max(round(period_s * breathing.rate_hz), 3)
    for run in find_runs(np.isfinite(values)):
        if run.stop - run.start >= size:
            ranges = ndimage.morphological_gradient(values[run], size)
            # Near an edge the window would hold only part of a breath.
            whole = ranges[size // 2 : len(ranges) - (size - 1) // 2]
            depth[run] = np.pad(whole, (size // 2, (size - 1) // 2), mode="edge")
    return Signal(depth, breathing.rate_hz, breathing.unit)


def find_breaths(breathing: Signal, period_s: float, *, floor: Signal | None = None) -> Breaths:
    """Peaks that stand out by a quarter of the depth of the breaths around them, and by `floor`."""
    rate_hz = breathing.rate_hz
    values, depth = breath_band(breathing, period_s), breath_depth(breathing, period_s).values
    found = [np.empty((3, 0))]
    for run in find_runs(np.isfinite(depth)):
        part = values[run]
        around = ndimage.percentile_filter(depth[run], 60, round(60 * rate_hz), mode="reflect")
        peaks, _ = signal.find_peaks(part, distance=max(0.45 * period_s * rate_hz, 1))
        prominence, left, right = signal.peak_prominences(
            part, peaks, round(3 * period_s * rate_hz)
        )
        # The first and last breaths are cut short by the edge: judge them by their whole side.
        drops = part[peaks] - np.minimum(part[left], part[right])
        is_cut = (left == 0) | (right == len(part) - 1)
        depths = np.where(is_cut, np.minimum(drops, 3 * prominence), prominence)
        least = 1e-9 if floor is None else 0.5 * floor.values[run][peaks]
        kept = depths > np.maximum(0.25 * around[peaks], least)
        peaks = peaks[kept]
        before, top, after = part[peaks - 1], part[peaks], part[peaks + 1]
        vertex = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12)
        times_s = (run.start + peaks + vertex) / rate_hz
        found.append(np.stack([times_s, depths[kept], np.diff(times_s, prepend=np.nan)]))
    return Breaths(*np.hstack(found))


def breathing_rate_bpm(breaths: Breaths, start_s: float, stop_s: float) -> float | None:
    """The rate between two times, leaving out pauses. None unless the breaths show a rhythm."""
    middles_s = breaths.times_s - breaths.intervals_s / 2
    (ends,) = np.nonzero((middles_s >= start_s) & (middles_s < stop_s))
    if len(ends) < 2:
        return None
    intervals_s = breaths.intervals_s[ends]
    is_regular = np.abs(np.log(intervals_s / np.median(intervals_s))) < np.log(1.45)
    regular, ends = intervals_s[is_regular], ends[is_regular]
    if len(regular) < max(2, 0.6 * len(intervals_s)):
        return None
    # Almost anything can sway three times, so that few breaths must be much alike.
    depths = breaths.depths[np.union1d(ends - 1, ends)]
    if len(regular) == 2 and (
        regular.max() > 1.25 * regular.min() or depths.max() > 1.8 * depths.min()
    ):
        return None
    rate_bpm = 60 / float(regular.mean())
    return rate_bpm if 0.9 * RATE_RANGE_BPM[0] <= rate_bpm <= 1.1 * RATE_RANGE_BPM[1] else None


@cache
def _butterworth(rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    return signal.butter(2, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
