"""The samples of a bed sensor, an accelerometer or an oximeter, as a table with a row for each."""

import math
import re
from array import array
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.clocks import DAY_S
from somnocam.core.dates import parse_date, split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording, assign_roles, deriving, unused_channels
from somnocam.formats.psg.edf import check_size
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.numbers import is_missing, ungrouped
from somnocam.formats.tables.reading import (
    TOO_MANY_CELLS,
    NoHeaderError,
    Row,
    Table,
    column_name,
    decoded,
    is_footer,
    open_table,
    read_bytes,
    trimmed,
)
from somnocam.signals.resample import resample_uneven

MAX_BYTES = 500_000_000
_TIMES = "time_s time t t_s seconds timestamp datetime date_time time_ms time_(ms) ms"
_USUAL_COLUMNS = "pressure", "bcg", "spo2", "x", "acc_x"
_LATEST_TIME = 1e20
_SLOWEST_OXIMETER_HZ = 1 / 15


def open_sensor_table(
    path: Path, chosen: Mapping[str, str], rate_hz: float | None
) -> SensorRecording:
    """Time is a column of seconds or clock times. Without one, `rate_hz` must give the pace."""
    table, stated_hz = _table(path, chosen)
    timed = None if rate_hz else next((n for n in _TIMES.split() if n in table.header), None)
    if not (timed or (rate_hz := rate_hz or stated_hz)):
        raise InputError(
            f"{path}: has no column of times. Add one named time_s, or give its rows a second "
            "(--fps)."
        )
    names = [name for name in table.header if name and name not in (timed, "date")]
    said = {
        role: re.sub(r"\w[\w ]*", lambda m: column_name(m[0]), name)
        for role, name in chosen.items()
    }
    labels = assign_roles(path, names, ({"mat": "pressure"} if "pressure" in names else {}) | said)
    used = [name for name in names if any(name in label for label in labels.values())]
    columns, new_days = _numbers(path, table, used, timed)
    if grouped := next((name for name in used if _seems_grouped(columns[name])), None):
        raise InputError(
            f"{path}: {grouped} seems to have marks for thousands. Save it without them."
        )
    if timed and not np.all(np.abs(columns[timed]) < _LATEST_TIME):
        raise InputError(f"{path}: {timed} has a value that is not a time. Correct or remove it.")
    start, clock_s = None, None
    times_s: Floats
    if timed is None:
        times_s = np.arange(len(columns[used[0]])) / (rate_hz or 1)
    elif new_days:
        times_s, start = _clock_times(columns[timed], new_days, timed)
        clock_s = float(times_s[0] % DAY_S)
    else:
        is_in_ms = "ms" in timed or columns[timed][0] > 1e11
        times_s = columns[timed] / (1000 if is_in_ms else 1)
    sensors = _evened(path, labels, {name: columns[name] for name in used}, times_s, start, clock_s)
    return replace(sensors, unused=unused_channels(names, labels, chosen))


def table_channels(path: Path) -> list[str]:
    """Return the names of a table's columns, without reading its samples."""
    not_channels = "", "date", *_TIMES.split()
    return [name for name in _table(path, {})[0].header if name not in not_channels]


def _table(path: Path, chosen: Mapping[str, str]) -> tuple[Table, float | None]:
    """Some loggers put the rate and the labels in comments, and have no header."""
    head = decoded(read_bytes(path, MAX_BYTES)[:4096])
    rate = re.search(r"^#[ \t]*Sampling Rate \(Hz\):=[ \t]*(\d+\.?\d*)", head, re.M)
    if rate and (labels := re.search(r"^#[ \t]*Labels:=(.*)", head, re.M)):
        lines = enumerate(decoded(read_bytes(path, MAX_BYTES)).splitlines(), 1)
        body = ((number, line.split()) for number, line in lines if not line.startswith("#"))
        return Table(path, [], labels[1].casefold().split(), body), float(rate[1])
    usual = (*_TIMES.split(), *_USUAL_COLUMNS, *map(column_name, chosen.values()))
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Copy it again.")
    try:
        return open_table(path, [usual], max_bytes=MAX_BYTES), None
    except NoHeaderError as error:
        raise NoHeaderError(
            f"{path}: has no column named SpO2, pressure or time_s, so it is not an oximeter's or "
            "a bed sensor's table. Give another file, or add a header."
        ) from error


