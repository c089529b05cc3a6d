"""The EEG stager on people that it has not seen, beside YASA."""

import warnings

import numpy as np

from somnocam.models.stager import Stager, count_transitions, log_densities, sample_stages
from somnocam.signals.agreement import cohen_kappa, confusion_counts
from somnocam.signals.markov import viterbi_path
from somnocam.types import STAGES, Indices, Signal
from training.stager import scored_nights, transitions, whole_nights
from validation.columns import CONTEXT, FIXED, HIGHER
from validation.tables import Rows, Run, table

_FOLDS = 5
_ASSUMED_SD_UV = 25  # EEG of unknown gain is scaled to this for YASA
_DENSITIES = {"KDE": "kde", "Gaussian": "gaussian"}


def _format_kappa(truth: Indices, found: Indices) -> str:
    counts = confusion_counts(truth.tolist(), found.tolist(), range(len(STAGES)))
    return f"{cohen_kappa(counts):.2f}"


def stages_by_yasa(eeg: Signal) -> Indices:
    """Return YASA's stage for each epoch of one channel."""
    import mne
    import yasa

    microvolts = eeg.values if eeg.unit else eeg.values * _ASSUMED_SD_UV / eeg.values.std()
    channels = mne.create_info(["C4"], eeg.rate_hz, "eeg")
    raw = mne.io.RawArray(microvolts[None] / 1e6, channels, verbose=False)
    with warnings.catch_warnings(action="ignore"):
        hypnogram = yasa.SleepStaging(raw, eeg_name="C4").predict()
    return hypnogram.as_int().to_numpy()


@table(
    "eeg-stages",
    {"Left out": FIXED, "Epochs": FIXED, "KDE": HIGHER, "Gaussian": HIGHER, "YASA": CONTEXT},
    cpu_min=0.5,
    data=["eeg", "timelines"],
    packages=["yasa"],
)
def left_out_stages(run: Run) -> Rows:
    """Stage each night that has all five stages, with the starter model refitted without it."""
    nights = scored_nights(run.data)
    raw_nights = whole_nights(run.data)
    for night in nights:
        if len(set(night.stages)) != len(STAGES):
            continue
        others = [other for other in nights if other is not night]
        stager = Stager.fit(others, transitions(run.data, without=night.person))
        row = [night.person, f"{len(night.stages):,}"]
        for density in _DENSITIES.values():
            found = stager.stage(night.levels, in_microvolts=night.in_microvolts, density=density)
            row.append(_format_kappa(night.stages, found.stages))
        if night.person in raw_nights:
            eeg, _ = raw_nights[night.person]
            row.append(_format_kappa(night.stages, stages_by_yasa(eeg)))
        else:
            row.append("")
        yield row


@table(
    "eeg-densities",
    {"Density": FIXED, "Each epoch alone": HIGHER, "With the HMM": HIGHER},
    cpu_min=3,
    data=["eeg"],
)
def densities_across_people(run: Run) -> Rows:
    """Cross-validate both densities by person, on time-domain features of 153 Sleep-EDF nights."""
    epochs = np.load(run.data / "eeg/sleep-edf-features.npz")
    features = epochs["features"].astype(float)
    stages = epochs["stages"]
    nights = epochs["night"]
    _, people = np.unique([night[:5] for night in nights], return_inverse=True)
    for name, density in _DENSITIES.items():
        alone = np.zeros(len(stages), int)
        with_hmm = np.zeros(len(stages), int)
        for fold in range(_FOLDS):
            train = people % _FOLDS != fold
            known = sample_stages(np.where(train, stages, -1))
            moves = count_transitions([stages[nights == night] for night in set(nights[train])])
            log_prior = np.log(np.bincount(stages[train & (stages >= 0)]))
            for night in set(nights[~train]):
                test = nights == night
                evidence = log_densities(features[known], stages[known], features[test], density)
                alone[test] = (evidence + log_prior).argmax(axis=1)
                with_hmm[test] = viterbi_path(evidence, moves)
        yield name, _format_kappa(stages, alone), _format_kappa(stages, with_hmm)
