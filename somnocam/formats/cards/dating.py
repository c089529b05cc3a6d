"""Give a camera's files their starts on one clock, from the best evidence that each has.

That is its name, or else its header, the card's index, or the time at which it was last written.
"""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from itertools import pairwise

from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.formats.cards.file_names import zone_between
from somnocam.formats.cards.index_file import read_index
from somnocam.formats.cards.listing import Clip
from somnocam.formats.video.header import lacks_zone, local_zone

MOST_PRE_ROLL_S, _USUAL_PRE_ROLL_S = 30, 6  # what a camera repeats at the start of its next file
_SEAMLESS_S = 3.0  # FAT keeps times to two seconds, and names to one
_TWELVE_HOURS = re.compile(r"\d[-_\s]?[ap]m(?![a-z])", re.I)  # goes with the month first
_COPIED_WITHIN = timedelta(days=10)


def date_clips(clips: Sequence[Clip], zone: tzinfo | None = None) -> list[CodedMessage]:
    """Fill in each `start` that can be known, and return warnings as a code and a message.

    Afterwards either all of the starts have a zone, or none has.
    """
    notes = _from_names(clips)
    _from_headers([clip for clip in clips if not clip.start and clip.header])
    index_of = cache(read_index)
    for clip in clips:
        if not clip.start and clip.header:
            clip.start = index_of(clip.path.parent).get(clip.path.name.casefold())
            clip.start_source = "index" if clip.start else None
    if not any(clip.start for clip in clips):
        _from_last_writes([clip for clip in clips if clip.header and clip.header.duration_s])
    _to_one_clock([clip for clip in clips if clip.start], zone)
    return notes


def in_zone(moment: datetime, zone: tzinfo) -> datetime:
    """The same moment with a fixed offset, so that adding seconds to it gives elapsed time."""
    local = moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
    return local.replace(tzinfo=local_zone(local.utcoffset() or timedelta()))


def _from_names(clips: Sequence[Clip]) -> list[CodedMessage]:
    for clip in clips:
        clip.start, clip.start_source = clip.name.start, "file name" if clip.name.start else None
    unclear = [clip for clip in clips if clip.name.readings and not clip.start]
    if not unclear:
        return []
    pairs = [clip.name.readings for clip in clips if clip.name.readings]
    order, is_guess = _date_order(pairs, unclear[0])
    for clip in unclear:
        assert clip.name.readings is not None
        clip.start, clip.start_source = clip.name.readings[order], "file name"
    note = (
        f"The date in {unclear[0].path.name} could be in either of two months, and was taken as "
        f"{unclear[0].began:%Y-%m-%d}. If that is wrong, analyse it again with the time at which "
        "it began (--start)."
    )
    return [(WarningCode.DATE_UNCLEAR, note)] if is_guess else []


def _date_order(
    pairs: Sequence[tuple[datetime | None, datetime | None]], example: Clip
) -> tuple[int, bool]:
    """Return 0 if the month comes first or 1 if the day does, and whether that is a guess.

    The right order suits every name, keeps the files closest together, and agrees with the file.
    """
    spans = []
    for readings in zip(*pairs, strict=True):
        days = [reading.date() for reading in readings if reading]
        spans.append((len(readings) - len(days), max(days) - min(days)))
    if spans[0] != spans[1]:
        return spans.index(min(spans)), False
    made = (example.header and example.header.start) or example.written
    fits = [
        reading is not None and abs(made.date() - reading.date()) < _COPIED_WITHIN
        for reading in example.name.readings or ()
    ]
    if fits.count(True) == 1:
        return fits.index(True), False
    has_twelve_hours = _TWELVE_HOURS.search(example.path.name)
    return (0 if has_twelve_hours else 1), True


