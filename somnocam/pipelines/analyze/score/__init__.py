"""Stage 3: find the usable time, sleep, respiratory events, arousals and the hypnogram."""

from dataclasses import replace

import numpy as np

from somnocam.pipelines.analyze.findings import Findings
from somnocam.pipelines.analyze.measurements import Measurements
from somnocam.pipelines.analyze.score.detector import conclude, detect
from somnocam.pipelines.analyze.score.epochs import with_heart_rates, with_phases, with_stages
from somnocam.pipelines.analyze.score.hypnogram import find_hypnogram
from somnocam.pipelines.analyze.score.oximeter import place_oximeter
from somnocam.pipelines.analyze.score.respiratory import mat_findings
from somnocam.signals.breathing.belts import cheyne_stokes_runs
from somnocam.signals.heart.oximetry import find_desaturations
from somnocam.signals.resample import Clock
from somnocam.types import Event


def score(measurements: Measurements) -> Findings:
    """Score the main sensor by itself, and then with the help of each other channel."""
    psg, traces, sound = measurements.psg, measurements.traces, measurements.sound
    scorer = measurements.context.models.events
    draft = detect(traces, scorer)
    alone = conclude(draft, sound)

    epochs = draft.epochs
    staging, hypnogram = find_hypnogram(measurements, len(epochs))
    if staging:
        epochs = with_stages(epochs, staging)
    if psg and psg.heart:
        epochs = with_heart_rates(epochs, psg.heart.rate)
    epochs, phases_by = with_phases(epochs, traces)

    spo2, oximeter = psg.spo2 if psg else None, None
    if measurements.oximeter:
        oximeter = place_oximeter(measurements.oximeter, alone.dips)
        spo2 = Clock(oximeter.offset_s).cut(measurements.oximeter.spo2, alone.states.duration_s)
    desaturations = find_desaturations(spo2) if spo2 else []

    belts = None
    if psg and psg.belts:
        belts = conclude(replace(detect(psg.belts, scorer), epochs=epochs), None, desaturations)
    return Findings(
        measurements,
        detection=conclude(replace(draft, epochs=epochs), sound, desaturations),
        unaided=alone if staging or spo2 or (psg and psg.heart) else None,
        belts=belts,
        hypnogram=hypnogram,
        phases_by=phases_by,
        oximeter=oximeter,
        spo2=spo2,
        desaturations=desaturations,
        cheyne_stokes=_cheyne_stokes(measurements),
        mat=mat_findings(traces, draft.depth),
    )


def _cheyne_stokes(measurements: Measurements) -> list[Event] | None:
    """A camera's waveform changes scale at every turn, so only a PSG's is searched."""
    belts = measurements.psg.belts if measurements.psg else None
    breathing = (belts or measurements.traces).breathing
    if breathing.sensor == "camera" or np.isnan(breathing.whole.values).all():
        return None
    return cheyne_stokes_runs(breathing.whole)
