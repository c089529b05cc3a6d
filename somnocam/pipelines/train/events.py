"""Fit the event scorer to a lab's scored studies."""

from collections.abc import Sequence
from pathlib import Path

from somnocam.core.constants import STAGES
from somnocam.core.counting import SHORTEST_FOR_INDEX_S, CountedTime
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.progress import Progress, no_progress
from somnocam.core.words import format_duration
from somnocam.errors import InputError
from somnocam.models.events import KIND, EventScorer, ScoredCandidates, fit_scorer, scorer_agreement
from somnocam.models.store import check_replaceable
from somnocam.pipelines.arguments import PathName
from somnocam.pipelines.train.scored_results import (
    may_be_scored,
    read_listed_scoring,
    stored_breathing,
    stored_movements,
)
from somnocam.pipelines.train.studies import (
    ListedResult,
    TrainingReport,
    folds_of_people,
    list_results,
)
from somnocam.results.folder import load_result
from somnocam.signals.breathing.candidates import MeasuredDips, find_candidates
from somnocam.signals.scored_index import respiratory_spans, scored_sleep_mask

# Judgement: with less, neither the fit nor its check on people left out means much.
_FEWEST_PEOPLE = 3
_FEWEST_EVENTS = 30


def train_events(
    manifest: PathName,
    output: PathName,
    results: PathName | None = None,
    progress: Progress = no_progress,
) -> TrainingReport:
    """Train on a table with the columns `result`, `scoring` and `person`, and write the model.

    `scoring` may be left out for results that were analysed with theirs. Fitting starts from the
    shipped weights, so a few studies adjust them and many replace them. A batch's manifest serves
    too, and its nights are analysed into the folder `results`. Returns the cross-validated scores.
    """
    manifest = Path(manifest)
    output = Path(output)
    check_replaceable(output, KIND)
    listed, notes = list_results(manifest, results, may_be_scored, "no file of scoring")
    studies = _read_studies(listed, notes, progress)
    people = {study.person for study in studies}
    matched = sum(int(study.is_real.sum()) for study in studies)
    if len(people) < _FEWEST_PEOPLE or matched < _FEWEST_EVENTS:
        raise InputError(
            f"{manifest}: training needs {_FEWEST_PEOPLE} people and {_FEWEST_EVENTS} scored "
            f"events that show in the breathing. It has {len(people)} and {matched}. Add studies."
        )
    shipped = EventScorer.read()
    before = scorer_agreement(studies, [shipped.score_study(study) for study in studies])
    after = scorer_agreement(studies, _cross_validate(studies, shipped))
    if after["brier"] > before["brier"] or after["index_error"] > before["index_error"]:
        notes.append("On people left out, this model is not clearly better than the shipped one.")
    scorer = fit_scorer(studies, shipped)
    scorer.write(output, nights=len(studies), people=len(people), cross_validation=after)
    return TrainingReport(len(studies), len(people), after, notes, before)


def stored_candidates(night: NightData) -> MeasuredDips:
    """Find a result's candidates again from its signals, so that results of any version serve."""
    return find_candidates(stored_breathing(night), stored_movements(night))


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
    spans, extent = read_listed_scoring(listed, night, notes, "breathing events")
    time = CountedTime.from_night(night).restricted_to(extent)
    asleep = time.asleep
    if any(span.type in STAGES for span in spans):
        asleep = scored_sleep_mask(spans, len(extent))
    dips = stored_candidates(night)
    return ScoredCandidates.of(listed.person, dips, respiratory_spans(spans), time.usable & asleep)


def _cross_validate(studies: Sequence[ScoredCandidates], start: EventScorer) -> list[list[Event]]:
    """Return each study's candidates as scored by a model that was fitted without its person."""
    fold_of = folds_of_people(study.person for study in studies)
    scorers = {}
    for fold in set(fold_of.values()):
        others = [study for study in studies if fold_of[study.person] != fold]
        scorers[fold] = fit_scorer(others, start)
    return [scorers[fold_of[study.person]].score_study(study) for study in studies]
