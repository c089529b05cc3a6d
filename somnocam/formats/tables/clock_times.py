"""Columns of dates and clock times, however a program or a person spelled them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.formats.tables.reading import Row

DAY_S = 24 * 3600
_TIME = re.compile(
    r"(?<![\d:])(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|[+-]\d\d:?\d\d)?$",
    re.I,
)
# Some oximeters write the date last, as in "11:00:00PM Jan 31, 2026".
_TIME_FIRST = re.compile(r"(\d\d?:[\d:]+(?:\s*[ap]m)?)[\s,]+(\w+[-/., ]+\w+[-/., ]+\d{2,4})", re.I)
_LONGEST = 100
_YEARS = range(1800, 2300)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905


class Moments(NamedTuple):
    """Seconds since the midnight before the earliest, and that day if the dates settle it."""

    seconds: Floats
    day: date | None

    @property
    def start(self) -> datetime | None:
        since = timedelta(seconds=float(self.seconds.min()))
        return datetime.combine(self.day, time()) + since if self.day else None


def read_clock_times(
    rows: Sequence[Row], column: str, *, in_order: bool = False, around_s: float | None = None
) -> Moments:
    """Day and month are taken the way that keeps the rows closest together.

    Without dates, midnight is passed wherever the clock goes back if the rows are `in_order`.
    Otherwise they are one night, within 12 h of the time of day `around_s` if that is given, and
    else starting after their longest pause. If the rows' zones differ, the earliest row's is used.
    """
    texts, seconds = [], np.zeros(len(rows))
    for index, row in enumerate(rows):
        if (found := split_date_and_time(cell := row.cells[column])) is None:
            raise row.error(f"{column} is {cell[:_LONGEST]!r}. Give a time such as 23:10:05.")
        texts.append(found[0])
        seconds[index] = found[1]
    if not any(texts):
        return Moments(_past_midnight(seconds, in_order, around_s), None)
    readings = [[parse_date(text, day_first) for text in texts] for day_first in (True, False)]
    whole = [[day for day in days if day] for days in readings if all(days)]
    if not whole:
        row = rows[min(readings, key=lambda days: days.count(None)).index(None)]
        raise row.error(f"{column} is {row.cells[column]!r}. Write its date as 2026-01-31.")
    spans = [max(days) - min(days) for days in whole]
    days = whole[spans.index(min(spans))]
    is_unclear = len(whole) == 2 and spans[0] == spans[1] and whole[0] != whole[1]
    first = min(days)
    seconds += DAY_S * np.array([(day - first).days for day in days])
    zones_s = np.array([_zone_s(row.cells[column]) for row in rows])
    seconds -= np.nan_to_num(zones_s - zones_s[seconds.argmin()])
    return Moments(seconds, None if is_unclear else first)


def split_date_and_time(text: str) -> tuple[str, float] | None:
    """The date as it is written, which may be empty, and the time of day in seconds."""
    if len(text) > _LONGEST:
        return None
    if time_first := _TIME_FIRST.fullmatch(text.strip()):
        text = f"{time_first[2]} {time_first[1]}"
    if not (found := _TIME.search(text.strip())) or int(found[1]) > (12 if found[4] else 47):
        return None
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    seconds = 3600 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
    return text.strip()[: found.start()].strip("Tt ,"), seconds


@lru_cache(4096)
def parse_date(text: str, day_first: bool) -> date | None:
    if re.fullmatch(r"[2-6]\d{4}", text):  # a spreadsheet's count of days
        return date(1899, 12, 30) + timedelta(days=int(text))
    words = re.findall(r"\d+|[a-z]{3,}", text.casefold())
    figures = [word for word in words if word.isdigit()]
    months = [str(_MONTHS.index(word[:3]) + 1) for word in words if word[:3] in _MONTHS]
    with suppress(ValueError, OverflowError):
        if len(figures[0] if figures else "") == 4:
            year, month, day = figures[:1] + months + figures[1:]
        elif months:
            (day, year), (month,) = figures, months
        else:
            day, month, year = (
                figures if day_first or "." in text else [*figures[1::-1], *figures[2:]]
            )
        # As in POSIX, a year of two digits lies between 1969 and 2068.
        number = datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
        if number in _YEARS:
            return date(number, int(month), int(day))
    return None


def clock_difference_s(later_s: float, earlier_s: float) -> float:
    """Between two times of day, the short way round."""
    return (later_s - earlier_s + DAY_S / 2) % DAY_S - DAY_S / 2


def time_of_day_s(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def _zone_s(text: str) -> float:
    if not (found := re.search(r":.*([+-])(\d\d):?(\d\d)$", text)):
        return np.nan
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3]))


def _past_midnight(seconds: Floats, in_order: bool, around_s: float | None) -> Floats:
    if in_order:
        return np.unwrap(seconds, period=DAY_S)
    if around_s is not None:
        near_s = seconds - DAY_S * np.round((seconds - around_s) / DAY_S)
        return near_s - near_s.min() // DAY_S * DAY_S
    ordered = np.sort(seconds)
    first = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - DAY_S))]
    return np.where(seconds < first, seconds + DAY_S, seconds)
