"""Fit the sleep model to a lab's staged studies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ, STAGES
from somnocam.core.night import NightData
from somnocam.core.progress import Progress, no_progress
from somnocam.errors import InputError
from somnocam.models.sleep import KIND, SleepModel, StagedEpochs, fit_sleep, sleep_agreement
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
from somnocam.signals.breathing.breaths import find_breaths, typical_period_s
from somnocam.signals.breathing.candidates import find_candidates
from somnocam.signals.posture.sequence import posture_codes
from somnocam.signals.sleep.wake_signs import measure_wake_signs
from somnocam.signals.spans import label_epochs

# Judgement: this many people must each show this many usable epochs of both sleep and wake.
_FEWEST_PEOPLE = 3
_FEWEST_EPOCHS = 10


def train_sleep(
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
    nights = []
    for done, result in enumerate(listed):
        progress("Reading studies", done, len(listed))
        with result.row.named_in_errors():
            nights.append(_read_night(result, notes))
    with_both = {night.person for night in nights if _shows_both_states(night)}
    if len(with_both) < _FEWEST_PEOPLE:
        raise InputError(
            f"{manifest}: training needs {_FEWEST_PEOPLE} people with usable breathing in both "
            f"sleep and wake. It has {len(with_both)}. Add studies."
        )

    shipped = SleepModel.read()
    before = sleep_agreement(nights, [shipped.sleep_probabilities(each.signs) for each in nights])
    after = sleep_agreement(nights, _cross_validate(nights, shipped))
    if after["kappa"] <= before["kappa"]:
        notes.append("On people left out, this model is no better than the shipped one.")
    people = len({night.person for night in nights})
    model = fit_sleep(nights, shipped)
    model.write(output, nights=len(nights), people=people, cross_validation=after)
    return TrainingReport(len(nights), people, after, notes, before)


def stored_wake_signs(night: NightData) -> Floats:
    """Measure a result's signs of wake again from its signals, with shape (epochs, signs)."""
    breathing = stored_breathing(night)
    period_s = typical_period_s(breathing.whole)
    breaths = find_breaths(breathing.whole, period_s, floor=breathing.floor)
    movements = stored_movements(night)
    dips = find_candidates(breathing, movements)
    stirs = movements + [event for event in night.events if event.type == "artefact"]
    postures = posture_codes(night.postures, len(breathing.whole.values), RATE_HZ)
    signs = measure_wake_signs(breathing, period_s, breaths, dips, stirs, postures)
    return signs[: len(night.epochs)]


def _read_night(listed: ListedResult, notes: list[str]) -> StagedEpochs:
    night = load_result(listed.folder)
    spans, _ = read_listed_scoring(listed, night, notes, "sleep stages")
    stages = label_epochs(spans, STAGES, len(night.epochs))
    is_usable = np.array([epoch.usable for epoch in night.epochs])
    return StagedEpochs(
        person=listed.person,
        signs=stored_wake_signs(night),
        is_awake=stages == STAGES.index("W"),
        is_known=is_usable & (stages >= 0),
    )


def _shows_both_states(night: StagedEpochs) -> bool:
    counts = np.bincount(night.is_awake[night.is_known], minlength=2)
    return bool(counts.min() >= _FEWEST_EPOCHS)


def _cross_validate(nights: Sequence[StagedEpochs], start: SleepModel) -> list[Floats]:
    """Return each night's probabilities of sleep by a model that was fitted without its person."""
    fold_of = folds_of_people(night.person for night in nights)
    models = {}
    for fold in set(fold_of.values()):
        others = [night for night in nights if fold_of[night.person] != fold]
        models[fold] = fit_sleep(others, start)
    return [models[fold_of[night.person]].sleep_probabilities(night.signs) for night in nights]
