"""The depth of breathing once a second, and the time in which no event could show in it."""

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

BRIDGED_GAP_S = 8  # a longer gap could hide a whole event, or the breaths between two
FLANK_S = 8  # a dip is compared with the breaths in this time on either side

_SHORTEST_STRETCH_S = 60  # a long event, with the breaths before and after it
_BLIND_EDGE_S = 15  # the middle of a usual event must be this far from an edge to show a flank
_LONGEST_STIR_S = 30
_NEAR_MOVEMENT_S = 3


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
        return slice(self.start, self.start + len(self.depth))


def log_depth(breathing: Breathing, period_s: float) -> Floats:
    """Return the log of the depth each second, from the waveform and its two regions together.

    Chest and abdomen each dip in events that their sum, or a thermistor, hides.
    """
    size = round(breathing.whole.rate_hz)
    floor = 0 if breathing.floor is None else block_means(breathing.floor.values, size)

    def of(waveform: Signal) -> Floats:
        depth = block_means(breath_depth(waveform, period_s).values, size)
        # What the sensor may have lost is given back, so a drop counts only as far as it is sure.
        usual = np.maximum(
            moving_percentile(depth, 300, 80), moving_percentile(depth, 3600, 80) / 3
        )
        depth = np.hypot(depth, np.fmax(0.1 * usual, floor / 2))
        return np.log(np.where(depth > 0, depth, np.nan))

    whole = of(breathing.whole)
    if breathing.regions is None:
        return whole
    upper, lower = (np.where(np.isnan(each), whole, each) for each in map(of, breathing.regions))
    # Air that stops while the efforts go on is a whole apnea, so belts may not dilute airflow.
    return (whole if breathing.sensor == "airflow" else whole / 2) + (upper + lower) / 4


def find_stretches(
    depth: Floats, restarts_s: Sequence[float], movements: Sequence[Event]
) -> Iterator[DepthStretch]:
    """Cut a night's `log_depth` at its restarts and its longer gaps.

    A movement at a restart belongs to the stretches on both sides.
    """
    near = ndimage.maximum_filter1d(
        spans_to_mask(movements, len(depth), 1), 2 * _NEAR_MOVEMENT_S + 1
    )
    hidden = near & np.isnan(depth)
    edges = sorted({0, len(depth), *(min(int(time_s), len(depth)) for time_s in restarts_s)})
    for start, stop in pairwise(edges):
        around = slice(max(start - _LONGEST_STIR_S, 0), min(stop + _LONGEST_STIR_S, len(depth)))
        seconds, moving = np.arange(around.start, around.stop), hidden[around]
        own = np.where((seconds >= start) & (seconds < stop), depth[around], np.nan)
        if not np.isfinite(own).any():
            continue
        filled = np.where(moving, moving_percentile(own, 120, 80), own)
        known = np.isfinite(filled)
        filled = np.interp(seconds, seconds[known], filled[known])
        is_open = moving | ((seconds >= start) & (seconds < stop))
        # Rounding to seconds and the edges of filters widen a gap a little.
        for run in find_runs(bridge_gaps(known, BRIDGED_GAP_S + 1) & is_open):
            if np.isfinite(own[run]).any():
                yield DepthStretch(around.start + run.start, filled[run], moving[run])


def blind_seconds(stretches: Sequence[DepthStretch], length: int) -> Mask:
    """Mark the seconds around which an event would not have been found.

    Those are the edges of the breathing that was seen, and the whole of a piece that is too short.
    A movement makes no edge.
    """
    seen, blind = np.zeros(length, bool), np.ones(length, bool)
    for stretch in stretches:
        seen[stretch.span] = True
    for run in find_runs(seen):
        if run.stop - run.start >= _SHORTEST_STRETCH_S:
            blind[run.start + _BLIND_EDGE_S : run.stop - _BLIND_EDGE_S] = False
    return blind
