"""Write and read the CSV files of a result. Their columns are the fields of their rows' types."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter

from somnocam.core.events import Event, Posture
from somnocam.core.night import Epoch

Row = TypeVar("Row", Event, Epoch, Posture)


def write_events(path: Path, events: Sequence[Event]) -> None:
    """Write a row for each event, with ids that count from 1."""
    rows = ({"id": number, **vars(event)} for number, event in enumerate(events, 1))
    _write_csv(path, ["id", *_column_names(Event)], rows)


def write_epochs(path: Path, epochs: Sequence[Epoch]) -> None:
    """Write a row for each epoch. An optional column is left out if all of it would be empty."""
    columns = []
    for field in fields(Epoch):
        is_required = field.default is MISSING
        if is_required or any(getattr(epoch, field.name) is not None for epoch in epochs):
            columns.append(field.name)
    _write_csv(path, columns, map(vars, epochs))


def write_postures(path: Path, postures: Sequence[Posture]) -> None:
    """Write a row for each stretch in one posture."""
    _write_csv(path, _column_names(Posture), map(vars, postures))


def read_events(path: Path) -> tuple[Event, ...]:
    """Return the events in `events.csv` or `scored.csv`."""
    rows = _read_csv(path)
    for row in rows:
        for column in ("source", "rule"):
            row[column] = row[column] or ""
    return _parse_rows(rows, Event)


def read_epochs(path: Path) -> tuple[Epoch, ...]:
    """Return the epochs in `epochs.csv`."""
    return _parse_rows(_read_csv(path), Epoch)


def read_postures(path: Path) -> tuple[Posture, ...]:
    """Return the stretches in `postures.csv`."""
    return _parse_rows(_read_csv(path), Posture)


def _column_names(kind: type[Row]) -> list[str]:
    return [field.name for field in fields(kind)]


def _write_csv(path: Path, columns: list[str], rows: Iterable[Mapping[str, object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in rows:
            writer.writerow([_as_cell(row[column]) for column in columns])


def _as_cell(value: object) -> object:
    return int(value) if isinstance(value, bool) else value


def _read_csv(path: Path) -> list[dict[str, str | None]]:
    """Return the rows by their columns' names, with None for each empty cell."""
    text = path.read_text(encoding="utf-8-sig")
    if not text.endswith("\n"):
        raise ValueError("The file is cut off.")
    rows = csv.DictReader(text.splitlines(keepends=True))
    return [{column: cell or None for column, cell in row.items()} for row in rows]


def _parse_rows(rows: list[dict[str, str | None]], kind: type[Row]) -> tuple[Row, ...]:
    parser = TypeAdapter(kind)
    return tuple(parser.validate_python(row) for row in rows)
