"""Rebuild the starter EEG stager: python -m training.stager --data FOLDER"""

import json
from pathlib import Path

import numpy as np

from somnocam.models.stager import ScoredEeg, Stager, count_transitions
from somnocam.signals.sleep.eeg import BANDS_HZ, band_levels
from somnocam.types import EPOCH_S, Floats, Indices, Signal
from training.common import WEIGHTS, parser
from training.sources import read_rows

_DYNAMO_STAGES = {"5": 0, "3": 1, "2": 2, "1": 3, "4": 4}
_UCDDB_STAGES = {"0": 0, "2": 1, "3": 2, "4": 3, "5": 3, "1": 4}
_DYNAMO_FIRST_EPOCH_S = 10


def whole_nights(data: Path) -> dict[str, tuple[Signal, Indices]]:
    """Return the EEG and the stages of the two recordings that have raw EEG and every stage."""
    night = np.load(data / "eeg/ucddb/ucddb018.npz")
    values = np.loadtxt(data / "eeg/dynamo/segment_data.csv")[100 * _DYNAMO_FIRST_EPOCH_S :]
    changes = read_rows(data / "eeg/dynamo/segment_stages.csv")
    middles_s = _DYNAMO_FIRST_EPOCH_S + EPOCH_S * (np.arange(len(values) // (100 * EPOCH_S)) + 0.5)
    rows = np.searchsorted([float(change["Time"]) for change in changes], middles_s) - 1
    stages = np.array([_DYNAMO_STAGES[changes[row]["Stage"]] for row in rows])
    return {
        "ucddb018": (Signal(night["eeg"].ravel().astype(float), 128), night["stages"].astype(int)),
        "dynamo": (Signal(values, 100, "uV"), stages),
    }


def scored_nights(data: Path) -> list[ScoredEeg]:
    """Return the band levels and stages of all twelve people, the two whole nights first."""
    nights = [
        ScoredEeg(name, band_levels(eeg), stages, bool(eeg.unit))
        for name, (eeg, stages) in whole_nights(data).items()
    ]
    for path in sorted((data / "eeg/ucddb").glob("*.npz")):
        night = np.load(path)
        if not night["consecutive"]:
            levels = np.vstack([band_levels(Signal(e.astype(float), 128)) for e in night["eeg"]])
            stages = np.where(night["flagged_bad"], -1, night["stages"])
            nights.append(ScoredEeg(path.stem, levels, stages, False))
    for path in sorted((data / "eeg/spectra").glob("*.npz")):
        night = np.load(path)
        bands = np.digitize(night["freqs"], BANDS_HZ) - 1
        levels = np.full((len(night["stages"]), len(BANDS_HZ) - 1), np.nan)
        for band in set(bands) - {0}:  # the spectra start too high for the lowest band
            levels[:, band] = 2 * night["psd_db_fpz_cz"][:, bands == band].mean(axis=1)
        nights.append(ScoredEeg(path.stem, levels, night["stages"].astype(int), True))
    return nights


def transitions(data: Path, without: str = "") -> Floats:
    """Return the stages' transitions in patients (UCDDB) and other people (Sleep-EDF)."""
    hypnograms: dict[str, list[int]] = {}
    for row in read_rows(data / "timelines/ucddb/stages.csv"):
        hypnograms.setdefault(row["record"], []).append(_UCDDB_STAGES.get(row["stage"], -1))
    for path in sorted((data / "timelines/sleep-edf").glob("*.json")):
        hypnograms[path.stem] = json.loads(path.read_text())
    return count_transitions(
        [np.array(each) for name, each in hypnograms.items() if name != without]
    )


def main() -> None:
    """Fit the stager, and write it."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, required=True)
    data = arguments.parse_args().data
    Stager.fit(scored_nights(data), transitions(data)).write(WEIGHTS / "stager.npz")


if __name__ == "__main__":
    main()
