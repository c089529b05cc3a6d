"""The CSV files of a result."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, asdict, fields
from pathlib import Path

from somnocam.core.events import Event, Posture
from somnocam.core.night import Epoch


def write_events(path: Path, events: Sequence[Event]) -> None:
    rows = ({"id": number, **asdict(event)} for number, event in enumerate(events, 1))
    _write_csv(path, ["id", *(field.name for field in fields(Event))], rows)


def write_epochs(path: Path, epochs: Sequence[Epoch]) -> None:
    measured = [
        field.name
        for field in fields(Epoch)
        if field.default is MISSING or any(getattr(e, field.name) is not None for e in epochs)
    ]
    _write_csv(path, measured, map(asdict, epochs))


def write_postures(path: Path, postures: Sequence[Posture]) -> None:
    _write_csv(path, [field.name for field in fields(Posture)], map(asdict, postures))


def read_events(path: Path) -> tuple[Event, ...]:
    return tuple(map(_event, _read_csv(path)))


def read_epochs(path: Path) -> tuple[Epoch, ...]:
    return tuple(map(_epoch, _read_csv(path)))


def read_postures(path: Path) -> tuple[Posture, ...]:
    return tuple(map(_posture, _read_csv(path)))


def _write_csv(path: Path, columns: list[str], rows: Iterable[Mapping[str, object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {key: int(cell) if isinstance(cell, bool) else cell for key, cell in row.items()}
            )


def _read_csv(path: Path) -> list[dict[str, str]]:
    text = path.read_text(encoding="utf-8-sig")
    if not text.endswith("\n"):
        raise ValueError("cut off")
    return list(csv.DictReader(text.splitlines(keepends=True)))


def _event(row: dict[str, str]) -> Event:
    return Event(
        onset_s=float(row["onset_s"]),
        duration_s=float(row["duration_s"]),
        type=row["type"],
        confidence=float(row["confidence"]),
        source=row["source"],
        rule=row["rule"],
        size=_optional(row["size"]),
        direction_deg=_optional(row["direction_deg"]),
    )


def _epoch(row: dict[str, str]) -> Epoch:
    """The columns after `sleep_wake` are there only if they have something to hold."""
    return Epoch(
        onset_s=float(row["onset_s"]),
        usable=bool(int(row["usable"])),
        activity=_optional(row["activity"]),
        breathing_rate_bpm=_optional(row["breathing_rate_bpm"]),
        posture=row["posture"] or None,
        sleep_wake=row["sleep_wake"] or None,
        stage=row.get("stage") or None,
        p_w=_optional(row.get("p_w")),
        p_n1=_optional(row.get("p_n1")),
        p_n2=_optional(row.get("p_n2")),
        p_n3=_optional(row.get("p_n3")),
        p_r=_optional(row.get("p_r")),
        heart_rate_bpm=_optional(row.get("heart_rate_bpm")),
        phase=row.get("phase") or None,
        sadeh=row.get("sadeh") or None,
        eeg_stage=row.get("eeg_stage") or None,
        left_out=row.get("left_out") or None,
    )


def _posture(row: dict[str, str]) -> Posture:
    times_s = float(row["onset_s"]), float(row["duration_s"])
    chances = _optional(row["confidence"]), _optional(row.get("p_supine"))
    return Posture(*times_s, row["posture"], *chances)


def _optional(cell: str | None) -> float | None:
    return float(cell) if cell else None
