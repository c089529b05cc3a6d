"""The depth of breathing once a second, and the time in which no event could show in it.

Depth is interpolated across a short gap, so an event can span one. Beside a longer gap, an event
would lack the breaths on one side. That time is blind, and is left out of every rate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_depth
from somnocam.signals.moving import moving_percentile
from somnocam.signals.spans import block_means, bridge_gaps, find_runs, spans_to_mask

BRIDGED_GAP_S = 8  # Judgement: a longer gap could hide a whole event, or the breaths between two.
FLANK_S = 8  # Judgement: a dip is compared with the breaths in this time on either side.
BRIEF_MOVEMENT_S = 30  # Judgement: a movement of up to this length only interrupts breathing.

_SHORTEST_STRETCH_S = 60  # Judgement: a long event, with the breaths before and after it.
# Judgement: the middle of a usual event must be this far from an edge to show a flank.
_BLIND_EDGE_S = 15
_NEAR_MOVEMENT_S = 3  # Judgement
_FULLER_PERCENTILE = 80  # Judgement: this percentile of the depth stands for the fuller breaths.


@dataclass(frozen=True)
class DepthStretch:
    """Unbroken seconds whose depths can be compared.

    Attributes
    ----------
    start
        The second of the night at which it begins.
    depth
        The natural log of the depth. Short gaps are interpolated. A movement has the depth of the
        fuller breaths around it, because it ends an event as they would.
    moving
        The seconds that a movement hides.
    """

    start: int
    depth: Floats
    moving: Mask

    @property
    def span(self) -> slice:
        """Its seconds in the night."""
        return slice(self.start, self.start + len(self.depth))


def log_depth(breathing: Breathing, period_s: float) -> Floats:
    """Return the log of the depth each second, half from the waveform and half from its regions.

    Chest and abdomen each dip in events that their sum, or a thermistor, hides.
    """
    whole = _log_depth_of(breathing.whole, breathing.floor, period_s)
    if breathing.regions is None:
        return whole
    regions = []
    for region in breathing.regions:
        own = _log_depth_of(region, breathing.floor, period_s)
        regions.append(np.where(np.isnan(own), whole, own))
    upper, lower = regions
    # Air that stops while the efforts go on is a whole apnea, so belts may not dilute airflow.
    weight = 1 if breathing.sensor == "airflow" else 0.5
    return weight * whole + (upper + lower) / 4


def find_stretches(
    depth: Floats, restarts_s: Sequence[float], movements: Sequence[Event]
) -> Iterator[DepthStretch]:
    """Yield the pieces of a night's `log_depth` between its restarts and its longer gaps.

    A movement at a restart belongs to the stretches on both sides.
    """
    length = len(depth)
    moving = spans_to_mask(movements, length, 1)
    near_movement = ndimage.maximum_filter1d(moving, 2 * _NEAR_MOVEMENT_S + 1)
    hidden = near_movement & np.isnan(depth)
    restarts = {min(int(restart_s), length) for restart_s in restarts_s}
    for start, stop in pairwise(sorted(restarts | {0, length})):
        yield from _stretches_between(depth, hidden, start, stop)


def blind_seconds(stretches: Sequence[DepthStretch], length: int) -> Mask:
    """Mark the seconds around which an event would not have been found.

    Those are the edges of the breathing that was seen, and the whole of a piece that is too short.
    A movement makes no edge.
    """
    seen = np.zeros(length, bool)
    for stretch in stretches:
        seen[stretch.span] = True
    blind = np.ones(length, bool)
    for run in find_runs(seen):
        if run.stop - run.start >= _SHORTEST_STRETCH_S:
            blind[run.start + _BLIND_EDGE_S : run.stop - _BLIND_EDGE_S] = False
    return blind


def _log_depth_of(waveform: Signal, floor: Signal | None, period_s: float) -> Floats:
    """Return the log of one waveform's depth each second.

    What the sensor may have lost is given back, so a drop counts only as far as it is sure.
    """
    per_second = round(waveform.rate_hz)
    depth = block_means(breath_depth(waveform, period_s).values, per_second)
    nearby = moving_percentile(depth, 300, _FULLER_PERCENTILE)
    hourly = moving_percentile(depth, 3600, _FULLER_PERCENTILE)
    may_be_lost = 0.1 * np.maximum(nearby, hourly / 3)
    sensor_floor = 0 if floor is None else block_means(floor.values, per_second)
    depth = np.hypot(depth, np.fmax(may_be_lost, sensor_floor / 2))
    return np.log(np.where(depth > 0, depth, np.nan))


def _stretches_between(
    depth: Floats, hidden: Mask, start: int, stop: int
) -> Iterator[DepthStretch]:
    """Yield the stretches between two restarts. `hidden` marks the seconds that movements hide."""
    first = max(start - BRIEF_MOVEMENT_S, 0)
    seconds = np.arange(first, min(stop + BRIEF_MOVEMENT_S, len(depth)))
    is_between = (seconds >= start) & (seconds < stop)
    measured = np.where(is_between, depth[seconds], np.nan)
    if not np.isfinite(measured).any():
        return
    moving = hidden[seconds]
    filled = np.where(moving, moving_percentile(measured, 120, _FULLER_PERCENTILE), measured)
    known = np.isfinite(filled)
    filled = np.interp(seconds, seconds[known], filled[known])
    # Rounding to seconds and the edges of filters widen a gap a little.
    unbroken = bridge_gaps(known, BRIDGED_GAP_S + 1)
    for run in find_runs(unbroken & (is_between | moving)):
        if np.isfinite(measured[run]).any():
            yield DepthStretch(first + run.start, filled[run], moving[run])