def _from_headers(clips: Sequence[Clip]) -> None:
    """Believe a stream's headers if they put its files one after another.

    Files that were converted or exported in one go carry that time instead, and so overlap.
    """
    streams: dict[object, list[tuple[datetime, float, Clip]]] = defaultdict(list)
    for clip in clips:
        if clip.header and (start := clip.header.start):
            key = clip.name.camera, clip.name.is_second_stream, clip.header.stored_size
            streams[key, start.tzinfo is None].append((start, clip.header.duration_s or 0, clip))
    for stamped in streams.values():
        as_ends = [(at - timedelta(seconds=length_s), length_s, c) for at, length_s, c in stamped]
        holes_s, others_s = _holes_s(stamped), _holes_s(as_ends)
        # Some containers stamp the end. Pre-roll can mimic that, and is the likelier.
        misfits = _clashes(holes_s) + sum(hole_s > _SEAMLESS_S for hole_s, _ in holes_s)
        are_ends = misfits and _seamless(others_s) > max(_seamless(holes_s), len(holes_s) / 2)
        timed, holes_s = (as_ends, others_s) if are_ends else (stamped, holes_s)
        if 3 * _clashes(holes_s) < max(len(holes_s), 1):
            for start, _, clip in timed:
                clip.start, clip.start_source = start, "metadata"


def _from_last_writes(clips: Sequence[Clip]) -> None:
    """On the card itself, a file was last written as it ended. Copying usually loses that."""
    timed = []
    for clip in clips:
        length_s = (clip.header and clip.header.duration_s) or 0
        timed.append((clip.written - timedelta(seconds=round(length_s)), length_s, clip))
    holes_s = _holes_s(timed)
    if holes_s and 2 * _seamless(holes_s) > len(holes_s):
        for start, _, clip in timed:
            clip.start, clip.start_source = start, "file times"


def _holes_s(timed: Sequence[tuple[datetime, float, Clip]]) -> list[tuple[float, float]]:
    """The time from each file's end to the next one's start, and that file's length."""
    once = {(start, clip.size): (start, length_s) for start, length_s, clip in timed}  # no copies
    pairs = pairwise(sorted(once.values()))
    return [((b[0] - a[0]).total_seconds() - a[1], a[1]) for a, b in pairs]


def _clashes(holes_s: Sequence[tuple[float, float]]) -> int:
    return sum(
        -hole_s > min(max(_USUAL_PRE_ROLL_S, length_s / 2), MOST_PRE_ROLL_S)
        for hole_s, length_s in holes_s
    )


def _seamless(holes_s: Sequence[tuple[float, float]]) -> int:
    return sum(abs(hole_s) < min(_SEAMLESS_S, length_s / 3) for hole_s, length_s in holes_s)


def _to_one_clock(clips: Sequence[Clip], zone: tzinfo | None) -> None:
    """Put times in UTC on the sleeper's clock, by the user's zone or the nearest file's."""
    if all(clip.began.tzinfo is None for clip in clips):
        return
    known = [] if zone else _known_zones(clips)
    is_mixed = any(clip.began.tzinfo is None for clip in clips)
    for clip in clips:
        if zone:
            clip.start = in_zone(clip.began, zone)
        elif known and (clip.began.tzinfo is None or lacks_zone(clip.began)):
            nearest = known[max(bisect_right(known, in_zone(clip.began, UTC)) - 1, 0)]
            clip.start = in_zone(clip.began, nearest.tzinfo or UTC)
        elif is_mixed and not known and clip.began.tzinfo:
            clip.start = clip.start_source = None


def _known_zones(clips: Sequence[Clip]) -> list[datetime]:
    """Moments whose zone is stated, or shows between a name in local time and a header in UTC."""
    known = [clip.began for clip in clips if clip.began.tzinfo and not lacks_zone(clip.began)]
    one_an_hour = {f"{clip.began:%Y%j%H}": clip for clip in clips if clip.began.tzinfo is None}
    for clip in one_an_hour.values():
        stamp = clip.header and clip.header.start
        if stamp and stamp.tzinfo and (zone := zone_between(clip.began, stamp)):
            known.append(clip.began.replace(tzinfo=zone))
    return sorted(known)
