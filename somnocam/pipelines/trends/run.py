"""One person's nights side by side, and what they come to together."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.result.folder import find_results, load
from somnocam.formats.tables.actigraphy import Counts, read_counts
from somnocam.pipelines.summary import LEAST_FOR_RATE_S
from somnocam.report.trends import render_trends
from somnocam.report.wording import Verdict, verdict
from somnocam.signals.breathing.rates import per_hour
from somnocam.signals.posture.sequence import is_positional
from somnocam.signals.sleep import circadian
from somnocam.signals.sleep.actigraphy import cole_kripke, sadeh
from somnocam.signals.spans import runs
from somnocam.types import EPOCH_S, SEVERITIES, Floats, Night

MAX_NIGHTS = 400
_SIDES = "supine", "non_supine"
_LEAST_MINUTES_A_DAY = 20 * 60
_NOT_WORN_MIN = 4 * 60


def trends_of(inputs: Sequence[Path]) -> tuple[dict[str, Any], str]:
    """The figures and the page. A file among the inputs holds activity counts."""
    files = [path for path in inputs if path.is_file()]
    if len(files) > 1:
        raise InputError(f"{files[1]}: is a second file. Give result folders, and one of counts.")
    counts = read_counts(files[0]) if files else None
    found = _figures(find_results([path for path in inputs if path not in files]), counts)
    return found, render_trends(found, _days(counts) if counts else None)


def _days(counts: Counts) -> Floats:
    return circadian.from_midnight(counts.per_minute, 60 * counts.start.hour + counts.start.minute)


def _figures(folders: Sequence[Path], counts: Counts | None) -> dict[str, Any]:
    if len(folders) > MAX_NIGHTS:
        raise InputError(f"There are {len(folders)} results, over the limit of {MAX_NIGHTS}.")
    loaded = (_night(load(folder)) for folder in folders)
    nights = sorted(loaded, key=lambda night: (night["start"] or "~", night["name"]))
    firsts: dict[str, str] = {}
    for night in nights:
        if (first := firsts.setdefault(night.pop("source"), night["name"])) != night["name"]:
            raise InputError(f"{first} and {night['name']} are of the same recording. Give one.")
    summaries = [night.pop("summary") for night in nights]
    answers = [each["questionnaire"] for each in summaries if each.get("questionnaire")]
    rhythm, reason = _rhythm(counts)
    return {
        "nights": nights,
        "pooled": _pooled(summaries, answers[-1] if answers else None) if nights else None,
        "questionnaire": answers[-1] if answers else None,
        "rhythm": rhythm,
        "rhythm_reason": reason,
    }


def _night(night: Night) -> dict[str, Any]:
    assert night.path is not None
    summary, recording = night.summary, night.summary["recording"]
    posture, sleep = summary["posture"] or {}, summary["sleep"]
    asleep = np.array([not e.is_awake and bool(e.stage or e.sleep_wake) for e in night.epochs])
    spells = [run for run in runs(asleep) if run.stop - run.start >= 10]
    start = recording["start"] and datetime.fromisoformat(recording["start"])
    timing = dict.fromkeys(["asleep_at", "awake_at"])
    if start and spells and sleep["total_sleep_s"] is not None:
        edges = (timedelta(seconds=EPOCH_S * at) for at in (spells[0].start, spells[-1].stop))
        timing = {
            name: (start + edge).isoformat() for name, edge in zip(timing, edges, strict=True)
        }
    return {
        "name": night.path.resolve().name.removesuffix(".somnocam"),
        "source": summary["provenance"].get("inputs") or recording["sources"][0],
        "summary": summary,
        "start": recording["start"],
        "usable_s": recording["usable_s"],
        "status": summary["osa"]["status"],
        "verdict": verdict(summary).headline,
        **{
            name: summary["respiratory"][name]
            for name in ("events_per_hour", "events_per_hour_range")
        },
        **{f"{side}_per_hour": posture.get("events_per_hour", {}).get(side) for side in _SIDES},
        "supine_fraction": posture.get("fractions", {}).get("supine"),
        "snoring_fraction": summary["snoring"] and summary["snoring"]["fraction"],
        **{name: sleep[name] for name in ("total_sleep_s", "efficiency", "quality")},
        **timing,
    }


def _pooled(summaries: list[dict[str, Any]], answers: dict[str, Any] | None) -> dict[str, Any]:
    """Nights are averaged by their counted time. Their errors are alike, so none cancel."""
    judged = [each for each in summaries if each["osa"]["severity"]]
    if not judged:
        nothing = verdict(summaries[-1] | {"questionnaire": answers})
        return {
            "nights": 0,
            "verdict": nothing._asdict(),
            "severity": None,
            "events_per_hour": None,
        }
    times_s = [each["respiratory"]["denominator_s"] for each in judged]
    rates = [each["respiratory"]["events_per_hour"] for each in judged]
    severity = {
        band: float(np.average([each["osa"]["severity"][band] for each in judged], weights=times_s))
        for band in SEVERITIES
    }
    ranges = [each["respiratory"]["events_per_hour_range"] for each in judged]
    postures = [each["posture"] for each in judged if each["posture"]]
    sides = {
        side: (
            sum(p["event_counts"][side] for p in postures),
            sum(p["counted_s"][side] for p in postures),
        )
        for side in _SIDES
    }
    pooled = {
        "nights": len(judged),
        "denominator_s": sum(times_s),
        "events_per_hour": round(float(np.average(rates, weights=times_s)), 1),
        "events_per_hour_range": np.average(ranges, 0, times_s).round(1).tolist(),
        "lowest_night": min(rates),
        "highest_night": max(rates),
        "severity": severity,
        "probability": severity["moderate"] + severity["severe"],
        **{
            f"{side}_per_hour": round(per_hour(*own), 1) if own[1] >= LEAST_FOR_RATE_S else None
            for side, own in sides.items()
        },
        "positional": is_positional(*sides.values()),
    }
    return pooled | {"verdict": _verdict(pooled, judged, answers)._asdict()}


def _verdict(
    pooled: dict[str, Any], judged: list[dict[str, Any]], answers: dict[str, Any] | None
) -> Verdict:
    """Good nights never outvote a bad one, and short ones never add up to a whole one."""
    each = [verdict(summary | {"questionnaire": None}) for summary in judged]
    status = "ok" if any(summary["osa"]["status"] == "ok" for summary in judged) else "provisional"
    whole = {
        "osa": pooled | {"status": status},
        "respiratory": pooled,
        "recording": {
            k: sum(s["recording"][k] for s in judged) for k in ("usable_s", "duration_s")
        },
        "questionnaire": answers,
        "warnings": [warning for summary in judged for warning in summary["warnings"]],
    }
    found, bad = verdict(whole), sum(night.tone == "concern" for night in each)
    if bad and found.tone != "concern":
        headline = f"Signs of sleep apnea on {bad} of {len(judged)} nights"
        advice = "Apnea varies from night to night. Show this page to a doctor."
        return Verdict("concern", headline, advice)
    if found.tone == "clear" and any(v.headline.startswith(("See", "Signs")) for v in each):
        advice = "Some nights showed mild signs. Show this page to a doctor if you have symptoms."
        return Verdict("unsure", "Few signs of sleep apnea on most nights", advice)
    if len(judged) == 1:
        return found
    headline = found.headline.replace("on this night", "on these nights")
    return Verdict(found.tone, headline, found.advice.replace("One night", "Even several nights"))


def _rhythm(counts: Counts | None) -> tuple[dict[str, Any] | None, str | None]:
    if counts is None:
        return None, (
            "The daily rhythm compares day with night, so nights alone cannot give it. It needs "
            "round-the-clock activity, as from a wrist recorder."
        )
    known = np.isfinite(days := _days(counts))
    if known.sum() < circadian.FEWEST_DAYS * _LEAST_MINUTES_A_DAY or known.sum(axis=0).min() < 2:
        return None, (
            f"The daily rhythm needs {circadian.FEWEST_DAYS} days of activity round the clock. "
            f"This has {known.sum() / 60:.0f} h, or lacks some times of day."
        )
    active = np.where(known, days > circadian.ACTIVE_ABOVE, np.nan)
    if not np.nanstd(np.nanmean(active, axis=0)):
        return (
            None,
            "The activity counts never change between rest and activity, so show no rhythm.",
        )
    zeros = sum(
        n for run in runs(counts.per_minute == 0) if (n := run.stop - run.start) > _NOT_WORN_MIN
    )
    still = {rule.__name__: ~rule(counts.per_minute) for rule in (cole_kripke, sadeh)}
    worn = np.isfinite(counts.per_minute)
    return {
        "start": counts.start.isoformat(),
        "days": round(float(known.sum() / circadian.DAY), 1),
        **circadian.regularity(active),
        "of_counts": circadian.regularity(days),
        "cosinor": circadian.cosinor(days),
        "period_h": circadian.period_h(days),
        "sleep_h_a_day": {
            name: round(24 * float(own[worn].mean()), 1) for name, own in still.items()
        },
        "perhaps_not_worn_s": 60 * zeros,
    }, None
