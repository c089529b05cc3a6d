"""Write a table that people will open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from somnocam.storage.atomic import atomic_file

Rows = Iterable[Mapping[str, object]]
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def csv_bytes(columns: Sequence[str], rows: Rows) -> bytes:
    """Return a table as CSV, in UTF-8 with the byte order mark that Excel needs."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writerow({name: _escape_formula(name) for name in columns})
    for row in rows:
        writer.writerow({name: _escape_formula(cell) for name, cell in row.items()})
    return text.getvalue().encode("utf-8-sig", "replace")


def write_csv(path: Path, columns: Sequence[str], rows: Rows) -> None:
    """Write `csv_bytes` to a file, whole or not at all."""
    with atomic_file(path) as draft:
        draft.write_bytes(csv_bytes(columns, rows))


def unescape_formula(text: str) -> str:
    """Return a cell of a table that we wrote as it was before `csv_bytes` made it safe."""
    is_escaped = text.startswith("'") and _is_formula(text[1:])
    return text[1:] if is_escaped else text


def _escape_formula(cell: object) -> object:
    """Put a quote before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@")) and not _NEGATIVE_NUMBER.fullmatch(text)
