"""Give a camera's files their starts on one clock, from the best evidence that each has.

In order, that evidence is:

1. its name and folders;
2. its header, unless the headers make the files overlap, as the time of an export does;
3. the card's index;
4. the time of its last write, if the files then follow each other. Copying usually loses this.

Starts are on the sleeper's clock if the zone is known: from the user, from a name or a header, or
from a file that has both a local time and one in UTC.
"""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from somnocam.core.clocks import StartTime, in_zone
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.formats.cards.clips import Clip, StartSource
from somnocam.formats.cards.file_names import DateReadings, zone_between

# Judgement. Pre-roll is what a camera repeats at the start of its next file.
MOST_PRE_ROLL_S = 30
_USUAL_PRE_ROLL_S = 6
_SEAMLESS_S = 3.0  # Judgement: FAT keeps times to two seconds, and names to one.
_COPIED_WITHIN = timedelta(days=10)  # Judgement: how soon a file is usually copied from a card.
_TWELVE_HOUR_CLOCK = re.compile(r"\d[-_\s]?[ap]m(?![a-z])", re.I)  # It goes with the month first.
_MONTH_FIRST = 0
_DAY_FIRST = 1

_Starts: TypeAlias = dict[Clip, datetime]


class _Fit(NamedTuple):
    """How files fit together at some starts, as numbers of the joints between neighbours."""

    joints: int
    seamless: int
    gaps: int
    overlaps: int


def date_clips(clips: Sequence[Clip], zone: tzinfo | None = None) -> list[CodedMessage]:
    """Fill in each `start` that can be known, and return warnings as a code and a message.

    Afterwards either all of the starts have a zone, or none has.
    """
    notes = _date_by_names(clips)
    _date_by_headers([clip for clip in clips if not clip.start])
    for clip in clips:
        if not clip.start and clip.facts.indexed_start and clip.header:
            _set_starts({clip: clip.facts.indexed_start}, "index")
    if not any(clip.start for clip in clips):
        _date_by_last_writes(clips)
    _put_on_one_clock([clip for clip in clips if clip.start], zone)
    return notes


def _set_starts(starts: _Starts, source: StartSource) -> None:
    for clip, start in starts.items():
        clip.start = start
        clip.start_source = source


def _date_by_names(clips: Sequence[Clip]) -> list[CodedMessage]:
    """Date the files whose names have a time. Return a warning if day and month were guessed."""
    _set_starts({clip: clip.name.start for clip in clips if clip.name.start}, "file name")
    readings = {clip: clip.name.date_readings for clip in clips if clip.name.date_readings}
    unclear = [clip for clip in readings if not clip.start]
    if not unclear:
        return []
    example = unclear[0]
    order = _order_by_names(list(readings.values()))
    if order is None:
        order = _order_by_file_time(example, readings[example])
    is_guess = order is None
    if order is None:
        order = _MONTH_FIRST if _TWELVE_HOUR_CLOCK.search(example.path.name) else _DAY_FIRST
    for clip in unclear:
        clip.start = readings[clip][order]
        clip.start_source = "file name"
    if not is_guess:
        return []
    message = (
        f"The date in {example.path.name} could be in either of two months, and was taken as "
        f"{example.began:%Y-%m-%d}. If that is wrong, analyse it again with the time at which "
        "it began (--start)."
    )
    return [(WarningCode.DATE_UNCLEAR, message)]


def _order_by_names(readings: Sequence[DateReadings]) -> int | None:
    """Return the order of day and month that suits more names, or else keeps the files closer.

    It is None if both orders do equally well.
    """
    costs = []
    for order in (_MONTH_FIRST, _DAY_FIRST):
        starts = [pair[order] for pair in readings]
        days = [start.date() for start in starts if start]
        impossible_count = len(starts) - len(days)
        costs.append((impossible_count, max(days) - min(days)))
    if costs[_MONTH_FIRST] == costs[_DAY_FIRST]:
        return None
    return costs.index(min(costs))


def _order_by_file_time(clip: Clip, readings: DateReadings) -> int | None:
    """Return the order that agrees with a file's header or last write, if only one does."""
    made = clip.modified
    if clip.header and clip.header.start:
        made = clip.header.start
    fitting = [
        order
        for order, start in enumerate(readings)
        if start and abs(made.date() - start.date()) < _COPIED_WITHIN
    ]
    return fitting[0] if len(fitting) == 1 else None


