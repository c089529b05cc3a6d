"""Fit the EEG stager to a lab's own scored studies.

It needs two people, and 30 epochs of each stage. The model suits nights from the same recorder
and EEG channel.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from somnocam.analysis.alignment import align_scoring
from somnocam.analysis.open.psg import open_scoring
from somnocam.core.constants import STAGES
from somnocam.core.progress import Progress, no_progress
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, read_nights
from somnocam.formats.psg.channels import open_psg
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.models.stager import KIND, ScoredEeg, Stager
from somnocam.models.store import check_replaceable
from somnocam.pipelines.arguments import PathName, as_paths
from somnocam.pipelines.train.studies import NO_PERSON_COLUMN, TrainingReport
from somnocam.signals.agreement import cohen_kappa, confusion_counts, kappa_by_night
from somnocam.signals.scored_index import index_per_sleep
from somnocam.signals.sleep.eeg import LEAST_RATE_HZ, band_levels
from somnocam.signals.spans import label_epochs

_FOLDS = 5  # Judgement
_SHORTEST_EEG_S = 60  # Judgement

# The names of the stagers that are compared, as the model's file stores them.
OWN_MODEL = "This model"
_GAUSSIAN_MODEL = "With fitted Gaussians"
_STARTER_MODEL = "The starter model"


def train_stager(
    manifest: PathName,
    output: PathName,
    channels: Mapping[str, str] | None = None,
    progress: Progress = no_progress,
) -> TrainingReport:
    """Train on a batch's manifest, which needs no videos, and write the model.

    Returns the cross-validated kappas of this model, of its variant with fitted Gaussians, and of
    the starter model. `channels` is as in `analyze`.
    """
    manifest = Path(manifest)
    output = Path(output)
    check_replaceable(output, KIND)
    entries, notes = read_nights(manifest)
    nights = []
    ahis = []
    for done, entry in enumerate(entries):
        progress("Reading EEG", done, len(entries))
        night, ahi = _read_scored_eeg(entry, channels or {}, notes)
        nights.append(night)
        ahis.append(ahi)
    if not any(entry.person for entry in entries):
        notes.append(NO_PERSON_COLUMN)
    people = sorted({night.person for night in nights})
    if len(people) < 2:
        raise InputError(f"{manifest}: has one person. Training needs two, and dozens to be good.")

    scores = {}
    by_night = {}
    for name, counts in _cross_validate(nights, people, progress).items():
        scores[name] = cohen_kappa(counts.sum(axis=0)) or 0
        by_night[name] = kappa_by_night(list(counts), ahis, STAGES)
    Stager.fit(nights).write(output, cross_validation=scores)
    return TrainingReport(len(nights), len(people), scores, notes, by_night=by_night)


def _cross_validate(
    nights: Sequence[ScoredEeg], people: Sequence[str], progress: Progress
) -> dict[str, NDArray[np.int64]]:
    """Return each stager's confusion matrices (nights, 5, 5), with each night's person held out."""
    starter = Stager.read()
    shape = (len(nights), len(STAGES), len(STAGES))
    names = (OWN_MODEL, _GAUSSIAN_MODEL, _STARTER_MODEL)
    counts = {name: np.zeros(shape, np.int64) for name in names}
    for fold in range(min(_FOLDS, len(people))):
        progress("Cross-validating", fold, _FOLDS)
        held_out = people[fold::_FOLDS]
        stager = Stager.fit([night for night in nights if night.person not in held_out])
        for index, night in enumerate(nights):
            if night.person in held_out:
                counts[OWN_MODEL][index] = _stage_confusion(night, stager, "kde")
                counts[_GAUSSIAN_MODEL][index] = _stage_confusion(night, stager, "gaussian")
                counts[_STARTER_MODEL][index] = _stage_confusion(night, starter, "kde")
    return counts


def _stage_confusion(night: ScoredEeg, stager: Stager, density: str) -> NDArray[np.int64]:
    found = stager.stage(night.levels, in_microvolts=night.in_microvolts, density=density)
    return confusion_counts(night.stages.tolist(), found.stages.tolist(), range(len(STAGES)))


def _read_scored_eeg(
    entry: NightEntry, channels: Mapping[str, str], notes: list[str]
) -> tuple[ScoredEeg, float | None]:
    """Return a night's EEG and stages, and its AHI if that is known. Add to `notes`."""
    path = entry.psg or entry.video
    sensors = open_psg(path, channels)
    eeg = sensors.read("eeg")
    scoring = open_scoring(with_companions(as_paths(entry.scoring)), sensors, sensors.timing)
    if eeg is None or eeg.rate_hz < LEAST_RATE_HZ or eeg.duration_s < _SHORTEST_EEG_S:
        raise InputError(f"{path}: has no EEG that can be staged. Name it, as --channel eeg=NAME.")
    if scoring is None:
        raise InputError(f"{path}: has no scoring. Give its file in the column scoring.")
    scoring = with_hypopnea_rule(scoring, entry.hypopnea_rule)
    aligned = align_scoring(scoring, sensors.timing, sensors.timing, None)

    levels = band_levels(eeg)
    stages = label_epochs(aligned.spans, STAGES, len(levels))
    if stages.max() < 0:
        raise InputError(f"{scoring.path}: has no stage in the time of {path.name}. Check the row.")
    notes += sensors.notes
    notes += aligned.notes
    night = ScoredEeg(entry.person.casefold() or entry.id, levels, stages, eeg.unit == "uV")

    index = index_per_sleep(aligned.spans)
    if entry.ahi is None and index:
        return night, index["events_per_hour"]
    return night, entry.ahi
