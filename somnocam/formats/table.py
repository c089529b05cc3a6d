"""Read a CSV or XLSX as people and spreadsheets really save it."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somnocam.errors import InputError

MAX_BYTES = 20_000_000
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 30

Lines = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Row:
    """One line of a table, with its cells trimmed and keyed by column name in snake case."""

    path: Path
    line: int
    cells: dict[str, str]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def file(self, column: str) -> Path:
        """A path, from the table's folder, with either kind of slash."""
        return self.path.parent / self.cells[column].strip('"').replace("\\", "/")

    def number(self, column: str) -> float:
        """A number of 0 or more, with a decimal point or comma."""
        text = self.cells[column]
        if not re.fullmatch(r"\+?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,2})?", text):
            raise self.error(f"{column} is {text!r}. Give a number such as 12.5.")
        return float(text.replace(",", "."))


def read_table(
    path: Path, required: Sequence[str], *, aliases: Mapping[str, str] | None = None
) -> list[Row]:
    """The rows under the first line that names all the `required` columns.

    The encoding and the separator are detected. Titles, totals and empty rows are passed over.
    `aliases` maps other names for a column to its own.
    """
    content = _read_bytes(path)
    for lines in (
        _sheets(path, content) if content.startswith(b"PK\x03\x04") else _readings(content)
    ):
        for index, (_, cells) in enumerate(lines[:_MAX_TITLE_ROWS]):
            names = (re.sub(r"[\s_-]+", "_", cell.casefold()) for cell in cells)
            header = [(aliases or {}).get(name, name) for name in names]
            if set(required) <= set(header):
                return _rows(path, header, lines[index + 1 :])
    raise InputError(f"{path}: no line names the columns {' and '.join(required)}. Add a header.")


def _readings(content: bytes) -> Iterator[Lines]:
    """The text as each separator would cut it."""
    text = _decoded(content)
    for delimiter in _DELIMITERS:
        file = io.StringIO(text, newline=None)
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            yield [(reader.line_num, [_trimmed(cell) for cell in row]) for row in reader]


def _sheets(path: Path, content: bytes) -> list[Lines]:
    """Each sheet of an XLSX, with its cells as they would be typed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 10 * MAX_BYTES:
                raise _too_large(path)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book:
                sheet.reset_dimensions()  # other programs write wrong ones
            return [
                [(line, list(map(_typed, row))) for line, row in enumerate(sheet.rows, 1)]
                for sheet in book
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise InputError(
            f"{path}: is not a spreadsheet that can be read. Save it as CSV."
        ) from error


def _typed(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        is_padded = re.fullmatch("0+", cell.number_format or "")  # an id such as 007
        return str(int(value)).zfill(len(cell.number_format) if is_padded else 0)
    return "" if value is None else _trimmed(str(value))


def _trimmed(cell: str) -> str:
    """Without the invisible characters that copying and pasting leaves."""
    return re.sub("[\0\u200b\ufeff]", "", cell).replace("\xa0", " ").strip()


def _rows(path: Path, header: list[str], lines: Lines) -> list[Row]:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {repeated[0]!r}. Rename or remove one.")
    rows = []
    for line, cells in lines:
        padded = cells + [""] * len(header)
        row = Row(path, line, dict(zip(header, padded, strict=False)))
        if any(cells[len(header) :]):
            raise row.error(
                "has more cells than the header. Put quotes around a value with a comma."
            )
        if any(cells) and not _is_footer(cells):
            rows.append(row)
    return rows


def _is_footer(cells: list[str]) -> bool:
    return cells[0].casefold() in ("total", "```")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    if len(content) > MAX_BYTES:
        raise _too_large(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or locked spreadsheet. Save it as XLSX or CSV.")
    return content


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: is over the limit of {MAX_BYTES // 10**6} MB for a table.")


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Decoded a word at a time, so that one stray byte does not garble the UTF-8 around it.
        return "".join(map(_decoded_word, re.split(rb"([\x00-\x7f]+)", content)))


def _decoded_word(word: bytes) -> str:
    try:
        return word.decode()
    except UnicodeDecodeError:
        return word.decode("cp1252", "replace")
