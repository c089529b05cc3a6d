"""Read the table of a lab's result folders that `train osa` and `train events` learn from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from somnocam.core.schema.evaluation import KappaGroup
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, read_nights
from somnocam.formats.tables.reading import NoHeaderError, Row, read_table
from somnocam.pipelines.batch.run import batch

_PERSON_COLUMNS = ("person", "subject", "patient")


@dataclass(frozen=True)
class TrainingReport:
    """How the training went. `scores` come from cross-validation by person.

    `before` holds the shipped model's scores on the same studies, where they were measured.
    `by_night` holds each stager's kappa for single nights.
    """

    nights: int
    people: int
    scores: dict[str, float]
    notes: list[str]
    before: dict[str, float] | None = None
    by_night: Mapping[str, dict[str, KappaGroup]] = field(default_factory=dict)


@dataclass(frozen=True)
class ListedResult:
    """A row of the table, with its result folder and whose night it is."""

    row: Row
    folder: Path
    person: str


def list_results(
    manifest: Path, results: Path | None, is_labelled: Callable[[NightEntry], bool], lack: str
) -> tuple[list[ListedResult], list[str]]:
    """Return the rows that have a result, and notes for the user.

    Result folders are relative to the manifest. A batch's manifest serves too: its nights are
    analysed into `results`, unless they are there. A night that fails `is_labelled` is refused
    before any is analysed, with `lack` saying what it has not.
    """
    try:
        rows = read_table(manifest, ["result"])
    except NoHeaderError:
        rows = _analysed(manifest, results or manifest.parent / "results", is_labelled, lack)
    if not rows:
        raise InputError(f"{manifest}: lists no nights. Add a row for each result folder.")
    column = next((n for n in _PERSON_COLUMNS if any(row.cells.get(n) for row in rows)), None)
    listed, notes, lines = [], [], dict[Path, int]()
    if column is None:
        notes.append("There is no person column, so each night counts as a different person.")
    for row in rows:
        if row.cells.get("status") in ("failed", "waiting"):  # in the table that `batch` writes
            notes.append(f"Line {row.line} has no result. {row.cells.get('reason', '')}".strip())
            continue
        if not row.cells["result"]:
            raise row.error("result is empty. Give the folder that `somnocam analyze` wrote.")
        if (first := lines.setdefault(row.file("result").resolve(), row.line)) != row.line:
            raise row.error(f"this result is already on line {first}. Remove one.")
        if column and not row.cells[column]:
            raise row.error(f"{column} is empty. Say whose night it is.")
        person = row.cells[column].casefold() if column else str(row.line)
        listed.append(ListedResult(row, row.file("result"), person))
    return listed, notes


def _analysed(
    manifest: Path, results: Path, is_labelled: Callable[[NightEntry], bool], lack: str
) -> list[Row]:
    entries, _ = read_nights(manifest)
    if unlabelled := next((entry for entry in entries if not is_labelled(entry)), None):
        raise InputError(f"{manifest}: {unlabelled.id} has {lack}. Give one.")
    return read_table(batch(manifest, results).table, ["result"])[
        : len(entries)
    ]  # its own come first
