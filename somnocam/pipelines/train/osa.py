"""Fit the severity classifier to a user's own results.

It needs three people on either side of each of AHI 5, 15 and 30, and dozens before its scores mean
much. Its probabilities reflect the mix of severities in the manifest. It learns the event rates of
the scorer and the sleep model that made the results, so it must be used with those.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnocam.core.clocks import Timing
from somnocam.core.constants import MAX_AHI
from somnocam.core.settings import NightSettings
from somnocam.core.words import format_count, format_nights
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.reading import Row
from somnocam.models.osa import FEATURES, FEATURES_0_2_0, KIND, OsaFeatures, cross_validate, fit_osa
from somnocam.models.store import check_replaceable
from somnocam.pipelines.arguments import PathName
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.train.scored_results import BY_DEVICE
from somnocam.pipelines.train.studies import TrainingReport, list_results
from somnocam.results.folder import load_result, read_features, read_summary
from somnocam.signals.scored_index import index_per_sleep


def train_osa(
    manifest: PathName, output: PathName, results: PathName | None = None
) -> TrainingReport:
    """Train on a table with the columns `result`, `ahi` and `person`, and write the model.

    An `ahi` of "reviewed" takes the review's index. A batch's manifest serves too, and its nights
    are analysed into the folder `results`. Returns the cross-validated scores.
    """
    manifest = Path(manifest)
    output = Path(output)
    check_replaceable(output, KIND)
    listed, notes = list_results(manifest, results, _has_reference, "neither an ahi nor scoring")
    if listed and listed[0].row.cells.keys().isdisjoint({"ahi", "scoring"}):
        raise InputError(f"{manifest}: no line names the columns result and ahi. Add a header.")

    nights = []
    ahis = []
    people = []
    left_out: Counter[str] = Counter()
    for result in listed:
        row = result.row
        ahi = _reference_ahi(row, result.folder)
        if ahi > MAX_AHI:
            raise row.error(f"an AHI of {ahi:g} is not possible. Give events per hour.")
        features = _stored_features(row, result.folder)
        if features is None:
            lack = _lack_of(result.folder)
            left_out[lack] += 1
            notes.append(f"Line {row.line} is left out: {result.folder.name} has {lack}.")
            continue
        nights.append(features)
        ahis.append(ahi)
        people.append(result.person)

    causes = " and ".join(f"{format_nights(count)} with {lack}" for lack, count in left_out.items())
    if left_out and not nights:
        raise InputError(
            f"{manifest}: this classifier learns from video, and these are {causes}. Add nights "
            "that were analysed with a clear video."
        )

    feature_names = FEATURES
    old_nights = [night for night in nights if not set(FEATURES).issubset(night)]
    if old_nights:
        feature_names = FEATURES_0_2_0
        notes.append(
            f"Version 0.2.0 made {format_count(len(old_nights), 'result')} of these. It counted "
            "fewer events, so this model may overstate severity. Analyse them again, and then "
            "train again."
        )
    try:
        scores = cross_validate(nights, ahis, people, feature_names)
    except InputError as error:
        without = f" It had to leave out {causes}." if left_out else ""
        raise InputError(f"{manifest}: {error}{without}") from error
    report = TrainingReport(len(nights), len(set(people)), scores, notes)
    model = fit_osa(nights, ahis, people, feature_names)
    model.write(output, nights=report.nights, people=report.people, cross_validation=scores)
    return report


def _lack_of(folder: Path) -> str:
    """Return what a result lacks that has no features for the classifier."""
    with suppress(InputError):
        if read_summary(folder)["respiratory"]["source"] != "video":
            return "no video"
    return "too little usable video"


def _has_reference(entry: NightEntry) -> bool:
    return entry.ahi is not None or bool(entry.scoring)


def _reference_ahi(row: Row, folder: Path) -> float:
    """Return a row's AHI: its number, or else that of the result's review or of its scoring."""
    ahi_cell = row.cells.get("ahi", "")
    if ahi_cell.casefold() in ("review", "reviewed"):
        return _reviewed_ahi(row, folder)
    if not ahi_cell and row.cells.get("scoring"):
        return _scored_ahi(row, folder)
    # The cell is added if the table lacks it, so that the error says that it is empty.
    return replace(row, cells={"ahi": "", **row.cells}).number("ahi")


def _scored_ahi(row: Row, folder: Path) -> float:
    with row.named_in_errors():
        summary = read_summary(folder)
    timing = Timing.of_psg(summary["psg"]) if summary["psg"] else Timing()
    scoring = read_scoring(with_companions([row.file("scoring")]), timing)
    scoring = with_hypopnea_rule(scoring, NightSettings.of(summary).hypopnea_rule)
    if scoring.scorer == "device":
        raise row.error(BY_DEVICE)
    index = index_per_sleep(scoring.spans)
    if index is None:
        raise row.error("its scoring lacks stages or breathing events. Give its ahi.")
    return index["events_per_hour"]


def _reviewed_ahi(row: Row, folder: Path) -> float:
    with row.named_in_errors():
        review = ReviewLog(load_result(folder)).in_use
    if review is None:
        raise row.error(f"{folder.name} has no review. Review it, or give its ahi.")
    if review.undecided:
        undecided = format_count(review.undecided, "event")
        raise row.error(f"{folder.name} has {undecided} not reviewed yet.")
    if review.open_differences:
        raise row.error(f"{folder.name} has the {review.name}. Settle them first.")
    if review.totals["events_per_hour"] is None:
        raise row.error(f"the review of {folder.name} gives no index. {review.totals['reason']}")
    return float(review.totals["events_per_hour"])


def _stored_features(row: Row, folder: Path) -> OsaFeatures | None:
    """Return a result's features, or None unless it has at least those of version 0.2.0."""
    with row.named_in_errors():
        features = read_features(folder)
    if features and set(FEATURES_0_2_0).issubset(features):
        return features
    return None
