"""Undo a change to or from summer time in the local times of a night's segments."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise, product
from zoneinfo import ZoneInfo

_HOUR = timedelta(hours=1)
_SEAMLESS_S = 120  # of time lost or repeated in all, under which there is nothing to explain
# One zone for each rule by which clocks change.
_ZONES = """
    Europe/London Europe/Berlin Europe/Athens Europe/Chisinau Atlantic/Azores America/New_York
    America/Havana America/Nuuk America/Santiago Africa/Cairo Asia/Beirut Asia/Jerusalem Asia/Gaza
    Australia/Sydney Pacific/Auckland
"""


def elapsed_starts(starts: Sequence[datetime], durations_s: Sequence[float]) -> list[datetime]:
    """The starts on the clock that the night began with. They must be sorted.

    The camera's time zone is not known. So a change is assumed only if clocks changed at that
    hour somewhere, and if it makes the segments fit together far better.
    """
    misfit_s = _misfit_s(starts, durations_s)
    if misfit_s < _SEAMLESS_S or starts[0].tzinfo:
        return list(starts)
    options = [
        option
        for hour, is_repeated in _changes(starts[0], starts[-1])
        for option in (
            _repeated(starts, durations_s, hour) if is_repeated else _skipped(starts, hour)
        )
    ]
    best = min(options, key=lambda option: _misfit_s(option, durations_s), default=list(starts))
    return best if _misfit_s(best, durations_s) < misfit_s - _SEAMLESS_S else list(starts)


def _changes(first: datetime, last: datetime) -> Iterator[tuple[datetime, bool]]:
    """Each hour that some zone repeats (True) or skips (False)."""
    zones = [ZoneInfo(name) for name in _ZONES.split()]
    for count in range(min((last - first) // _HOUR + 2, 48)):
        hour = first.replace(minute=0, second=0, microsecond=0) + count * _HOUR
        shifts = {
            hour.replace(tzinfo=zone, fold=1).timestamp() - hour.replace(tzinfo=zone).timestamp()
            for zone in zones
        }
        yield from ((hour, shift > 0) for shift in sorted(shifts - {0}))


def _skipped(starts: Sequence[datetime], hour: datetime) -> Iterator[list[datetime]]:
    if not any(hour <= start < hour + _HOUR for start in starts):
        yield [start - _HOUR if start > hour else start for start in starts]


def _repeated(
    starts: Sequence[datetime], durations_s: Sequence[float], hour: datetime
) -> Iterator[list[datetime]]:
    """Deal the hour's segments to its two passes, each to the one that it carries on best."""
    ends = [
        start + timedelta(seconds=each) for start, each in zip(starts, durations_s, strict=True)
    ]
    # The second pass begins where the segment that was running at the change ends.
    spills = [
        end - _HOUR for start, end in zip(starts, ends, strict=True) if start < hour + _HOUR < end
    ]
    for beginnings in product((starts[0], hour - _HOUR), (hour, *spills)):
        reached, elapsed = list(beginnings), []
        for start, end, following in zip(starts, ends, [*starts[1:], None], strict=True):
            holes_s = [(start - each).total_seconds() for each in reached]
            strains = [min(abs(hole_s), 60) if hole_s > -2 else 60 - hole_s for hole_s in holes_s]
            # Of two with the same time, the one whose name sorts first was written first.
            fits_second = start >= hour and strains[1] < strains[0] and following != start
            is_second = start >= hour + _HOUR or fits_second
            reached[is_second] = end
            elapsed.append(start + is_second * _HOUR)
        yield elapsed


def _misfit_s(starts: Sequence[datetime], durations_s: Sequence[float]) -> float:
    """The time between segments, plus ten times that which they both claim."""
    spans = sorted(zip(starts, durations_s, strict=True))
    holes_s = [(b - a).total_seconds() - length_s for (a, length_s), (b, _) in pairwise(spans)]
    return sum(max(hole_s, -10 * hole_s) for hole_s in holes_s)
