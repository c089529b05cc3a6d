"""Summarize the breathing, the respiratory events and the probability of each severity."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection
from somnocam.core.constants import (
    FULL_SLEEP_S,
    RATE_HZ,
    RESPIRATORY_TYPES,
    SEVERITIES,
    SHORTEST_NIGHT_S,
)
from somnocam.core.schema.summary import (
    AasmSummary,
    BreathingSummary,
    OsaSummary,
    RespiratorySummary,
    Rule,
    Screening,
    Status,
)
from somnocam.core.words import format_duration
from somnocam.models.osa import osa_features
from somnocam.models.selection import Models
from somnocam.signals.breathing.confidence import (
    expected,
    per_hour,
    per_hour_if_enough,
    per_hour_range,
)
from somnocam.signals.spans import epochs_to_mask, inside

_RULES: dict[int, Rule] = {3: "aasm_1a", 4: "aasm_1b"}
# A status is given when the usable time, or the part of it spent asleep, falls short of these.
_NEEDED_S: dict[Status, tuple[int, int, str]] = {
    "insufficient_data": (SHORTEST_NIGHT_S, 10 * 60, "any result"),
    "provisional": (4 * 3600, FULL_SLEEP_S, "a full result"),
}


def summarize_screening(detection: Detection, models: Models) -> Screening:
    return {
        "breathing": _breathing(detection),
        "respiratory": summarize_respiratory(detection),
        "osa": _osa(detection.estimate, models),
    }


def signal_status(usable_s: float, asleep_s: float) -> tuple[Status, str | None]:
    """Return the status that this much signal allows, and the reason if it is not "ok"."""
    for status, (usable_needed_s, asleep_needed_s, purpose) in _NEEDED_S.items():
        for found_s, needed_s, what in (
            (usable_s, usable_needed_s, "usable breathing"),
            (asleep_s, asleep_needed_s, "usable sleep"),
        ):
            if found_s < needed_s:
                found, needed = format_duration(found_s), format_duration(needed_s)
                return (
                    status,
                    f"There was only {found} of {what}, and {purpose} needs {needed}.",
                )
    return "ok", None


def detection_status(detection: Detection) -> tuple[Status, str | None]:
    if not detection.traces.breathing.restarts_s:
        return "insufficient_data", "No breathing was seen."
    status, reason = signal_status(detection.usable_s, detection.denominator_s)
    if detection.is_in_clips:
        # What little can be counted lies in the longest pieces, which need not be typical.
        return "insufficient_data", "The clips are too short to show apneas. Record continuously."
    if reason and detection.is_faint:
        reason = f"For {format_duration(detection.too_faint_s)}, breathing was too faint to score. {reason}"
    return status, reason


def summarize_respiratory(detection: Detection) -> RespiratorySummary:
    """The rates are None without enough signal, or a few minutes would read as a finding."""
    types, denominator_s = [event.type for event in detection.respiratory], detection.denominator_s
    confidences = [candidate.confidence for candidate in detection.candidates]
    feels_movement = detection.traces.activity is not None
    rate = rate_range = arousal_rate = rem_rate = non_rem_rate = None
    if detection_status(detection)[0] != "insufficient_data":
        rate = round(per_hour(sum(confidences), denominator_s), 1)
        rate_range = [round(end, 1) for end in per_hour_range(confidences, denominator_s)]
        rem_rate, non_rem_rate = _in_stages(detection, "R"), _in_stages(detection, "N1", "N2", "N3")
        if feels_movement:
            arousal_rate = round(per_hour(len(detection.arousals), denominator_s), 1)
    if any(epoch.stage for epoch in detection.epochs):
        denominator = "usable sleep by the hypnogram"
    else:
        denominator = "usable time not scored as wake" if feels_movement else "usable time"
    return {
        "event_count": len(types),
        "expected_count": round(float(sum(confidences)), 1),
        "events_per_hour": rate,
        "events_per_hour_range": rate_range,
        "arousals_per_hour": arousal_rate,
        "events_per_hour_rem": rem_rate,
        "events_per_hour_nrem": non_rem_rate,
        "denominator_s": denominator_s,
        "denominator": denominator,
        "rule": _RULES[detection.by_rule.rule] if detection.by_rule else "estimated",
        "aasm": _aasm(detection, is_enough=rate is not None),
        "unscored_s": float(detection.unscored.sum() / RATE_HZ),
        "blind_s": detection.blind_s,
        "model": detection.model,
        "source": detection.source,
        "counts": {name: types.count(name) for name in RESPIRATORY_TYPES},
    }


def classifier_features(detection: Detection) -> dict[str, float]:
    """Return the classifier's inputs over the counted time. Only video's include entropy."""
    event_rate, arousal_rate = (
        per_hour(count, detection.denominator_s)
        for count in (expected(detection.candidates), len(detection.arousals))
    )
    if detection.source != "video" or detection.traces.activity is None:
        return {"events_per_hour": event_rate}
    activity, amplitude = (
        replace(series, values=np.where(detection.counted, series.values, np.nan))
        for series in (detection.traces.activity.level, detection.depth)
    )
    return osa_features(activity, amplitude, event_rate, arousal_rate)


def _aasm(detection: Detection, *, is_enough: bool) -> AasmSummary | None:
    if (found := detection.by_rule) is None:
        return None

    def rate(count: float) -> float | None:
        return round(per_hour(count, detection.denominator_s), 1) if is_enough else None

    return {
        "hypopnea_rule": found.rule,
        "events_per_hour_3": rate(found.counts[3]),
        "events_per_hour_4": rate(found.counts[4]),
        "has_arousals": found.has_arousals,
        "unconfirmed_count": found.unconfirmed,
        "estimated_per_hour": rate(expected(found.estimate.candidates)),
    }


def _breathing(detection: Detection) -> BreathingSummary:
    breathing = detection.traces.breathing
    rates = [epoch.breathing_rate_bpm for epoch in detection.epochs if epoch.breathing_rate_bpm]
    seen = np.isfinite(breathing.whole.values)
    in_bed = detection.traces.recorded & ~detection.empty
    floor = None
    if seen.any():
        floor = round(float(np.nanmedian(breathing.floor.values)), 2) if breathing.floor else 0.0
    return {
        "rate_bpm": round(float(np.median(rates)), 1) if rates else None,
        "coverage": round(float((seen & in_bed).sum() / max(in_bed.sum(), 1)), 3),
        "floor": floor,
        "too_faint_s": detection.too_faint_s,
        "sensor": breathing.sensor,
    }


def _in_stages(detection: Detection, *stages: str) -> float | None:
    epochs, counted = detection.epochs, detection.counted
    staged = counted & epochs_to_mask([epoch.stage in stages for epoch in epochs], len(counted))
    count = expected(inside(detection.dips, staged))
    return per_hour_if_enough(count, float(staged.sum() / RATE_HZ))


def _osa(detection: Detection, models: Models) -> OsaSummary:
    status, reason = detection_status(detection)
    model = models.osa if detection.source == "video" else models.osa_by_rate
    probability = severity = features = None
    if status != "insufficient_data":
        features = {name: round(value, 4) for name, value in classifier_features(detection).items()}
        probabilities = model.probabilities([features])[0]
        probability = float(probabilities[2:].sum())
        severity = dict(zip(SEVERITIES, probabilities.tolist(), strict=True))
    return {
        "status": status,
        "reason": reason,
        "probability": probability,
        "severity": severity,
        "features": features,
        "model": model.file.name if model.file else None,
    }
