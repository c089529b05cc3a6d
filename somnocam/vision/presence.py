"""Find the time in bed from short glimpses of a room, taken round the clock.

No single picture proves a bed empty: the networks take a sleeper under a duvet for bedding often
enough. So a bed counts as empty only by what stays absent for hours, and any doubt counts as time
in bed.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Mask, Picture

_BLOCKS, _BLOCK_PX = (9, 16), 6
_NOISE = 0.012  # the relative contrast under which a block shows nothing
_LEAST_DETAIL = 0.15  # the share of blocks that must show something
_MAY_DIFFER, _MOST_RESTLESS = 2, 0.1  # in blocks, and as a share of them
_FEWEST_ALIKE, _FEWEST_BREATHING = 4, 12  # glimpses
_HOUR_S = 3600
_UNCHANGED_S = _BRIDGED_S = 3 * _HOUR_S
_LONG_DOUBT_S, _NEAR_S, _MARGIN_S = 2 * _HOUR_S, _HOUR_S, 20 * 60
_SMALL_HOURS, _MIDDAY, _WAKING_HOURS = (1, 5), (11, 19), (9, 21)


class BedState(StrEnum):
    BREATHING = "b"
    SLEEPER = "s"  # a head is plain to see
    DOUBT = "?"
    EMPTY = "e"


class Glimpse(NamedTuple):
    """Some seconds of video: when they were, their mean picture, and whether anything breathed."""

    time_s: float
    hour: float
    picture: Picture
    breathes: bool


def classify_glimpses(
    glimpses: Sequence[Glimpse], shows_head: Callable[[Picture], bool]
) -> list[BedState]:
    """Say what each glimpse of one day shows.

    One without breathing is empty if its picture stays the same for hours, also by day, and is
    not the sleeper's. If breathing is easy to see, a daytime one far from any is empty too.
    """
    times_s, hours = np.array([glimpse[:2] for glimpse in glimpses]).T
    breathes = np.array([glimpse.breathes for glimpse in glimpses])
    same, has_detail = compare_pictures([glimpse.picture for glimpse in glimpses])

    def during(first: int, last: int) -> Mask:
        return (first <= hours) & (hours < last)

    alike = same & ~breathes
    lasts_s = np.ptp(np.where(alike, times_s, times_s[:, None]), axis=1)
    is_unchanged = (lasts_s >= _UNCHANGED_S) & (alike.sum(axis=1) >= _FEWEST_ALIKE)
    is_unchanged &= (alike & during(*_MIDDAY)).any(axis=1)
    could_be_sleeper = (same & (breathes if breathes.any() else during(*_SMALL_HOURS))).any(axis=1)
    is_awake_time = during(*_WAKING_HOURS) & breathes.any()
    empty = is_unchanged & (~could_be_sleeper | is_awake_time)
    if breathes.sum() >= _FEWEST_BREATHING:
        away_s = np.abs(times_s[:, None] - times_s[breathes]).min(axis=1)
        empty |= is_awake_time & (away_s > _UNCHANGED_S)
    empty &= has_detail & ~breathes

    states = [
        BedState.BREATHING if breath else BedState.EMPTY if is_empty else BedState.DOUBT
        for breath, is_empty in zip(breathes, empty, strict=True)
    ]
    unchecked = empty.copy()
    for index in (index for index in range(len(glimpses)) if unchecked[index]):
        own = unchecked & same[index]
        if shows_head(glimpses[index].picture):
            states = [
                BedState.SLEEPER if o else state for state, o in zip(states, own, strict=True)
            ]
        unchecked &= ~own
    return states


def in_bed_spans(times_s: Sequence[float], states: Sequence[BedState]) -> list[tuple[float, float]]:
    """The spans to keep. Each runs past the nearest empty glimpses, or on for ever without any.

    A brief doubt far from any sleep is a visit to the room, and is left out.
    """
    edges_s, first = [-np.inf, *times_s, np.inf], 0
    sure, brief = list[tuple[float, float]](), list[tuple[float, float]]()
    for is_empty, group in groupby(states, lambda state: state == BedState.EMPTY):
        own = list(group)
        if not is_empty:
            span_s = edges_s[first] - _MARGIN_S, edges_s[first + len(own) + 1] + _MARGIN_S
            is_long = times_s[first + len(own) - 1] - times_s[first] >= _LONG_DOUBT_S
            (sure if is_long or set(own) != {BedState.DOUBT} else brief).append(span_s)
        first += len(own)
    near = [
        (start_s, end_s)
        for start_s, end_s in brief
        if any(start_s < other[1] + _NEAR_S and end_s > other[0] - _NEAR_S for other in sure)
    ]
    spans: list[tuple[float, float]] = []
    for start_s, end_s in sorted([*sure, *near]):
        if spans and start_s < spans[-1][1] + _BRIDGED_S:
            start_s = spans.pop()[0]
        spans.append((start_s, end_s))
    return spans


def compare_pictures(pictures: Sequence[Picture]) -> tuple[Mask, Mask]:
    """Which pairs of pictures are the same but for the light, and which have any detail.

    A few blocks that nearly always change, as a burnt-in clock does, are not compared.
    """
    blocks = np.array([_edges(picture) for picture in pictures])
    energy = np.mean(blocks**2, axis=2)
    products = np.einsum("abk,cbk->acb", blocks, blocks) / blocks.shape[2]
    larger = np.maximum(energy[:, None], energy)
    differs = (larger > _NOISE**2) & (products < 0.5 * larger) & (larger - products > _NOISE**2)
    if len(pictures) >= _FEWEST_BREATHING:
        restless = np.diagonal(differs, 1).mean(axis=1) > 0.6
        differs &= ~restless | (restless.mean() > _MOST_RESTLESS)
    return differs.sum(axis=2) <= _MAY_DIFFER, np.mean(energy > _NOISE**2, axis=1) > _LEAST_DETAIL


def _edges(picture: Picture) -> Floats:
    """Each block's fine detail, relative to the brightness around it: shape (blocks, pixels)."""
    rows, columns = _BLOCKS
    size = columns * _BLOCK_PX, rows * _BLOCK_PX
    small = cv2.resize(picture.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    around = cv2.GaussianBlur(small, (0, 0), 2)
    edges = np.asarray((small - around) / (around + 8), np.float32)
    return edges.reshape(rows, _BLOCK_PX, columns, -1).swapaxes(1, 2).reshape(rows * columns, -1)
