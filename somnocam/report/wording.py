"""The names and sentences that several pages share."""

from collections.abc import Iterator
from typing import NamedTuple

from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.schema.summary import PostureSummary, RespiratorySummary
from somnocam.core.words import format_duration
from somnocam.verdict.evidence import per_hour_of

DISCLAIMER = (
    "This is a screening aid, not a diagnosis. It has not been validated on real patients' video."
)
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


class Fact(NamedTuple):
    """A labelled line. A key fact is also shown in the terminal and in notebooks."""

    label: str
    text: str
    is_key: bool = False


Facts = Iterator[Fact]


def describe_counted_time(respiratory: RespiratorySummary, *, on_camera: bool) -> str:
    """Say over which time the events an hour were counted."""
    seen = "your breathing was visible" if on_camera else "the sensors showed breathing"
    when = {
        "sleep": "of sleep, by the hypnogram, in which breathing could be measured",
        "likely sleep": f"when you seemed asleep and {seen}",
        "recording": f"when {seen}",
    }[per_hour_of(respiratory)]
    return f"Based on {format_duration(respiratory['denominator_s'])} {when}."


def describe_positional(posture: PostureSummary, *, has_index: bool) -> tuple[str, str]:
    """Return a heading and an explanation of whether the events depend on posture."""
    on_back, elsewhere = (posture["events_per_hour"][name] for name in ("supine", "non_supine"))
    if posture["positional"] is None or on_back is None or elsewhere is None:
        little_on_back = (
            posture["fractions"]["unknown"] < 0.3 and posture["fractions"]["supine"] < 0.05
        )
        caveat = " Apnea is often worst on the back, so this night may understate it."
        return (
            "No comparison of postures is possible.",
            (posture["positional_reason"] or "") + (caveat if little_on_back and has_index else ""),
        )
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
    if on_back >= 2 * elsewhere:
        return "Too few events to link to a posture.", rates
    return (
        "Events were not tied to lying on the back.",
        f"{rates} Positional sleep apnea means at least twice as many on the back.",
    )
