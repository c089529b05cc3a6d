"""Columns of numbers, with whichever marks a locale uses for decimals and for thousands."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from somnocam.formats.tables.reading import Row

_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019\u202f](?=\d{3})")
_MISSING = {"", "-", "--", "---", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "none", "null"}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def read_numbers(rows: Sequence[Row], *columns: str, are_whole: bool = False) -> list[list[float]]:
    """Return whole columns of numbers, with NaN for a missing one.

    One cell that is plainly a decimal tells what the points and commas in all the others are.
    Failing that, they mark thousands if the numbers `are_whole`, and are otherwise refused.
    """
    cells = [
        [
            "" if is_missing(cell := row.cells[name]) else _GROUPING_SPACE.sub("", cell)
            for row in rows
        ]
        for name in columns
    ]
    marked = [cell for column in cells for cell in column if re.search("[.,]", cell)]
    decimal_marks = {re.findall("[.,]", c)[-1] for c in marked if not _GROUPED.fullmatch(c)}
    if marked and not (decimal_marks or are_whole) and _has_decimal_points(cells, rows[0]):
        decimal_marks = {"."}

    def parsed(row: Row, column: str, cell: str) -> float:
        if grouped := _GROUPED.fullmatch(cell):
            mark = grouped[1]
            if mark not in decimal_marks and (decimal_marks or are_whole or cell.count(mark) > 1):
                cell = cell.replace(mark, "")
            elif not decimal_marks:
                raise row.error(
                    f"{column} is {cell!r}, which may be thousands. Write "
                    f"{cell.replace(mark, '')} or {cell}0, whichever is meant."
                )
        if not (cell := ungrouped(cell)):
            return math.nan
        sign = -1 if cell[0] in "-\u2212" else 1
        return sign * replace(row, cells={column: cell[sign < 0 :]}).number(column)

    return [
        [parsed(row, column, cell) for row, cell in zip(rows, own, strict=True)]
        for column, own in zip(columns, cells, strict=True)
    ]


def ungrouped(cell: str) -> str:
    """Remove those marks for thousands that cannot be anything else."""
    cell = _GROUPING_SPACE.sub("", cell)
    if "," in cell and "." in cell:
        return cell.replace("," if cell.rfind(".") > cell.rfind(",") else ".", "")
    return cell


def _has_decimal_points(columns: Sequence[Sequence[str]], first: Row) -> bool:
    """Whether points are decimal, although each has three digits after it.

    They are if a program wrote every number to three places, or a number over 999 has none. They
    also are in a spreadsheet or between commas, unless they pad only some numbers with zeros.
    """
    given = [cell for column in columns for cell in column if cell]
    pointed = [cell for cell in given if "." in cell]
    if not pointed or any(cell.count(".") > 1 for cell in pointed):
        return False
    if any(re.fullmatch(r"-?\d{4,}", cell) for cell in given):
        return True
    is_usual = first.separator in ("", ",")
    if len(pointed) == len(given):
        return is_usual or sum(map(any, columns)) > 1
    return is_usual and not any(cell.endswith("0") for cell in pointed)
