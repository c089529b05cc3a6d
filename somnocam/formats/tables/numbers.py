"""Columns of numbers, with whichever marks a locale uses for decimals and for thousands."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from somnocam.formats.tables.reading import Row

_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019\u202f](?=\d{3})")
_MISSING = {"", "-", "--", "---", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "none", "null"}
_MINUS_SIGNS = "-", "\u2212"


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or has one of the usual marks for a missing value."""
    return cell.casefold() in _MISSING


def read_numbers(rows: Sequence[Row], *columns: str, are_whole: bool = False) -> list[list[float]]:
    """Return whole columns of numbers, with NaN for a missing one.

    One cell that is plainly a decimal tells what the points and commas in all the others are.
    Failing that, they mark thousands if the numbers `are_whole`, and are otherwise refused.
    """
    texts = [[_number_text(row.cells[name]) for row in rows] for name in columns]
    decimal_marks = _plain_decimal_marks(texts)
    is_undecided = bool(rows) and not decimal_marks and not are_whole
    if is_undecided and _has_decimal_points(texts, rows[0].separator):
        decimal_marks = {"."}
    numbers = []
    for name, column in zip(columns, texts, strict=True):
        pairs = zip(rows, column, strict=True)
        numbers.append([_parse(row, name, text, decimal_marks, are_whole) for row, text in pairs])
    return numbers


def remove_thousands_marks(cell: str) -> str:
    """Return a number without those marks for thousands that cannot be anything else."""
    cell = _GROUPING_SPACE.sub("", cell)
    if "," in cell and "." in cell:
        earlier_mark = "," if cell.rfind(".") > cell.rfind(",") else "."
        return cell.replace(earlier_mark, "")
    return cell


def _number_text(cell: str) -> str:
    return "" if is_missing(cell) else _GROUPING_SPACE.sub("", cell)


def _plain_decimal_marks(columns: Sequence[Sequence[str]]) -> set[str]:
    """Return the last mark of each number that cannot be in groups of thousands."""
    decimal_marks = set()
    for column in columns:
        for cell in column:
            marks = re.findall("[.,]", cell)
            if marks and not _GROUPED.fullmatch(cell):
                decimal_marks.add(marks[-1])
    return decimal_marks


def _parse(row: Row, column: str, text: str, decimal_marks: set[str], are_whole: bool) -> float:
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] not in decimal_marks:
        mark = grouped[1]
        is_thousands = bool(decimal_marks) or are_whole or text.count(mark) > 1
        if not is_thousands:
            raise row.error(
                f"{column} is {text!r}, which may be thousands. Write "
                f"{text.replace(mark, '')} or {text}0, whichever is meant."
            )
        text = text.replace(mark, "")
    text = remove_thousands_marks(text)
    if not text:
        return math.nan
    if text.startswith(_MINUS_SIGNS):
        return -replace(row, cells={column: text[1:]}).number(column)
    return replace(row, cells={column: text}).number(column)


def _has_decimal_points(columns: Sequence[Sequence[str]], separator: str) -> bool:
    """Return whether points are decimal, although each has three digits after it.

    They are if a program wrote every number to three places, or a number over 999 has none. They
    also are in a spreadsheet or between commas, unless they pad only some numbers with zeros.
    """
    given = [cell for column in columns for cell in column if cell]
    with_point = [cell for cell in given if "." in cell]
    if not with_point or any(cell.count(".") > 1 for cell in with_point):
        return False
    if any(re.fullmatch(r"-?\d{4,}", cell) for cell in given):
        return True
    expects_points = separator in ("", ",")
    if len(with_point) == len(given):
        filled_columns = sum(any(column) for column in columns)
        return expects_points or filled_columns > 1
    return expects_points and not any(cell.endswith("0") for cell in with_point)
