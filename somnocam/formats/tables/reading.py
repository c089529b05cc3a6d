"""Read a CSV or XLSX as people and spreadsheets really save it."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from somnocam.errors import InputError
from somnocam.formats.tables.text import MAX_BYTES, clean_text, decode_text, read_bytes
from somnocam.formats.tables.workbook import MAX_CELLS, is_workbook, read_sheets

TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx"
MAX_ROWS = 200_000
_MAX_TITLE_ROWS = 2000  # Actiware puts statistics for every day above its table.
_MAX_COLUMNS = 1000
_LONGEST_NAME = 200
_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"\+?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,2})?")
_UNIT_OF_SECONDS = re.compile(r"\s*[(\[](s|secs?|seconds|hh:mm:ss\S*)[)\]]$")
_ACCENTS = re.compile("[\u0300-\u036f]")

TOO_MANY_CELLS = "has more cells than the header. Put quotes around a value with a comma."
_OPEN_QUOTE = "has a quote that is not closed, which would hide the rows below. Close or remove it."

Lines = Iterator[tuple[int, list[str]]]
"""The number of each line, from 1, and its cells."""
HeaderTest = Callable[[list[str]], list[str] | None]
RequiredColumns = Sequence[str | tuple[str, ...]]


class NoHeaderError(InputError):
    """A file is not a table of the kind that was asked for."""


class _UnreadableLineError(InputError):
    """A line cannot be cut into cells."""


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a table, with its cells trimmed and keyed by column name in snake case.

    `separator` is empty in a spreadsheet.
    """

    path: Path
    line: int
    cells: dict[str, str]
    separator: str = ""

    def error(self, problem: str) -> InputError:
        """Return an error that names this line's file and number before the problem."""
        return InputError(f"{self.path}, line {self.line}: {problem}")

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put this line's place before any complaint about what the line refers to."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from error

    def file(self, column: str) -> Path:
        """Return a cell as a path from the table's folder. It may have either kind of slash."""
        return self.path.parent / self.cells[column].strip('"').replace("\\", "/")

    def number(self, column: str) -> float:
        """Return a cell as a number of 0 or more. It may have a decimal point or comma."""
        text = self.cells[column]
        number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(number):
            raise self.error(f"{column} is {text[:40]!r}. Give a number such as 12.5.")
        return number


