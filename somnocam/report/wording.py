"""A result in plain words."""

from typing import Any, NamedTuple

from somnocam.types import SEVERITY_EDGES

DISCLAIMER = "A screening aid, not a diagnosis. Not validated on real patients' video."
EVENT_NAMES = {
    "obstructive_apnea": "Obstructive apnea",
    "central_apnea": "Central apnea",
    "mixed_apnea": "Mixed apnea",
    "apnea": "Apnea, kind unclear",
    "hypopnea": "Hypopnea",
}
POSTURE_NAMES = {
    "supine": "On the back",
    "left": "Left side",
    "right": "Right side",
    "prone": "On the front",
    "sitting": "Sitting",
    "empty": "Out of bed",
    "unknown": "Unknown",
}

_SEE_A_DOCTOR = "Take this report to a doctor and ask about a sleep study."
_IF_SYMPTOMS = (
    "See a doctor if you snore loudly, are sleepy by day, or have been seen to stop breathing."
)
_IF_FAINT = (
    "This does not mean that breathing was normal. Record another night with the camera closer, "
    "a patterned cover, or a higher recording quality."
)


class Verdict(NamedTuple):
    """`tone` is "none" (no result), "unsure", "clear" or "concern"."""

    tone: str
    headline: str
    advice: str


def verdict(summary: dict[str, Any]) -> Verdict:
    """The detector's verdict, made graver by whatever else is known. Nothing makes it milder."""
    found = _reviewed(summary)
    if found.tone == "concern" or not (reasons := _other_signs(summary)):
        return found
    advice = f"But {' and '.join(reasons)}. {_SEE_A_DOCTOR}"
    if found.tone == "none":
        return found._replace(advice=f"{found.advice} {advice.replace('But', 'Also,', 1)}")
    if "o signs" in found.headline:
        return Verdict(
            "unsure",
            "See a doctor: other signs point to sleep apnea",
            f"Few breathing events were found. {advice}",
        )
    return found._replace(advice=advice.replace("But", "Also,", 1))


def _other_signs(summary: dict[str, Any]) -> list[str]:
    answers, psg = summary.get("questionnaire") or {}, summary.get("psg") or {}
    odi = (psg.get("oximetry") or {}).get("odi_4") or 0
    by_belts = (psg.get("belts") or {}).get("events_per_hour") or 0
    risk = {"intermediate": "raised", "high": "high"}.get(answers.get("risk", ""))
    signs = {
        f"the questionnaire shows a {risk} risk": risk is not None,
        "the Epworth total shows daytime sleepiness": answers.get("sleepiness")
        not in (None, "normal"),
        f"oxygen fell by 4% or more {odi:.0f} times an hour": odi >= SEVERITY_EDGES[0],
        f"the PSG's sensors show {by_belts:.0f} events an hour": by_belts >= SEVERITY_EDGES[0],
    }
    return [sign for sign, holds in signs.items() if holds]


def _reviewed(summary: dict[str, Any]) -> Verdict:
    """A review may find more, or leave too little to judge by."""
    automatic, review = _automatic(summary), summary.get("review")
    if not review or automatic.tone in ("none", "concern"):
        return automatic
    if review["band"] in ("moderate", "severe"):
        headline = f"After review: signs of {review['band']} sleep apnea"
        return Verdict("concern", headline, _SEE_A_DOCTOR)
    if review["band"] == "mild":
        return Verdict("unsure", "After review: signs of mild sleep apnea", _IF_SYMPTOMS)
    if review["status"] != summary["osa"]["status"] and review["status"] != "ok":
        advice = f"{review['reason']} Record another night. {_IF_SYMPTOMS}"
        return Verdict("unsure", "After review: too little usable signal", advice)
    return automatic


