"""Change a signal's rate or its clock. Missing time stays missing."""

from typing import NamedTuple

import numpy as np
from scipy import interpolate

from somnocam.core.arrays import Floats, Signal
from somnocam.signals.spans import block_means, find_runs, padded_blocks

_AT_ONCE = 100_000
_READ_AT_ONCE = 2**20  # samples, so that a long channel is never copied whole
_REACH = 32  # knots, beyond which one sways a spline by less than rounding does


class Clock(NamedTuple):
    """A PSG's time at the video's start, and the share by which its clock runs faster."""

    offset_s: float = 0.0
    drift: float = 0.0

    def to_psg(self, time_s: float) -> float:
        return self.offset_s + time_s * (1 + self.drift)

    def to_video(self, time_s: float) -> float:
        return (time_s - self.offset_s) / (1 + self.drift)

    def cut(self, signal: Signal, duration_s: float) -> Signal:
        """A PSG's signal over the length of the video, and on its clock."""
        first, last = (round(self.to_psg(each) * signal.rate_hz) for each in (0, duration_s))
        values = shared = signal.values[max(first, 0) : max(last, 0)]
        if len(shared) < last - first:
            values = np.full(last - first, np.nan, signal.values.dtype)
            values[max(-first, 0) :][: len(shared)] = shared
        return Signal(values, signal.rate_hz * (1 + self.drift), signal.unit)


def resample_signal(signal: Signal, rate_hz: float, length: int | None = None) -> Signal:
    """Average a faster signal, and draw a smooth curve through a slower one."""
    length = round(signal.duration_s * rate_hz) if length is None else length
    step = max(int(signal.rate_hz / rate_hz / 2), 1)
    width = max(round(signal.rate_hz / step / rate_hz), 1)
    margin_s = step / signal.rate_hz
    result = np.full(length, np.nan)
    size = max(_READ_AT_ONCE // step, 1) * step
    margin = 2 * (_REACH + width) * step
    for block, padded in padded_blocks(len(signal.values), size, margin):
        part = signal.values[padded]
        values = block_means(part, step) if step > 1 else part.astype(float)
        times_s = (padded.start + np.arange(len(values)) * step + (step - 1) / 2) / signal.rate_hz
        # What is wrong at the end of one block's margin is written over by the next block.
        least = int(block.start / signal.rate_hz * rate_hz)
        for run in find_runs(np.isfinite(values)):
            known_s, known = (_means(each[run], width) for each in (times_s, values))
            first = max(int(np.ceil((times_s[run.start] - margin_s / 2) * rate_hz)), least)
            last = min(int(np.ceil((times_s[run.stop - 1] + margin_s) * rate_hz)), length)
            if len(known) > 1 and first < last:
                wanted_s = np.clip(np.arange(first, last) / rate_hz, known_s[0], known_s[-1])
                result[first:last] = _spline(known_s, known, wanted_s)
    return Signal(result, rate_hz, signal.unit)


def resample_uneven(
    times_s: Floats, values: Floats, rate_hz: float, length: int, gap_s: float
) -> Signal:
    """An even series from values at uneven times, with NaN where they are over `gap_s` apart."""
    times_s, values = times_s[np.isfinite(values)], values[np.isfinite(values)]
    wanted_s = np.arange(length) / rate_hz
    if len(times_s) < 2:
        return Signal(np.full(length, np.nan), rate_hz)
    pauses_s = np.diff(times_s, prepend=-np.inf, append=np.inf)[np.searchsorted(times_s, wanted_s)]
    return Signal(
        np.where(pauses_s <= gap_s, np.interp(wanted_s, times_s, values), np.nan), rate_hz
    )


def _spline(known_s: Floats, known: Floats, wanted_s: Floats) -> Floats:
    """Fitted in parts, since one spline through a night of a fast channel takes a gigabyte."""
    found = np.empty(len(wanted_s))
    for start in range(0, len(wanted_s), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        first, last = np.searchsorted(known_s, wanted_s[part][[0, -1]])
        near = slice(max(first - _REACH, 0), last + _REACH)
        found[part] = interpolate.CubicSpline(known_s[near], known[near])(wanted_s[part])
    return found


def _means(values: Floats, width: int) -> Floats:
    return np.convolve(values, np.ones(width) / width, "valid") if len(values) > width else values
