"""Activity counts: Actiwatch AWD, Actiware, ActiGraph's AGD and CSV, or any table."""

import re
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.clocks import DAY_S, StartTime
from somnocam.core.dates import parse_date, parse_time_of_day_s
from somnocam.errors import InputError
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.numbers import read_numbers
from somnocam.formats.tables.reading import Row, open_table
from somnocam.formats.tables.text import decode_text, read_bytes

MAX_DAYS = 400
MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
_AWD_HEADER_LINES = 7
_AWD_EPOCH_S = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
_ACTILIFE_HEADER_LINES = 10
_COUNT_COLUMNS = "activity", "counts", "count", "activity_counts", "axis1", "axis_1"
_TIME_COLUMNS = "timestamp", "datetime", "date_time", "time"
# Actiware names its columns in the language of the computer.
_TRANSLATED = {
    **dict.fromkeys(["activite", "aktivitat", "attivita", "actividad", "atividade"], "activity"),
    **dict.fromkeys(["activiteit", "aktivitet"], "activity"),
    **dict.fromkeys(["heure", "zeit", "uhrzeit", "ora", "hora", "tijd", "tid"], "time"),
    **dict.fromkeys(["datum", "data", "fecha", "dato"], "date"),
}


class ActivityCounts(NamedTuple):
    """Counts in each minute from `start`, with NaN where there are none."""

    start: datetime
    per_minute: Floats


def read_activity_counts(path: Path) -> ActivityCounts:
    """Return the counts in a file of any of these formats, which is told by its content."""
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"SQLite format 3"):
        return _read_agd(path)
    lines = [] if content.startswith(b"PK") else decode_text(content).splitlines()
    if _is_awd(lines):
        start = _parse_start(path, lines[1], lines[2], day_first=True)
        epoch_s = _AWD_EPOCH_S[lines[3].strip()]
        return _read_untimed(path, lines[_AWD_HEADER_LINES:], _AWD_HEADER_LINES + 1, start, epoch_s)
    if len(lines) > _ACTILIFE_HEADER_LINES + 1 and "ActiGraph" in lines[0]:
        return _read_actilife(path, lines)
    return _read_timed_table(path)


def _is_awd(lines: list[str]) -> bool:
    """Return whether the third line is a time, and the fourth an Actiwatch's code for its epoch."""
    if len(lines) <= _AWD_HEADER_LINES:
        return False
    return lines[3].strip() in _AWD_EPOCH_S and parse_time_of_day_s(lines[2]) is not None


def _read_timed_table(path: Path) -> ActivityCounts:
    required = [_TIME_COLUMNS, _COUNT_COLUMNS]
    table = open_table(path, required, aliases=_TRANSLATED, max_bytes=MAX_BYTES)
    rows = table.rows(only=(*_TIME_COLUMNS, *_COUNT_COLUMNS, "date"), max_rows=MAX_ROWS)
    if len(rows) < 2:
        raise InputError(f"{path}: has no counts under its header.")
    is_actiware = "actiware" in str(table.titles[:1]).casefold()
    time_column = next(name for name in _TIME_COLUMNS if name in table.header)
    count_column = next(name for name in _COUNT_COLUMNS if name in table.header)
    for row in rows:
        if time_column == "time" and "date" in row.cells:
            row.cells["time"] = f"{row.cells['date']} {row.cells['time']}"
        elif ":" not in row.cells[time_column]:  # Midnight is often written as the date alone.
            row.cells[time_column] += " 0:00"
        if is_actiware and not re.search(r"\d", row.cells[count_column]):
            row.cells[count_column] = ""  # Each language has its own word for a missing count.
    seconds, day = read_clock_times(rows, time_column, in_order=True)
    start = StartTime(day, float(seconds.min())).moment
    if start is None:
        raise InputError(f"{path}: its dates are missing or unclear. Write them as 2026-01-31.")
    (counts,) = read_numbers(rows, count_column, are_whole=True)
    return _per_minute(path, start, seconds - seconds.min(), np.array(counts))