def _numbers(
    path: Path, table: Table, names: list[str], timed: str | None
) -> tuple[dict[str, Floats], dict[int, Row]]:
    """Return the columns, with clock times as seconds of the day, and the rows that begin a date.

    Those are keyed by their index. Clock times without dates give only the first row.
    """
    places = {name: table.header.index(name) for name in (*names, timed) if name}
    columns, new_days, day = {name: array("d") for name in places}, dict[int, Row](), None
    dated = table.header.index("date") if "date" in table.header else None

    def unusual(line: int, name: str, cells: list[str]) -> float:
        nonlocal day
        cell = cells[places[name]]
        if name == timed and (moment := split_date_and_time(cell)):
            beside = "" if moment[0] or dated is None else cells[dated]
            beside *= bool(parse_date(beside, True) or parse_date(beside, False))
            if day is None or (moment[0] or beside) not in ("", day):
                day = moment[0] or beside
                new_days[len(columns[name])] = Row(path, line, {name: f"{beside} {cell}".strip()})
            return moment[1]
        if name != timed and is_missing(cell):
            return math.nan
        try:
            return float(ungrouped(cell.removesuffix("%")).replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            wanted = "a number or a clock time" if name == timed else "a number"
            raise Row(path, line, {}).error(f"{name} is {cell!r}. Give {wanted}.") from None

    for line, cells in table.lines:
        try:
            values = [float(cells[place]) for place in places.values()]
        except (ValueError, IndexError):
            cells = [*map(trimmed, cells), *[""] * (len(table.header) - len(cells))]
            if not any(cells) or is_footer(cells):
                continue
            values = [unusual(line, name, cells) for name in places]
        if len(cells) > len(table.header) and any(map(trimmed, cells[len(table.header) :])):
            raise Row(path, line, {}).error(TOO_MANY_CELLS)
        for column, value in zip(columns.values(), values, strict=True):
            column.append(value)
    if len(columns[names[0]]) < 2:
        raise InputError(f"{path}: has no samples under its header.")
    return {name: np.frombuffer(column) for name, column in columns.items()}, new_days


def _clock_times(
    of_day_s: Floats, new_days: Mapping[int, Row], column: str
) -> tuple[Floats, datetime | None]:
    """Return seconds since the first day's midnight, and the start if the dates settle it."""
    firsts, moments = (
        list(new_days),
        read_clock_times(list(new_days.values()), column, in_order=True),
    )
    midnights_s = moments.seconds - of_day_s[firsts]
    times_s = of_day_s + midnights_s[np.searchsorted(firsts, np.arange(len(of_day_s)), "right") - 1]
    # Midnight also passes where there are no dates, or where every row has the evening's.
    passed = np.cumsum(np.diff(times_s, prepend=times_s[0]) < -DAY_S / 2)
    return times_s + DAY_S * passed, moments.start


def _seems_grouped(values: Floats) -> bool:
    """Whole numbers around a thousand, of which 1,024 was read as 1.024."""
    sizes = np.abs(values[np.isfinite(values)])
    small, large = (sizes >= 1) & (sizes < 10), (sizes >= 100) & (sizes < 1000) & (sizes % 1 == 0)
    return bool(np.any(sizes[small] % 1) and large.any() and np.mean(small | large) > 0.99)


def _evened(
    path: Path,
    labels: dict[str, str],
    columns: dict[str, Floats],
    times_s: Floats,
    start: datetime | None,
    clock_s: float | None,
) -> SensorRecording:
    if not np.all(np.diff(times_s) >= 0) or not 0 < times_s[-1] - times_s[0] < np.inf:
        raise InputError(
            f"{path}: its times do not run forwards. Sort its rows, or give its rows a second "
            "(--fps)."
        )
    # Where times are rounded, the rows that share one are spread evenly up to the next.
    distinct_s, firsts, counts = np.unique(
        times_s - times_s[0], return_index=True, return_counts=True
    )
    tick_s = float(np.median(np.diff(distinct_s)))
    places = np.arange(len(times_s)) - np.repeat(firsts, counts)
    times_s = np.repeat(distinct_s, counts) + tick_s * places / np.repeat(counts, counts)
    rate_hz = round(float(np.median(counts)) / tick_s, 3)
    check_size(path, duration_s := float(times_s[-1]) + tick_s / float(np.median(counts)), 1)
    is_oximeter = "spo2" in labels and labels.keys() <= {"spo2", "pulse"}
    slowest_hz, whose = (
        (_SLOWEST_OXIMETER_HZ, "an oximeter's") if is_oximeter else (1, "a bed sensor's")
    )
    if not slowest_hz <= rate_hz <= 10_000 or duration_s * rate_hz > 50 * len(times_s) + 1e7:
        raise InputError(
            f"{path}: has {rate_hz:g} samples a second, which cannot be {whose}. Give its times "
            "in seconds, or give its rows a second (--fps). Activity counts go to `somnocam "
            "trends`."
        )

    def read(name: str) -> Signal:
        even_hz, gap_s = max(rate_hz, 1), max(0.5, 2.5 / rate_hz)
        return resample_uneven(times_s, columns[name], even_hz, round(duration_s * even_hz), gap_s)

    return SensorRecording(
        [path], labels, {}, deriving(read, list(columns)), duration_s, start, clock_s
    )
