"""Gather the events and signals that a result stores."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, Findings
from somnocam.core.arrays import Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.signals.breathing.belts import as_breathing
from somnocam.signals.posture.sequence import posture_codes
from somnocam.signals.spans import block_means, each_second, middle_sample


def stored_events(findings: Findings) -> tuple[Event, ...]:
    """Return the events of every sensor, rounded and in order of onset."""
    detection = findings.detection
    own = [
        *detection.listed,
        *detection.arousals,
        *detection.traces.movements,
        *detection.turns,
        *detection.unusable,
    ]
    of_belts = findings.belts.respiratory if findings.belts else []
    events = [
        *(replace(event, source=detection.source) for event in own),
        *(findings.mat.arousals if findings.mat else []),
        *findings.desaturations,
        *(replace(event, source="psg") for event in of_belts),
        *(findings.snoring.snores if findings.snoring else []),
    ]
    return tuple(sorted(map(_rounded, events), key=lambda event: event.onset_s))


def stored_signals(findings: Findings) -> dict[str, Signal]:
    """Return the signals by label, each padded to a whole second.

    Format 1 promises the first eight to every reader, so one that a sensor lacks is filled here.
    """
    detection, traces = findings.detection, findings.detection.traces
    breathing, length = traces.breathing, len(traces.recorded)
    still = Signal(np.where(traces.recorded, 0.0, np.nan), RATE_HZ)
    upper, lower = breathing.regions or 2 * [Signal(np.full(length, np.nan), RATE_HZ)]
    seen = Signal(block_means(np.isfinite(breathing.whole.values), RATE_HZ), 1)
    postures = posture_codes(traces.postures, length, RATE_HZ)
    others = _other_channels(findings)
    return {
        "Activity": _padded(traces.activity.level if traces.activity else still),
        "Breathing": _padded(breathing.whole),
        "Usable": _padded(Signal(detection.usable.astype(float), RATE_HZ), 0),
        "Upper": _padded(upper),
        "Lower": _padded(lower),
        "Quality": breathing.quality or seen,
        "Posture": Signal(each_second(postures) + 1.0, 1),
        "State": detection.states,
        **{
            label: _padded(each) for label, each in others.items() if np.isfinite(each.values).any()
        },
        "Blind": _padded(Signal(detection.blind.astype(float), RATE_HZ), 0),
        "Candidates": _padded(_confidences(findings.unaided or detection), 0),
    }


def _confidences(detection: Detection) -> Signal:
    """Put each candidate's confidence at its middle, to be summed over any part of the night."""
    values = np.zeros(len(detection.usable))
    values[[middle_sample(dip) for dip in detection.dips]] = [
        dip.confidence for dip in detection.dips
    ]
    return Signal(values, RATE_HZ)


def _other_channels(findings: Findings) -> dict[str, Signal]:
    measurements, signals = findings.measurements, {"SpO2": findings.spo2} if findings.spo2 else {}
    if psg := measurements.psg:
        signals |= {role.capitalize(): waveform for role, waveform in psg.waveforms.items()}
        if psg.heart:
            signals["Heart rate"] = psg.heart.rate
        if psg.heart and psg.heart.breathing:
            signals["ECG breathing"] = as_breathing(psg.heart.breathing)
    if measurements.sound:
        signals["Sound"] = measurements.sound.level
    return signals


def _rounded(event: Event) -> Event:
    return replace(
        event,
        onset_s=round(float(event.onset_s), 3),
        duration_s=round(float(event.duration_s), 3),
        confidence=round(event.confidence, 3),
        size=event.size and round(event.size, 3),
        direction_deg=event.direction_deg and round(event.direction_deg, 0) % 360,
    )


def _padded(signal: Signal, filler: float = np.nan) -> Signal:
    padding = (0, -len(signal.values) % round(signal.rate_hz))
    return replace(signal, values=np.pad(signal.values, padding, constant_values=filler))
