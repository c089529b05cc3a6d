"""Stage 3: find the usable time, sleep, respiratory events, arousals, snores and the hypnogram."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, Findings
from somnocam.analysis.measurements import Measurements, SoundMeasurements
from somnocam.analysis.score.aasm import by_rule
from somnocam.analysis.score.detector import EventCandidates, classify_events, detect_candidates
from somnocam.analysis.score.epochs import with_heart_rates, with_phases
from somnocam.analysis.score.hypnogram import with_hypnogram
from somnocam.analysis.score.oximeter import place_oximeter
from somnocam.analysis.score.respiratory import long_pauses_in, mat_findings
from somnocam.analysis.score.snoring import score_snoring
from somnocam.core.clocks import Clock
from somnocam.core.constants import HYPOPNEA_RULES
from somnocam.core.events import Event
from somnocam.core.settings import AnalysisOptions
from somnocam.models.selection import Models
from somnocam.signals.breathing.belts import cheyne_stokes_runs
from somnocam.signals.heart.oximetry import find_desaturations


def score_night(measurements: Measurements, settings: AnalysisOptions, models: Models) -> Findings:
    """Score the main sensor by itself, and then with the help of each other channel."""
    psg, traces, sound = measurements.psg, measurements.traces, measurements.sound
    scorer = models.events
    draft = detect_candidates(traces, scorer)
    alone = classify_events(draft, sound)

    epochs, hypnogram = with_hypnogram(draft.epochs, measurements, models.stager)
    if psg and psg.heart:
        epochs = with_heart_rates(epochs, psg.heart.rate)
    epochs, phases_by = with_phases(epochs, traces)

    spo2, oximeter = psg.spo2 if psg else None, None
    if measurements.oximeter:
        oximeter = place_oximeter(measurements.oximeter, alone.dips, measurements.timeline)
    if oximeter and oximeter.night == "this":
        spo2 = Clock(oximeter.offset_s).cut(oximeter.oximeter.spo2, alone.states.duration_s)
    desaturations = find_desaturations(spo2) if spo2 else []

    spans = measurements.scoring.spans if measurements.scoring else []
    arousals = [span for span in spans if span.type in ("arousal", "rera")]
    rule = settings.hypopnea_rule or HYPOPNEA_RULES[0]

    def aided(own: EventCandidates, sound: SoundMeasurements | None) -> Detection:
        own = replace(own, epochs=epochs)
        return by_rule(own, classify_events(own, sound, desaturations), spo2, arousals, rule)

    is_aided = hypnogram or spo2 or (psg and psg.heart) or any(e.left_out for e in epochs)
    detection = aided(draft, sound)
    belts = aided(detect_candidates(psg.belts, scorer), None) if psg and psg.belts else None
    return Findings(
        measurements,
        detection=detection,
        unaided=alone if is_aided else None,
        belts=belts,
        hypnogram=hypnogram,
        phases_by=phases_by,
        oximeter=oximeter,
        spo2=spo2,
        desaturations=desaturations,
        long_pauses=long_pauses_in([detection, belts] if belts else [detection]),
        cheyne_stokes=_cheyne_stokes(measurements),
        mat=mat_findings(traces, draft.depth),
        snoring=score_snoring(sound, alone) if sound else None,
    )


def _cheyne_stokes(measurements: Measurements) -> list[Event] | None:
    """A camera's waveform changes scale at every turn, so only a PSG's is searched."""
    belts = measurements.psg.belts if measurements.psg else None
    breathing = (belts or measurements.traces).breathing
    if breathing.sensor == "camera" or np.isnan(breathing.whole.values).all():
        return None
    return cheyne_stokes_runs(breathing.whole)
