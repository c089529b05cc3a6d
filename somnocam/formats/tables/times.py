"""Decide from a whole column whether it holds seconds, elapsed times or times of day.

"01:06:30" may be an hour into a recording or an hour past midnight, and "1:06" may also be minutes
and seconds. A reading is taken only if the others do not fit the recording.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.clocks import DAY_S, clock_difference_s, time_of_day_s
from somnocam.core.dates import parse_date, split_date_and_time
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.reading import Row

Kind: TypeAlias = Literal["clock", "elapsed", "minutes", "hours"]
"""The last two are elapsed times whose two parts are m:ss and h:mm."""

_LENGTH = re.compile(
    r"(?:(\d{1,2}) ?(?:days?,?|\+) ?)?(?:(\d{1,3}):)?(\d{1,4}):([0-5]\d(?:[.,]\d{1,9})?)"
)
# MNE and spreadsheets write an elapsed time as a moment on the day from which they count.
_DAYS_FROM_ZERO = {
    **{date(1970, 1, 1 + days): days for days in (0, 1)},
    **{date(1899, 12, day): 0 for day in (30, 31)},
}
_LONGEST_NIGHT_S = 14 * 3600
_MARGIN_S = 60
_WORDS: dict[Kind, str] = {
    "clock": "times of day",
    "elapsed": "times since the start",
    "minutes": "minutes and seconds since the start",
    "hours": "hours and minutes since the start",
}
_COLUMN_FOR: dict[Kind, str] = {
    "clock": "clock_time",
    "elapsed": "elapsed_time",
    "minutes": "elapsed_time (mm:ss)",
    "hours": "elapsed_time (hh:mm)",
}


class Recorded(NamedTuple):
    """What is known of the recording that a table's times refer to."""

    day: date | None = None
    time_of_day_s: float | None = None
    duration_s: float | None = None

    @classmethod
    def at(cls, start: datetime | None, duration_s: float | None) -> "Recorded":
        if start is None:
            return cls(duration_s=duration_s)
        return cls(start.date(), time_of_day_s(start.replace(microsecond=0)), duration_s)

    @property
    def middle_s(self) -> float | None:
        """The time of day within 12 h of which all of it lies, if there is one."""
        if self.time_of_day_s is None or (length_s := self.duration_s or 12 * 3600) >= DAY_S:
            return None
        return self.time_of_day_s + length_s / 2

    def day_at(self, time_s: float) -> date | None:
        if self.day is None or self.time_of_day_s is None:
            return None
        return self.day + timedelta(days=(self.time_of_day_s + time_s + 1e-3) // DAY_S)

    def places_s(self, day: date | None, clock_s: float, length_s: float) -> list[float]:
        """Return the best times in the recording for something that starts at `clock_s`.

        Its date is believed if that puts it in the recording. Dates are often removed or changed
        to protect the patient, so otherwise the time of day decides. That can fit on two days.
        """
        assert self.time_of_day_s is not None
        nearest_s, end_s = clock_difference_s(clock_s, self.time_of_day_s), self.duration_s or 0

        def shared_s(place_s: float) -> int:
            """This is negative by the distance, if they share no time."""
            return round(min(place_s + length_s, end_s) - max(place_s, 0))

        if day and self.day:
            dated_s = (day - self.day).days * DAY_S + clock_s - self.time_of_day_s
            if shared_s(dated_s) >= 0:
                return [dated_s]
        places_s = [nearest_s + days * DAY_S for days in (0, 1, 2, -1)]
        return [each for each in places_s if shared_s(each) == max(map(shared_s, places_s))]


UNKNOWN = Recorded()


class Times(NamedTuple):
    """A column in seconds. Times of day count from the earliest, which is `clock_s` on `day`.

    `rivals` are the other readings that could have been meant, but fit the recording less well.
    """

    seconds: Floats
    kind: Kind
    clock_s: float | None = None
    day: date | None = None
    rivals: Sequence[Kind] = ()

    def remark(self, name: str) -> str | None:
        if not self.rivals:
            return None
        return (
            f"The times in {name} are taken as {_WORDS[self.kind]}. As "
            f"{_WORDS[self.rivals[0]]}, some rows would be out of order or outside the recording."
        )

    def ends_s(self, rows: Sequence[Row], column: str) -> Floats:
        """Read another column of the same rows in the same way. It may have empty cells."""
        if self.clock_s is None:
            return lengths_s(rows, column, self.kind)
        ends_s = np.full(len(rows), np.nan)
        for index, row in enumerate(rows):
            if moment := split_date_and_time(cell := row.cells[column]):
                # An end that is a little before its onset is a mistake, and not the next day.
                length_s = (moment[1] - self.clock_s - self.seconds[index] + 3600) % DAY_S - 3600
                ends_s[index] = self.seconds[index] + length_s
            elif not is_missing(cell):
                raise row.error(f"{column} is {cell[:40]!r}. Give a time such as 23:10:05.")
        return ends_s


def kind_of(column: str) -> Kind | None:
    """Return what the name of a column says about its times, if anything."""
    if re.search("clock|time_of_day|uhrzeit", column):
        return "clock"
    if re.search(r"[(\[]mm?:ss", column):
        return "minutes"
    if not re.search("elapsed|relative|dur|dauer|length", column):
        return None
    return "hours" if re.search(r"[(\[]hh?:mm[)\]]", column) else "elapsed"


def lengths_s(rows: Sequence[Row], column: str, kind: Kind | None = None) -> Floats:
    """Read h:mm:ss or m:ss, with NaN for a missing length. A plain number is seconds."""
    found = np.full(len(rows), np.nan)
    for index, row in enumerate(rows):
        if (seconds := elapsed_s(cell := row.cells[column], kind)) is not None:
            found[index] = seconds
        elif ":" in cell:
            raise row.error(f"{column} is {cell[:40]!r}. Give seconds, or a time such as 1:06:30.")
        elif not is_missing(cell):
            found[index] = row.number(column)
    return found


def elapsed_s(text: str, kind: Kind | None = None) -> float | None:
    """Return None if the text is not spelled as a length of time."""
    if (moment := split_date_and_time(text)) and moment[0]:
        dates = (parse_date(moment[0], day_first) for day_first in (True, False))
        if days := [_DAYS_FROM_ZERO[day] for day in dates if day in _DAYS_FROM_ZERO]:
            return DAY_S * days[0] + moment[1]
    if not (found := _LENGTH.fullmatch(text)) or (found[2] and int(found[3]) > 59):
        return None
    seconds = 3600 * int(found[2] or 0) + 60 * int(found[3]) + float(found[4].replace(",", "."))
    per = 60 if kind == "hours" and not found[2] else 1
    return DAY_S * int(found[1] or 0) + per * seconds


def read_times(
    rows: Sequence[Row], column: str, recorded: Recorded = UNKNOWN, kind: Kind | None = None
) -> Times:
    """Read a column of times with colons. `kind` is what its name or its format says they are."""
    readings = _readings(rows, column, recorded, kind)
    readings = [each for each in readings if _is_possible(each, recorded)] or readings
    shares = {each.kind: _share_inside(each, recorded) for each in readings}
    fitting = [each for each in readings if shares[each.kind] > 0] or readings[:1]
    fitting = [each for each in fitting if np.all(np.diff(each.seconds) >= 0)] or fitting
    best, *others = fitting = [each for each in fitting if shares[each.kind] == 1] or fitting
    if not all(_is_alike(each, best, recorded) for each in others):
        choices = (f"{_COLUMN_FOR[each.kind]!r} for {_WORDS[each.kind]}" for each in fitting)
        raise rows[0].error(
            f"{column} is {rows[0].cells[column]!r}, and more than one reading of that column "
            f"fits the recording. Name the column {', or '.join(choices)}."
        )
    if best.kind == "minutes" and not kind and np.diff(best.seconds).min(initial=0) < -1800:
        raise rows[0].error(
            f"{column} looks like minutes and seconds, but goes back, as when a spreadsheet hides "
            f"the hours. Save it as h:mm:ss, or name it {_COLUMN_FOR['minutes']!r}."
        )
    rivals = (e for e in readings if shares[e.kind] > 0 and not _is_alike(e, best, recorded))
    return best._replace(rivals=[each.kind for each in rivals])


def with_dates(rows: Sequence[Row], column: str, dates: str) -> list[Row]:
    """Put the dates of another column before the times that have none."""
    return [
        replace(row, cells=row.cells | {column: f"{row.cells[dates]} {row.cells[column]}"})
        if (moment := split_date_and_time(row.cells[column])) and not moment[0]
        else row
        for row in rows
    ]


def _readings(
    rows: Sequence[Row], column: str, recorded: Recorded, kind: Kind | None
) -> list[Times]:
    """List the readings that the spelling of the cells allows."""
    cells = [row.cells[column] for row in rows]
    if kind == "clock" or (not kind and any(":" in c and elapsed_s(c) is None for c in cells)):
        return [_as_clock(rows, column, recorded)]
    readings = [Times(lengths_s(rows, column, kind), kind or "elapsed")]
    if any(cell.count(":") == 1 for cell in cells) and kind in (None, "elapsed"):
        readings = [readings[0]._replace(kind="minutes")]
        if all(re.fullmatch(r"\d\d?:\d\d(:.*)?", cell) for cell in cells):
            readings.append(Times(lengths_s(rows, column, "hours"), "hours"))
    # A day zero is also what is left of a date that was removed, but then the times are too late.
    is_bare = all(re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:.*)?", cell) for cell in cells)
    is_late = not _is_possible(readings[0], recorded) and all(map(split_date_and_time, cells))
    if not kind and (is_bare or is_late):
        readings.insert(0, _as_clock(rows, column, recorded))
    return readings


def _as_clock(rows: Sequence[Row], column: str, recorded: Recorded) -> Times:
    is_long = (recorded.duration_s or 0) >= DAY_S
    moments = read_clock_times(rows, column, in_order=is_long, around_s=recorded.middle_s)
    earliest_s = float(moments.seconds.min())
    return Times(moments.seconds - earliest_s, "clock", earliest_s % DAY_S, moments.day)


def _is_possible(times: Times, recorded: Recorded) -> bool:
    """A scoring may go on after a short video ends, but not for longer than a night."""
    longest_s = max((recorded.duration_s or 0) + 3600, _LONGEST_NIGHT_S)
    return times.clock_s is not None or times.seconds.max() <= longest_s


def _in_recording_s(times: Times, recorded: Recorded) -> Floats:
    """Times of day have no place in a recording whose start is not known."""
    if times.clock_s is None:
        return times.seconds
    if recorded.time_of_day_s is None:
        return np.full(len(times.seconds), np.nan)
    return times.seconds + recorded.places_s(None, times.clock_s, times.seconds.max())[0]


def _share_inside(times: Times, recorded: Recorded) -> float:
    seconds, end_s = _in_recording_s(times, recorded), recorded.duration_s or _LONGEST_NIGHT_S
    return float(np.mean((seconds >= -_MARGIN_S) & (seconds <= end_s + _MARGIN_S)))


def _is_alike(first: Times, second: Times, recorded: Recorded) -> bool:
    """Two readings agree if the recording starts at midnight."""
    apart_s = _in_recording_s(first, recorded) - _in_recording_s(second, recorded)
    return first is second or bool(np.all(np.abs(apart_s) < 1))
