"""Single breaths, their depth and their rate, from any breathing waveform."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Indices, Signal
from somnocam.signals.spans import find_runs

RATE_RANGE_BPM = (6.0, 60.0)  # Judgement: from a slow adult's rate to an infant's.
MIN_WINDOW_S = 8  # Judgement: the shortest time in which a breathing rhythm can show.
_SLOWEST_BPM = 0.9 * RATE_RANGE_BPM[0]
_FASTEST_BPM = 1.1 * RATE_RANGE_BPM[1]
_USUAL_PERIOD_S = 4.0  # Judgement: this is assumed where no breathing shows.
_SPECTRUM_WINDOW_S = 30  # Judgement
_SHORTEST_SPECTRUM_S = 6  # Judgement
# Judgement: a peak is a breath if it reaches this share of the depth of the breaths around it.
_LEAST_DEPTH_SHARE = 0.25
# Judgement: an interval is regular within this factor of the median, and a rate needs this share
# of regular ones.
_REGULAR_FACTOR = 1.45
_LEAST_REGULAR_SHARE = 0.6


class Breaths(NamedTuple):
    """A waveform's breaths, as arrays with a value for each.

    Attributes
    ----------
    times_s
        The top of each breath in.
    depths
        On the waveform's scale.
    intervals_s
        The time since the breath before, or NaN after a break.
    """

    times_s: Floats
    depths: Floats
    intervals_s: Floats


def band_pass(
    values: Floats, rate_hz: float, low_hz: float, high_hz: float, *, nearest: float = 0.45
) -> Floats:
    """Return `values` filtered along the first axis with no delay. NaN in a 1-D series stays.

    The upper edge is at most `nearest` times the rate.
    """
    sections = _butterworth_sections(rate_hz, low_hz, min(high_hz, nearest * rate_hz))
    runs = find_runs(np.isfinite(values)) if values.ndim == 1 else [slice(0, len(values))]
    filtered = np.full(values.shape, np.nan)
    for run in runs:
        padding = min(run.stop - run.start - 1, round(rate_hz / low_hz))
        filtered[run] = signal.sosfiltfilt(
            sections, values[run], axis=0, padtype="even", padlen=padding
        )
    return filtered


def typical_period_s(breathing: Signal) -> float:
    """Return the usual length of a breath, from the median spectral peak of 30 s windows."""
    rate_hz = breathing.rate_hz
    window = round(_SPECTRUM_WINDOW_S * rate_hz)
    # Windows of the same length are transformed together, which is much faster.
    by_length = defaultdict(list)
    for run in find_runs(np.isfinite(breathing.values)):
        count = max((run.stop - run.start) // window, 1)
        for part in np.array_split(breathing.values[run], count):
            if len(part) >= _SHORTEST_SPECTRUM_S * rate_hz and np.ptp(part) > 0:
                by_length[len(part)].append(part)
    if not by_length:
        return _USUAL_PERIOD_S

    nfft = 8 * window
    frequencies_hz = np.fft.rfftfreq(nfft, 1 / rate_hz)
    in_band = (frequencies_hz >= _SLOWEST_BPM / 60) & (frequencies_hz <= _FASTEST_BPM / 60)
    peaks_hz: list[float] = []
    for parts in by_length.values():
        _, power = signal.periodogram(
            np.array(parts), rate_hz, window=("tukey", 0.5), nfft=nfft, detrend="linear"
        )
        # The tilt keeps slow drift and changes of lung volume from taking the peak.
        tilted = (power * frequencies_hz)[:, in_band]
        peaks_hz.extend(frequencies_hz[in_band][tilted.argmax(axis=1)])
    return 1 / float(np.median(peaks_hz))


def breath_band(breathing: Signal, period_s: float) -> Floats:
    """Return the waveform without what is much slower or faster than this sleeper's breaths."""
    return band_pass(breathing.values, breathing.rate_hz, 0.45 / period_s, 2.2 / period_s)


