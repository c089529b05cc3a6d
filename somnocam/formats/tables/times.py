"""Decide from a whole column whether it holds seconds, elapsed times or times of day.

"01:06:30" may be an hour into a recording or an hour past midnight, and "1:06" may also be minutes
and seconds. A reading is taken only if it alone keeps the column in order and inside the recording.
If several do, the file is refused with the names that would settle it.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.clocks import DAY_S, StartTime, Timing
from somnocam.core.dates import parse_date, parse_time_of_day_s, split_date_and_time
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.reading import Row

TimeKind: TypeAlias = Literal["clock", "elapsed", "minutes", "hours"]
"""The last two are elapsed times whose two parts are m:ss and h:mm."""

_ELAPSED = re.compile(
    r"(?:(?P<days>\d{1,2}) ?(?:days?,?|\+) ?)?(?:(?P<hours>\d{1,3}):)?"
    r"(?P<minutes>\d{1,4}):(?P<seconds>[0-5]\d(?:[.,]\d{1,9})?)"
)
_MAY_BE_HOURS = re.compile(r"\d\d?:\d\d(:.*)?")
_MAY_BE_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:.*)?")
# MNE and spreadsheets write an elapsed time as a moment on the day from which they count.
_DAYS_FROM_ZERO = {
    date(1970, 1, 1): 0,
    date(1970, 1, 2): 1,
    date(1899, 12, 30): 0,
    date(1899, 12, 31): 0,
}
_LONGEST_NIGHT_S = 14 * 3600  # Judgement
_MARGIN_S = 60  # Judgement: a row may lie this far outside the recording, and still fit it.
_HIDDEN_HOUR_S = 1800  # Judgement: minutes that go back this far have passed a whole hour.
_DESCRIPTIONS: dict[TimeKind, str] = {
    "clock": "times of day",
    "elapsed": "times since the start",
    "minutes": "minutes and seconds since the start",
    "hours": "hours and minutes since the start",
}
_COLUMN_NAMES: dict[TimeKind, str] = {
    "clock": "clock_time",
    "elapsed": "elapsed_time",
    "minutes": "elapsed_time (mm:ss)",
    "hours": "elapsed_time (hh:mm)",
}


class TimeColumn(NamedTuple):
    """One reading of a column, in seconds. Times of day count from the earliest, at `start`.

    `alternatives` are the other readings that could have been meant, but fit less well.
    """

    seconds: Floats
    kind: TimeKind
    start: StartTime = StartTime()
    alternatives: Sequence[TimeKind] = ()

    def notes(self, file_name: str) -> list[str]:
        """Return a note for the user if the column could have been read in another way."""
        if not self.alternatives:
            return []
        return [
            f"The times in {file_name} are taken as {_DESCRIPTIONS[self.kind]}. As "
            f"{_DESCRIPTIONS[self.alternatives[0]]}, some rows would be out of order or outside "
            "the recording."
        ]

    def read_ends_s(self, rows: Sequence[Row], column: str) -> Floats:
        """Read another column of the same rows in the same way, with NaN for an empty cell."""
        if self.start.time_of_day_s is None:
            return read_durations_s(rows, column, self.kind)
        ends_s = np.full(len(rows), np.nan)
        for index, row in enumerate(rows):
            cell = row.cells[column]
            end_s = parse_time_of_day_s(cell)
            if end_s is not None:
                apart_s = end_s - self.start.time_of_day_s - self.seconds[index]
                # An end up to an hour before its onset is a mistake, and not the next day.
                length_s = (apart_s + 3600) % DAY_S - 3600
                ends_s[index] = self.seconds[index] + length_s
            elif not is_missing(cell):
                raise row.error(f"{column} is {cell[:40]!r}. Give a time such as 23:10:05.")
        return ends_s


def stated_time_kind(column: str) -> TimeKind | None:
    """Return what the name of a column says about its times, if anything."""
    if re.search("clock|time_of_day|uhrzeit", column):
        return "clock"
    if re.search(r"[(\[]mm?:ss", column):
        return "minutes"
    if not re.search("elapsed|relative|dur|dauer|length", column):
        return None
    return "hours" if re.search(r"[(\[]hh?:mm[)\]]", column) else "elapsed"


def read_durations_s(rows: Sequence[Row], column: str, kind: TimeKind | None = None) -> Floats:
    """Read a column of h:mm:ss, m:ss or plain seconds, with NaN for an empty cell."""
    durations_s = np.full(len(rows), np.nan)
    for index, row in enumerate(rows):
        cell = row.cells[column]
        seconds = parse_elapsed_s(cell, kind)
        if seconds is not None:
            durations_s[index] = seconds
        elif ":" in cell:
            raise row.error(f"{column} is {cell[:40]!r}. Give seconds, or a time such as 1:06:30.")
        elif not is_missing(cell):
            durations_s[index] = row.number(column)
    return durations_s


def parse_elapsed_s(text: str, kind: TimeKind | None = None) -> float | None:
    """Return the seconds in a length of time such as 1:06:30, or None if the text is not one."""
    date_text, time_s = split_date_and_time(text) or ("", 0)
    if date_text:
        for day in (parse_date(date_text, True), parse_date(date_text, False)):
            if day in _DAYS_FROM_ZERO:
                return DAY_S * _DAYS_FROM_ZERO[day] + time_s
    found = _ELAPSED.fullmatch(text)
    if not found or (found["hours"] and int(found["minutes"]) > 59):
        return None
    seconds = 3600 * int(found["hours"] or 0) + 60 * int(found["minutes"])
    elapsed_s = seconds + float(found["seconds"].replace(",", "."))
    if kind == "hours" and not found["hours"]:
        elapsed_s *= 60
    return DAY_S * int(found["days"] or 0) + elapsed_s


def read_time_column(
    rows: Sequence[Row], column: str, timing: Timing, kind: TimeKind | None = None
) -> TimeColumn:
    """Read a column of times with colons, in the one way that fits the recording.

    `kind` is what the column's name or the file's format says that they are.
    """
    readings = _possible_readings(rows, column, timing, kind)
    readings = _preferring(readings, lambda each: _is_within_a_night(each, timing))
    shares = {each.kind: _share_inside(each, timing) for each in readings}
    partly_inside = [each for each in readings if shares[each.kind] > 0]
    fitting = partly_inside or readings[:1]
    fitting = _preferring(fitting, lambda each: bool(np.all(np.diff(each.seconds) >= 0)))
    fitting = _preferring(fitting, lambda each: shares[each.kind] == 1)
    best = fitting[0]
    if not all(_agree(each, best, timing) for each in fitting):
        names = [f"{_COLUMN_NAMES[each.kind]!r} for {_DESCRIPTIONS[each.kind]}" for each in fitting]
        raise rows[0].error(
            f"{column} is {rows[0].cells[column]!r}, and more than one reading of that column "
            f"fits the recording. Name the column {', or '.join(names)}."
        )
    goes_back = np.diff(best.seconds).min(initial=0) < -_HIDDEN_HOUR_S
    if best.kind == "minutes" and not kind and goes_back:
        raise rows[0].error(
            f"{column} looks like minutes and seconds, but goes back, as when a spreadsheet hides "
            f"the hours. Save it as h:mm:ss, or name it {_COLUMN_NAMES['minutes']!r}."
        )
    alternatives = [each.kind for each in partly_inside if not _agree(each, best, timing)]
    return best._replace(alternatives=alternatives)


def with_dates(rows: Sequence[Row], column: str, date_column: str) -> list[Row]:
    """Return the rows with the date of another column put before each time that has none."""
    dated = []
    for row in rows:
        parts = split_date_and_time(row.cells[column])
        if parts and not parts[0]:
            joined = f"{row.cells[date_column]} {row.cells[column]}"
            row = replace(row, cells=row.cells | {column: joined})
        dated.append(row)
    return dated


def _preferring(readings: list[TimeColumn], test: Callable[[TimeColumn], bool]) -> list[TimeColumn]:
    """Return the readings that pass a test, or all of them if none does."""
    return [each for each in readings if test(each)] or readings


def _possible_readings(
    rows: Sequence[Row], column: str, timing: Timing, kind: TimeKind | None
) -> list[TimeColumn]:
    """List the readings that the spelling of the cells allows."""
    cells = [row.cells[column] for row in rows]
    if kind is None and any(":" in cell and parse_elapsed_s(cell) is None for cell in cells):
        kind = "clock"
    if kind == "clock":
        return [_as_times_of_day(rows, column, timing)]
    readings = [TimeColumn(read_durations_s(rows, column, kind), kind or "elapsed")]
    has_two_parts = any(cell.count(":") == 1 for cell in cells)
    if has_two_parts and kind in (None, "elapsed"):
        readings = [readings[0]._replace(kind="minutes")]
        if all(_MAY_BE_HOURS.fullmatch(cell) for cell in cells):
            readings.append(TimeColumn(read_durations_s(rows, column, "hours"), "hours"))
    if kind:
        return readings
    is_bare = all(_MAY_BE_TIME_OF_DAY.fullmatch(cell) for cell in cells)
    # A day zero is also what is left of a date that was removed, but then the times are too late.
    is_too_late = not _is_within_a_night(readings[0], timing)
    if is_bare or (is_too_late and all(split_date_and_time(cell) for cell in cells)):
        readings.insert(0, _as_times_of_day(rows, column, timing))
    return readings


def _as_times_of_day(rows: Sequence[Row], column: str, timing: Timing) -> TimeColumn:
    is_over_a_day = (timing.duration_s or 0) >= DAY_S
    seconds, day = read_clock_times(rows, column, in_order=is_over_a_day, around_s=timing.middle_s)
    earliest_s = float(seconds.min())
    return TimeColumn(seconds - earliest_s, "clock", StartTime(day, earliest_s % DAY_S))


def _is_within_a_night(times: TimeColumn, timing: Timing) -> bool:
    """Return whether elapsed times stay within a night. A scoring may outlast a short video."""
    longest_s = max((timing.duration_s or 0) + 3600, _LONGEST_NIGHT_S)
    return times.kind == "clock" or times.seconds.max() <= longest_s


def _in_recording_s(times: TimeColumn, timing: Timing) -> Floats:
    """Return seconds into the recording. Times of day give NaN if its start is not known."""
    if times.kind != "clock":
        return times.seconds
    if timing.start.time_of_day_s is None:
        return np.full(len(times.seconds), np.nan)
    undated = replace(times.start, day=None)
    return times.seconds + timing.best_onsets_s(undated, times.seconds.max())[0]


def _share_inside(times: TimeColumn, timing: Timing) -> float:
    seconds = _in_recording_s(times, timing)
    end_s = timing.duration_s or _LONGEST_NIGHT_S
    return float(np.mean((seconds >= -_MARGIN_S) & (seconds <= end_s + _MARGIN_S)))


def _agree(first: TimeColumn, second: TimeColumn, timing: Timing) -> bool:
    """Return whether two readings give the same times, as when a recording starts at midnight."""
    if first is second:
        return True
    apart_s = _in_recording_s(first, timing) - _in_recording_s(second, timing)
    return bool(np.all(np.abs(apart_s) < 1))
