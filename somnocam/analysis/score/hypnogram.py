"""Give each epoch a sleep stage, from a technician's scoring or from the EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.measurements import EegBands, Measurements
from somnocam.core.arrays import rounded
from somnocam.core.clocks import Clock
from somnocam.core.constants import EPOCH_S, LIGHTS_ON, STAGES, UNSCORED
from somnocam.core.night import Epoch
from somnocam.models.stager import Stager, Staging
from somnocam.signals.sleep.hypnogram import lights_off_on_s
from somnocam.signals.spans import label_epochs


def with_hypnogram(
    epochs: Sequence[Epoch], measurements: Measurements, stager: Stager
) -> tuple[list[Epoch], str | None]:
    """Add the stages, and also return whether the "scoring" or the "stager" gave them.

    An epoch that a hypnogram does not stage, or in which the lights are on, is left out.
    """
    psg, spans = measurements.psg, measurements.scoring.spans if measurements.scoring else []
    names, count = (*STAGES, None), len(epochs)
    automatic = Staging(np.full(count, -1), np.full((count, len(STAGES)), np.nan))
    if psg and psg.eeg:
        _fill_in(automatic, psg.eeg, stager, psg.sync.clock)
    scored = label_epochs(spans, (*STAGES, UNSCORED), count)
    scored[scored == len(STAGES)] = -1
    source = "scoring" if scored.max() >= 0 else "stager" if automatic.stages.max() >= 0 else None
    (off_s, on_s), staged = lights_off_on_s(spans), []
    for epoch, by_hand, by_eeg, probabilities in zip(epochs, scored, *automatic, strict=True):
        stage = names[by_hand if source == "scoring" else by_eeg]
        left_out = UNSCORED if source and stage is None else None
        if not off_s <= epoch.onset_s + EPOCH_S / 2 < on_s:
            left_out = LIGHTS_ON
        epoch = replace(epoch, stage=stage, eeg_stage=names[by_eeg], left_out=left_out)
        if source == "stager":
            p_w, p_n1, p_n2, p_n3, p_r = (rounded(p, 3) for p in probabilities)
            epoch = replace(epoch, p_w=p_w, p_n1=p_n1, p_n2=p_n2, p_n3=p_n3, p_r=p_r)
        staged.append(epoch)
    return staged, source


def _fill_in(staging: Staging, eeg: EegBands, stager: Stager, clock: Clock) -> None:
    whole = stager.stage(eeg.levels, in_microvolts=eeg.in_microvolts)
    middles_s = ((index + 0.5) * EPOCH_S for index in range(len(staging.stages)))
    places = np.array([int(clock.to_psg(middle_s) // EPOCH_S) for middle_s in middles_s])
    shared = (places >= 0) & (places < len(whole.stages))
    staging.stages[shared] = whole.stages[places[shared]]
    staging.probabilities[shared] = whole.probabilities[places[shared]]
