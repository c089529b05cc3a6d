"""Read a CSV as people and spreadsheets really save it."""

import codecs
import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.errors import InputError

MAX_BYTES = 20_000_000
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True)
class Row:
    """One line of a table, with its cells trimmed and keyed by lower-case column name."""

    path: Path
    line: int
    cells: dict[str, str]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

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

    The encoding and the separator are detected. Title lines and empty rows are passed over.
    `aliases` maps other names for a column to its own.
    """
    text = _read_text(path)
    for delimiter in _DELIMITERS:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for index, (_, cells) in enumerate(lines[:_MAX_TITLE_ROWS]):
            header = [(aliases or {}).get(cell.casefold(), cell.casefold()) for cell in cells]
            if set(required) <= set(header):
                return _rows(path, header, lines[index + 1 :])
    raise InputError(f"{path}: no line names the columns {' and '.join(required)}. Add a header.")


def _rows(path: Path, header: list[str], lines: list[tuple[int, list[str]]]) -> list[Row]:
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
        if any(cells):
            rows.append(row)
    return rows


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES // 10**6} MB for a table.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet. Save it as CSV.")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
