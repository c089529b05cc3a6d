"""Carry a user's own columns, such as a site or a BMI, into the tables that somnocam writes."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from somnocam.core.extras import import_extra
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.reading import column_name

if TYPE_CHECKING:
    from pandas import DataFrame

Value = TypeVar("Value")
_CLASH_PREFIX = "manifest_"
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?")  # "007" is a code.


def without_clashes(cells: Mapping[str, Value], ours: Collection[str]) -> dict[str, Value]:
    """Return a user's cells, with a prefix on each heading that is one of our columns."""
    taken = {*ours, *map(column_name, cells)}
    renamed = {}
    for heading, value in cells.items():
        if column_name(heading) in ours:
            while column_name(heading) in taken:
                heading = _CLASH_PREFIX + heading
        renamed[heading] = value
    return renamed


def with_common_headings(
    first: Sequence[str], rows: Iterable[Mapping[str, Value]]
) -> tuple[list[str], list[dict[str, Value | None]]]:
    """Return the headings of all the rows after the `first` ones, and rows that have them all.

    Headings that differ only in their spelling, as "Site" and "site", become one.
    """
    headings = {column_name(heading): heading for heading in first}
    spellings = {heading: heading for heading in first}
    respelt = []
    for row in rows:
        for heading in row:
            if heading not in spellings:
                spellings[heading] = headings.setdefault(column_name(heading), heading)
        respelt.append({spellings[heading]: value for heading, value in row.items()})
    columns = list(headings.values())
    return columns, [dict.fromkeys(columns) | row for row in respelt]


def as_numbers(cells: Iterable[object]) -> list[float | None] | None:
    """Return a column's numbers, with None for a missing one, or None if it has any other text."""
    numbers: list[float | None] = []
    for cell in cells:
        text = "" if cell is None else str(cell)
        if is_missing(text):
            numbers.append(None)
        elif _PLAIN_NUMBER.fullmatch(text):
            numbers.append(float(text.replace(",", ".")))
        else:
            return None
    return numbers


def as_dataframe(ours: Sequence[str], rows: Iterable[Mapping[str, object]]) -> "DataFrame":
    """Return rows as a data frame, in which a user's own column of numbers is numeric."""
    pandas = import_extra("pandas")
    columns, whole_rows = with_common_headings(ours, rows)
    frame = pandas.DataFrame(whole_rows, columns=columns)
    for heading in columns[len(ours) :]:
        numbers = as_numbers(row[heading] for row in whole_rows)
        if numbers is not None:
            frame[heading] = pandas.Series(numbers, dtype=float)
    return frame
