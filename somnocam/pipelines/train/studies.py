"""Read the table of a lab's result folders that the `train` commands learn from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from somnocam.core.schema.evaluation import KappaGroup
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, read_nights
from somnocam.formats.tables.reading import NoHeaderError, Row, read_table
from somnocam.pipelines.arguments import PathName
from somnocam.pipelines.batch.run import run_batch

NO_PERSON_COLUMN = "There is no person column, so each night counts as a different person."
_FOLDS = 5  # Judgement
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
    manifest: Path, results: PathName | None, is_labelled: Callable[[NightEntry], bool], lack: str
) -> tuple[list[ListedResult], list[str]]:
    """Return the rows that have a result, and notes for the user.

    Result folders are relative to the manifest. A batch's manifest serves too: its nights are
    analysed into `results`, unless they are there. A night that fails `is_labelled` is refused
    before any is analysed, with `lack` saying what it lacks.
    """
    try:
        rows = read_table(manifest, ["result"])
    except NoHeaderError:
        folder = Path(results or manifest.parent / "results")
        rows = _analyse_nights(manifest, folder, is_labelled, lack)
    if not rows:
        raise InputError(f"{manifest}: lists no nights. Add a row for each result folder.")
    person_column = _person_column(rows)
    notes = [] if person_column else [NO_PERSON_COLUMN]
    listed = []
    line_of_folder: dict[Path, int] = {}
    for row in rows:
        if row.cells.get("status") in ("failed", "waiting"):  # in the table that `batch` writes
            notes.append(f"Line {row.line} has no result. {row.cells.get('reason', '')}".strip())
            continue
        if not row.cells["result"]:
            raise row.error("result is empty. Give the folder that `somnocam analyze` wrote.")
        folder = row.file("result")
        first_line = line_of_folder.setdefault(folder.resolve(), row.line)
        if first_line != row.line:
            raise row.error(f"this result is already on line {first_line}. Remove one.")
        if person_column and not row.cells[person_column]:
            raise row.error(f"{person_column} is empty. Say whose night it is.")
        person = row.cells[person_column].casefold() if person_column else str(row.line)
        listed.append(ListedResult(row, folder, person))
    return listed, notes


def folds_of_people(people: Iterable[str]) -> dict[str, int]:
    """Return the fold of cross-validation in which each person is left out."""
    return {person: index % _FOLDS for index, person in enumerate(sorted(set(people)))}


def _person_column(rows: Sequence[Row]) -> str | None:
    """Return the name of the column that says whose night a row is, if one is filled in."""
    for name in _PERSON_COLUMNS:
        if any(row.cells.get(name) for row in rows):
            return name
    return None


def _analyse_nights(
    manifest: Path, results: Path, is_labelled: Callable[[NightEntry], bool], lack: str
) -> list[Row]:
    """Run a batch on a manifest, and return its nights' rows of the cohort's table."""
    entries, _ = read_nights(manifest)
    for entry in entries:
        if not is_labelled(entry):
            raise InputError(f"{manifest}: {entry.id} has {lack}. Give one.")
    cohort = run_batch(manifest, results, NightSettings())
    rows = read_table(cohort.table, ["result"])
    return rows[: len(entries)]  # Nights of earlier batches into the same folder come after these.
