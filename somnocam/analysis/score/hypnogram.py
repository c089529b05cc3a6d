"""Give each epoch a sleep stage, from a technician's scoring or from the EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.measurements import Measurements, PsgMeasurements
from somnocam.core.arrays import Floats, rounded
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
    spans = measurements.scoring.spans if measurements.scoring else []
    automatic = _stage_eeg(measurements.psg, stager, len(epochs))
    eeg_stages = [_stage_name(code) for code in automatic.stages]
    scored_codes = label_epochs(spans, (*STAGES, UNSCORED), len(epochs))
    scored_stages = [_stage_name(code) for code in scored_codes]

    source = None
    stages = eeg_stages
    if any(scored_stages):
        source = "scoring"
        stages = scored_stages
    elif any(eeg_stages):
        source = "stager"

    off_s, on_s = lights_off_on_s(spans)
    staged = []
    for index, epoch in enumerate(epochs):
        left_out = None
        if not off_s <= epoch.onset_s + EPOCH_S / 2 < on_s:
            left_out = LIGHTS_ON
        elif source and stages[index] is None:
            left_out = UNSCORED
        epoch = replace(epoch, stage=stages[index], eeg_stage=eeg_stages[index], left_out=left_out)
        if source == "stager":
            epoch = _with_probabilities(epoch, automatic.probabilities[index])
        staged.append(epoch)
    return staged, source


def _stage_name(code: int) -> str | None:
    """Return the stage with this index in `STAGES`, or None for any other number."""
    return STAGES[code] if 0 <= code < len(STAGES) else None


def _with_probabilities(epoch: Epoch, probabilities: Floats) -> Epoch:
    p_w, p_n1, p_n2, p_n3, p_r = (rounded(probability, 3) for probability in probabilities)
    return replace(epoch, p_w=p_w, p_n1=p_n1, p_n2=p_n2, p_n3=p_n3, p_r=p_r)


def _stage_eeg(psg: PsgMeasurements | None, stager: Stager, count: int) -> Staging:
    """Return the stager's result for the night's `count` epochs, with -1 and NaN without EEG."""
    stages = np.full(count, -1)
    probabilities = np.full((count, len(STAGES)), np.nan)
    if psg and psg.eeg:
        whole_study = stager.stage(psg.eeg.levels, in_microvolts=psg.eeg.in_microvolts)
        for index in range(count):
            middle_s = psg.sync.clock.to_psg((index + 0.5) * EPOCH_S)
            psg_epoch = int(middle_s // EPOCH_S)
            if 0 <= psg_epoch < len(whole_study.stages):
                stages[index] = whole_study.stages[psg_epoch]
                probabilities[index] = whole_study.probabilities[psg_epoch]
    return Staging(stages, probabilities)
