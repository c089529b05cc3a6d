"""Movement arousals: the movements that suggest a brief waking."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.core.events import Event

# AASM: an arousal in the EEG lasts at least 3 s and follows 10 s of sleep. We ask the same of a
# movement and of the stillness before it.
_MIN_AROUSAL_S = 3
_STILL_BEFORE_S = 10
# Judgement, all of these.
_MAX_AROUSAL_S = 15
_EARLIEST_AFTER_EVENT_S = -3
_LATEST_AFTER_EVENT_S = 10
_CONFIDENCE_WITHOUT_EVENT = 0.7


def find_arousals(movements: Sequence[Event], respiratory: Sequence[Event]) -> list[Event]:
    """Return the movements that suggest an arousal, as events of that type.

    Each follows 10 s of stillness, and either ends a respiratory event or lasts 3 to 15 s.
    Arousals are defined on the EEG. Many come with no movement, so these are only some of them.
    """
    arousals = []
    still_since_s = 0.0
    for movement in movements:
        arousal = replace(movement, type="arousal", size=None, direction_deg=None)
        if movement.onset_s - still_since_s >= _STILL_BEFORE_S:
            if ends_event(movement, respiratory):
                arousals.append(replace(arousal, rule="ends_respiratory_event"))
            elif _MIN_AROUSAL_S <= movement.duration_s <= _MAX_AROUSAL_S:
                confidence = _CONFIDENCE_WITHOUT_EVENT * movement.confidence
                arousals.append(replace(arousal, rule="movement_in_sleep", confidence=confidence))
        still_since_s = movement.end_s
    return arousals


def ends_event(movement: Event, respiratory: Sequence[Event]) -> bool:
    """Return whether a movement is brief, and begins as one of the respiratory events ends."""
    if movement.duration_s > _MAX_AROUSAL_S:
        return False
    delays_s = (movement.onset_s - event.end_s for event in respiratory)
    return any(_EARLIEST_AFTER_EVENT_S <= delay_s <= _LATEST_AFTER_EVENT_S for delay_s in delays_s)
