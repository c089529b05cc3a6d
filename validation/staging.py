"""The EEG stager across people, beside YASA: python -m validation.staging

YASA is not a dependency: install it beside somnocam first.
"""

import time
import warnings
from pathlib import Path

import numpy as np

from somnocam.models.stager import Stager, count_transitions, log_densities, sample_stages
from somnocam.signals.agreement import cohen_kappa, confusion_counts
from somnocam.signals.markov import viterbi_path
from somnocam.signals.sleep.eeg import band_levels
from somnocam.types import STAGES, Indices, Signal
from training.stager import scored_nights, transitions, whole_nights
from validation.common import options, print_table

_FOLDS = 5
_ASSUMED_UV = 25  # the spread that EEG of unknown gain is scaled to for YASA


def kappa_of(truth: Indices, found: Indices) -> str:
    return (
        f"{cohen_kappa(confusion_counts(truth.tolist(), found.tolist(), range(len(STAGES)))):.2f}"
    )


def across_people(data: Path) -> None:
    table = np.load(data / "eeg/sleep-edf-features.npz")
    features, stages, nights = table["features"].astype(float), table["stages"], table["night"]
    folds = np.unique([night[:5] for night in nights], return_inverse=True)[1] % _FOLDS
    rows = []
    for density in ("kde", "gaussian"):
        alone, chained = np.zeros((2, len(stages)), int)
        for fold in range(_FOLDS):
            train = folds != fold
            known = sample_stages(np.where(train, stages, -1))
            moves = count_transitions([stages[nights == name] for name in set(nights[train])])
            prior = np.log(np.bincount(stages[train & (stages >= 0)]))
            for own in (nights == name for name in set(nights[~train])):
                evidence = log_densities(features[known], stages[known], features[own], density)
                alone[own], chained[own] = (
                    (evidence + prior).argmax(axis=1),
                    viterbi_path(evidence, moves),
                )
        scores = {
            "Each epoch alone": kappa_of(stages, alone),
            "With the HMM": kappa_of(stages, chained),
        }
        rows.append({"Density": density, **scores})
    print_table(rows)


def by_yasa(eeg: Signal) -> Indices:
    import mne
    import yasa

    microvolts = eeg.values if eeg.unit else eeg.values * _ASSUMED_UV / eeg.values.std()
    raw = mne.io.RawArray(
        microvolts[None] / 1e6, mne.create_info(["C4"], eeg.rate_hz, "eeg"), verbose=False
    )
    with warnings.catch_warnings(action="ignore"):
        found = yasa.SleepStaging(raw, eeg_name="C4").predict()
    return found.as_int().to_numpy()


def main() -> None:
    data, rows = options(__doc__).data, []
    nights, raw = scored_nights(data), whole_nights(data)
    for night in (night for night in nights if len(set(night.stages)) == len(STAGES)):
        others = [other for other in nights if other is not night]
        stager = Stager.fit(others, transitions(data, without=night.person))
        row = {"Left out": night.person, "Epochs": len(night.stages)}
        for density in ("kde", "gaussian"):
            found = stager.stage(night.levels, in_microvolts=night.in_microvolts, density=density)
            row[density] = kappa_of(night.stages, found.stages)
        rival = night.person in raw and kappa_of(night.stages, by_yasa(raw[night.person][0]))
        rows.append(row | {"YASA": rival or None})
    print_table(rows)

    eeg, times_s = Signal(np.resize(raw["ucddb018"][0].values, 8 * 3600 * 128), 128), {}
    for name, stage in {
        "somnocam": lambda: Stager.read().stage(band_levels(eeg), in_microvolts=False),
        "YASA": lambda: by_yasa(eeg),
    }.items():
        started = time.perf_counter()
        stage()
        times_s[name] = f"{time.perf_counter() - started:.1f} s"
    print_table([{"Staging": "8 h at 128 Hz", **times_s}])
    across_people(data)


if __name__ == "__main__":
    main()
