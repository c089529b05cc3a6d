"""Summarize the breathing, the respiratory events and the probability of each severity."""

from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection
from somnocam.core.arrays import Signal
from somnocam.core.constants import (
    FULL_SLEEP_S,
    OTHER_SOURCE,
    RESPIRATORY_TYPES,
    SEVERITIES,
    SHORTEST_NIGHT_S,
)
from somnocam.core.counting import (
    SHORTEST_FOR_INDEX_S,
    CountedTime,
    EventIndex,
    epochs_to_mask,
    mask_seconds,
)
from somnocam.core.events import APNEA_OR_HYPOPNEA, kind_of
from somnocam.core.schema.breathing import (
    AasmSummary,
    BreathingSummary,
    OsaSummary,
    RespiratorySummary,
    Screening,
    Status,
    TimeBasis,
)
from somnocam.core.words import format_duration
from somnocam.models.osa import OsaModel, camera_features, rate_features
from somnocam.models.selection import Models

_FULL_USABLE_S = 4 * 3600  # Judgement: with less usable breathing, a result is provisional.
_DENOMINATOR_WORDS: dict[TimeBasis, str] = {
    "sleep": "usable sleep by the hypnogram",
    "likely_sleep": "usable time not scored as wake",
    "recording": "usable time",
}


def summarize_screening(detection: Detection, models: Models) -> Screening:
    """Return the three sections of a summary that any breathing sensor gives."""
    model = models.osa if detection.source == "video" else models.osa_by_rate
    osa = _summarize_osa(detection.estimate, model)
    features = None if detection.aasm else osa["features"]
    return {
        "breathing": _summarize_breathing(detection),
        "respiratory": summarize_respiratory(detection, model, features),
        "osa": osa,
    }


def signal_status(usable_s: float, asleep_s: float) -> tuple[Status, str | None]:
    """Return the status that this much signal allows, and the reason if it is not "ok"."""
    needs: list[tuple[Status, float, float, str]] = [
        ("insufficient_data", usable_s, SHORTEST_NIGHT_S, "usable breathing"),
        ("insufficient_data", asleep_s, SHORTEST_FOR_INDEX_S, "usable sleep"),
        ("provisional", usable_s, _FULL_USABLE_S, "usable breathing"),
        ("provisional", asleep_s, FULL_SLEEP_S, "usable sleep"),
    ]
    for status, found_s, needed_s, kind in needs:
        if found_s < needed_s:
            purpose = "a full result" if status == "provisional" else "any result"
            found = format_duration(found_s)
            needed = format_duration(needed_s)
            return status, f"There was only {found} of {kind}, and {purpose} needs {needed}."
    return "ok", None


def detection_status(detection: Detection) -> tuple[Status, str | None]:
    """Return the status of a sensor's result, and the reason if it is not "ok"."""
    if not detection.traces.breathing.restarts_s:
        mixed = [each for each in detection.traces.artefacts if each.rule == OTHER_SOURCE]
        if 2 * sum(each.duration_s for each in mixed) > mask_seconds(detection.traces.recorded):
            return "insufficient_data", "It was not clear whose breathing to follow."
        return "insufficient_data", "No breathing was seen."
    if detection.is_in_clips:
        # What little can be counted lies in the longest pieces, which need not be typical.
        return "insufficient_data", "The clips are too short to show apneas. Record continuously."
    asleep_s = min(detection.time.seconds, detection.index.seconds)
    status, reason = signal_status(detection.time.usable_s, asleep_s)
    if reason and detection.is_faint and not detection.is_lower_bound:
        duration = format_duration(detection.too_faint_s)
        reason = f"For {duration}, breathing was too faint to score. {reason}"
    return status, reason


