"""The cohort table, which has a row for each night of a batch."""

import csv
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from somnocam.core.night import NightData
from somnocam.core.schema.cohort import CohortRow
from somnocam.core.schema.summary import Summary
from somnocam.errors import OutputError
from somnocam.formats.manifest import NightEntry
from somnocam.formats.tables.own_columns import as_dataframe, with_common_headings, without_clashes
from somnocam.formats.tables.spreadsheet import csv_bytes, unescape_formula, write_csv
from somnocam.pipelines.cohort_cells import Cell, result_cells
from somnocam.results.batch_record import read_batch_record
from somnocam.results.folder import EVENTS
from somnocam.results.locks import rewriting_pages
from somnocam.verdict.weighing import Verdict

if TYPE_CHECKING:
    from pandas import DataFrame

COHORT = "cohort.csv"
COLUMNS = list(CohortRow.__annotations__)
_OUR_FIRST_COLUMNS = 4  # A table that begins with these was written by somnocam.


class NightOutcome(NamedTuple):
    """What became of one night of a batch.

    Attributes
    ----------
    status
        "done", "skipped" (done by an earlier run), "failed" or "waiting".
    reason
        Why it failed, or why it was skipped in spite of a change.
    summary, verdict, cells
        Those of its result, if it has one.
    """

    status: str
    reason: str = ""
    summary: Summary | None = None
    verdict: Verdict | None = None
    cells: Mapping[str, Cell] | None = None

    def with_result(self, night: NightData, verdict: Verdict) -> "NightOutcome":
        """Return this outcome with all that the table needs of the night's result."""
        cells = result_cells(night, verdict)
        return self._replace(summary=night.summary, verdict=verdict, cells=cells)


@dataclass(frozen=True, repr=False)
class Cohort:
    """How a batch went.

    Attributes
    ----------
    folder
        The folder that holds the results and `cohort.csv`.
    entries, outcomes
        Each night as it was listed, and what became of it.
    notes
        What the user should know of how the list of nights was read.
    trends
        The trends pages that were written, one for each camera on a card.
    """

    folder: Path
    entries: Sequence[NightEntry]
    outcomes: Sequence[NightOutcome]
    notes: Sequence[str] = ()
    trends: Sequence[Path] = ()

    @property
    def table(self) -> Path:
        """The path of `cohort.csv`."""
        return self.folder / COHORT

    @property
    def rows(self) -> list[dict[str, Cell]]:
        """The rows of the table, with None for an empty cell."""
        nights = zip(self.entries, self.outcomes, strict=True)
        rows = [_night_row(entry, outcome) for entry, outcome in nights]
        return with_common_headings(COLUMNS, rows)[1]

    def count(self, status: str) -> int:
        """Return the number of nights that are "done", "skipped", "failed" or "waiting"."""
        return sum(outcome.status == status for outcome in self.outcomes)

    def to_dataframe(self) -> "DataFrame":
        """Return the table as a data frame, indexed by the nights' ids. This needs pandas."""
        return as_dataframe(COLUMNS, self.rows).set_index("id")

    def write(self, is_of_another_batch: Callable[[Path], bool]) -> None:
        """Write the table. The rows of other batches' results stay, after this one's."""
        rows = self.rows
        own = {row["result"] for row in rows}
        with rewriting_pages(self.folder):
            for row in read_cohort_rows(self.table):
                name = row["result"]
                if name and name not in own and is_of_another_batch(self.folder / str(name)):
                    rows.append({heading: cell for heading, cell in row.items() if cell})
            write_csv(self.table, *with_common_headings(COLUMNS, rows))

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return f"<Cohort of {len(self.entries)} in {self.folder}, {self.count('failed')} failed>"


def check_output(folder: Path) -> None:
    """Raise an `OutputError` if the folder is a file, or has a table that we did not write."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder}: is a file. Give a folder for the results.")
    table = folder / COHORT
    with suppress(OSError):  # There is none yet, or another program has it locked.
        if b"id,status,reason," not in table.read_bytes()[:30]:
            raise OutputError(f"{table}: was not written by somnocam. Move it, or write elsewhere.")


def renew_table(
    folder: Path, changed: Mapping[str, dict[str, Cell]], *, prune: bool = False
) -> None:
    """Bring a folder's table up to date, given new `result_cells` by the names of their results.

    A row follows its result if that has been renamed. With `prune`, it goes if the result is gone.
    """
    table = folder / COHORT
    if not read_cohort_rows(table):
        return
    with rewriting_pages(folder):
        before = read_cohort_rows(table)
        rows = []
        for row in before:
            if not row["result"]:
                rows.append(row)
                continue
            name = _current_result_name(row, folder)
            if name:
                rows.append(row | {"result": f"./{name}"} | changed.get(name, {}))
            elif not prune:
                rows.append(row)
        columns = list(dict.fromkeys([*before[0], *COLUMNS])) if before else COLUMNS
        if csv_bytes(columns, rows) != csv_bytes(columns, before):
            write_csv(table, columns, rows)


def _current_result_name(row: dict[str, Cell], folder: Path) -> str | None:
    """Return the name of a row's result. One that was renamed is known by the batch's id for it."""
    listed = folder / str(row["result"])
    # A result is known by its events, as its summary is away for a moment while it is replaced.
    if (listed / EVENTS).exists():
        return listed.name
    for events in sorted(folder.glob(f"[!.]*/{EVENTS}")):
        record = read_batch_record(events.parent)
        if record and record.id == row["id"]:
            return events.parent.name
    return None


def read_cohort_rows(table: Path) -> list[dict[str, Cell]]:
    """Return the rows of a cohort table, or none if somnocam did not write it."""
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            header = reader.fieldnames or []
            if header[:_OUR_FIRST_COLUMNS] != COLUMNS[:_OUR_FIRST_COLUMNS]:
                return []
            return [_parse_row(row) for row in reader]
    except (OSError, ValueError, csv.Error):
        return []


def _parse_row(row: Mapping[str, str | None]) -> dict[str, Cell]:
    """Return a row as it was before it was written, with None for an empty cell."""
    cells: dict[str, Cell] = {}
    for heading, text in row.items():
        if heading:
            cells[unescape_formula(heading)] = unescape_formula(text) if text else None
    return cells


def _night_row(entry: NightEntry, outcome: NightOutcome) -> dict[str, Cell]:
    row: dict[str, Cell] = {
        "id": entry.id,
        "status": "done" if outcome.status == "skipped" else outcome.status,
        "reason": outcome.reason or None,
        "person": entry.person or None,
        "ahi": entry.ahi,
        "video": str(entry.video),
        "psg": str(entry.psg) if entry.psg else None,
        "scoring": str(entry.scoring) if entry.scoring else None,
    }
    if outcome.cells:
        row["result"] = f"./{entry.folder_name}"
        row |= outcome.cells
    for heading, text in without_clashes(entry.own_cells, COLUMNS).items():
        row[heading] = text or None
    return row
