"""Fit the severity classifier to a user's own results."""

from dataclasses import replace
from pathlib import Path

from somnocam.analysis.alignment import PsgPlace
from somnocam.core.constants import MAX_AHI
from somnocam.core.settings import NightSettings
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.reading import Row
from somnocam.formats.tables.times import UNKNOWN
from somnocam.models.osa import FEATURES, FEATURES_0_2_0, KIND, OsaFeatures, cross_validate, fit_osa
from somnocam.models.store import check_replaceable
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import review_totals
from somnocam.pipelines.train.studies import TrainingReport, list_results
from somnocam.results.folder import load_result, read_features, read_summary
from somnocam.signals.scored_index import index_per_sleep


def train_osa(manifest: Path, output: Path, results: Path | None = None) -> TrainingReport:
    """Train on a table with the columns `result`, `ahi` and `person`, and write the model.

    An `ahi` of "reviewed" takes the review's index.
    """
    check_replaceable(output, KIND)
    listed, notes = list_results(
        manifest,
        results,
        lambda e: e.ahi is not None or bool(e.scoring),
        "neither an ahi nor scoring",
    )
    if listed and not listed[0].row.cells.keys() & {"ahi", "scoring"}:
        raise InputError(f"{manifest}: no line names the columns result and ahi. Add a header.")
    nights, ahi, people = [], [], []
    for each in listed:
        row, folder = each.row, each.folder
        if (index := _index(row, folder)) > MAX_AHI:
            raise row.error(f"an AHI of {index:g} is not possible. Give events per hour.")
        if (features := _features(row, folder)) is None:
            notes.append(f"Line {row.line} is left out: {folder.name} has too little usable video.")
            continue
        nights.append(features)
        ahi.append(index)
        people.append(each.person)
    names = FEATURES
    if earlier := sum(not night.keys() >= set(FEATURES) for night in nights):
        names = FEATURES_0_2_0
        notes.append(
            f"Version 0.2.0 made {format_count(earlier, 'result')} of these. It counted fewer events, "
            "so this model may overstate severity. Analyse them again, and then train again."
        )
    try:
        scores = cross_validate(nights, ahi, people, names)
    except InputError as error:
        raise InputError(f"{manifest}: {error}") from error
    training = TrainingReport(len(nights), len(set(people)), scores, notes)
    fit_osa(nights, ahi, people, names).write(
        output, nights=training.nights, people=training.people, cross_validation=scores
    )
    return training


def _index(row: Row, folder: Path) -> float:
    if row.cells.get("ahi", "").casefold() in ("review", "reviewed"):
        return _reviewed_index(row, folder)
    if row.cells.get("ahi") or not row.cells.get("scoring"):
        return replace(row, cells={"ahi": "", **row.cells}).number("ahi")
    with row.named_in_errors():
        summary = read_summary(folder)
    recorded = PsgPlace.of(summary["psg"]).recorded if summary["psg"] else UNKNOWN
    scored = read_scoring(with_companions([row.file("scoring")]), recorded)
    scored = with_hypopnea_rule(scored, NightSettings.of(summary).hypopnea_rule)
    if (index := index_per_sleep(scored.spans)) is None:
        raise row.error("its scoring lacks stages or breathing events. Give its ahi.")
    return index["events_per_hour"]


def _reviewed_index(row: Row, folder: Path) -> float:
    with row.named_in_errors():
        night = load_result(folder)
        review = review_totals(night, ReviewLog(night).final_items())
    if left := review["to_decide"] - review["decided"]:
        raise row.error(f"{folder.name} has {format_count(left, 'event')} not reviewed yet.")
    if review["events_per_hour"] is None:
        raise row.error(f"the review of {folder.name} gives no index. {review['reason']}")
    return float(review["events_per_hour"])


def _features(row: Row, folder: Path) -> OsaFeatures | None:
    with row.named_in_errors():
        features = read_features(folder)
    return features if features and features.keys() >= set(FEATURES_0_2_0) else None
