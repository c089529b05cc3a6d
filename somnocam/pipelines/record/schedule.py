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
_LIMIT = timedelta(seconds=MAX_DURATION_S)
_DAY = timedelta(days=1)
_RANGE_SEPARATOR = re.compile(r"\s*(?:[-\u2013\u2014]|\bto\b)\s*")
_NUMBER = r"(\d{1,6}(?:[.,]\d{1,6})?)"
_LENGTH = re.compile(
    rf"(?:{_NUMBER}(?:h|hrs?|hours?))?(?:{_NUMBER}(?:m|mins?|minutes?))?"
    rf"(?:{_NUMBER}(?:s|secs?|seconds?))?",
    re.A,
)


@dataclass(frozen=True)
class Schedule:
    """When a recorder records. Times of day go by this computer's clock.

    Attributes
    ----------
    length, until
        How long a night lasts, or when it ends. With neither, it lasts until it is stopped.
    since
        The time of day at which a night starts, if there is one every day.
    """

    length: timedelta | None = None
    since: time | None = None
    until: ClockTime | None = None

    @classmethod
    def read(cls, length: str | None, until: str | None, nightly: str | None) -> "Schedule":
        """Return the schedule that the texts of --for, --until and --nightly ask for."""
        given = [text for text in (length, until, nightly) if text is not None]
        if len(given) > 1:
            raise InputError("Give only one of --for, --until and --nightly.")
        if length is not None:
            return cls(length=_parse_length(length))
        if nightly is not None:
            since, end = _parse_hours(nightly)
            return cls(since=since, until=end)
        ending = parse_clock_time(until, "--until")
        if isinstance(ending, datetime):
            left = ending.astimezone() - datetime.now().astimezone()
            if not timedelta() < left <= _LIMIT:
                raise InputError("--until must lie in the next 24 h. Check its date.")
        return cls(until=ending)

    @property
    def is_nightly(self) -> bool:
        """Whether there is a night every day."""
        return self.since is not None

    @property
    def has_end(self) -> bool:
        """Whether the user has said when a night ends."""
        return self.length is not None or self.until is not None

    @property
    def key(self) -> str:
        """Identifies the schedule in a night's stored plan, so its form must not change."""
        if self.since:
            return f"nightly {self.since}-{self.until}"
        if self.until:
            return f"until {self.until}"
        return f"for {self.length or LONGEST_RECORDING}"

    def next_night(self, now: datetime) -> TimeRange:
        """Return the rest of the night that is under way at `now`, or else the next night."""
        if isinstance(self.until, time):
            end = min(moment for moment in _daily_moments(self.until, now) if moment > now)
        elif self.until:
            end = self.until.astimezone()
        else:
            end = now + (self.length or LONGEST_RECORDING)
        if self.since is None:
            return TimeRange(now, end)
        start = max(moment for moment in _daily_moments(self.since, end) if moment < end)
        return TimeRange(max(now, start), end)


def _daily_moments(clock: time, near: datetime) -> list[datetime]:
    """Return when this computer's clock shows a time on a day, the day before and the day after.

    Each gets the UTC offset of its own day, since the clocks may change in between.
    """
    today = near.astimezone().date()
    return [datetime.combine(today + days * _DAY, clock).astimezone() for days in (-1, 0, 1)]


def _parse_length(text: str) -> timedelta:
    """Return the length that a text such as "7h 30min" gives."""
    match = _LENGTH.fullmatch(text.casefold().replace(" ", ""))
    length = timedelta()
    if match:
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
        length = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if not length:
        raise InputError(f"--for cannot be {text!r}. Give a length such as 100s, 20m or 8h.")
    if length > _LIMIT:
        raise LimitError("--for is over the limit of 24 h. For several nights, give --nightly.")
    return length


def _parse_hours(text: str) -> tuple[time, time]:
    """Return the two times of day in a text such as "22:30-07:00"."""
    parts = _RANGE_SEPARATOR.split(text.strip())
    if len(parts) == 2:
        since = parse_clock_time(parts[0], "--nightly")
        until = parse_clock_time(parts[1], "--nightly")
        if isinstance(since, time) and isinstance(until, time) and since != until:
            return since, until
    raise InputError(f"--nightly cannot be {text!r}. Give two times, such as 22:30-07:00.")