def breath_depth(breathing: Signal, period_s: float) -> Signal:
    """Return at each sample the range of the waveform over one breath that is centred there."""
    values = breath_band(breathing, period_s)
    depth = np.full(len(values), np.nan)
    size = max(round(period_s * breathing.rate_hz), 3)
    # Near an edge the window would hold only part of a breath, so the nearest whole one stands in.
    before = size // 2
    after = (size - 1) // 2
    for run in find_runs(np.isfinite(values)):
        if run.stop - run.start >= size:
            ranges = ndimage.morphological_gradient(values[run], size)
            whole = ranges[before : len(ranges) - after]
            depth[run] = np.pad(whole, (before, after), mode="edge")
    return Signal(depth, breathing.rate_hz, breathing.unit)


def find_breaths(breathing: Signal, period_s: float, *, floor: Signal | None = None) -> Breaths:
    """Return the peaks that stand out by a quarter of the depth around them, and half `floor`."""
    rate_hz = breathing.rate_hz
    waveform = breath_band(breathing, period_s)
    depth = breath_depth(breathing, period_s).values
    found = [np.empty((3, 0))]
    for run in find_runs(np.isfinite(depth)):
        part = waveform[run]
        peaks, _ = signal.find_peaks(part, distance=max(0.45 * period_s * rate_hz, 1))
        depths = _peak_depths(part, peaks, reach=round(3 * period_s * rate_hz))
        usual = ndimage.percentile_filter(depth[run], 60, round(60 * rate_hz), mode="reflect")
        noise = 1e-9 if floor is None else 0.5 * floor.values[run][peaks]
        is_breath = depths > np.maximum(_LEAST_DEPTH_SHARE * usual[peaks], noise)
        peaks = peaks[is_breath]
        times_s = (run.start + peaks + _parabola_offsets(part, peaks)) / rate_hz
        intervals_s = np.diff(times_s, prepend=np.nan)
        found.append(np.stack([times_s, depths[is_breath], intervals_s]))
    times_s, depths, intervals_s = np.hstack(found)
    return Breaths(times_s, depths, intervals_s)


def breathing_rate_bpm(breaths: Breaths, start_s: float, stop_s: float) -> float | None:
    """Return the breaths a minute between two times, without pauses. None means no rhythm."""
    middles_s = breaths.times_s - breaths.intervals_s / 2
    indices = np.flatnonzero((middles_s >= start_s) & (middles_s < stop_s))
    if len(indices) < 2:
        return None
    intervals_s = breaths.intervals_s[indices]
    is_regular = np.abs(np.log(intervals_s / np.median(intervals_s))) < np.log(_REGULAR_FACTOR)
    regular = indices[is_regular]
    if len(regular) < max(2, _LEAST_REGULAR_SHARE * len(indices)):
        return None
    # Almost anything can sway three times, so that few breaths must be much alike.
    if len(regular) == 2 and not _are_alike(breaths, regular):
        return None
    rate_bpm = 60 / float(breaths.intervals_s[regular].mean())
    return rate_bpm if _SLOWEST_BPM <= rate_bpm <= _FASTEST_BPM else None


def _peak_depths(waveform: Floats, peaks: Indices, reach: int) -> Floats:
    """Return the prominence of each peak within a window of `reach` samples.

    The first and last breaths are cut short by the edge, so they are judged by their whole side.
    """
    prominences, left, right = signal.peak_prominences(waveform, peaks, reach)
    longer_sides = waveform[peaks] - np.minimum(waveform[left], waveform[right])
    is_cut = (left == 0) | (right == len(waveform) - 1)
    return np.where(is_cut, np.minimum(longer_sides, 3 * prominences), prominences)


def _parabola_offsets(waveform: Floats, peaks: Indices) -> Floats:
    """Return how far each peak's true top lies after its sample, by a parabola through three."""
    before = waveform[peaks - 1]
    after = waveform[peaks + 1]
    curvature = before - 2 * waveform[peaks] + after
    return 0.5 * (before - after) / np.minimum(curvature, -1e-12)


def _are_alike(breaths: Breaths, indices: Indices) -> bool:
    """Return whether the intervals that end at these breaths are alike, and their depths too."""
    intervals_s = breaths.intervals_s[indices]
    depths = breaths.depths[np.union1d(indices - 1, indices)]
    return bool(
        intervals_s.max() <= 1.25 * intervals_s.min() and depths.max() <= 1.8 * depths.min()
    )


@cache
def _butterworth_sections(rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    return signal.butter(2, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
