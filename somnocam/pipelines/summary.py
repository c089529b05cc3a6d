"""The figures of a night that every sensor shares, and whether they can carry a verdict."""

from typing import Any

import numpy as np

from somnocam.models.selection import Models
from somnocam.pipelines.scoring import Scoring, epoch_of
from somnocam.report.wording import spoken
from somnocam.signals.breathing.rates import per_hour, per_hour_range
from somnocam.types import RESPIRATORY_TYPES, SEVERITIES
from somnocam.vision.flow import RATE_HZ

LEAST_FOR_RATE_S = 10 * 60
_STAGE_RATES = {"events_per_hour_rem": ("R",), "events_per_hour_nrem": ("N1", "N2", "N3")}
# The usable time, and the part of it spent asleep, that each status needs.
_PROVISIONAL_S = 20 * 60, 10 * 60
_OK_S = 4 * 3600, 2 * 3600


def summarize(scoring: Scoring, models: Models) -> dict[str, dict[str, Any]]:
    """The parts "breathing", "respiratory" and "osa" of summary.json."""
    status, reason = _status(scoring)
    is_enough = status != "insufficient_data"
    return {
        "breathing": _breathing(scoring),
        "respiratory": _respiratory(scoring, is_enough),
        "osa": {"status": status, "reason": reason, **_severity(scoring, models, is_enough)},
    }


def _status(scoring: Scoring) -> tuple[str, str | None]:
    if not scoring.breathing.restarts_s:
        return "insufficient_data", "No breathing was seen."
    status, reason = status_of(scoring.usable_s, scoring.denominator_s)
    if reason and scoring.is_faint:
        reason = f"For {spoken(scoring.too_faint_s)}, breathing was too faint to score. {reason}"
    return status, reason


def status_of(usable_s: float, asleep_s: float) -> tuple[str, str | None]:
    """How far this much signal can carry a verdict, and why no further."""
    for status, (usable_needed_s, asleep_needed_s), purpose in (
        ("insufficient_data", _PROVISIONAL_S, "any result"),
        ("provisional", _OK_S, "a full result"),
    ):
        for found_s, needed_s, what in (
            (usable_s, usable_needed_s, "usable breathing"),
            (asleep_s, asleep_needed_s, "usable sleep"),
        ):
            if found_s < needed_s:
                return (
                    status,
                    f"Only {spoken(found_s)} of {what}; {purpose} needs {spoken(needed_s)}.",
                )
    return "ok", None


def _breathing(scoring: Scoring) -> dict[str, Any]:
    rates = [epoch.breathing_rate_bpm for epoch in scoring.epochs if epoch.breathing_rate_bpm]
    seen = np.isfinite(scoring.breathing.whole.values)
    watched = np.isfinite(scoring.activity.level.values) & ~scoring.empty
    return {
        "rate_bpm": round(float(np.median(rates)), 1) if rates else None,
        "coverage": round(float((seen & watched).sum() / max(watched.sum(), 1)), 3),
        "floor": round(float(np.nanmedian(scoring.breathing.floor.values)), 2)
        if seen.any()
        else None,
        "too_faint_s": scoring.too_faint_s,
    }


def _respiratory(scoring: Scoring, is_enough: bool) -> dict[str, Any]:
    """A rate from a few minutes would read as a finding, so it is null without enough signal."""
    types, denominator_s = [event.type for event in scoring.respiratory], scoring.denominator_s
    rates: dict[str, Any] = dict.fromkeys(
        ["events_per_hour", "events_per_hour_range", "arousals_per_hour", *_STAGE_RATES]
    )
    how = "usable time not scored as wake" if scoring.sees_movement else "usable time"
    if is_enough:
        rates = {
            "events_per_hour": round(per_hour(len(types), denominator_s), 1),
            "events_per_hour_range": [
                round(bound, 1) for bound in per_hour_range(scoring.candidates, denominator_s)
            ],
            "arousals_per_hour": round(per_hour(len(scoring.arousals), denominator_s), 1)
            if scoring.sees_movement
            else None,
            **{name: _by_stage(scoring, stages) for name, stages in _STAGE_RATES.items()},
        }
    return {
        "event_count": len(types),
        **rates,
        "denominator_s": denominator_s,
        "denominator": "usable sleep by the hypnogram"
        if any(e.stage for e in scoring.epochs)
        else how,
        "source": scoring.source,
        "counts": {name: types.count(name) for name in RESPIRATORY_TYPES},
    }


def _by_stage(scoring: Scoring, stages: tuple[str, ...]) -> float | None:
    time_s = np.sum(scoring.counted & scoring.during(lambda epoch: epoch.stage in stages)) / RATE_HZ
    count = sum(epoch_of(event, scoring.epochs).stage in stages for event in scoring.respiratory)
    return round(per_hour(count, float(time_s)), 1) if time_s >= LEAST_FOR_RATE_S else None


def _severity(scoring: Scoring, models: Models, is_enough: bool) -> dict[str, Any]:
    model = models.osa if scoring.source == "video" else models.osa_by_rate
    name = model.file and model.file.name
    if not is_enough:
        return dict.fromkeys(["probability", "severity", "features"]) | {"model": name}
    features = {name: round(value, 4) for name, value in scoring.features().items()}
    probabilities = model.probabilities([features])[0]
    return {
        "probability": float(probabilities[2:].sum()),
        "severity": dict(zip(SEVERITIES, probabilities.tolist(), strict=True)),
        "features": features,
        "model": name,
    }