def _automatic(summary: dict[str, Any]) -> Verdict:
    """Only a full night, mostly usable and with few events, is ever given as reassuring."""
    osa, recording = summary["osa"], summary["recording"]
    on_camera = summary["respiratory"].get("source", "video") == "video"
    is_faint = on_camera and "faint_breathing" in [w["code"] for w in summary.get("warnings", ())]
    if osa["status"] == "insufficient_data":
        if is_faint:
            return Verdict("none", "No result: breathing was too faint", _IF_FAINT)
        return Verdict(
            "none",
            "No result: too little usable signal",
            "This does not mean that breathing was normal. Record a whole night with "
            + ("the chest and abdomen in view." if on_camera else "a breathing sensor that works."),
        )
    severity, is_short = osa["severity"], osa["status"] == "provisional"
    prefix = "Provisional: signs" if is_short else "Signs"
    if osa["probability"] >= 0.5:
        band = "severe" if severity["severe"] > severity["moderate"] else "moderate"
        return Verdict("concern", f"{prefix} of {band} sleep apnea", _SEE_A_DOCTOR)
    if max(severity, key=severity.get) == "mild" and severity["mild"] >= 0.5:
        advice = f"Shallow events are missed, so it may be more than mild. {_IF_SYMPTOMS}"
        return Verdict("unsure", f"{prefix} of mild sleep apnea", advice)
    if severity["normal"] < 0.6 or summary["respiratory"]["events_per_hour"] >= SEVERITY_EDGES[0]:
        headline = "Provisional: unclear" if is_short else "Unclear"
        advice = f"Record another night. {_IF_SYMPTOMS}"
        return Verdict("unsure", f"{headline} whether there is sleep apnea", advice)
    empty_s = summary["posture"]["time_s"]["empty"] if summary.get("posture") else 0
    is_partial = recording["usable_s"] < 0.7 * (recording["duration_s"] - empty_s)
    if is_faint and (is_short or is_partial):
        headline = "Unclear: breathing was too faint for part of the night"
        return Verdict("unsure", headline, f"{_IF_FAINT} {_IF_SYMPTOMS}")
    if is_short or is_partial:
        return Verdict(
            "unsure",
            f"{'Provisional: no' if is_short else 'No'} signs of sleep apnea in the part seen",
            f"Apnea can be confined to part of a night, so record a whole one. {_IF_SYMPTOMS}",
        )
    advice = f"One night{' on camera' * on_camera} cannot rule it out. {_IF_SYMPTOMS}"
    return Verdict("clear", "No signs of sleep apnea on this night", advice)


def positional(summary: dict[str, Any]) -> tuple[str, str] | None:
    """A heading and an explanation of whether the events depend on posture."""
    if not (posture := summary.get("posture")):
        return None
    if posture["positional"] is None:
        little_on_back = (
            posture["fractions"]["unknown"] < 0.3 and posture["fractions"]["supine"] < 0.05
        )
        caveat = " Apnea is often worst on the back, so this night may understate it."
        is_understated = little_on_back and summary["osa"]["severity"]
        return (
            "No comparison of postures is possible.",
            posture["positional_reason"] + (caveat if is_understated else ""),
        )
    on_back, elsewhere = (posture["events_per_hour"][name] for name in ("supine", "non_supine"))
    rates = f"There were {on_back} events an hour on the back and {elsewhere} in other postures."
    if posture["positional"]:
        left_over = (
            " Events remain in the other postures too, so that alone may not be enough."
            if elsewhere >= SEVERITY_EDGES[0]
            else ""
        )
        return (
            "Events came mostly on the back.",
            f"{rates} At twice the rate or more this is called positional sleep apnea. Tell your "
            f"doctor: sleeping on the side helps some people.{left_over}",
        )
    if max(on_back, elsewhere) < 2 * SEVERITY_EDGES[0] and on_back >= 2 * elsewhere:
        return "Too few events to link to a posture.", rates
    return (
        "Events were not tied to lying on the back.",
        f"{rates} Positional sleep apnea means at least twice as many on the back.",
    )


def spoken(duration_s: float) -> str:
    """A duration such as "45 s", "25 min" or "7 h 5 min", rounded down."""
    hours, minutes = divmod(int((duration_s + 0.5) // 60), 60)
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def percent(share: float) -> str:
    """A probability that never rounds to certainty."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def figure(value: float | None, spec: str = ".2f") -> str:
    """A number, or a dash for one that could not be had."""
    return "\u2013" if value is None else format(value, spec)


def nights(count: int) -> str:
    return f"{count} night{'s' * (count != 1)}"
