"""Fit the event scorer to a lab's scored studies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam.analysis.alignment import align_scoring_with_result
from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ, STAGES
from somnocam.core.counting import SHORTEST_FOR_INDEX_S, CountedTime
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.progress import Progress, no_progress
from somnocam.core.traces import Breathing
from somnocam.core.words import format_duration
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.tables.numbers import read_numbers
from somnocam.models.events import KIND, EventScorer, ScoredCandidates, fit_scorer, scorer_agreement
from somnocam.models.store import check_replaceable
from somnocam.pipelines.train.studies import ListedResult, TrainingReport, list_results
from somnocam.results.folder import load_result
from somnocam.signals.breathing.candidates import MeasuredDips, find_candidates
from somnocam.signals.scored_index import has_breathing_events, respiratory_spans, scored_sleep_mask

_FOLDS = 5  # Judgement
# Judgement: with less, neither the fit nor its check on people left out means much.
_FEWEST_PEOPLE = 3
_FEWEST_EVENTS = 30


def train_events(
    manifest: Path, output: Path, results: Path | None = None, progress: Progress = no_progress
) -> TrainingReport:
    """Train on a table with the columns `result`, `scoring` and `person`, and write the model.

    `scoring` may be left out for results that were analysed with theirs. Fitting starts from the
    shipped weights, so a few studies adjust them and many replace them.
    """
    check_replaceable(output, KIND)
    listed, notes = list_results(manifest, results, _may_be_scored, "no file of scoring")
    studies = _read_studies(listed, notes, progress)
    people = {study.person for study in studies}
    matched = sum(int(study.is_real.sum()) for study in studies)
    if len(people) < _FEWEST_PEOPLE or matched < _FEWEST_EVENTS:
        raise InputError(
            f"{manifest}: training needs {_FEWEST_PEOPLE} people and {_FEWEST_EVENTS} scored "
            f"events that show in the breathing. It has {len(people)} and {matched}. Add studies."
        )
    shipped = EventScorer.read()
    before = scorer_agreement(studies, [shipped.confidences(study) for study in studies])
    after = scorer_agreement(studies, _cross_validate(studies, shipped))
    if after["brier"] > before["brier"] or after["index_error"] > before["index_error"]:
        notes.append("On people left out, this model is not clearly better than the shipped one.")
    scorer = fit_scorer(studies, shipped)
    scorer.write(output, nights=len(studies), people=len(people), cross_validation=after)
    return TrainingReport(len(studies), len(people), after, notes, before)


def stored_candidates(night: NightData) -> MeasuredDips:
    """Find a result's candidates again from its signals, so that results of any version serve.

    A result keeps only the night's median floor, and not which small movements began a new spell,
    so a few candidates can differ from those of the analysis.
    """
    signals = night.signals
    floor = night.summary["breathing"]["floor"]
    usable = CountedTime.from_night(night).usable
    restarts_s = []
    movements = []
    for event in night.events:
        if event.type in ("body_movement", "artefact") and event.rule != "passing_object":
            restarts_s.append(event.end_s)
        if event.type in ("body_movement", "limb_movement"):
            movements.append(event)
    breathing = Breathing(
        sensor=night.summary["breathing"]["sensor"],
        whole=Signal(np.where(usable, signals["Breathing"].values, np.nan), RATE_HZ),
        restarts_s=restarts_s,
        regions=(signals["Upper"], signals["Lower"]) if "Upper" in signals else None,
        floor=Signal(np.full(len(usable), floor), RATE_HZ) if floor else None,
    )
    return find_candidates(breathing, movements)


def _may_be_scored(entry: NightEntry) -> bool:
    """Return whether a night has a file of scoring, or an EDF, which can hold its own."""
    return bool(entry.scoring or entry.psg or is_edf(entry.video))


def _read_studies(
    listed: Sequence[ListedResult], notes: list[str], progress: Progress
) -> list[ScoredCandidates]:
    """Return the nights that have enough scored sleep, and add a note on each of the others."""
    studies = []
    for done, result in enumerate(listed):
        progress("Reading studies", done, len(listed))
        with result.row.named_in_errors():
            study = _read_study(result, notes)
        if study.denominator_s >= SHORTEST_FOR_INDEX_S:
            studies.append(study)
        else:
            notes.append(
                f"Line {result.row.line} is left out: {result.folder.name} has under "
                f"{format_duration(SHORTEST_FOR_INDEX_S)} of usable sleep in the time that was "
                "scored."
            )
    return studies


def _read_study(listed: ListedResult, notes: list[str]) -> ScoredCandidates:
    """Match a result's candidates with its scoring. Sleep is by the scoring, if it has stages."""
    night = load_result(listed.folder)
    spans, extent = _read_scoring(listed, night, notes)
    time = CountedTime.from_night(night).restricted_to(extent)
    asleep = time.asleep
    if any(span.type in STAGES for span in spans):
        asleep = scored_sleep_mask(spans, len(extent))
    dips = stored_candidates(night)
    return ScoredCandidates.of(listed.person, dips, respiratory_spans(spans), time.usable & asleep)


def _read_scoring(
    listed: ListedResult, night: NightData, notes: list[str]
) -> tuple[Sequence[Event], Mask]:
    """Return the scored spans on the night's clock, and the samples that the scoring covers."""
    row = listed.row
    length = len(night.signals["Usable"].values)
    if not row.cells.get("scoring"):
        holds_events = night.scored and has_breathing_events(night.scored)
        if not night.summary["scoring"] and not holds_events:
            raise InputError("its result has no scored breathing events. Give a column scoring.")
        return night.scored, np.ones(length, bool)
    path = row.file("scoring")
    scoring = align_scoring_with_result(night, with_companions([path]), _stated_offset_s(listed))
    if not has_breathing_events(scoring.spans):
        raise InputError(f"{path.name} has no breathing events. Give the whole scoring.")
    notes += [f"Line {row.line}: {note}" for note in scoring.notes]
    return scoring.spans, scoring.extent(length)


def _stated_offset_s(listed: ListedResult) -> float | None:
    if "offset" not in listed.row.cells:
        return None
    (offset_s,) = read_numbers([listed.row], "offset")[0]
    return None if np.isnan(offset_s) else offset_s


def _cross_validate(studies: Sequence[ScoredCandidates], start: EventScorer) -> list[Floats]:
    """Return each study's confidences by a model that was fitted without its person."""
    people = sorted({study.person for study in studies})
    fold_of = {person: index % _FOLDS for index, person in enumerate(people)}
    scorers = {}
    for fold in set(fold_of.values()):
        others = [study for study in studies if fold_of[study.person] != fold]
        scorers[fold] = fit_scorer(others, start)
    return [scorers[fold_of[study.person]].confidences(study) for study in studies]
