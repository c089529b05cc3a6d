"""Write a table that people will open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from somnocam.storage.atomic import atomic_file

Rows = Iterable[Mapping[str, object]]


def csv_bytes(columns: Sequence[str], rows: Rows) -> bytes:
    """Return a table as CSV, in UTF-8 with the byte order mark that Excel needs."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _escape_formula(cell) for name, cell in row.items()})
    return text.getvalue().encode("utf-8-sig", "replace")


def write_csv(path: Path, columns: Sequence[str], rows: Rows) -> None:
    """Write `csv_bytes` to a file, whole or not at all."""
    with atomic_file(path) as draft:
        draft.write_bytes(csv_bytes(columns, rows))


def _escape_formula(cell: object) -> object:
    """Put a quote before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
