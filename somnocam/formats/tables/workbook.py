"""Read the sheets of an XLSX as lines of text, without filling in their empty space."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from somnocam.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000  # of all sheets, with the empty ones to the left of any other
_LAST_ROW = 1_048_576

Sheet = list[tuple[int, list[str]]]


def is_workbook(content: bytes) -> bool:
    """Return whether a file is a ZIP archive, as an XLSX is."""
    return content.startswith(b"PK\x03\x04")


@lru_cache(1)  # A file is tried as several formats in turn.
def read_sheets(path: Path, content: bytes) -> list[Sheet]:
    """Return the numbered rows of each sheet that hold anything, as they would be typed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(path, f"{MAX_UNPACKED_BYTES // 10**6} MB when unpacked")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets: list[Sheet] = [[] for _ in book.worksheets]
            for index, number, row in _iterate_rows(path, book):
                cells = _without_empty_end([_cell_text(cell) for cell in row])
                if cells:
                    sheets[index].append((number, cells))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise InputError(
            f"{path}: is not a spreadsheet that can be read. Save it as CSV."
        ) from error


def _iterate_rows(path: Path, book: Any) -> Iterator[tuple[int, int, Any]]:
    """Yield the sheet's index, the number and the cells of each row, within the limits.

    openpyxl yields every row and cell up to the last, so one stray cell can stand for many.
    """
    cell_count = 0
    for index, sheet in enumerate(book.worksheets):
        sheet.reset_dimensions()  # Other programs write wrong ones.
        for number, row in enumerate(sheet.rows, 1):
            if number > _LAST_ROW:
                raise _too_large(path, f"{_LAST_ROW:,} rows in a sheet")
            cell_count += max(len(row), 1)
            if cell_count > MAX_CELLS:
                raise _too_large(path, f"{MAX_CELLS:,} cells")
            if row:
                yield index, number, row


def _without_empty_end(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _cell_text(cell: Any) -> str:
    """Return a cell's value as it would be typed."""
    value = cell.value
    if value is None:
        return ""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or value != int(value):
        return str(value)
    if re.fullmatch("0+", cell.number_format or ""):  # It pads an id, such as 007.
        return str(int(value)).zfill(len(cell.number_format))
    return str(int(value))


def _too_large(path: Path, limit: str) -> InputError:
    return InputError(
        f"{path}: is over the limit of {limit}. Delete any stray cells, or save it as CSV."
    )
