"""Dips in the depth of breathing, and their shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from somnocam.signals.spans import covered, runs
from somnocam.types import Event, Floats, Mask, Signal

MIN_EVENT_S = 10
MAX_EVENT_S = 120
BASELINE_S = 120

# A dip starts under this share of this percentile of the baseline. The median suits steady
# breathing. Where breathing waxes and wanes, the larger breaths are the norm.
_THRESHOLDS = (0.8, 50), (0.8, 80), (0.55, 80)
_FLANK_S = 20
_MOST_BREATHS = 14


@dataclass(frozen=True)
class Dip:
    """A stretch of shallow breathing. Ratios of depths are given as natural logs.

    Attributes
    ----------
    flank
        The depth of the breaths on either side, leaning to the smaller.
    drop
        `flank` over the depth inside.
    breaths
        How many breaths' time it lasts, up to 14.
    roughness
        The breath-to-breath variation of depth around it.
    abruptness
        The share of the drop that is regained within two breaths of its end.
    overshoot
        The breaths after it over those before. Negative for the pause after a sigh.
    turmoil
        The deepest breaths within a minute, over the usual depth within ten.
    """

    span: slice
    flank: float
    drop: float
    breaths: float
    roughness: float
    abruptness: float
    overshoot: float
    turmoil: float
    ends_in_movement: bool


def find_dips(
    depth: Signal, period_s: float, restarts_s: Sequence[float], movements: Sequence[Event]
) -> Iterator[Dip]:
    """Yield the dips in a positive depth signal. Those of different thresholds may overlap."""
    rate_hz, length = depth.rate_hz, len(depth.values)
    period, logs = round(period_s * rate_hz), np.log(depth.values)
    smooth, roughness = np.full((2, length), np.nan)
    for run in runs(np.isfinite(logs)):
        smooth[run] = ndimage.median_filter(logs[run], int(1.5 * period) | 1, mode="nearest")
        roughness[run] = np.abs(logs[run] - ndimage.gaussian_filter1d(logs[run], 0.8 * period))
    moving = covered(movements, length, rate_hz)
    moving = ndimage.maximum_filter1d(moving, 2 * round(period + rate_hz) + 1)

    edges = sorted({0, length, *(min(round(time_s * rate_hz), length) for time_s in restarts_s)})
    for start, stop in pairwise(edges):
        part = slice(start, stop)
        spell = _Spell(start, smooth[part], roughness[part], moving[part], rate_hz, period)
        for threshold in spell.thresholds():
            yield from filter(None, map(spell.measure, spell.below(threshold)))


@dataclass(frozen=True)
class _Spell:
    """A stretch over which depths, here as logs, can be compared. `period` is in samples."""

    offset: int
    depth: Floats
    roughness: Floats
    moving: Mask
    rate_hz: float
    period: int

    def thresholds(self) -> Iterator[Floats]:
        """From the two minutes before each sample. NaN until a breath has been seen."""
        step = max(round(self.rate_hz), 1)
        size = self._samples(BASELINE_S) // step
        padded = np.append(np.full(size, np.nan), self.depth[::step])
        history = np.sort(sliding_window_view(padded, size)[:-1])
        counts = np.isfinite(history).sum(axis=1)
        for share, percentile in _THRESHOLDS:
            baseline = history[np.arange(len(history)), counts * percentile // 100]
            baseline[counts * step < self.period] = np.nan
            yield np.log(share) + np.repeat(baseline, step)[: len(self.depth)]

    def below(self, threshold: Floats) -> Iterator[slice]:
        """The runs under the threshold as it stood at their start, which they cannot drag down."""
        resume = 0
        for start in np.flatnonzero(self.depth < threshold).tolist():
            if start < resume:
                continue
            is_low = self.depth[start : start + self._samples(MAX_EVENT_S)] < threshold[start]
            if is_low.all():  # too long to be an event, but the baseline may follow it down
                resume = start + self._samples(_FLANK_S) + 2 * self.period
                continue
            resume = start + int(is_low.argmin())
            if self._percentile(start - self._samples(_FLANK_S), start, 95) > threshold[start]:
                yield slice(start, resume)

    def measure(self, core: slice) -> Dip | None:
        """Compare a run with the breaths around it. None if it is no dip, or its end is unseen."""
        # Depth is measured over a whole breath, so it falls a little late and rises early.
        period, margin = self.period, self.period // 4
        start = core.start - _leading(self._between(core.start - margin, core.start)[::-1])
        stop = core.stop + _leading(self._between(core.stop, core.stop + margin))
        if not self._samples(MIN_EVENT_S) <= stop - start <= self._samples(MAX_EVENT_S):
            return None

        reach = self._samples(_FLANK_S)
        before = self._percentile(core.start - reach, core.start, 80)
        after = self._percentile(core.stop, core.stop + reach, 80)
        regained = self._percentile(stop, stop + period, 90)
        is_cut = np.isnan(self._between(core.stop, core.stop + period)).any()
        if ends_in_movement := bool(is_cut and self.moving[core.stop]):
            after, regained = np.fmax([after, regained], before)
        elif np.isnan(self.depth[core.stop] + regained):
            return None
        inside = self._percentile(core.start, core.stop, 35)
        if not (before > inside and after > inside):
            return None

        flank = 0.75 * min(before, after) + 0.25 * max(before, after)
        halfway = np.logaddexp(flank, inside) - np.log(2)
        if np.sum(self.depth[core] < halfway) + period * 3 // 4 < self._samples(MIN_EVENT_S):
            return None  # a shorter pause, blurred
        drop, minute = float(flank - inside), self._samples(60)
        rise = regained - self._percentile(stop - 2 * period, stop - period, 50)
        deepest = self._percentile(start - minute, stop + minute, 98)
        around = slice(max(core.start - 3 * minute // 4, 0), core.stop + 3 * minute // 4)
        onset, end = self._trimmed(start, stop, inside + drop / 3)
        return Dip(
            span=slice(self.offset + onset, self.offset + end),
            flank=float(np.exp(flank)),
            drop=drop,
            breaths=min((stop - start) / period, _MOST_BREATHS),
            roughness=float(np.nanmean(self.roughness[around])),
            abruptness=float(np.clip(np.nan_to_num(rise) / drop, 0, 1.5)),
            overshoot=float(np.clip(after - before, -1, 1)),
            turmoil=min(
                deepest - self._percentile(start - 10 * minute, stop + 10 * minute, 50), 2.5
            ),
            ends_in_movement=ends_in_movement,
        )

    def _trimmed(self, start: int, stop: int, level: float) -> tuple[int, int]:
        """Shed the ordinary breaths that a run takes in when recovery breaths set its baseline."""
        low = start + np.flatnonzero(self.depth[start:stop] < level)
        margin, shortest = 3 * self.period // 4, self._samples(MIN_EVENT_S)
        start = max(start, min(int(low[0]) - margin, stop - shortest))
        return start, min(stop, max(int(low[-1]) + margin, start + shortest))

    def _between(self, start: int, stop: int) -> Floats:
        return self.depth[max(start, 0) : max(stop, 0)]

    def _percentile(self, start: int, stop: int, percentile: float) -> float:
        depths = self._between(start, stop)
        depths = depths[np.isfinite(depths)]
        return float(np.percentile(depths, percentile)) if len(depths) else np.nan

    def _samples(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)


def _leading(values: Floats) -> int:
    """How many values come before the first NaN."""
    return int(np.isfinite(values).cumprod().sum())
