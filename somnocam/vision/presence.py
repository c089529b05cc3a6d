"""Find the time in bed from short glimpses of a room, taken round the clock.

No single picture proves a bed empty, because the networks often take a sleeper under a duvet for
bedding. So a bed counts as empty only by what stays absent for hours, and any doubt counts as time
in bed.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Mask, Picture

_HOUR_S = 3600

# Judgement: pictures are compared in this many blocks, each scaled to this side.
_BLOCK_ROWS = 9
_BLOCK_COLUMNS = 16
_BLOCK_PX = 6
# Judgement: the relative contrast under which a block shows nothing.
_NOISE_CONTRAST = 0.012
# Judgement: the share of the blocks that must show something for a picture to have detail.
_MIN_DETAIL_SHARE = 0.15
# Judgement: two pictures are the same if no more blocks than this differ.
_MAX_DIFFERING_BLOCKS = 2
# Judgement: a block is restless if it changes between this share of successive pictures. Restless
# blocks are ignored if there are enough pictures to tell, and they are only a small share of all.
_RESTLESS_CHANGE_SHARE = 0.6
_MIN_PICTURES_FOR_RESTLESS = 12
_MAX_RESTLESS_SHARE = 0.1

# Judgement: a picture is unchanged if it is seen in this many glimpses, over this long.
_MIN_ALIKE_GLIMPSES = 4
_UNCHANGED_S = 3 * _HOUR_S
# Judgement: breathing is easy to see if this many glimpses show it. A glimpse by day is then empty
# if it is this far from all of them.
_MIN_BREATHING_GLIMPSES = 12
_FAR_FROM_BREATHING_S = 3 * _HOUR_S
# Judgement: the parts of the day, in hours on the clock.
_SMALL_HOURS = (1, 5)
_MIDDAY = (11, 19)
_WAKING_HOURS = (9, 21)

# Judgement: doubt that lasts this long is kept. Briefer doubt is kept only this near to sleep.
_LONG_DOUBT_S = 2 * _HOUR_S
_NEAR_SLEEP_S = _HOUR_S
# Judgement: each span is widened by this margin, and is joined to another that is this near.
_MARGIN_S = 20 * 60
_JOINED_GAP_S = 3 * _HOUR_S


class BedState(StrEnum):
    """What a glimpse shows. `SLEEPER` means that a head is plain to see, but no breathing."""

    BREATHING = "b"
    SLEEPER = "s"
    DOUBT = "?"
    EMPTY = "e"


class Glimpse(NamedTuple):
    """Some seconds of video.

    Attributes
    ----------
    time_s, hour
        When they were, in seconds from any origin and in hours on the local clock.
    picture
        Their mean picture.
    breathes
        Whether anything breathed in them.
    """

    time_s: float
    hour: float
    picture: Picture
    breathes: bool


def classify_glimpses(
    glimpses: Sequence[Glimpse], shows_head: Callable[[Picture], bool]
) -> list[BedState]:
    """Return the state of the bed in each glimpse of one day.

    One without breathing is empty if its picture stays the same for hours, also by day, and is
    not the sleeper's. If breathing is easy to see, a daytime one far from any is empty too.
    `shows_head` has the last word, and is asked once for each different picture that seems empty.
    """
    is_same, has_detail = compare_pictures([glimpse.picture for glimpse in glimpses])
    seems_empty = _seems_empty(glimpses, is_same) & has_detail

    states = []
    for glimpse, is_empty in zip(glimpses, seems_empty, strict=True):
        if glimpse.breathes:
            states.append(BedState.BREATHING)
        elif is_empty:
            states.append(BedState.EMPTY)
        else:
            states.append(BedState.DOUBT)

    is_unchecked = seems_empty.copy()
    for index, glimpse in enumerate(glimpses):
        if not is_unchecked[index]:
            continue
        is_alike = is_unchecked & is_same[index]
        if shows_head(glimpse.picture):
            for alike in np.flatnonzero(is_alike):
                states[alike] = BedState.SLEEPER
        is_unchecked &= ~is_alike
    return states


def in_bed_spans(times_s: Sequence[float], states: Sequence[BedState]) -> list[tuple[float, float]]:
    """Return the start and end, in seconds, of each span in which somebody may be in bed.

    A span runs past the nearest empty glimpse on either side, or to infinity if there is none.
    A brief doubt far from any sleep is a visit to the room, and is left out.
    """
    sure_spans = []
    brief_doubts = []
    last = -1
    for is_empty, group in groupby(states, lambda state: state == BedState.EMPTY):
        run = list(group)
        first = last + 1
        last += len(run)
        if is_empty:
            continue
        start_s = times_s[first - 1] - _MARGIN_S if first > 0 else -np.inf
        end_s = times_s[last + 1] + _MARGIN_S if last + 1 < len(times_s) else np.inf
        is_long = times_s[last] - times_s[first] >= _LONG_DOUBT_S
        if is_long or set(run) != {BedState.DOUBT}:
            sure_spans.append((start_s, end_s))
        else:
            brief_doubts.append((start_s, end_s))

    near_doubts = [doubt for doubt in brief_doubts if _is_near_any(doubt, sure_spans)]
    spans: list[tuple[float, float]] = []
    for start_s, end_s in sorted(sure_spans + near_doubts):
        if spans and start_s < spans[-1][1] + _JOINED_GAP_S:
            start_s = spans.pop()[0]
        spans.append((start_s, end_s))
    return spans


def compare_pictures(pictures: Sequence[Picture]) -> tuple[Mask, Mask]:
    """Return which pairs of pictures are the same but for the light, and which have any detail.

    The shapes are (pictures, pictures) and (pictures,). A few blocks that nearly always change,
    as a burnt-in clock does, are not compared.
    """
    details = np.array([_block_details(picture) for picture in pictures])
    energy = np.mean(details**2, axis=2)
    noise_energy = _NOISE_CONTRAST**2
    has_detail = np.mean(energy > noise_energy, axis=1) > _MIN_DETAIL_SHARE

    # These have the shape (pictures, pictures, blocks).
    shared_energy = np.einsum("abk,cbk->acb", details, details) / details.shape[2]
    larger_energy = np.maximum(energy[:, None], energy)
    differs = larger_energy > noise_energy
    differs &= shared_energy < 0.5 * larger_energy
    differs &= larger_energy - shared_energy > noise_energy

    if len(pictures) >= _MIN_PICTURES_FOR_RESTLESS:
        is_restless = np.diagonal(differs, 1).mean(axis=1) > _RESTLESS_CHANGE_SHARE
        if is_restless.mean() <= _MAX_RESTLESS_SHARE:
            differs &= ~is_restless
    return differs.sum(axis=2) <= _MAX_DIFFERING_BLOCKS, has_detail


def _seems_empty(glimpses: Sequence[Glimpse], is_same: Mask) -> Mask:
    """Mark the glimpses without breathing that the rest of the day shows to be of an empty bed."""
    times_s = np.array([glimpse.time_s for glimpse in glimpses], float)
    hours = np.array([glimpse.hour for glimpse in glimpses], float)
    breathes = np.array([glimpse.breathes for glimpse in glimpses])

    is_alike = is_same & ~breathes
    lasts_s = np.ptp(np.where(is_alike, times_s, times_s[:, None]), axis=1)
    is_unchanged = lasts_s >= _UNCHANGED_S
    is_unchanged &= is_alike.sum(axis=1) >= _MIN_ALIKE_GLIMPSES
    is_unchanged &= (is_alike & _in_part_of_day(hours, _MIDDAY)).any(axis=1)

    if breathes.any():
        may_be_asleep = breathes
        is_awake_time = _in_part_of_day(hours, _WAKING_HOURS)
    else:
        may_be_asleep = _in_part_of_day(hours, _SMALL_HOURS)
        is_awake_time = np.zeros(len(glimpses), bool)
    could_be_sleeper = (is_same & may_be_asleep).any(axis=1)
    is_empty = is_unchanged & (~could_be_sleeper | is_awake_time)

    if breathes.sum() >= _MIN_BREATHING_GLIMPSES:
        from_breathing_s = np.abs(times_s[:, None] - times_s[breathes]).min(axis=1)
        is_empty |= is_awake_time & (from_breathing_s > _FAR_FROM_BREATHING_S)
    return is_empty & ~breathes


def _in_part_of_day(hours: Floats, part_of_day: tuple[int, int]) -> Mask:
    first_hour, end_hour = part_of_day
    return (first_hour <= hours) & (hours < end_hour)


def _is_near_any(span: tuple[float, float], others: Sequence[tuple[float, float]]) -> bool:
    start_s, end_s = span
    for other_start_s, other_end_s in others:
        if start_s < other_end_s + _NEAR_SLEEP_S and end_s > other_start_s - _NEAR_SLEEP_S:
            return True
    return False


def _block_details(picture: Picture) -> Floats:
    """Return each block's fine detail, relative to the brightness around it: (blocks, pixels)."""
    size = (_BLOCK_COLUMNS * _BLOCK_PX, _BLOCK_ROWS * _BLOCK_PX)
    small = cv2.resize(picture.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    surroundings = cv2.GaussianBlur(small, (0, 0), 2)
    detail = np.asarray((small - surroundings) / (surroundings + 8), np.float32)
    blocks = detail.reshape(_BLOCK_ROWS, _BLOCK_PX, _BLOCK_COLUMNS, _BLOCK_PX).swapaxes(1, 2)
    return blocks.reshape(_BLOCK_ROWS * _BLOCK_COLUMNS, -1)
