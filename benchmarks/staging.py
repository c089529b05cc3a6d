"""The time to stage eight hours of EEG, beside YASA: python -m benchmarks.staging"""

import time

import numpy as np

from benchmarks.common import parse_run, print_table
from somnocam.models.stager import Stager
from somnocam.signals.sleep.eeg import band_levels
from somnocam.types import Signal
from training.stager import whole_nights
from validation.staging import stages_by_yasa


def stages_by_somnocam(eeg: Signal) -> None:
    """Stage EEG of unknown gain with the shipped model."""
    Stager.read().stage(band_levels(eeg), in_microvolts=False)


def main() -> None:
    """Time both stagers on one real night that is repeated to fill eight hours."""
    night, _ = whole_nights(parse_run(__doc__).data)["ucddb018"]
    eight_hours = Signal(np.resize(night.values, 8 * 3600 * 128), 128)
    row = {"Staging": "8 h at 128 Hz"}
    for name, stage in (("somnocam", stages_by_somnocam), ("YASA", stages_by_yasa)):
        stage(night)  # so that neither is timed with its imports
        started = time.perf_counter()
        stage(eight_hours)
        row[name] = f"{time.perf_counter() - started:.1f} s"
    print_table([row])


if __name__ == "__main__":
    main()
