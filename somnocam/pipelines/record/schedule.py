"""When to record: for some time, until a time, or between two times of every day."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from somnocam.core.clocks import ClockTime, TimeRange
from somnocam.core.dates import parse_clock_time
from somnocam.errors import InputError, LimitError
from somnocam.formats.video.probe import MAX_DURATION_S

# A night must stay under the limit of what can be analysed.
LONGEST_RECORDING = timedelta(seconds=MAX_DURATION_S - 60)
_LIMIT, _DAY = timedelta(seconds=MAX_DURATION_S), timedelta(days=1)
_NUMBER = r"(\d{1,6}(?:[.,]\d{1,6})?)"
_LENGTH = re.compile(
    rf"(?:{_NUMBER}(?:h|hrs?|hours?))?(?:{_NUMBER}(?:m|mins?|minutes?))?"
    rf"(?:{_NUMBER}(?:s|secs?|seconds?))?",
    re.A,
)


@dataclass(frozen=True)
class Schedule:
    """With no `length` and no `until`, a night lasts until it is stopped. With `since`, it recurs.

    Times of day go by this computer's clock.
    """

    length: timedelta | None = None
    since: time | None = None
    until: ClockTime | None = None

    @classmethod
    def read(cls, length: str | None, until: str | None, nightly: str | None) -> "Schedule":
        if sum(each is not None for each in (length, until, nightly)) > 1:
            raise InputError("Give only one of --for, --until and --nightly.")
        if nightly is not None:
            since, ending = _hours(nightly)
            return cls(since=since, until=ending)
        schedule = cls(
            None if length is None else _length(length), None, parse_clock_time(until, "--until")
        )
        if isinstance(schedule.until, datetime):
            left = schedule.until.astimezone() - datetime.now().astimezone()
            if not timedelta() < left <= _LIMIT:
                raise InputError("--until must lie in the next 24 h. Check its date.")
        return schedule

    @property
    def is_nightly(self) -> bool:
        return self.since is not None

    def __str__(self) -> str:
        if self.since:
            return f"nightly {self.since}-{self.until}"
        return f"until {self.until}" if self.until else f"for {self.length or LONGEST_RECORDING}"

    def next_night(self, now: datetime) -> TimeRange:
        """The night that is under way at `now`, from then on, or else the next one."""
        if isinstance(self.until, time):
            end = _on_a_day(self.until, now, ahead=True)
        else:
            end = (
                self.until.astimezone() if self.until else now + (self.length or LONGEST_RECORDING)
            )
        start = max(now, _on_a_day(self.since, end, ahead=False)) if self.since else now
        return TimeRange(start, end)


def _on_a_day(clock: time, near: datetime, *, ahead: bool) -> datetime:
    """The first such time of day after a moment, or the last before it. The clocks may change."""
    today = near.astimezone().date()
    moments = [datetime.combine(today + days * _DAY, clock).astimezone() for days in (-1, 0, 1)]
    return min(m for m in moments if m > near) if ahead else max(m for m in moments if m < near)


def _length(text: str) -> timedelta:
    found = _LENGTH.fullmatch(text.casefold().replace(" ", ""))
    parts = [float(part.replace(",", ".")) for part in found.groups("0")] if found else [0, 0, 0]
    length = timedelta(hours=parts[0], minutes=parts[1], seconds=parts[2])
    if not length:
        raise InputError(f"--for cannot be {text!r}. Give a length such as 100s, 20m or 8h.")
    if length > _LIMIT:
        raise LimitError("--for is over the limit of 24 h. For several nights, give --nightly.")
    return length


def _hours(text: str) -> tuple[time, time]:
    parts = re.split(r"\s*(?:[-\u2013\u2014]|\bto\b)\s*", text.strip())
    ends = [parse_clock_time(part, "--nightly") for part in parts] if len(parts) == 2 else []
    if not (ends and isinstance(ends[0], time) and isinstance(ends[1], time)) or ends[0] == ends[1]:
        raise InputError(f"--nightly cannot be {text!r}. Give two times, such as 22:30-07:00.")
    return ends[0], ends[1]
