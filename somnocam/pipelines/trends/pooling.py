"""Average one person's nights, and weigh them together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.core.constants import SEVERITIES
from somnocam.core.schema.summary import PostureSummary, Questionnaire, Summary
from somnocam.core.schema.trends import NightAverages, PooledNights
from somnocam.core.warning_codes import WarningCode
from somnocam.signals.breathing.confidence import per_hour_if_enough
from somnocam.signals.posture.sequence import is_positional
from somnocam.verdict.evidence import (
    Doubt,
    Evidence,
    doubts_of,
    estimated_per_hour,
    grade_classifier,
    grade_questionnaire,
    in_bed_s,
    judged_s,
    main_source,
)
from somnocam.verdict.weighing import Verdict, weigh_nights

# These tell of the sleeper and not of the view, so they hold also if their night has no result.
_OUTLASTING = WarningCode.SECOND_SLEEPER, WarningCode.LONG_PAUSES, WarningCode.OXIMETER_UNDATED


def pool_nights(
    summaries: Sequence[Summary], verdicts: Sequence[Verdict], answers: Questionnaire | None
) -> PooledNights:
    judged = [summary for summary in summaries if summary["osa"]["severity"]]
    averages = _averages(judged)
    average = _as_evidence(averages, judged or summaries[-1:], _doubts(summaries))
    verdict = weigh_nights([average, *grade_questionnaire(answers)], verdicts)
    return {**averages, "verdict": verdict.as_json(), "reason": verdict.decisive.reason}


def _averages(judged: Sequence[Summary]) -> NightAverages:
    """Nights are averaged by their counted time. Their errors are alike, so none cancel."""
    if not judged:
        return {"nights": 0, "severity": None, "events_per_hour": None}
    respiratory = [summary["respiratory"] for summary in judged]
    times_s = [each["denominator_s"] for each in respiratory]
    rates = np.array([each["events_per_hour"] for each in respiratory], float)
    ranges = np.array([each["events_per_hour_range"] for each in respiratory], float)
    chances = [severity for summary in judged if (severity := summary["osa"]["severity"])]
    severity = {
        band: float(np.average([each[band] for each in chances], weights=times_s))
        for band in SEVERITIES
    }
    postures = [posture for summary in judged if (posture := summary["posture"])]
    supine, non_supine = (
        (
            sum(_expected(p, side) for p in postures),
            sum(p["counted_s"][side] for p in postures),
        )
        for side in ("supine", "non_supine")
    )
    return {
        "nights": len(judged),
        "denominator_s": sum(times_s),
        "events_per_hour": round(float(np.average(rates, weights=times_s)), 1),
        "events_per_hour_range": np.average(ranges, 0, times_s).round(1).tolist(),
        "lowest_night": float(rates.min()),
        "highest_night": float(rates.max()),
        "severity": severity,
        "probability": severity["moderate"] + severity["severe"],
        "supine_per_hour": per_hour_if_enough(*supine),
        "non_supine_per_hour": per_hour_if_enough(*non_supine),
        "positional": is_positional(supine, non_supine),
    }


def _doubts(summaries: Sequence[Summary]) -> list[Doubt]:
    """Return each doubt that bears on the average, with the number of nights that have it."""
    has_average = any(summary["osa"]["severity"] for summary in summaries)
    found = []
    for summary in summaries:
        is_left_out = has_average and not summary["osa"]["severity"]
        found += [d for d in doubts_of(summary) if d.code in _OUTLASTING or not is_left_out]
    by_code = ([doubt for doubt in found if doubt.code == code] for code in WarningCode)
    return [replace(alike[-1], on_nights=len(alike)) for alike in by_code if alike]


def _as_evidence(
    averages: NightAverages, summaries: Sequence[Summary], doubts: Sequence[Doubt]
) -> Evidence:
    """Grade the average as one night is graded. Short nights never add up to a whole one."""
    judged = [summary["respiratory"] for summary in summaries if summary["osa"]["severity"]]
    rates = [estimated_per_hour(each) or 0 for each in judged]
    times_s = [each["denominator_s"] for each in judged]
    found = grade_classifier(
        main_source(summaries[-1]),
        "ok" if any(summary["osa"]["status"] == "ok" for summary in summaries) else "provisional",
        averages["severity"],
        round(float(np.average(rates, weights=times_s)), 1) if rates else None,
        usable_share=sum(map(judged_s, summaries)) / sum(map(in_bed_s, summaries)),
        doubts=doubts,
    )
    return replace(found, denominator_s=averages.get("denominator_s"))


def _expected(posture: PostureSummary, side: str) -> float:
    """The events behind a posture's rate, or those listed if the time was too short for one."""
    rate = posture["events_per_hour"][side]
    return (
        posture["event_counts"][side] if rate is None else rate * posture["counted_s"][side] / 3600
    )
