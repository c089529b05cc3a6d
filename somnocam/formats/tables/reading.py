"""Read a CSV or XLSX as people and spreadsheets really save it."""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from somnocam.errors import InputError

MAX_BYTES = 20_000_000
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u202f](?=\d{3})")
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 200

TOO_MANY_CELLS = "has more cells than the header. Put quotes around a value with a comma."

Lines = Iterator[tuple[int, list[str]]]
Required = Sequence[str | tuple[str, ...]]


class NoHeaderError(InputError):
    """A file is not a table of the kind that was asked for."""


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


class Table(NamedTuple):
    """The lines above the header, the columns' names, and the lines under it as they are read."""

    titles: list[list[str]]
    header: list[str]
    lines: Lines


def read_table(
    path: Path,
    required: Required,
    *,
    aliases: Mapping[str, str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> list[Row]:
    """The rows under the first line that names all the `required` columns.

    The encoding and the separator are detected. Titles, totals and empty rows are passed over.
    `aliases` maps other names for a column to its own. A tuple in `required` is a choice.
    """
    _, header, lines = open_table(path, required, aliases=aliases, max_bytes=max_bytes)
    rows = []
    for line, untrimmed in lines:
        cells = [trimmed(cell) for cell in untrimmed]
        row = Row(path, line, dict(zip(header, cells + [""] * len(header), strict=False)))
        if any(cells[len(header) :]):
            raise row.error(TOO_MANY_CELLS)
        if any(cells) and not is_footer(cells):
            rows.append(row)
    return rows


def open_table(
    path: Path,
    required: Required,
    *,
    aliases: Mapping[str, str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """As `read_table`, for a table too long to hold as rows."""
    content = read_bytes(path, max_bytes)
    choices = [(name,) if isinstance(name, str) else name for name in required]
    is_zip = content.startswith(b"PK\x03\x04")
    for lines in _sheets(path, content) if is_zip else _readings(path, content):
        titles: list[list[str]] = []
        for _, cells in islice(lines, _MAX_TITLE_ROWS):
            names = map(column_name, cells)
            header = [(aliases or {}).get(name, name) for name in names]
            if all(set(choice) & set(header) for choice in choices):
                if repeated := [name for name in header if name and header.count(name) > 1]:
                    raise InputError(
                        f"{path}: has two columns named {repeated[0]!r}. Rename or remove one."
                    )
                return Table(titles, header, lines)
            titles.append(cells)
    wanted = " and ".join(choice[0] for choice in choices)
    raise NoHeaderError(f"{path}: no line names the columns {wanted}. Add a header.")


def column_name(cell: str) -> str:
    """In snake case, without a unit that only says seconds."""
    plain = re.sub(r"\s*[(\[](s|secs?|seconds|hh:mm:ss\S*)[)\]]$", "", trimmed(cell).casefold())
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFC", plain).lstrip("# "))


def numbers(rows: Sequence[Row], *columns: str, are_whole: bool = False) -> list[list[float]]:
    """Whole columns of numbers, with NaN for an empty cell.

    One cell that is plainly a decimal tells what the points and commas in all the others are.
    Failing that, they mark thousands if the numbers `are_whole`. If not, a comma is refused.
    """
    cells = [[_GROUPING_SPACE.sub("", row.cells[name]) for row in rows] for name in columns]
    marked = [cell for column in cells for cell in column if re.search("[.,]", cell)]
    plain = {re.findall("[.,]", cell)[-1] for cell in marked if not _GROUPED.fullmatch(cell)}

    def parsed(row: Row, column: str, cell: str) -> float:
        if grouped := _GROUPED.fullmatch(cell):
            if plain == {".", ","} - {grouped[1]} or (are_whole and not plain):
                cell = cell.replace(grouped[1], "")
            elif grouped[1] == "," and not plain:
                raise row.error(
                    f"{column} is {cell!r}, which may be thousands. Leave the comma out."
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
    """A number without those marks for thousands that cannot be anything else."""
    cell = _GROUPING_SPACE.sub("", cell)
    if "," in cell and "." in cell:
        return cell.replace("," if cell.rfind(".") > cell.rfind(",") else ".", "")
    return cell


def _readings(path: Path, content: bytes) -> Iterator[Lines]:
    """The text as each separator would cut it."""
    encoded = decoded(content).encode(errors="replace")

    def lines(delimiter: str) -> Lines:
        with io.TextIOWrapper(io.BytesIO(encoded), "utf-8") as file:
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            try:
                for row in reader:
                    yield reader.line_num, row
            except csv.Error as error:
                raise InputError(f"{path}, line {reader.line_num}: is not text.") from error

    return map(lines, _DELIMITERS)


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
            return [enumerate([list(map(_typed, row)) for row in sheet.rows], 1) for sheet in book]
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
    return "" if value is None else trimmed(str(value))


def trimmed(cell: str) -> str:
    """Without the invisible characters that copying and pasting leaves."""
    return re.sub("[\0\u200b\ufeff]", "", cell).replace("\xa0", " ").strip()


def is_footer(cells: list[str]) -> bool:
    return cells[0].casefold() in ("total", "```")


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise _too_large(path, max_bytes)
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    if len(content) > max_bytes:
        raise _too_large(path, max_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or locked spreadsheet. Save it as XLSX or CSV.")
    return content


def _too_large(path: Path, max_bytes: int = MAX_BYTES) -> InputError:
    return InputError(f"{path}: is over the limit of {max_bytes // 10**6} MB for such a file.")


def decoded(content: bytes) -> str:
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