class Table(NamedTuple):
    """The lines above the header, the columns' names, and the lines under it as they are read.

    `headings` are the names as the user spelt them.
    """

    path: Path
    titles: list[list[str]]
    header: list[str]
    lines: Lines
    separator: str = ""
    other_sheets: int = 0
    headings: Sequence[str] = ()

    def rows(self, only: Collection[str] | None = None, max_rows: int = MAX_ROWS) -> list[Row]:
        """Read the lines as rows, with every column that has a name or with `only` some."""
        wanted = only or self.header
        indices = {name: i for i, name in enumerate(self.header) if name and name in wanted}
        rows: list[Row] = []
        for line, raw_cells in self.lines:
            cells = [clean_text(cell) for cell in raw_cells]
            if not any(cells) or is_footer(cells):
                continue
            cells += [""] * (len(self.header) - len(cells))
            by_name = {name: cells[index] for name, index in indices.items()}
            row = Row(self.path, line, by_name, self.separator)
            if any(cells[len(self.header) :]):
                raise row.error(TOO_MANY_CELLS)
            limit = min(max_rows, MAX_CELLS // len(indices))
            if len(rows) >= limit:
                raise row.error(f"is past the limit of {limit:,} such rows. Split the table.")
            rows.append(row)
        return rows


def read_table(
    path: Path,
    required: RequiredColumns,
    *,
    aliases: Mapping[str, str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> list[Row]:
    """Return the rows under the first line that names all the `required` columns.

    The encoding and the separator are detected. Titles, totals and empty rows are passed over.
    `aliases` maps other names for a column to its own. A tuple in `required` is a choice.
    """
    return open_table(path, required, aliases=aliases, max_bytes=max_bytes).rows()


def open_table(
    path: Path,
    required: RequiredColumns,
    *,
    aliases: Mapping[str, str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Find a table as `read_table` does, and return it unread. It may be too long for rows."""
    choices = [(name,) if isinstance(name, str) else name for name in required]
    own_names = aliases or {}

    def as_header(names: list[str]) -> list[str] | None:
        header = [own_names.get(name, name) for name in names]
        has_all = all(set(choice) & set(header) for choice in choices)
        return header if has_all else None

    tables = find_tables(path, as_header, max_bytes)
    if not tables:
        wanted = " and ".join(choice[0] for choice in choices)
        raise NoHeaderError(f"{path}: no line names the columns {wanted}. Add a header.")
    return tables[0]._replace(other_sheets=len(tables) - 1)


def find_tables(path: Path, as_header: HeaderTest, max_bytes: int = MAX_BYTES) -> list[Table]:
    """Return the table in a text file, or one for each sheet that has any.

    `as_header` gets the `column_name` of each cell in a line. If that line is the header, it
    returns the names that the columns are to have.
    """
    content = read_bytes(path, max_bytes)
    if is_workbook(content):
        sheets = read_sheets(path, content)
        tables = [_find_header(path, iter(sheet), "", as_header) for sheet in sheets]
        return [table for table in tables if table]
    utf8 = decode_text(content).encode(errors="replace")
    for separator in _SEPARATORS:
        table = _find_header(path, _split_lines(path, utf8, separator), separator, as_header)
        if table:
            return [table]
    return []


def column_name(cell: str) -> str:
    """Return a heading in snake case, without accents and without a unit that only says seconds."""
    name = unicodedata.normalize("NFKD", clean_text(cell[:_LONGEST_NAME]).casefold())
    name = _ACCENTS.sub("", _UNIT_OF_SECONDS.sub("", name))
    return re.sub(r"[\s_-]+", "_", name.lstrip("# "))


def is_footer(cells: list[str]) -> bool:
    """Return whether a line is a total, or the fence under a table that was pasted as code."""
    return cells[0].casefold() in ("total", "```")


def _find_header(path: Path, lines: Lines, separator: str, as_header: HeaderTest) -> Table | None:
    """Read lines up to the header, and return the table under it, or None if there is none."""
    titles: list[list[str]] = []
    with suppress(_UnreadableLineError):  # It may be the wrong separator that breaks the line.
        for _, cells in islice(lines, _MAX_TITLE_ROWS):
            header = as_header([column_name(cell) for cell in cells[:_MAX_COLUMNS]])
            if header:
                _refuse_repeated_names(path, header)
                headings = [clean_text(cell) for cell in cells[: len(header)]]
                return Table(path, titles, header, lines, separator, headings=headings)
            titles.append(cells)
    return None


def _refuse_repeated_names(path: Path, header: list[str]) -> None:
    for name, count in Counter(header).items():
        if name and count > 1:
            raise InputError(f"{path}: has two columns named {name!r}. Rename or remove one.")


def _split_lines(path: Path, utf8: bytes, separator: str) -> Lines:
    """Cut text into cells at one separator, and refuse a quote that would swallow rows below."""
    with io.TextIOWrapper(io.BytesIO(utf8), "utf-8") as file:
        # An open quote takes in the NUL, and otherwise that makes an empty line.
        reader = csv.reader(chain(file, ["\0"]), delimiter=separator, skipinitialspace=True)
        first_line = 1
        try:
            for cells in reader:
                if reader.line_num > first_line and _holds_rows(cells, separator):
                    raise csv.Error
                yield first_line, cells
                first_line = reader.line_num + 1
        except csv.Error as error:
            cause = "is not text." if reader.line_num == first_line else _OPEN_QUOTE
            raise _UnreadableLineError(f"{path}, line {first_line}: {cause}") from error


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Return whether the lines inside a quoted cell are rows, rather than the lines of a note."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            separators_in_a_row = len(cells) - 1
            if cells[0][:1].isdigit() and line[:1].isdigit():
                separators_in_a_row = min(separators_in_a_row, 2)
            if line.count(separator) >= separators_in_a_row:
                return True
    return cells[-1].endswith("\0")
