"""Movement arousals: the movements that suggest a brief waking."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.core.events import Event

_AFTER_EVENT_S = (-3, 10)
_LENGTH_S = (3, 15)
_STILL_BEFORE_S = 10


def find_arousals(movements: Sequence[Event], respiratory: Sequence[Event]) -> list[Event]:
    """Movements that end a respiratory event, or last 3 to 15 s and follow 10 s of stillness.

    Arousals are defined on the EEG. Many come with no movement, so these are a part of them.
    """
    arousals, still_since_s = [], 0.0
    for movement in movements:
        arousal = replace(movement, type="arousal", size=None, direction_deg=None)
        if movement.onset_s - still_since_s >= _STILL_BEFORE_S:
            if ends_event(movement, respiratory):
                arousals.append(replace(arousal, rule="ends_respiratory_event"))
            elif _LENGTH_S[0] <= movement.duration_s <= _LENGTH_S[1]:
                confidence = 0.7 * movement.confidence
                arousals.append(replace(arousal, rule="movement_in_sleep", confidence=confidence))
        still_since_s = movement.end_s
    return arousals


def ends_event(movement: Event, respiratory: Sequence[Event]) -> bool:
    """Whether a brief movement comes as one of the events ends."""
    earliest_s, latest_s = _AFTER_EVENT_S
    return movement.duration_s <= _LENGTH_S[1] and any(
        earliest_s <= movement.onset_s - event.end_s <= latest_s for event in respiratory
    )
