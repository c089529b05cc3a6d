"""Write a table that people will open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from somnocam.storage.atomic import atomic_file

Rows = Iterable[Mapping[str, object]]


def csv_bytes(columns: Sequence[str], rows: Rows) -> bytes:
    """UTF-8 with the mark that Excel needs. Text that would run as a formula gets a quote."""
    writer = csv.DictWriter(text := io.StringIO(), columns)
    writer.writeheader()
    writer.writerows({name: _as_text(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def write_csv(path: Path, columns: Sequence[str], rows: Rows) -> None:
    with atomic_file(path) as draft:
        draft.write_bytes(csv_bytes(columns, rows))


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
