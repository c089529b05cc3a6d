"""The part of a recording that a user asks for with --from and --to, and the user's time zone."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo, available_timezones

from somnocam.core.dates import parse_date, split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.video.header import local_zone

ClockTime: TypeAlias = datetime | time

NOON = time(12)
_DAY, _YEARS = timedelta(days=1), range(1971, 2200)
_EARLY = timedelta(hours=3)  # how long before the first picture a time of day may be meant


class TimeRange(NamedTuple):
    start: datetime
    end: datetime

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    def __str__(self) -> str:
        end = f"{self.end:%H:%M}" if self.length < _DAY else f"{self.end:%Y-%m-%d %H:%M}"
        return f"{self.start:%Y-%m-%d %H:%M} to {end}"


class TimeWindow(NamedTuple):
    """Either end may be open. Two times of day stand for that part of every day."""

    since: ClockTime | None = None
    until: ClockTime | None = None

    @property
    def is_open(self) -> bool:
        return self.since is None and self.until is None

    def moved(self, before: datetime, after: datetime) -> "TimeWindow":
        """The same window on a clock that has been set from one time to another."""
        return TimeWindow(
            *(after + (at - before) if isinstance(at, datetime) else at for at in self)
        )

    def spans(self, whole: TimeRange) -> list[TimeRange]:
        """The parts of a recording that are asked for, on its own clock."""
        since, until = (_like(whole.start, each) for each in self)
        if isinstance(since, time) and isinstance(until, time):
            first = _next(since, whole.start - _DAY)
            starts = (first + count * _DAY for count in range(whole.length.days + 3))
            asked = [(start, _next(until, start)) for start in starts]
        else:
            if isinstance(since, time) and isinstance(until, datetime):
                since = _next(since, until - _DAY)
            elif isinstance(since, time):
                since = _in(whole, since)
            if isinstance(until, time):
                until = _next(until, since or whole.start)
            if since and until and until <= since:
                raise InputError("--to is not after --from. Give the dates too, if they differ.")
            asked = [(since or whole.start, until or whole.end)]
        shared = (TimeRange(max(start, whole.start), min(end, whole.end)) for start, end in asked)
        return [span for span in shared if span.start < span.end]


ALL_TIME = TimeWindow()


def parse_clock_time(given: ClockTime | date | str | None, option: str) -> ClockTime | None:
    """Take a date and time, a time of day, or a date, which stands for its noon."""
    if given is None or isinstance(given, datetime | time):
        return given
    if isinstance(given, date):
        return datetime.combine(given, NOON)
    text = re.sub(r"^(.*?)(?<![\d:.])(\d\d?) ?([ap]m)$", r"\1\2:00\3", given.strip(), flags=re.I)
    with suppress(ValueError):
        if ":" in text and (moment := datetime.fromisoformat(text)).year in _YEARS:
            return moment
    day_text, seconds = split_date_and_time(text) or (text, 12 * 3600.0)
    clock = datetime.min + timedelta(seconds=seconds)
    days = {parse_date(day_text, day_first) for day_first in (True, False)} - {None}
    if text and not day_text:
        return clock.time()
    if len(days) == 1 and (day := days.pop()) and day.year in _YEARS:
        return datetime.combine(day, time()) + timedelta(seconds=seconds)
    reason = ", which could be in either of two months" if len(days) == 2 else ""
    raise InputError(
        f"{option} cannot be {given!r}{reason}. Give a time as 2026-01-31T23:10, or as 23:10."
    )


def parse_zone(name: str | None) -> tzinfo | None:
    """Take a place's name in any case, as Europe/Berlin, or an offset from UTC, as +01:00."""
    if name is None:
        return None
    if found := re.fullmatch(
        r"(?:utc|gmt)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.I
    ):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return local_zone(-offset if found[1] == "-" else offset)
    wanted = name.strip().replace(" ", "_").casefold()
    if key := next((key for key in available_timezones() if key.casefold() == wanted), None):
        return ZoneInfo(key)
    raise InputError(
        f"The time zone {name!r} is not known. Give one such as Europe/Berlin, or as +01:00."
    )


def _like(clock: datetime, moment: ClockTime | None) -> ClockTime | None:
    """A time without a zone is on the recording's clock, whether or not that has one."""
    if isinstance(moment, datetime) and not (moment.tzinfo and clock.tzinfo):
        return moment.replace(tzinfo=clock.tzinfo)
    return moment


def _next(clock: time, after: datetime) -> datetime:
    moment = datetime.combine(after.date(), clock, after.tzinfo)
    return moment if moment > after else moment + _DAY


def _in(whole: TimeRange, clock: time) -> datetime:
    moment = _next(clock, whole.start - _EARLY)
    return moment if moment < whole.end else moment - _DAY
