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

_HIDING_TYPES = "body_movement", "limb_movement", "gap", "artefact"
_NEAR_S = 5  # Judgement


def upgrade_warnings(summary: dict[str, Any], events: Sequence[Event]) -> None:
    """Renew a summary's warnings from its stored figures and events, in place."""
    recording = summary["recording"]
    outdated = {WarningCode.OXIMETER_UNMATCHED, "questionnaire_dropped"}
    if summary["provenance"]["settings"].get("fps"):
        outdated.add(WarningCode.TIMING_ASSUMED)
    renewed = long_pause_warnings(_long_pauses(events, recording["duration_s"]))
    oximeter = summary.get("oximeter")
    if oximeter:
        oximeter["night"] = which_night_of_oximeter(
            is_matched=oximeter["matched"],
            is_dated=bool(oximeter["start"] and recording["start"]),
            offset_s=oximeter["offset_s"],
            file_s=oximeter["duration_s"],
            night_s=recording["duration_s"],
        )
        renewed += oximeter_warnings(oximeter)
    outdated |= {code for code, _ in renewed}
    kept = [warning for warning in summary["warnings"] if warning["code"] not in outdated]
    added = [{"code": code.value, "message": message} for code, message in renewed]
    summary["warnings"] = kept + added


def _long_pauses(events: Sequence[Event], duration_s: float) -> list[Event]:
    """Return the long pauses, which these versions listed as time with no breathing seen.

    Such time is no pause if it lasts to the night's end, or begins when the sleeper may have
    become hidden.
    """
    hidden_from_s = [0.0]
    hidden_from_s += [event.end_s for event in events if event.type in _HIDING_TYPES]
    pauses = []
    for event in events:
        if event.rule != "no_breathing_seen":
            continue
        has_length = SHORTEST_PAUSE_S <= event.duration_s <= LONGEST_PAUSE_S
        recovers = event.end_s < duration_s - _NEAR_S
        may_be_hidden = any(abs(event.onset_s - time_s) <= _NEAR_S for time_s in hidden_from_s)
        if has_length and recovers and not may_be_hidden:
            pauses.append(event)
    return pauses