def summarize_respiratory(
    detection: Detection, model: OsaModel, features: dict[str, float] | None = None
) -> RespiratorySummary:
    """Return the counts and rates of a sensor's respiratory events.

    The rates are None without enough signal, or a few minutes would read as a finding. The range
    comes from the classifier and its `features`, which by default are those of the index alone.
    """
    index = detection.index
    time = detection.time
    types = [event.type for event in detection.respiratory]
    kinds = [kind_of(event) for event in detection.respiratory]
    status, _ = detection_status(detection)
    is_enough = status != "insufficient_data"
    summary: RespiratorySummary = {
        "event_count": len(types),
        "expected_count": round(index.count, 1),
        "events_per_hour": None,
        "events_per_hour_range": None,
        "is_lower_bound": detection.is_lower_bound,
        "arousals_per_hour": None,
        "events_per_hour_rem": None,
        "events_per_hour_nrem": None,
        "denominator_s": index.seconds,
        "listing_denominator_s": time.seconds,
        "denominator": _DENOMINATOR_WORDS[time.basis],
        "basis": time.basis,
        "rule": detection.rule,
        "aasm": _summarize_aasm(detection, is_enough=is_enough),
        "unscored_s": mask_seconds(detection.unscored),
        "blind_s": mask_seconds(detection.blind),
        "model": detection.model,
        "source": detection.source,
        "counts": {name: types.count(name) for name in RESPIRATORY_TYPES},
        "apnea_or_hypopnea_count": kinds.count(APNEA_OR_HYPOPNEA),
    }
    if not is_enough:
        return summary
    distribution = model.distribution(features or rate_features(index))
    summary["events_per_hour"] = index.reported
    summary["events_per_hour_range"] = distribution.range_around(index.per_hour)
    summary["events_per_hour_rem"] = _index_in_stages(detection, ["R"]).reported
    summary["events_per_hour_nrem"] = _index_in_stages(detection, ["N1", "N2", "N3"]).reported
    if detection.traces.activity is not None:
        summary["arousals_per_hour"] = time.index(len(detection.arousals)).reported
    return summary


def classifier_features(detection: Detection) -> dict[str, float]:
    """Return the classifier's inputs over the time that counts. Only video's include entropy."""
    time = detection.time
    activity = detection.traces.activity
    features = rate_features(detection.index)
    if detection.source != "video" or activity is None:
        return features
    arousal_rate = time.index(len(detection.arousals)).per_hour
    level = _only_counted(activity.level, time)
    depth = _only_counted(detection.depth, time)
    return features | camera_features(level, depth, arousal_rate)


def _only_counted(signal: Signal, time: CountedTime) -> Signal:
    """Return a signal with NaN outside the time that counts."""
    return replace(signal, values=np.where(time.mask, signal.values, np.nan))


def _summarize_aasm(detection: Detection, *, is_enough: bool) -> AasmSummary | None:
    aasm = detection.aasm
    if aasm is None:
        return None

    def rate_of(index: EventIndex) -> float | None:
        return index.reported if is_enough else None

    return {
        "hypopnea_rule": aasm.hypopnea_rule,
        "events_per_hour_3": rate_of(detection.time.index(aasm.counts[3], "aasm_1a")),
        "events_per_hour_4": rate_of(detection.time.index(aasm.counts[4], "aasm_1b")),
        "has_arousals": aasm.has_arousals,
        "unconfirmed_count": aasm.unconfirmed,
        "estimated_per_hour": rate_of(aasm.estimate.index),
    }


def _summarize_breathing(detection: Detection) -> BreathingSummary:
    breathing = detection.traces.breathing
    rates = [epoch.breathing_rate_bpm for epoch in detection.epochs if epoch.breathing_rate_bpm]
    seen = np.isfinite(breathing.whole.values)
    in_bed = detection.in_bed
    coverage = np.sum(seen & in_bed) / max(in_bed.sum(), 1)
    floor = None
    if seen.any():
        floor = round(float(np.nanmedian(breathing.floor.values)), 2) if breathing.floor else 0.0
    return {
        "rate_bpm": round(float(np.median(rates)), 1) if rates else None,
        "coverage": round(float(coverage), 3),
        "floor": floor,
        "too_faint_s": detection.too_faint_s,
        "sensor": breathing.sensor,
    }


def _index_in_stages(detection: Detection, stages: list[str]) -> EventIndex:
    flags = [epoch.stage in stages for epoch in detection.epochs]
    time = detection.time.restricted_to(epochs_to_mask(flags, len(detection.usable)))
    return time.estimate_index(detection.events)


def _summarize_osa(detection: Detection, model: OsaModel) -> OsaSummary:
    status, reason = detection_status(detection)
    summary: OsaSummary = {
        "status": status,
        "reason": reason,
        "probability": None,
        "severity": None,
        "features": None,
        "model": model.file.name if model.file else None,
    }
    if status == "insufficient_data":
        return summary
    features = {name: round(value, 4) for name, value in classifier_features(detection).items()}
    probabilities = model.probabilities([features])[0]
    summary["probability"] = float(probabilities[SEVERITIES.index("moderate") :].sum())
    summary["severity"] = dict(zip(SEVERITIES, probabilities.tolist(), strict=True))
    summary["features"] = features
    return summary
