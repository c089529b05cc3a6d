"""Give a result of version 0.2.0 or earlier the warnings that today's analysis would give it."""

from collections.abc import Sequence
from typing import Any

from somnocam.core.events import Event
from somnocam.core.warning_codes import WarningCode
from somnocam.signals.breathing.long_pauses import (
    LONGEST_PAUSE_S,
    SHORTEST_PAUSE_S,
    long_pause_warnings,
)
from somnocam.signals.heart.oximeter_clock import oximeter_warnings, which_night_of_oximeter

_HIDING = "body_movement", "limb_movement", "gap", "artefact"
_NEAR_S = 5


def upgrade_warnings(summary: dict[str, Any], events: Sequence[Event]) -> None:
    """Renew a summary's warnings from its stored figures and events, in place."""
    recording = summary["recording"]
    outdated = {WarningCode.OXIMETER_UNMATCHED, "questionnaire_dropped"}
    if summary["provenance"]["settings"].get("fps"):
        outdated.add(WarningCode.TIMING_ASSUMED)
    notes = long_pause_warnings(_long_pauses(events, recording["duration_s"]))
    oximeter = summary.get("oximeter")
    if oximeter:
        oximeter["night"] = which_night_of_oximeter(
            is_matched=oximeter["matched"],
            is_dated=bool(oximeter["start"] and recording["start"]),
            offset_s=oximeter["offset_s"],
            file_s=oximeter["duration_s"],
            night_s=recording["duration_s"],
        )
        notes += oximeter_warnings(oximeter)
    outdated |= {code for code, _ in notes}
    kept = [warning for warning in summary["warnings"] if warning["code"] not in outdated]
    summary["warnings"] = kept + [{"code": code.value, "message": text} for code, text in notes]


def _long_pauses(events: Sequence[Event], duration_s: float) -> list[Event]:
    """Return the long pauses, which these versions listed as time with no breathing seen."""
    hidden_until_s = [0, *(event.end_s for event in events if event.type in _HIDING)]
    return [
        event
        for event in events
        if event.rule == "no_breathing_seen"
        and SHORTEST_PAUSE_S <= event.duration_s <= LONGEST_PAUSE_S
        and event.end_s < duration_s - _NEAR_S
        and all(abs(event.onset_s - end_s) > _NEAR_S for end_s in hidden_until_s)
    ]
