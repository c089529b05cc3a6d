"""Lay one annotator's marks over the detector's events."""

import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from somnocam.core.constants import POSTURES, RESPIRATORY_TYPES, UNKNOWN
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.results.review_log import DetectedSpan, Mark
from somnocam.signals.agreement import match_events

EVENT_FAMILIES = {
    "respiratory": RESPIRATORY_TYPES,
    "arousal": ("arousal",),
    "movement": ("body_movement", "limb_movement"),
    "turn": ("posture_change",),
    "snore": ("snore",),
    "desaturation": ("desaturation",),
}
FAMILIES = {
    **EVENT_FAMILIES,
    "posture": (*POSTURES, UNKNOWN),
    "unusable": ("unusable",),
    "note": ("note",),
}
FAMILY_OF = {name: family for family, names in FAMILIES.items() for name in names}
_SAME_EVENT = 0.5  # of the shorter of two spans
_TOUCHING_S = 0.05  # an overlap that is only due to rounding


@dataclass(frozen=True)
class ReviewItem:
    """A line of a review. `detected` is the event it is about, and `number` that event's id.

    `replaced` is the line that an added mark stands in for. It comes back if the mark is removed.
    """

    key: str
    mark: Mark
    detected: Event | None = None
    number: int | None = None
    replaced: "ReviewItem | None" = None

    @property
    def family(self) -> str:
        return FAMILY_OF[self.mark.type]

    @property
    def first_family(self) -> str:
        """Its family before any change of type."""
        return FAMILY_OF[(self.mark.origin or self.mark).type]


def detected_items(night: NightData) -> dict[str, ReviewItem]:
    """The detector's events, by keys that stay the same for as long as the event does."""
    items = {}
    for number, event in enumerate(night.events, 1):
        is_second_opinion = event.type in RESPIRATORY_TYPES and event.source != night.source
        if event.type in FAMILY_OF and not is_second_opinion:
            key = event_key(event.source, event.type, event.onset_s)
            origin = DetectedSpan(event.onset_s, event.duration_s, event.type)
            items[key] = ReviewItem(key, Mark(*origin, "pending", origin=origin), event, number)
    return items


def event_key(source: str, name: str, onset_s: float) -> str:
    return f"{source}-{name}-{round(1000 * onset_s)}"


def detection_digest(detected: Mapping[str, ReviewItem]) -> str:
    """Return a name that changes when another analysis finds other events."""
    return hashlib.sha256(" ".join(detected).encode()).hexdigest()[:12]


def apply_marks(detected: Mapping[str, ReviewItem], marks: Mapping[str, Mark]) -> list[ReviewItem]:
    """Return every mark, and every event that has none, in order of time.

    An added mark replaces only the event that it was chosen to replace. A mark from before the
    last analysis takes the place of the new event of its family that it overlaps, so that
    analysing again neither loses a mark nor lists an event twice.
    """
    items, analysis = dict(detected), detection_digest(detected)
    for key, mark in marks.items():
        items[key] = replace(detected.get(key, ReviewItem(key, mark)), mark=mark)
    standing_in = [
        items[key]
        for key, mark in marks.items()
        if key not in detected and (mark.origin or mark.verdict != "rejected")
    ]
    earlier = [
        item
        for item in standing_in
        if item.mark.analysis != analysis and item.mark.replaces not in items
    ]
    places = {item.key: item.mark.replaces for item in standing_in}
    taken = {*marks, *places.values()}
    places |= _overlapped(earlier, [item for key, item in detected.items() if key not in taken])
    # An event that a mark replaces may itself be a mark that has found a new event.
    for key in sorted(places, key=lambda key: marks[key].origin is None):
        if key in items and (other := items.pop(places[key] or "", None)):
            replaced = None if marks[key].origin else other
            items[key] = ReviewItem(key, marks[key], other.detected, other.number, replaced)
    return sorted(items.values(), key=lambda item: (item.mark.onset_s, item.key))


def not_rejected(items: Sequence[ReviewItem], family: str) -> list[Mark]:
    """Return the marks of one family that were not rejected."""
    return [i.mark for i in items if i.family == family and i.mark.verdict != "rejected"]


def without_double_counts(items: Sequence[ReviewItem]) -> list[ReviewItem]:
    """Leave out each respiratory event that overlaps one which is kept.

    Detected events are kept first, so an added one can never make two of them count as one.
    """
    events = [i for i in items if i.family == "respiratory" and i.mark.verdict != "rejected"]
    kept, doubles = list[Mark](), set[str]()
    for item in sorted(events, key=lambda item: (item.detected is None, item.mark.end_s)):
        mark = item.mark
        place = bisect_right(kept, mark.onset_s + _TOUCHING_S, key=lambda other: other.end_s)
        if place < len(kept) and kept[place].onset_s + _TOUCHING_S < mark.end_s:
            doubles.add(item.key)
        else:
            kept.insert(place, mark)
    return [item for item in items if item.key not in doubles]


def _overlapped(loose: Sequence[ReviewItem], free: Sequence[ReviewItem]) -> dict[str, str]:
    """Pair each loose mark's key with that of the free event which it overlaps."""
    places = dict[str, str]()
    for family in {item.first_family for item in loose}:
        seeking = [item for item in loose if item.first_family == family]
        waiting = [item for item in free if item.family == family]
        pairs = match_events(
            [item.mark.origin or item.mark for item in seeking],
            [item.mark for item in waiting],
            share=_SAME_EVENT,
        )
        places |= {seeking[index].key: waiting[other].key for index, other in pairs.items()}
    return places
