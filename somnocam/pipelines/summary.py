"""The contents of summary.json: the figures of a night, and whether they can carry a verdict."""

from datetime import datetime
from typing import Any

import numpy as np

from somnocam._version import __version__
from somnocam.formats.result import FORMAT_VERSION
from somnocam.models.osa import OsaModel
from somnocam.pipelines.cautions import cautions
from somnocam.pipelines.footage import Footage
from somnocam.pipelines.models import Models
from somnocam.pipelines.posture_summary import summarize_posture
from somnocam.pipelines.postures import Survey
from somnocam.pipelines.scoring import Scoring
from somnocam.pipelines.setup import ADVICE, check_setup
from somnocam.report.wording import spoken
from somnocam.signals.rates import per_hour, per_hour_range
from somnocam.signals.sleep import SleepMeasures, sleep_measures
from somnocam.types import RESPIRATORY_TYPES, SEVERITIES
from somnocam.vision.flow import RATE_HZ

# The usable time, and the part of it spent asleep, that each status needs.
_PROVISIONAL_S = 20 * 60, 10 * 60
_OK_S = 4 * 3600, 2 * 3600


def summarize(
    footage: Footage,
    scoring: Scoring,
    found: Survey,
    models: Models,
    settings: dict[str, Any],
    start: datetime | None,
) -> dict[str, Any]:
    recording = _recording(footage, scoring, start)
    status, reason = _status(scoring)
    setup = check_setup(scoring, found)
    warnings = [
        *cautions(footage, scoring, found),
        *((code, ADVICE[code]) for code in setup["problems"]),
    ]
    is_enough = status != "insufficient_data"
    return {
        "format_version": FORMAT_VERSION,
        "recording": recording,
        "warnings": [{"code": code, "message": message} for code, message in warnings],
        "breathing": _breathing(scoring),
        "respiratory": _respiratory(scoring, is_enough),
        "osa": {
            "status": status,
            "reason": reason,
            **_severity(scoring, models.osa, is_enough),
            "model": models.files["osa"].name,
        },
        "posture": summarize_posture(scoring, found, footage.frame_size, is_enough),
        "sleep": _sleep(scoring, is_enough),
        "setup": setup,
        "snoring": None,
        "psg": None,
        "provenance": {
            "version": __version__,
            "settings": settings,
            "inputs": footage.recording.fingerprint,
            "models": {
                job: {"name": file.name, "sha256": file.sha256}
                for job, file in models.files.items()
            },
        },
    }


def _recording(footage: Footage, scoring: Scoring, start: datetime | None) -> dict[str, Any]:
    recording, duration_s = footage.recording, footage.log.end_s
    missing_s = np.isnan(scoring.activity.level.values).sum() / RATE_HZ
    is_time_lapse = 2 * sum(event.type == "gap" for event in scoring.unusable) > footage.log.frames
    analysed_s = max(float(duration_s - missing_s), 1 / RATE_HZ)
    known = start or recording.start
    return {
        "start": known and known.isoformat(timespec="seconds"),
        "start_source": "given" if start else recording.start_source,
        "duration_s": round(duration_s, 2),
        "analysed_s": round(min(analysed_s, duration_s), 2),
        "usable_s": round(min(scoring.usable_s, analysed_s), 2),
        "frame_rate_hz": round(
            footage.log.frames / (duration_s if is_time_lapse else analysed_s), 2
        ),
        "sources": [str(segment.path.absolute()) for segment in recording.segments],
        "frame_size": list(footage.frame_size),
    }


def _status(scoring: Scoring) -> tuple[str, str | None]:
    if not scoring.breathing.restarts_s:
        return "insufficient_data", "No breathing was seen."
    return status_of(scoring.usable_s, scoring.denominator_s)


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
    }


def _respiratory(scoring: Scoring, is_enough: bool) -> dict[str, Any]:
    """A rate from a few minutes would read as a finding, so it is null without enough signal."""
    types, denominator_s = [event.type for event in scoring.respiratory], scoring.denominator_s
    rates: dict[str, Any] = dict.fromkeys(
        ["events_per_hour", "events_per_hour_range", "arousals_per_hour"]
    )
    if is_enough:
        rates = {
            "events_per_hour": round(per_hour(len(types), denominator_s), 1),
            "events_per_hour_range": [
                round(bound, 1) for bound in per_hour_range(scoring.candidates, denominator_s)
            ],
            "arousals_per_hour": round(per_hour(len(scoring.arousals), denominator_s), 1),
        }
    return {
        "event_count": len(types),
        **rates,
        "denominator_s": denominator_s,
        "denominator": "usable time not scored as wake",
        "counts": {name: types.count(name) for name in RESPIRATORY_TYPES},
    }


def _severity(scoring: Scoring, model: OsaModel, is_enough: bool) -> dict[str, Any]:
    if not is_enough:
        return dict.fromkeys(["probability", "severity", "features"])
    features = {name: round(value, 4) for name, value in scoring.features().items()}
    probabilities = model.probabilities([features])[0]
    return {
        "probability": float(probabilities[2:].sum()),
        "severity": dict(zip(SEVERITIES, probabilities.tolist(), strict=True)),
        "features": features,
    }


def _sleep(scoring: Scoring, is_enough: bool) -> dict[str, Any]:
    states = np.array([epoch.sleep_wake for epoch in scoring.epochs], object)
    measures = sleep_measures(states == "sleep", states == "wake")._asdict()
    return {**(measures if is_enough else dict.fromkeys(SleepMeasures._fields)), "quality": None}
