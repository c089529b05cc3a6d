"""Give each epoch a sleep stage, from a technician's scoring or from the EEG."""

import numpy as np

from somnocam.models.stager import Stager, Staging
from somnocam.pipelines.analyze.measurements import Eeg, Measurements
from somnocam.signals.resample import Clock
from somnocam.signals.spans import by_epoch
from somnocam.types import EPOCH_S, STAGES


def find_hypnogram(measurements: Measurements, count: int) -> tuple[Staging | None, str | None]:
    """Return the stages of `count` epochs, and whether "scoring" or the "stager" gave them."""
    psg, spans = measurements.psg, measurements.scoring.spans if measurements.scoring else []
    source = "scoring"
    staging = Staging(by_epoch(spans, STAGES, count), np.full((count, len(STAGES)), np.nan))
    if psg and psg.eeg:
        source = "stager"
        _fill_in(staging, psg.eeg, measurements.context.models.stager, psg.sync.clock)
    return (staging, source) if staging.stages.max() >= 0 else (None, None)


def _fill_in(staging: Staging, eeg: Eeg, stager: Stager, clock: Clock) -> None:
    whole = stager.stage(eeg.levels, in_microvolts=eeg.in_microvolts)
    middles_s = ((index + 0.5) * EPOCH_S for index in range(len(staging.stages)))
    places = np.array([int(clock.to_psg(middle_s) // EPOCH_S) for middle_s in middles_s])
    shared = (places >= 0) & (places < len(whole.stages))
    staging.stages[shared] = whole.stages[places[shared]]
    staging.probabilities[shared] = whole.probabilities[places[shared]]
