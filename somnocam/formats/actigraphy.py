"""Activity counts: Actiwatch AWD, Actiware, ActiGraph's AGD and CSV, or any table."""

import re
import sqlite3
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.clocks import DAY_S
from somnocam.core.dates import parse_date, split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.numbers import read_numbers
from somnocam.formats.tables.reading import Row, decoded, open_table, read_bytes

MAX_DAYS = 400
MAX_BYTES, MAX_ROWS = 100_000_000, 2_000_000
_AWD_EPOCH_S = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
_COUNTS = "activity", "counts", "count", "activity_counts", "axis1", "axis_1"
_TIMES = "timestamp", "datetime", "date_time", "time"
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
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"SQLite format 3"):
        return _agd(path)
    lines = [] if content.startswith(b"PK") else decoded(content).splitlines()
    if len(lines) > 7 and lines[3].strip() in _AWD_EPOCH_S and split_date_and_time(lines[2]):
        return _bare(path, lines[7:], 8, (lines[1], lines[2]), _AWD_EPOCH_S[lines[3].strip()])
    if len(lines) > 11 and "ActiGraph" in lines[0]:
        return _actigraph(path, lines)
    table = open_table(path, [_TIMES, _COUNTS], aliases=_TRANSLATED, max_bytes=MAX_BYTES)
    rows = table.rows(only=(*_TIMES, *_COUNTS, "date"), max_rows=MAX_ROWS)
    is_actiware = "actiware" in str(table.titles[:1]).casefold()
    if len(rows) < 2:
        raise InputError(f"{path}: has no counts under its header.")
    timed, counted = (
        next(name for name in names if name in rows[0].cells) for names in (_TIMES, _COUNTS)
    )
    for row in rows:
        if timed == "time" and "date" in row.cells:
            row.cells["time"] = f"{row.cells['date']} {row.cells['time']}"
        elif ":" not in row.cells[timed]:  # midnight is often written as the date alone
            row.cells[timed] += " 0:00"
        if is_actiware and not re.search(r"\d", row.cells[counted]):
            row.cells[counted] = ""  # each language has its own word for a missing count
    moments = read_clock_times(rows, timed, in_order=True)
    if moments.start is None:
        raise InputError(f"{path}: its dates are missing or unclear. Write them as 2026-01-31.")
    (counts,) = read_numbers(rows, counted, are_whole=True)
    return _by_minute(
        path, moments.start, moments.seconds - moments.seconds.min(), np.array(counts)
    )


def _agd(path: Path) -> ActivityCounts:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as file:
            rows = file.execute("SELECT dataTimestamp, axis1 FROM data ORDER BY 1").fetchall()
        start = datetime(1, 1, 1) + timedelta(microseconds=rows[0][0] // 10)
        seconds = np.array([ticks - rows[0][0] for ticks, _ in rows]) / 1e7
        return _by_minute(path, start, seconds, np.array([count for _, count in rows], float))
    except (sqlite3.Error, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not an ActiGraph AGD with counts in it.") from error


def _actigraph(path: Path, lines: list[str]) -> ActivityCounts:
    """ActiLife's export starts with ten lines about the device. Column names may follow."""
    head = "\n".join(lines[:10])
    found = [
        re.search(rf"{name}\s+([\d:/.-]+)", head)
        for name in ("Start Date", "Start Time", r"mm:ss\)")
    ]
    day, at, epoch = (match[1] if match else "" for match in found)
    if not (period := split_date_and_time(epoch)) or not period[1]:
        raise InputError(f"{path}: holds raw acceleration, or no epoch period. Export epochs.")
    names = re.split(r"\s*[,;]\s*", lines[10].casefold())
    has_names = "axis1" in names
    column = names.index("axis1") if has_names else 0
    body = [
        "".join(re.split("[,;]", line)[column : column + 1]) for line in lines[10 + has_names :]
    ]
    day_first = bool(re.search(r"date format d", lines[0], re.I))
    return _bare(path, body, 11 + has_names, (day, at), period[1], day_first=day_first)


def _bare(
    path: Path,
    lines: list[str],
    first: int,
    began: tuple[str, str],
    epoch_s: float,
    *,
    day_first: bool = True,
) -> ActivityCounts:
    """A count at the start of each line, and no times."""
    day, at = parse_date(began[0], day_first), split_date_and_time(began[1])
    if day is None or at is None:
        raise InputError(f"{path}: its start, {' '.join(began).strip()!r}, cannot be read.")
    cells = ((n, re.split(r"[\s,;]", line.strip())[0]) for n, line in enumerate(lines, first))
    rows = [Row(path, number, {"count": cell}) for number, cell in cells if cell]
    start = datetime.combine(day, time()) + timedelta(seconds=at[1])
    return _by_minute(
        path, start, epoch_s * np.arange(len(rows)), np.array(read_numbers(rows, "count")[0])
    )


def _by_minute(path: Path, start: datetime, seconds: Floats, counts: Floats) -> ActivityCounts:
    """Shorter epochs are added up, and longer ones shared out. Repeated times are averaged."""
    distinct_s = np.unique(seconds)
    if len(distinct_s) < 2 or not np.any(counts >= 0) or np.any(counts < 0):
        raise InputError(f"{path}: has no counts, or negative ones. Give a count for each epoch.")
    if distinct_s[-1] > MAX_DAYS * DAY_S:
        raise InputError(f"{path}: spans over the limit of {MAX_DAYS} days. Check its dates.")
    # Times that were saved without their seconds come several to a minute, all the way through.
    repeats = np.median(np.unique(seconds, return_counts=True)[1])
    epoch_s = float(np.median(np.diff(distinct_s)) / repeats)
    spread = np.arange(max(round(epoch_s / 60), 1))
    minutes = ((seconds + start.second + 1e-3) // 60).astype(int)[:, None] + spread
    known = np.isfinite(counts)
    totals, seen = (
        np.bincount(minutes[known].ravel(), np.repeat(each, len(spread)), minutes.max() + 1)
        for each in (counts[known], np.ones(known.sum()))
    )
    per_minute = totals * (60 / epoch_s / np.where(seen > 0, seen, np.nan))
    return ActivityCounts(start.replace(second=0, microsecond=0), per_minute)
