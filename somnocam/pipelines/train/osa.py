"""Fit the severity classifier to a user's own results."""

from dataclasses import dataclass, replace
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.result.folder import load, read_summary
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.manifest import read_nights
from somnocam.formats.tables.reading import NoHeaderError, Row, read_table
from somnocam.models.osa import FEATURES, KIND, Features, cross_validate, fit_osa
from somnocam.models.store import check_replaceable
from somnocam.pipelines.batch.run import batch
from somnocam.pipelines.review.book import Book
from somnocam.pipelines.review.outcome import totals
from somnocam.signals.breathing.scored_index import index_per_sleep
from somnocam.types import MAX_AHI

_PERSON_COLUMNS = ("person", "subject", "patient")


@dataclass(frozen=True)
class Training:
    """How the training went. `scores` come from cross-validation by person."""

    nights: int
    people: int
    scores: dict[str, float]
    notes: list[str]


def train_osa(manifest: Path, output: Path, results: Path | None = None) -> Training:
    """Train on a table with the columns `result`, `ahi` and `person`, and write the model.

    Result folders are relative to the manifest. An `ahi` of "reviewed" takes the review's index.
    A batch's manifest serves too: its nights are analysed into `results`, unless they are there.
    """
    check_replaceable(output, KIND)
    try:
        rows = read_table(manifest, ["result"])
    except NoHeaderError:
        rows = _analysed(manifest, results or manifest.parent / "results")
    if not rows:
        raise InputError(f"{manifest}: lists no nights. Add a row for each result folder.")
    if not rows[0].cells.keys() & {"ahi", "scoring"}:
        raise InputError(f"{manifest}: no line names the columns result and ahi. Add a header.")
    person_column = next(
        (name for name in _PERSON_COLUMNS if any(row.cells.get(name) for row in rows)), None
    )
    notes = (
        []
        if person_column
        else ["There is no person column, so each night counts as a different person."]
    )
    nights, ahi, people, lines = [], [], [], dict[Path, int]()
    for row in rows:
        if row.cells.get("status") in ("failed", "waiting"):  # in the table that `batch` writes
            notes.append(f"Line {row.line} has no result. {row.cells.get('reason', '')}".strip())
            continue
        folder = _folder(row)
        if (first := lines.setdefault(folder.resolve(), row.line)) != row.line:
            raise row.error(f"this result is already on line {first}. Remove one.")
        if (index := _index(row, folder)) > MAX_AHI:
            raise row.error(f"an AHI of {index:g} is not possible. Give events per hour.")
        if person_column and not row.cells[person_column]:
            raise row.error(f"{person_column} is empty. Say whose night it is.")
        if (features := _features(row, folder)) is None:
            notes.append(f"Line {row.line} is left out: {folder.name} has too little usable video.")
            continue
        nights.append(features)
        ahi.append(index)
        people.append(row.cells[person_column].casefold() if person_column else str(row.line))
    try:
        scores = cross_validate(nights, ahi, people)
    except InputError as error:
        raise InputError(f"{manifest}: {error}") from error
    training = Training(len(nights), len(set(people)), scores, notes)
    fit_osa(nights, ahi, people).write(
        output, nights=training.nights, people=training.people, cross_validation=scores
    )
    return training


def _folder(row: Row) -> Path:
    if not row.cells["result"]:
        raise row.error("result is empty. Give the folder that `somnocam analyze` wrote.")
    return row.file("result")


def _analysed(manifest: Path, results: Path) -> list[Row]:
    entries, _ = read_nights(manifest)
    if unlabelled := [entry.id for entry in entries if entry.ahi is None and not entry.scoring]:
        raise InputError(f"{manifest}: {unlabelled[0]} has neither an ahi nor scoring. Give one.")
    return read_table(batch(manifest, results).table, ["result"])


def _index(row: Row, folder: Path) -> float:
    if row.cells.get("ahi", "").casefold() in ("review", "reviewed"):
        return _reviewed_index(row, folder)
    if row.cells.get("ahi") or not row.cells.get("scoring"):
        return replace(row, cells={"ahi": "", **row.cells}).number("ahi")
    if (index := index_per_sleep(read_scoring([row.file("scoring")]).spans)) is None:
        raise row.error("its scoring lacks stages or breathing events. Give its ahi.")
    return index["events_per_hour"]


def _reviewed_index(row: Row, folder: Path) -> float:
    try:
        night = load(folder)
        review = totals(night, Book(night).final_items())
    except InputError as error:
        raise row.error(str(error)) from error
    if left := review["to_decide"] - review["decided"]:
        raise row.error(f"{left} event(s) of {folder.name} are not reviewed yet.")
    if review["events_per_hour"] is None:
        raise row.error(f"the review of {folder.name} gives no index. {review['reason']}")
    return float(review["events_per_hour"])


def _features(row: Row, folder: Path) -> Features | None:
    try:
        summary = read_summary(folder)
    except InputError as error:
        raise row.error(str(error)) from error
    features = (summary.get("unaided") or summary)["osa"]["features"]
    return features if features and set(features) == set(FEATURES) else None