def _date_by_headers(clips: Sequence[Clip]) -> None:
    """Believe the headers of each stream if they put its files one after another.

    Files that were converted or exported in one go carry that time instead, and so overlap.
    """
    streams: dict[object, _Starts] = defaultdict(dict)
    for clip in clips:
        if clip.header and clip.header.start:
            stamp = clip.header.start
            has_zone = stamp.tzinfo is not None
            stream = clip.name.camera, clip.name.is_second_stream, clip.stored_size, has_zone
            streams[stream][clip] = stamp
    for stamps in streams.values():
        starts = _starts_from_stamps(stamps)
        fit = _measure_fit(starts)
        if 3 * fit.overlaps < max(fit.joints, 1):
            _set_starts(starts, "metadata")


def _starts_from_stamps(stamps: _Starts) -> _Starts:
    """Return the starts of a stream's files, whose headers may stamp their starts or their ends.

    Pre-roll can mimic stamps of the end and is likelier, so starts are kept wherever they fit.
    """
    fit = _measure_fit(stamps)
    if not (fit.overlaps or fit.gaps):
        return stamps
    if_ends = {clip: end - timedelta(seconds=_stated_s(clip)) for clip, end in stamps.items()}
    are_ends = _measure_fit(if_ends).seamless > max(fit.seamless, fit.joints / 2)
    return if_ends if are_ends else stamps


def _date_by_last_writes(clips: Sequence[Clip]) -> None:
    """Take each file to have been last written as it ended, if most then follow each other."""
    starts = {
        clip: clip.modified - timedelta(seconds=round(_stated_s(clip)))
        for clip in clips
        if _stated_s(clip)
    }
    fit = _measure_fit(starts)
    if 2 * fit.seamless > fit.joints:
        _set_starts(starts, "file times")


def _stated_s(clip: Clip) -> float:
    """Return the length that a file's header states, or 0."""
    return (clip.header.duration_s or 0) if clip.header else 0


def _measure_fit(starts: _Starts) -> _Fit:
    """Count the joints that are seamless, leave a gap, or overlap by more than pre-roll."""
    # Copies of a file have its start and its size, and count once.
    once = {(start, clip.size): (start, _stated_s(clip)) for clip, start in starts.items()}
    joints = list(pairwise(sorted(once.values())))
    seamless = gaps = overlaps = 0
    for (start, length_s), (next_start, _) in joints:
        gap_s = (next_start - start).total_seconds() - length_s
        pre_roll_s = min(max(_USUAL_PRE_ROLL_S, length_s / 2), MOST_PRE_ROLL_S)
        if abs(gap_s) < min(_SEAMLESS_S, length_s / 3):
            seamless += 1
        elif gap_s > _SEAMLESS_S:
            gaps += 1
        elif -gap_s > pre_roll_s:
            overlaps += 1
    return _Fit(len(joints), seamless, gaps, overlaps)


def _put_on_one_clock(clips: Sequence[Clip], zone: tzinfo | None) -> None:
    """Put starts in UTC on the sleeper's clock, by the user's zone or by the nearest file's.

    If neither is known, starts in UTC cannot be placed among local ones, and are dropped.
    """
    zoned = [clip for clip in clips if clip.began.tzinfo]
    if not zoned:
        return
    if zone:
        for clip in clips:
            clip.start = in_zone(clip.began, zone)
        return
    known = _moments_with_known_zones(clips)
    if known:
        for clip in clips:
            if not _has_sleepers_zone(clip.began):
                earlier_count = bisect_right(known, in_zone(clip.began, UTC))
                nearest = known[max(earlier_count - 1, 0)]
                assert nearest.tzinfo is not None
                clip.start = in_zone(clip.began, nearest.tzinfo)
    elif len(zoned) < len(clips):
        for clip in zoned:
            clip.start = None
            clip.start_source = None


def _moments_with_known_zones(clips: Sequence[Clip]) -> list[datetime]:
    """Return, in order, the starts whose zone is stated or shows between a name and a header."""
    known = [clip.began for clip in clips if _has_sleepers_zone(clip.began)]
    local = [clip for clip in clips if clip.began.tzinfo is None]
    one_an_hour = {(clip.began.date(), clip.began.hour): clip for clip in local}
    for clip in one_an_hour.values():
        stamp = clip.header.start if clip.header else None
        zone = zone_between(clip.began, stamp) if stamp and stamp.tzinfo else None
        if zone:
            known.append(clip.began.replace(tzinfo=zone))
    return sorted(known)


def _has_sleepers_zone(moment: datetime) -> bool:
    return moment.tzinfo is not None and not StartTime.of(moment).needs_zone
