"""Fit the event scorer to a lab's scored studies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam.analysis.alignment import align_scoring_with_result
from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ, RESPIRATORY_TYPES, STAGES
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.progress import Progress, no_progress
from somnocam.core.traces import Breathing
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
from somnocam.signals.scored_index import has_breathing_events
from somnocam.signals.spans import epochs_to_mask, spans_to_mask

_FOLDS = 5
_FEWEST_PEOPLE, _FEWEST_EVENTS = 3, 30
_SHORTEST_S = 10 * 60


def train_events(
    manifest: Path, output: Path, results: Path | None = None, progress: Progress = no_progress
) -> TrainingReport:
    """Train on a table with the columns `result`, `scoring` and `person`, and write the model.

    `scoring` may be left out for results that were analysed with theirs. Fitting starts from the
    shipped weights, so a few studies adjust them and many replace them.
    """
    check_replaceable(output, KIND)
    (listed, notes), studies = (
        list_results(manifest, results, _may_be_scored, "no file of scoring"),
        [],
    )
    for done, each in enumerate(listed):
        progress("Reading studies", done, len(listed))
        with each.row.named_in_errors():
            study = _study(each, notes)
        if study.denominator_s < _SHORTEST_S:
            notes.append(
                f"Line {each.row.line} is left out: {each.folder.name} has under 10 min of usable "
                "sleep in the time that was scored."
            )
        else:
            studies.append(study)
    people, matched = {s.person for s in studies}, sum(int(s.is_real.sum()) for s in studies)
    if len(people) < _FEWEST_PEOPLE or matched < _FEWEST_EVENTS:
        raise InputError(
            f"{manifest}: training needs {_FEWEST_PEOPLE} people and {_FEWEST_EVENTS} scored "
            f"events that show in the breathing. It has {len(people)} and {matched}. Add studies."
        )
    shipped = EventScorer.read()
    before = scorer_agreement(studies, [shipped.confidences(study) for study in studies])
    after = scorer_agreement(studies, _held_out(studies, shipped))
    if any(after[error] > before[error] for error in ("brier", "index_error")):
        notes.append("On people left out, this model is not clearly better than the shipped one.")
    fit_scorer(studies, shipped).write(
        output, nights=len(studies), people=len(people), cross_validation=after
    )
    return TrainingReport(len(studies), len(people), after, notes, before)


def stored_candidates(night: NightData) -> MeasuredDips:
    """Find a result's candidates again from its signals, so that results of any version serve.

    A result keeps only the night's median floor, and not which small movements began a new spell,
    so a few candidates can differ from those of the analysis.
    """
    signals, floor = night.signals, night.summary["breathing"]["floor"]
    values = np.where(signals["Usable"].values > 0.5, signals["Breathing"].values, np.nan)
    breathing = Breathing(
        sensor=night.summary["breathing"]["sensor"],
        whole=Signal(values, RATE_HZ),
        restarts_s=[
            event.end_s
            for event in night.events
            if event.type in ("body_movement", "artefact") and event.rule != "passing_object"
        ],
        regions=(signals["Upper"], signals["Lower"]) if "Upper" in signals else None,
        floor=Signal(np.full(len(values), floor), RATE_HZ) if floor else None,
    )
    movements = [e for e in night.events if e.type in ("body_movement", "limb_movement")]
    return find_candidates(breathing, movements)


def _may_be_scored(entry: NightEntry) -> bool:
    """An EDF can hold its own scoring."""
    return bool(entry.scoring or entry.psg or is_edf(entry.video))


def _study(listed: ListedResult, notes: list[str]) -> ScoredCandidates:
    night = load_result(listed.folder)
    spans, scored = _scoring(listed, night, notes)
    if any(span.type in STAGES for span in spans):
        asleep = scored & spans_to_mask(
            (s for s in spans if s.type in STAGES[1:]), len(scored), RATE_HZ
        )
    else:
        asleep = scored & epochs_to_mask([epoch.counts for epoch in night.epochs], len(scored))
    events = [span for span in spans if span.type in RESPIRATORY_TYPES]
    usable = night.signals["Usable"].values > 0.5
    return ScoredCandidates.of(listed.person, stored_candidates(night), events, asleep & usable)


def _scoring(
    listed: ListedResult, night: NightData, notes: list[str]
) -> tuple[Sequence[Event], Mask]:
    """Return the scored spans on the night's clock, and the samples that the scoring covers."""
    row, length = listed.row, len(night.signals["Usable"].values)
    if not row.cells.get("scoring"):
        if not (night.summary["scoring"] or (night.scored and has_breathing_events(night.scored))):
            raise InputError("its result has no scored breathing events. Give a column scoring.")
        return night.scored, np.ones(length, bool)
    (offset_s,) = read_numbers([row], "offset")[0] if "offset" in row.cells else [np.nan]
    scoring = align_scoring_with_result(
        night, with_companions([row.file("scoring")]), None if np.isnan(offset_s) else offset_s
    )
    if not has_breathing_events(scoring.spans):
        name = row.file("scoring").name
        raise InputError(f"{name} has no breathing events. Give the whole scoring.")
    notes += (f"Line {row.line}: {text}" for text in scoring.notes)
    return scoring.spans, scoring.extent(length)


def _held_out(studies: Sequence[ScoredCandidates], start: EventScorer) -> list[Floats]:
    """Judge each study with a model that was fitted without its person."""
    folds = {person: i % _FOLDS for i, person in enumerate(sorted({s.person for s in studies}))}
    scorers = {
        fold: fit_scorer([study for study in studies if folds[study.person] != fold], start)
        for fold in set(folds.values())
    }
    return [scorers[folds[study.person]].confidences(study) for study in studies]
