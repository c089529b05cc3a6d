"""Fit the EEG stager to a lab's own scored studies."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from somnocam.analysis.alignment import PsgPlace, align_scoring
from somnocam.analysis.open.psg import open_scoring
from somnocam.core.clocks import Clock
from somnocam.core.constants import STAGES
from somnocam.core.progress import Progress
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry, read_nights
from somnocam.formats.psg.channels import open_psg
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.models.stager import KIND, ScoredEeg, Stager
from somnocam.models.store import check_replaceable
from somnocam.pipelines.arguments import as_paths
from somnocam.pipelines.train.studies import TrainingReport
from somnocam.signals.agreement import cohen_kappa, confusion_counts, kappa_by_night
from somnocam.signals.scored_index import index_per_sleep
from somnocam.signals.sleep.eeg import LEAST_RATE_HZ, band_levels
from somnocam.signals.spans import label_epochs

_FOLDS = 5


def train_stager(
    manifest: Path, output: Path, channels: Mapping[str, str], progress: Progress
) -> TrainingReport:
    """The manifest is a batch's, and needs no videos."""
    check_replaceable(output, KIND)
    (entries, notes), studies = read_nights(manifest), []
    for done, entry in enumerate(entries):
        progress("Reading EEG", done, len(entries))
        studies.append(_scored(entry, channels, notes))
    nights, ahis = [night for night, _ in studies], [ahi for _, ahi in studies]
    if not any(entry.person for entry in entries):
        notes.append("There is no person column, so each night counts as a different person.")
    people = sorted({night.person for night in nights})
    if len(people) < 2:
        raise InputError(f"{manifest}: has one person. Training needs two, and dozens to be good.")
    starter, names = Stager.read(), ("This model", "With fitted Gaussians", "The starter model")
    counts = np.zeros((len(names), len(nights), len(STAGES), len(STAGES)), np.int64)
    for fold in range(min(_FOLDS, len(people))):
        progress("Cross-validating", fold, _FOLDS)
        held_out = people[fold::_FOLDS]
        own = Stager.fit([night for night in nights if night.person not in held_out])
        for index, night in enumerate(nights):
            if night.person in held_out:
                pairs = (own, "kde"), (own, "gaussian"), (starter, "kde")
                counts[:, index] = [_confusion(night, *pair) for pair in pairs]
    scores = {
        name: cohen_kappa(each.sum(axis=0)) or 0 for name, each in zip(names, counts, strict=True)
    }
    by_night = {
        name: kappa_by_night(list(each), ahis, STAGES)
        for name, each in zip(names, counts, strict=True)
    }
    Stager.fit(nights).write(output, cross_validation=scores)
    return TrainingReport(len(nights), len(people), scores, notes, by_night=by_night)


def _confusion(night: ScoredEeg, model: Stager, density: str) -> NDArray[np.int64]:
    found = model.stage(night.levels, in_microvolts=night.in_microvolts, density=density)
    return confusion_counts(night.stages.tolist(), found.stages.tolist(), range(len(STAGES)))


def _scored(
    entry: NightEntry, channels: Mapping[str, str], notes: list[str]
) -> tuple[ScoredEeg, float | None]:
    """Return a night's EEG and stages, and its AHI if that is known."""
    sensors = open_psg(path := entry.psg or entry.video, channels)
    eeg = sensors.read("eeg")
    scored = open_scoring(with_companions(as_paths(entry.scoring)), sensors, sensors.recorded)
    if eeg is None or eeg.rate_hz < LEAST_RATE_HZ or eeg.duration_s < 60:
        raise InputError(f"{path}: has no EEG that can be staged. Name it, as --channel eeg=NAME.")
    if scored is None:
        raise InputError(f"{path}: has no scoring. Give its file in the column scoring.")
    scored = with_hypopnea_rule(scored, entry.hypopnea_rule)
    placed = align_scoring(scored, PsgPlace(Clock(), sensors.recorded), sensors.recorded, None)
    stages = label_epochs(placed.spans, STAGES, len(levels := band_levels(eeg)))
    if stages.max() < 0:
        raise InputError(f"{scored.path}: has no stage in the time of {path.name}. Check the row.")
    notes += [*sensors.notes, *placed.notes]
    night = ScoredEeg(entry.person.casefold() or entry.id, levels, stages, eeg.unit == "uV")
    index = index_per_sleep(placed.spans)
    return night, index["events_per_hour"] if index and entry.ahi is None else entry.ahi