def _read_agd(path: Path) -> ActivityCounts:
    """Read ActiGraph's SQLite file, whose times are ticks of 100 ns since the year 1."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as file:
            rows = file.execute("SELECT dataTimestamp, axis1 FROM data ORDER BY 1").fetchall()
        first_ticks = rows[0][0]
        start = datetime(1, 1, 1) + timedelta(microseconds=first_ticks // 10)
        seconds = np.array([ticks - first_ticks for ticks, _ in rows]) / 1e7
        return _per_minute(path, start, seconds, np.array([count for _, count in rows], float))
    except (sqlite3.Error, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not an ActiGraph AGD with counts in it.") from error


def _read_actilife(path: Path, lines: list[str]) -> ActivityCounts:
    """Read ActiLife's CSV, which starts with ten lines about the device. Names may follow."""
    header = "\n".join(lines[:_ACTILIFE_HEADER_LINES])

    def value_after(name: str) -> str:
        found = re.search(rf"{re.escape(name)}\s+([\d:/.-]+)", header)
        return found[1] if found else ""

    epoch_s = parse_time_of_day_s(value_after("mm:ss)"))
    if not epoch_s:
        raise InputError(f"{path}: holds raw acceleration, or no epoch period. Export epochs.")
    day_first = "date format d" in lines[0].casefold()
    start = _parse_start(path, value_after("Start Date"), value_after("Start Time"), day_first)
    skipped = _ACTILIFE_HEADER_LINES
    names = re.split(r"\s*[,;]\s*", lines[skipped].casefold())
    column = 0
    if "axis1" in names:
        column = names.index("axis1")
        skipped += 1
    counts = []
    for line in lines[skipped:]:
        cells = re.split("[,;]", line)
        counts.append(cells[column] if column < len(cells) else "")
    return _read_untimed(path, counts, skipped + 1, start, epoch_s)


def _parse_start(path: Path, date_text: str, time_text: str, day_first: bool) -> datetime:
    start = StartTime(parse_date(date_text, day_first), parse_time_of_day_s(time_text)).moment
    if start is None:
        written = f"{date_text} {time_text}".strip()
        raise InputError(f"{path}: its start, {written!r}, cannot be read.")
    return start


def _read_untimed(
    path: Path, lines: list[str], first_line: int, start: datetime, epoch_s: float
) -> ActivityCounts:
    """Read lines that each begin with one epoch's count. `first_line` numbers the first."""
    rows = []
    for number, line in enumerate(lines, first_line):
        cell = re.split(r"[\s,;]", line.strip())[0]
        if cell:
            rows.append(Row(path, number, {"count": cell}))
    (counts,) = read_numbers(rows, "count")
    return _per_minute(path, start, epoch_s * np.arange(len(rows)), np.array(counts))


def _per_minute(path: Path, start: datetime, seconds: Floats, counts: Floats) -> ActivityCounts:
    """Return counts at `seconds` from `start` as counts in each minute of the clock.

    Shorter epochs are added up, and longer ones shared out. Repeated times are averaged.
    """
    distinct_s, repeats = np.unique(seconds, return_counts=True)
    if len(distinct_s) < 2 or not np.any(counts >= 0) or np.any(counts < 0):
        raise InputError(f"{path}: has no counts, or negative ones. Give a count for each epoch.")
    if distinct_s[-1] > MAX_DAYS * DAY_S:
        raise InputError(f"{path}: spans over the limit of {MAX_DAYS} days. Check its dates.")
    # Times that were saved without their seconds come several to a minute, all the way through.
    epoch_s = float(np.median(np.diff(distinct_s)) / np.median(repeats))
    minutes_per_epoch = max(round(epoch_s / 60), 1)
    first_minutes = ((seconds + start.second + 1e-3) // 60).astype(int)
    minutes = first_minutes[:, None] + np.arange(minutes_per_epoch)
    is_known = np.isfinite(counts)
    known_minutes = minutes[is_known].ravel()
    known_counts = np.repeat(counts[is_known], minutes_per_epoch)
    totals = np.bincount(known_minutes, known_counts, minutes.max() + 1)
    epochs_seen = np.bincount(known_minutes, minlength=minutes.max() + 1)
    per_minute = totals * (60 / epoch_s / np.where(epochs_seen > 0, epochs_seen, np.nan))
    return ActivityCounts(start.replace(second=0, microsecond=0), per_minute)
