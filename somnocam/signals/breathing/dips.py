"""Dips in the depth of breathing: everything that might be a respiratory event.

Every window of 8-118 s is compared with the breaths on either side of it, and the best windows that
do not overlap are kept. The search is generous, because a dip that it misses is never counted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices
from somnocam.signals.breathing.depths import FLANK_S, DepthStretch
from somnocam.signals.moving import moving_percentile

MIN_EVENT_S = 10
MAX_EVENT_S = 120

# Depth is measured over a whole breath, so a dip is about 2 s shorter than its event. The last
# length is there to catch what is too long.
_LENGTHS_S = np.r_[MIN_EVENT_S - 2 : 20, 20 : MAX_EVENT_S + 1 : 2]
_LEAST_DROP, _LEAST_STEP = 0.15, 0.05  # as logs: below both flanks together, and below each
_APART_S = 4


@dataclass(frozen=True)
class Dip:
    """A stretch of shallow breathing. Depths are natural logs, and times are the night's seconds.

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
    taken, dips = np.zeros(len(depth), bool), []
    for start, stop in _windows(limited, stretch):
        if taken[start:stop].any() or _is_brief(limited, start, stop):
            continue
        taken[max(start - _APART_S, 0) : stop + _APART_S] = True
        before, after = _flanks(depth, start, stop)
        drop = _level(*_flanks(limited, start, stop)) - limited[start:stop].mean()
        onset_s, end_s = _trimmed(depth, start, stop, float(drop), period_s)
        dips.append(
            Dip(
                start=stretch.start + start,
                stop=stretch.start + stop,
                onset_s=stretch.start + onset_s,
                end_s=stretch.start + end_s,
                drop=float(drop),
                recovery=float(after - before),
                ends_in_movement=bool(stretch.moving[stop : stop + FLANK_S].any()),
            )
        )
    return sorted(dips, key=lambda dip: dip.start)


def _windows(depth: Floats, stretch: DepthStretch) -> Iterator[tuple[int, int]]:
    """Yield the windows that fit a dip better than their neighbours do, the best first."""
    sums, moved = (np.cumsum(np.append(0, each)) for each in (depth, stretch.moving))
    fits, margin = np.zeros((len(_LENGTHS_S), len(depth))), FLANK_S // 2 + 1

    def mean(starts: Indices, stops: Indices) -> Floats:
        starts, stops = starts.clip(0), stops.clip(None, len(depth))
        return (sums[stops] - sums[starts]) / (stops - starts)

    for row, length in zip(fits, _LENGTHS_S.tolist(), strict=True):
        starts = np.arange(margin, len(depth) - length - margin + 1)
        stops = starts + length
        inside = mean(starts, stops)
        before, after = mean(starts - 1 - FLANK_S, starts - 1), mean(stops + 1, stops + 1 + FLANK_S)
        drop = _level(before, after) - inside
        is_dip = (drop > _LEAST_DROP) & (np.minimum(before, after) - inside > _LEAST_STEP)
        # A deeper breath inside the window speaks for two dips rather than one.
        bump = ndimage.maximum_filter1d(depth, length, origin=-(length // 2))[starts] - inside
        fit = np.maximum(drop - bump / 2, drop / 1000) * length**0.1
        row[starts] = np.where(is_dip & (moved[stops] == moved[starts]), fit, 0)
    rows, starts = np.nonzero(((fits > 0) & (fits == ndimage.maximum_filter(fits, 3)))[:-1])
    order = np.argsort(-fits[rows, starts], kind="stable")
    return zip(starts[order].tolist(), (starts + _LENGTHS_S[rows])[order].tolist(), strict=True)


def _flanks(depth: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    before, after = depth[max(start - 1 - FLANK_S, 0) : start - 1], depth[stop + 1 :][:FLANK_S]
    return before.mean(), after.mean()


def _level(before: Floats, after: Floats) -> Floats:
    """The depth that a dip is measured from, which leans to the shallower flank."""
    return 0.75 * np.minimum(before, after) + 0.25 * np.maximum(before, after)


def _is_brief(depth: Floats, start: int, stop: int) -> bool:
    """Whether a window holds only a dip that is too short, blurred by the breaths beside it.

    The length of a deep dip is plain to see. A shallow one gets the benefit of the doubt.
    """
    inside, level = depth[start:stop], _level(*_flanks(depth, start, stop))
    halfway = np.logaddexp(level, inside.min()) - np.log(2)
    return bool(np.sum(inside < halfway) < (8 if level - inside.min() > 1.2 else 6))


def _trimmed(
    depth: Floats, start: int, stop: int, drop: float, period_s: float
) -> tuple[float, float]:
    """Shed the ordinary breaths that a window takes in when its flanks are recovery breaths."""
    inside = depth[start:stop]
    low = start + np.flatnonzero(inside <= np.percentile(inside, 35) + drop / 3)
    onset_s = max(start - 1, min(low[0] - 0.75 * period_s, stop + 1 - MIN_EVENT_S))
    end_s = min(stop + 1, max(low[-1] + 1 + 0.75 * period_s, onset_s + MIN_EVENT_S))
    return round(float(onset_s), 1), round(float(end_s), 1)
