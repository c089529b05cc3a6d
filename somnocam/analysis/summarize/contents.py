"""Gather the events and signals that a result stores."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, Findings, as_plain_event
from somnocam.core.arrays import Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.counting import middle_sample
from somnocam.core.events import Event
from somnocam.signals.breathing.belts import as_breathing
from somnocam.signals.breathing.confidence import above_threshold
from somnocam.signals.posture.sequence import posture_codes
from somnocam.signals.spans import block_means, each_second, epoch_of


def stored_events(findings: Findings) -> tuple[Event, ...]:
    """Return the events of every sensor, rounded and in order of onset."""
    detection = findings.detection
    of_main_sensor = listed_respiratory_events(detection)
    of_main_sensor += detection.arousals
    of_main_sensor += detection.traces.movements
    of_main_sensor += detection.turns
    of_main_sensor += detection.unusable

    events = [replace(event, source=detection.source) for event in of_main_sensor]
    if findings.mat:
        events += findings.mat.arousals
    events += findings.desaturations
    if findings.belts:
        events += [replace(event, source="psg") for event in findings.belts.respiratory]
    if findings.snoring:
        events += findings.snoring.snores
    rounded = [_round_event(event) for event in events]
    return tuple(sorted(rounded, key=lambda event: event.onset_s))


def listed_respiratory_events(detection: Detection) -> list[Event]:
    """Return the likely events in sleep, and those that only a hypnogram puts outside it.

    With the latter, the main sensor can later be judged by itself.
    """
    return [
        event
        for event in above_threshold(detection.events)
        if event.in_sleep or epoch_of(event, detection.epochs).sleep_wake != "wake"
    ]


def stored_signals(findings: Findings) -> dict[str, Signal]:
    """Return the signals by label, each padded to a whole second.

    Format 1 promises the first eight to every reader, so one that a sensor lacks is filled here.
    """
    detection = findings.detection
    traces = detection.traces
    breathing = traces.breathing
    length = len(traces.recorded)
    still = Signal(np.where(traces.recorded, 0.0, np.nan), RATE_HZ)
    missing = Signal(np.full(length, np.nan), RATE_HZ)
    upper, lower = breathing.regions or (missing, missing)
    seen = Signal(block_means(np.isfinite(breathing.whole.values), RATE_HZ), 1)
    postures = posture_codes(traces.postures, length, RATE_HZ)
    signals = {
        "Activity": _pad_to_second(traces.activity.level if traces.activity else still),
        "Breathing": _pad_to_second(breathing.whole),
        "Usable": _pad_to_second(Signal(detection.usable.astype(float), RATE_HZ), 0),
        "Upper": _pad_to_second(upper),
        "Lower": _pad_to_second(lower),
        "Quality": breathing.quality or seen,
        "Posture": Signal(each_second(postures) + 1.0, 1),
        "State": detection.states,
    }
    for label, channel in _other_channels(findings).items():
        if np.isfinite(channel.values).any():
            signals[label] = _pad_to_second(channel)
    signals["Blind"] = _pad_to_second(Signal(detection.blind.astype(float), RATE_HZ), 0)
    signals["Candidates"] = _pad_to_second(_confidence_signal(findings.unaided or detection), 0)
    return signals


def _confidence_signal(detection: Detection) -> Signal:
    """Put each candidate's confidence at its middle, to be summed over any part of the night."""
    values = np.zeros(len(detection.usable))
    for event in detection.events:
        values[middle_sample(event)] = event.confidence
    return Signal(values, RATE_HZ)


def _other_channels(findings: Findings) -> dict[str, Signal]:
    """Return the signals that are not from the main sensor, by label."""
    psg = findings.measurements.psg
    sound = findings.measurements.sound
    signals = {}
    if findings.spo2:
        signals["SpO2"] = findings.spo2
    if psg:
        for role, waveform in psg.waveforms.items():
            signals[role.capitalize()] = waveform
    if psg and psg.heart:
        signals["Heart rate"] = psg.heart.rate
        if psg.heart.breathing:
            signals["ECG breathing"] = as_breathing(psg.heart.breathing)
    if sound:
        signals["Sound"] = sound.level
    return signals


def _round_event(event: Event) -> Event:
    """Return an event as `events.csv` holds it."""
    return replace(
        as_plain_event(event),
        onset_s=round(float(event.onset_s), 3),
        duration_s=round(float(event.duration_s), 3),
        confidence=round(event.confidence, 3),
        size=event.size and round(event.size, 3),
        direction_deg=event.direction_deg and round(event.direction_deg, 0) % 360,
    )


def _pad_to_second(signal: Signal, filler: float = np.nan) -> Signal:
    missing = -len(signal.values) % round(signal.rate_hz)
    return replace(signal, values=np.pad(signal.values, (0, missing), constant_values=filler))
