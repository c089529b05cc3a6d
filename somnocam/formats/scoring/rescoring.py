"""Tell two scorings of the same thing from two files that complete each other.

- Of two files with the same respiratory events, or each with a whole scoring and its stages, only
  the events of the later are used.
- A few events that a scoring missed are added to it, and events that overlap count once.
- Stages and postures are those of the later file, wherever it has any.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.constants import POSTURES, RESPIRATORY_TYPES, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.words import format_count
from somnocam.formats.scoring.data import ScoringData

_HYPNOGRAM = (*STAGES, UNSCORED)
_MOST = 0.5  # Judgement: the share of time or of events from which two files are about the same.


def is_superseded(earlier: Sequence[Event], new: Sequence[Event]) -> bool:
    """Return whether a new scoring scores again all that matters in an earlier one.

    That is its stages and its respiratory events. If it has neither, it is all that it has.
    """
    events = _of_types(earlier, RESPIRATORY_TYPES)
    new_events = _of_types(new, RESPIRATORY_TYPES)
    if _of_types(earlier, STAGES):
        would_lose_events = bool(events) and not new_events
        return _is_restaged(earlier, new) and not would_lose_events
    if events:
        return _are_alike(events, new_events) or _are_same_events(events, new_events)
    return _types_of(earlier) <= _types_of(new)


def without_rescored(earlier: ScoringData, later: ScoringData) -> ScoringData:
    """Return a scoring less all that a later one on the same clock scores again, with notes.

    Two scorings of the respiratory events are never mixed. Events that only add to the earlier
    ones, such as hypopneas to apneas, are joined with them, and each counts once.
    """
    kept: list[Event] = []
    notes = list(earlier.notes)
    names = f"{earlier.path.name} and {later.path.name}"
    if earlier.path == later.path:
        names = f"Two sheets of {later.path.name}"

    for subject, types in (("sleep stages", _HYPNOGRAM), ("postures", POSTURES)):
        states = _of_types(earlier.spans, types)
        remaining = _uncovered_parts(states, _of_types(later.spans, types))
        kept += remaining
        if remaining != states:
            notes.append(f"{names} both give {subject}. Those of the second are used.")

    is_restaged = _is_restaged(earlier.spans, later.spans)
    events = _of_types(earlier.spans, RESPIRATORY_TYPES)
    later_events = _of_types(later.spans, RESPIRATORY_TYPES)
    if events and later_events and (is_restaged or _are_same_events(events, later_events)):
        notes.append(
            f"{names} score the same night's breathing, with {len(events)} and "
            f"{len(later_events)} events. Only those of the second are used."
        )
    else:
        remaining = _not_overlapped(events, later_events)
        kept += remaining
        if len(remaining) < len(events):
            shared = format_count(len(events) - len(remaining), "respiratory event")
            notes.append(f"{names} share {shared}. Each counts once.")

    other_types = _types_of(earlier.spans) - {*_HYPNOGRAM, *POSTURES, *RESPIRATORY_TYPES}
    for name in sorted(other_types):
        later_spans = _of_types(later.spans, [name])
        if not (is_restaged and later_spans):
            kept += _not_overlapped(_of_types(earlier.spans, [name]), later_spans)
    return replace(earlier, spans=kept, notes=notes)


def _are_same_events(first: Sequence[Event], second: Sequence[Event]) -> bool:
    """Return whether most of the fewer events are among the others, or seem to be but shifted."""
    fewer, more = sorted((first, second), key=len)
    if not fewer:
        return False
    if _is_overlapped(fewer, more).mean() >= _MOST:
        return True
    is_as_many = len(fewer) >= _MOST * len(more)
    return is_as_many and _are_alike(fewer, more)


def _are_alike(first: Sequence[Event], second: Sequence[Event]) -> bool:
    """Return whether two lists share a type, and most of either's time lies in the other's.

    The two halves of a night are not alike, and neither are its apneas and its hypopneas.
    """
    if not _types_of(first) & _types_of(second):
        return False
    return max(_share_covered(first, second), _share_covered(second, first)) > _MOST


def _is_restaged(earlier: Sequence[Event], later: Sequence[Event]) -> bool:
    """Return whether the later hypnogram covers most of the earlier one."""
    return _share_covered(_of_types(earlier, STAGES), _of_types(later, STAGES)) > _MOST


def _share_covered(spans: Sequence[Event], by: Sequence[Event]) -> float:
    """Return the share of the time from the first to the last span that lies in that of `by`."""
    if not spans or not by:
        return 0
    start_s, end_s = _extent_s(spans)
    other_start_s, other_end_s = _extent_s(by)
    shared_s = min(end_s, other_end_s) - max(start_s, other_start_s)
    return shared_s / max(end_s - start_s, 1)


def _uncovered_parts(states: Sequence[Event], others: Sequence[Event]) -> list[Event]:
    """Return the parts of stages or postures that no other one covers, less any under 1 s."""
    stretches: list[list[float]] = []
    for other in sorted(others, key=lambda span: span.onset_s):
        if stretches and other.onset_s <= stretches[-1][1] + 1:
            stretches[-1][1] = max(stretches[-1][1], other.end_s)
        else:
            stretches.append([other.onset_s, other.end_s])
    starts_s, ends_s = np.reshape(stretches, (-1, 2)).T
    parts = []
    for state in states:
        first = np.searchsorted(ends_s, state.onset_s + 1e-3)
        last = np.searchsorted(starts_s, state.end_s - 1e-3)
        if first >= last:
            parts.append(state)
            continue
        onsets_s = [state.onset_s, *ends_s[first:last].tolist()]
        stops_s = [*starts_s[first:last].tolist(), state.end_s]
        for onset_s, stop_s in zip(onsets_s, stops_s, strict=True):
            if stop_s - onset_s >= 1:
                parts.append(replace(state, onset_s=onset_s, duration_s=round(stop_s - onset_s, 3)))
    return parts


def _not_overlapped(events: Sequence[Event], others: Sequence[Event]) -> list[Event]:
    flags = _is_overlapped(events, others)
    return [event for event, is_overlapped in zip(events, flags, strict=True) if not is_overlapped]


def _is_overlapped(events: Sequence[Event], others: Sequence[Event]) -> Mask:
    """Mark each event that shares time with one of the others. One with no length lasts 1 s."""
    ordered = sorted(others, key=lambda span: span.onset_s)
    other_onsets_s = [span.onset_s for span in ordered]
    other_ends_s = [_end_s(span) for span in ordered]
    latest_ends_s = np.maximum.accumulate([-np.inf, *other_ends_s])
    begun = np.searchsorted(other_onsets_s, [_end_s(event) for event in events])
    return np.asarray(latest_ends_s[begun] > [event.onset_s for event in events])


def _end_s(event: Event) -> float:
    return event.onset_s + max(event.duration_s, 1)


def _extent_s(spans: Sequence[Event]) -> tuple[float, float]:
    return min(span.onset_s for span in spans), max(map(_end_s, spans))


def _of_types(spans: Sequence[Event], types: Collection[str]) -> list[Event]:
    return [span for span in spans if span.type in types]


def _types_of(spans: Sequence[Event]) -> set[str]:
    return {span.type for span in spans}
