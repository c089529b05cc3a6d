"""The names and sentences that several pages share."""

from collections.abc import Iterator
from typing import NamedTuple

from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.events import APNEA_OR_HYPOPNEA
from somnocam.core.schema.breathing import RespiratorySummary
from somnocam.core.schema.summary import PostureSummary
from somnocam.core.words import format_duration

DISCLAIMER = (
    "This is a screening aid, not a diagnosis. It has not been validated on real patients' video."
)
EVENT_NAMES = {
    "obstructive_apnea": "Obstructive apnea",
    "central_apnea": "Central apnea",
    "mixed_apnea": "Mixed apnea",
    "apnea": "Apnea, kind unclear",
    APNEA_OR_HYPOPNEA: "Apnea or hypopnea",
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
# Judgement: a night with this little time on the back, and so little unknown, gets a caveat.
_SELDOM_SUPINE_SHARE = 0.05
_MOST_UNKNOWN_SHARE = 0.3


class Fact(NamedTuple):
    """A labelled line of a report. A key fact is also shown in the terminal and in notebooks."""

    label: str
    text: str
    is_key: bool = False


Facts = Iterator[Fact]


def describe_counted_time(respiratory: RespiratorySummary, *, on_camera: bool) -> str:
    """Return a sentence on the time over which the events an hour were counted."""
    seen = "your breathing was visible" if on_camera else "the sensors showed breathing"
    when = {
        "sleep": "of sleep, by the hypnogram, in which breathing could be measured",
        "likely_sleep": f"when you seemed asleep and {seen}",
        "recording": f"when {seen}",
    }
    duration = format_duration(respiratory["denominator_s"])
    return f"This is based on {duration} {when[respiratory['basis']]}."


def counts_by_kind(respiratory: RespiratorySummary) -> dict[str, int]:
    """Return the listed events by the names that people read, with the unsure ones apart."""
    counts = dict(respiratory["counts"])
    unsure = respiratory["apnea_or_hypopnea_count"]
    if unsure:
        counts["apnea"] -= unsure
        counts[APNEA_OR_HYPOPNEA] = unsure
    return {name: counts[kind] for kind, name in EVENT_NAMES.items() if kind in counts}


def describe_positional(posture: PostureSummary, *, has_index: bool) -> tuple[str, str]:
    """Return a heading and an explanation of whether the events depend on posture."""
    on_back = posture["events_per_hour"]["supine"]
    elsewhere = posture["events_per_hour"]["non_supine"]
    if posture["positional"] is None or on_back is None or elsewhere is None:
        explanation = posture["positional_reason"] or ""
        if has_index and _was_seldom_supine(posture):
            explanation += " Apnea is often worst on the back, so this night may understate it."
        return "No comparison of postures is possible.", explanation

    rates = f"There were {on_back} events an hour on the back and {elsewhere} in other postures."
    if posture["positional"]:
        explanation = (
            f"{rates} At twice the rate or more this is called positional sleep apnea. Tell your "
            "doctor: sleeping on the side helps some people."
        )
        if elsewhere >= SEVERITY_EDGES[0]:
            explanation += (
                " Events remain in the other postures too, so that alone may not be enough."
            )
        return "Events came mostly on the back.", explanation
    if on_back >= 2 * elsewhere:
        return "Too few events to link to a posture.", rates
    explanation = f"{rates} Positional sleep apnea means at least twice as many on the back."
    return "Events were not tied to lying on the back.", explanation


def _was_seldom_supine(posture: PostureSummary) -> bool:
    shares = posture["fractions"]
    return shares["unknown"] < _MOST_UNKNOWN_SHARE and shares["supine"] < _SELDOM_SUPINE_SHARE
