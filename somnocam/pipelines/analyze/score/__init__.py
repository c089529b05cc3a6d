"""Stage 3: find the usable time, sleep, respiratory events, arousals and the hypnogram."""

from dataclasses import replace

import numpy as np

from somnocam.pipelines.analyze.findings import Findings
from somnocam.pipelines.analyze.measurements import Measurements
from somnocam.pipelines.analyze.score.detector import conclude, detect
from somnocam.pipelines.analyze.score.epochs import with_heart_rates, with_phases, with_stages
from somnocam.pipelines.analyze.score.hypnogram import find_hypnogram
from somnocam.pipelines.analyze.score.respiratory import mat_findings, with_snorts
from somnocam.signals.breathing.belts import cheyne_stokes_runs
from somnocam.signals.heart.oximetry import confirmed, find_desaturations
from somnocam.types import Event


def score(measurements: Measurements) -> Findings:
    """Score the main sensor by itself, and then with the help of each other channel."""
    psg, traces = measurements.psg, measurements.traces
    alone = detect(traces)
    if measurements.sound:
        alone = replace(alone, dips=with_snorts(alone.dips, measurements.sound))

    aided = alone
    staging, hypnogram = find_hypnogram(measurements, len(alone.epochs))
    if staging:
        aided = replace(aided, epochs=with_stages(aided.epochs, staging))
    desaturations = {}
    if psg and psg.spo2:
        desaturations = {least: find_desaturations(psg.spo2, least) for least in (3, 4)}
        aided = replace(aided, dips=confirmed(aided.dips, desaturations[3]))
    if psg and psg.heart:
        aided = replace(aided, epochs=with_heart_rates(aided.epochs, psg.heart.rate))
    epochs, phases_by = with_phases(aided.epochs, traces)

    belts = None
    if psg and psg.belts:
        found = detect(psg.belts)
        dips = confirmed(found.dips, desaturations.get(3, []))
        belts = conclude(replace(found, dips=dips, epochs=epochs))
    return Findings(
        measurements,
        detection=conclude(replace(aided, epochs=epochs)),
        unaided=None if aided is alone else conclude(alone),
        belts=belts,
        hypnogram=hypnogram,
        phases_by=phases_by,
        desaturations=desaturations,
        cheyne_stokes=_cheyne_stokes(measurements),
        mat=mat_findings(traces, alone.depth),
    )


def _cheyne_stokes(measurements: Measurements) -> list[Event] | None:
    """A camera's waveform changes scale at every turn, so only a PSG's is searched."""
    belts = measurements.psg.belts if measurements.psg else None
    breathing = (belts or measurements.traces).breathing
    if breathing.sensor == "camera" or np.isnan(breathing.whole.values).all():
        return None
    return cheyne_stokes_runs(breathing.whole)
