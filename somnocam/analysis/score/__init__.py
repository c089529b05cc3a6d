"""Stage 3: find the usable time, sleep, respiratory events, arousals, snores and the hypnogram."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, Findings, PlacedOximeter
from somnocam.analysis.measurements import Measurements, SoundMeasurements
from somnocam.analysis.score.aasm import apply_aasm_rule
from somnocam.analysis.score.detector import EventCandidates, classify_events, detect_candidates
from somnocam.analysis.score.epochs import with_heart_rates, with_phases
from somnocam.analysis.score.hypnogram import with_hypnogram
from somnocam.analysis.score.oximeter import place_oximeter
from somnocam.analysis.score.respiratory import mat_findings, uncounted_long_pauses
from somnocam.analysis.score.snoring import score_snoring
from somnocam.core.arrays import Signal
from somnocam.core.clocks import Clock
from somnocam.core.constants import HYPOPNEA_RULES
from somnocam.core.events import Event
from somnocam.core.settings import AnalysisOptions
from somnocam.models.selection import Models
from somnocam.signals.breathing.belts import cheyne_stokes_runs
from somnocam.signals.heart.desaturations import find_desaturations
from somnocam.signals.heart.oximetry import find_falls
from somnocam.signals.resample import on_night_clock


def score_night(measurements: Measurements, settings: AnalysisOptions, models: Models) -> Findings:
    """Score the main sensor by itself, and then with the help of each other channel."""
    psg = measurements.psg
    traces = measurements.traces
    sound = measurements.sound
    timeline = measurements.timeline
    stated_wake = settings.awake_spans(timeline.start_time, timeline.duration_s)
    candidates = detect_candidates(traces, models.events, models.sleep, stated_wake)
    is_shared = measurements.view is not None and measurements.view.is_shared
    own_sound = None if is_shared else sound  # In a shared bed, a snort may be anybody's.
    unaided = classify_events(candidates, own_sound)

    epochs, hypnogram = with_hypnogram(candidates.epochs, measurements, models.stager)
    heart = psg.heart if psg else None
    if heart:
        epochs = with_heart_rates(epochs, heart.rate)
    epochs, phases_by = with_phases(epochs, traces)

    oximeter = None
    if measurements.oximeter:
        oximeter = place_oximeter(measurements.oximeter, unaided.events, timeline)
    spo2 = _night_spo2(measurements, oximeter, unaided.states.duration_s)
    falls = find_falls(spo2) if spo2 else []

    scoring = measurements.scoring
    scored = scoring.spans if scoring and scoring.scorer == "technician" else []
    arousals = [span for span in scored if span.type in ("arousal", "rera")]
    hypopnea_rule = settings.hypopnea_rule or HYPOPNEA_RULES[0]

    def classify_with_aid(own: EventCandidates, sound: SoundMeasurements | None) -> Detection:
        staged = replace(own, epochs=epochs)
        estimate = classify_events(staged, sound, falls)
        return apply_aasm_rule(staged, estimate, spo2, arousals, hypopnea_rule)

    detection = classify_with_aid(candidates, own_sound)
    belts = None
    if psg and psg.belts:
        in_belts = detect_candidates(psg.belts, models.events, models.sleep)
        belts = classify_with_aid(in_belts, None)
    is_aided = hypnogram or spo2 or heart or any(epoch.left_out for epoch in epochs)
    return Findings(
        measurements,
        detection=detection,
        unaided=unaided if is_aided else None,
        belts=belts,
        hypnogram=hypnogram,
        phases_by=phases_by,
        oximeter=oximeter,
        spo2=spo2,
        desaturations=find_desaturations(spo2) if spo2 else [],
        long_pauses=uncounted_long_pauses([detection, belts] if belts else [detection]),
        cheyne_stokes=_find_cheyne_stokes(measurements),
        mat=mat_findings(traces, candidates.depth),
        snoring=score_snoring(sound, unaided, is_shared=is_shared) if sound else None,
    )


def _night_spo2(
    measurements: Measurements, oximeter: PlacedOximeter | None, duration_s: float
) -> Signal | None:
    """Return the SpO2 on the night's clock, from a home oximeter of this night or from the PSG."""
    if oximeter and oximeter.night == "this":
        return on_night_clock(oximeter.oximeter.spo2, Clock(oximeter.offset_s), duration_s)
    return measurements.psg.spo2 if measurements.psg else None


def _find_cheyne_stokes(measurements: Measurements) -> list[Event] | None:
    """Return the runs of Cheyne-Stokes breathing, or None without a PSG channel that shows any.

    A camera's waveform changes scale at every turn, so it is not searched.
    """
    belts = measurements.psg.belts if measurements.psg else None
    breathing = (belts or measurements.traces).breathing
    if breathing.sensor == "camera" or np.isnan(breathing.whole.values).all():
        return None
    return cheyne_stokes_runs(breathing.whole)
