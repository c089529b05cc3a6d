"""Dips in the depth of breathing: everything that might be a respiratory event.

Every window of 8-118 s is compared with the breaths on either side of it, and the best windows that
do not overlap are kept. The search is generous, because a dip that it misses is never counted.
This follows Takemura et al. (2005), but each dip later gets a probability in place of a threshold.

Depths are natural logs, with a value each second.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices
from somnocam.signals.breathing.depths import FLANK_S, DepthStretch
from somnocam.signals.moving import moving_percentile

MIN_EVENT_S = 10  # AASM
MAX_EVENT_S = 120  # Judgement: a longer pause looks just like a loose sensor.

# Depth is measured over a whole breath, so a dip is about 2 s shorter than its event. The last
# length is there to catch what is too long.
_LENGTHS_S = np.array([*range(MIN_EVENT_S - 2, 20), *range(20, MAX_EVENT_S + 1, 2)])
# Judgement: a dip lies this far below both flanks together, which is 14%, and this far below each.
_LEAST_DROP = 0.15
_LEAST_STEP = 0.05
_APART_S = 4  # Judgement: two dips have at least a breath between them.
_DEEP_DROP = 1.2  # Judgement: from this drop on, the length of a dip is plain to see.


@dataclass(frozen=True)
class Dip:
    """A stretch of shallow breathing. Times are the night's seconds.

    Attributes
    ----------
    start, stop
        The window that was compared with its flanks.
    onset_s, end_s
        Its shallowest part, which is the event.
    drop
        How far it lies below its flanks, when sighs and jolts count as ordinary deep breaths.
    recovery
        How much deeper the breaths after it are than those before.
    """

    start: int
    stop: int
    onset_s: float
    end_s: float
    drop: float
    recovery: float
    ends_in_movement: bool


def find_dips(stretch: DepthStretch, period_s: float) -> list[Dip]:
    """Return the dips of a stretch in order. None holds a movement, and none overlaps another."""
    depth = stretch.depth
    # Without the limit, all the ordinary breathing between two jolts would be one deep dip.
    limited = np.minimum(depth, moving_percentile(depth, 120, 75) + 0.15)
    taken = np.zeros(len(depth), bool)
    dips = []
    for start, stop in _best_windows(limited, stretch):
        if taken[start:stop].any() or _is_too_brief(limited, start, stop):
            continue
        taken[max(start - _APART_S, 0) : stop + _APART_S] = True
        before, after = _flank_depths(depth, start, stop)
        drop = float(_window_baseline(limited, start, stop) - limited[start:stop].mean())
        onset_s, end_s = _trim_window(depth, start, stop, drop, period_s)
        dip = Dip(
            start=stretch.start + start,
            stop=stretch.start + stop,
            onset_s=stretch.start + onset_s,
            end_s=stretch.start + end_s,
            drop=drop,
            recovery=float(after - before),
            ends_in_movement=bool(stretch.moving[stop : stop + FLANK_S].any()),
        )
        dips.append(dip)
    return sorted(dips, key=lambda dip: dip.start)


def _best_windows(depth: Floats, stretch: DepthStretch) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each window that fits a dip better than its neighbours do.

    The best comes first.
    """
    fits = _window_fits(depth, stretch)
    is_best = (fits > 0) & (fits == ndimage.maximum_filter(fits, 3))
    rows, starts = np.nonzero(is_best[:-1])
    stops = starts + _LENGTHS_S[rows]
    order = np.argsort(-fits[rows, starts], kind="stable")
    return zip(starts[order].tolist(), stops[order].tolist(), strict=True)


def _window_fits(depth: Floats, stretch: DepthStretch) -> Floats:
    """Return how well each window fits a dip, or 0, as an array of shape (lengths, starts)."""
    depth_sums = np.cumsum(np.append(0, depth))
    moving_sums = np.cumsum(np.append(0, stretch.moving))

    def mean_depths(starts: Indices, stops: Indices) -> Floats:
        starts = starts.clip(0)
        stops = stops.clip(None, len(depth))
        return (depth_sums[stops] - depth_sums[starts]) / (stops - starts)

    margin = FLANK_S // 2 + 1
    fits = np.zeros((len(_LENGTHS_S), len(depth)))
    for row, length in enumerate(_LENGTHS_S.tolist()):
        starts = np.arange(margin, len(depth) - length - margin + 1)
        stops = starts + length
        inside = mean_depths(starts, stops)
        before = mean_depths(starts - 1 - FLANK_S, starts - 1)
        after = mean_depths(stops + 1, stops + 1 + FLANK_S)
        drop = _flank_baseline(before, after) - inside
        is_dip = (drop > _LEAST_DROP) & (np.minimum(before, after) - inside > _LEAST_STEP)
        is_still = moving_sums[stops] == moving_sums[starts]
        # A deeper breath inside the window speaks for two dips rather than one.
        deepest = ndimage.maximum_filter1d(depth, length, origin=-(length // 2))[starts]
        bump = deepest - inside
        fit = np.maximum(drop - bump / 2, drop / 1000) * length**0.1
        fits[row, starts] = np.where(is_dip & is_still, fit, 0)
    return fits


def _flank_depths(depth: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    """Return the mean depth before a window and after it."""
    before = depth[max(start - 1 - FLANK_S, 0) : start - 1]
    after = depth[stop + 1 : stop + 1 + FLANK_S]
    return before.mean(), after.mean()


def _flank_baseline(before: Floats, after: Floats) -> Floats:
    """Return the depth that a dip is measured from, which leans to the shallower flank."""
    return 0.75 * np.minimum(before, after) + 0.25 * np.maximum(before, after)


def _window_baseline(depth: Floats, start: int, stop: int) -> Floats:
    before, after = _flank_depths(depth, start, stop)
    return _flank_baseline(before, after)


def _is_too_brief(depth: Floats, start: int, stop: int) -> bool:
    """Return whether a window holds only a dip that is too short, blurred by the breaths beside it.

    The length of a deep dip is plain to see. A shallow one gets the benefit of the doubt.
    """
    inside = depth[start:stop]
    baseline = _window_baseline(depth, start, stop)
    halfway = np.logaddexp(baseline, inside.min()) - np.log(2)
    needed_s = 8 if baseline - inside.min() > _DEEP_DROP else 6
    return bool(np.sum(inside < halfway) < needed_s)


def _trim_window(
    depth: Floats, start: int, stop: int, drop: float, period_s: float
) -> tuple[float, float]:
    """Return the onset and the end of the event in a window, in seconds.

    A window takes in ordinary breaths when its flanks are recovery breaths, and those are shed.
    """
    inside = depth[start:stop]
    low = start + np.flatnonzero(inside <= np.percentile(inside, 35) + drop / 3)
    blur_s = 0.75 * period_s
    onset_s = max(start - 1, min(low[0] - blur_s, stop + 1 - MIN_EVENT_S))
    end_s = min(stop + 1, max(low[-1] + 1 + blur_s, onset_s + MIN_EVENT_S))
    return round(float(onset_s), 1), round(float(end_s), 1)
