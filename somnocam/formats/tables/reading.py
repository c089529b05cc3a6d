"""Read a CSV or XLSX as people and spreadsheets really save it."""

import codecs
import csv
import io
import math
import os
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
from somnocam.formats.tables.workbook import MAX_CELLS, is_workbook, read_sheets

MAX_BYTES = 20_000_000
MAX_ROWS = 200_000
_AS_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_BLOCK_BYTES = 2**20
_INVISIBLE = re.compile("[\0\u200b\ufeff]|\x1b\\[[0-9;]{0,20}m")
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 2000  # Actiware puts statistics for every day above its table
_MAX_COLUMNS, _LONGEST_NAME = 1000, 200

TOO_MANY_CELLS = "has more cells than the header. Put quotes around a value with a comma."
_OPEN_QUOTE = "has a quote that is not closed, which would hide the rows below. Close or remove it."

Lines = Iterator[tuple[int, list[str]]]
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
        return InputError(f"{self.path}, line {self.line}: {problem}")

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put this line's place before any complaint about what the line refers to."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from error

    def file(self, column: str) -> Path:
        """A path, from the table's folder, with either kind of slash."""
        return self.path.parent / self.cells[column].strip('"').replace("\\", "/")

    def number(self, column: str) -> float:
        """A number of 0 or more, with a decimal point or comma."""
        text = self.cells[column]
        is_number = re.fullmatch(r"\+?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,2})?", text)
        if not is_number or math.isinf(number := float(text.replace(",", "."))):
            raise self.error(f"{column} is {text[:40]!r}. Give a number such as 12.5.")
        return number


class Table(NamedTuple):
    """The lines above the header, the columns' names, and the lines under it as they are read."""

    path: Path
    titles: list[list[str]]
    header: list[str]
    lines: Lines
    separator: str = ""
    other_sheets: int = 0

    def rows(self, only: Collection[str] | None = None, max_rows: int = MAX_ROWS) -> list[Row]:
        """Read the lines, with every column that has a name or with `only` some."""
        places = {
            name: i for i, name in enumerate(self.header) if name and name in (only or [name])
        }
        rows = []
        for line, untrimmed in self.lines:
            cells = [trimmed(cell) for cell in untrimmed]
            if not any(cells) or is_footer(cells):
                continue
            own = {name: cells[i] if i < len(cells) else "" for name, i in places.items()}
            rows.append(row := Row(self.path, line, own, self.separator))
            if any(cells[len(self.header) :]):
                raise row.error(TOO_MANY_CELLS)
            if len(rows) > (most := min(max_rows, MAX_CELLS // len(places))):
                raise row.error(f"is past the limit of {most:,} such rows. Split the table.")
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
    """As `read_table`, for a table too long to hold as rows."""
    choices = [(name,) if isinstance(name, str) else name for name in required]

    def as_header(names: list[str]) -> list[str] | None:
        header = [(aliases or {}).get(name, name) for name in names]
        return header if all(set(choice) & set(header) for choice in choices) else None

    if not (tables := find_tables(path, as_header, max_bytes)):
        wanted = " and ".join(choice[0] for choice in choices)
        raise NoHeaderError(f"{path}: no line names the columns {wanted}. Add a header.")
    return tables[0]._replace(other_sheets=len(tables) - 1)


def find_tables(path: Path, as_header: HeaderTest, max_bytes: int = MAX_BYTES) -> list[Table]:
    """Return the table in a text file, or one for each sheet that has any.

    `as_header` gets the `column_name` of each cell in a line. If that line is the header, it
    returns the names that the columns are to have.
    """
    if is_workbook(content := read_bytes(path, max_bytes)):
        found = (_table(path, iter(sheet), "", as_header) for sheet in read_sheets(path, content))
        return list(filter(None, found))
    encoded = decoded(content).encode(errors="replace")
    found = (_table(path, _lines(path, encoded, each), each, as_header) for each in _DELIMITERS)
    return list(islice(filter(None, found), 1))


def column_name(cell: str) -> str:
    """Return it in snake case, without accents and without a unit that only says seconds."""
    name = unicodedata.normalize("NFKD", trimmed(cell[:_LONGEST_NAME]).casefold())
    name = re.sub(r"\s*[(\[](s|secs?|seconds|hh:mm:ss\S*)[)\]]$|[\u0300-\u036f]", "", name)
    return re.sub(r"[\s_-]+", "_", name.lstrip("# "))


def _table(path: Path, lines: Lines, separator: str, as_header: HeaderTest) -> Table | None:
    titles: list[list[str]] = []
    with suppress(_UnreadableLineError):  # it may be the wrong separator that breaks the line
        for _, cells in islice(lines, _MAX_TITLE_ROWS):
            if header := as_header([column_name(cell) for cell in cells[:_MAX_COLUMNS]]):
                if repeated := [n for n, count in Counter(header).items() if n and count > 1]:
                    raise InputError(
                        f"{path}: has two columns named {repeated[0]!r}. Rename or remove one."
                    )
                return Table(path, titles, header, lines, separator)
            titles.append(cells)
    return None


def _lines(path: Path, encoded: bytes, delimiter: str) -> Lines:
    """Cut text at one separator. A quote that is left open must not swallow the rows below."""
    with io.TextIOWrapper(io.BytesIO(encoded), "utf-8") as file:
        # An open quote takes in the NUL, and otherwise that makes an empty line.
        ended = chain(file, ["\0"])
        reader, first = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > first and _holds_rows(cells, delimiter):
                    raise csv.Error
                yield first, cells
                first = reader.line_num + 1
        except csv.Error as error:
            cause = "is not text." if reader.line_num == first else _OPEN_QUOTE
            raise _UnreadableLineError(f"{path}, line {first}: {cause}") from error


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether the lines inside a quoted cell are rows, rather than the lines of a note."""
    for line in (line for cell in cells for line in cell.split("\n")[1:]):
        starts_alike = cells[0][:1].isdigit() and line[:1].isdigit()
        if line.count(delimiter) >= (min(len(cells) - 1, 2) if starts_alike else len(cells) - 1):
            return True
    return cells[-1].endswith("\0")


def trimmed(cell: str) -> str:
    """Without the invisible characters that copying and pasting leaves."""
    return _INVISIBLE.sub("", cell).replace("\xa0", " ").strip()


def is_footer(cells: list[str]) -> bool:
    return cells[0].casefold() in ("total", "```")


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise _too_large(path, max_bytes)
            # One read would reserve all the bytes that are allowed. A pipe has no size to go by.
            blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
            content = b"".join(islice(blocks, max_bytes // _BLOCK_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    if len(content) > max_bytes:
        raise _too_large(path, max_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or locked spreadsheet. Save it as XLSX or CSV.")
    return content


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path}: is over the limit of {max_bytes // 10**6} MB for such a file.")


def decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # one stray byte must not garble the UTF-8 around it
        return content.decode("utf-8-sig", "surrogateescape").translate(_AS_WINDOWS_1252)
