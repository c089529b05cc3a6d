"""Lay one annotator's marks over the detector's events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from somnocam.formats.result.review_log import Mark, Origin
from somnocam.signals.agreement import match
from somnocam.types import POSTURES, RESPIRATORY_TYPES, UNKNOWN, Event, Night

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


@dataclass(frozen=True)
class Item:
    """A line of a review. `detected` is the event it is about, and `number` that event's id."""

    key: str
    mark: Mark
    detected: Event | None = None
    number: int | None = None

    @property
    def family(self) -> str:
        return FAMILY_OF[self.mark.type]

    @property
    def first_family(self) -> str:
        """Its family before any change of type."""
        return FAMILY_OF[(self.mark.origin or self.mark).type]


def unreviewed(night: Night) -> dict[str, Item]:
    """The detector's events, by keys that stay the same for as long as the event does."""
    items = {}
    for number, event in enumerate(night.events, 1):
        is_second_opinion = event.type in RESPIRATORY_TYPES and event.source != night.source
        if event.type in FAMILY_OF and not is_second_opinion:
            key = f"{event.source}-{event.type}-{round(1000 * event.onset_s)}"
            origin = Origin(event.onset_s, event.duration_s, event.type)
            items[key] = Item(key, Mark(*origin, "pending", origin=origin), event, number)
    return items


def laid_over(detected: Mapping[str, Item], marks: Mapping[str, Mark]) -> list[Item]:
    """Every mark, and every event that has none, in order of time.

    A mark whose event is gone, or that was added by hand, takes the place of the event of its
    family that it overlaps. So analysing again neither loses a mark nor counts an event twice.
    """
    free, items, loose = dict(detected), [], []
    for key, mark in marks.items():
        if own := free.pop(key, None):
            items.append(Item(key, mark, own.detected, own.number))
        else:
            loose.append(Item(key, mark))
    for family in {item.first_family for item in loose}:
        seeking = [item for item in loose if item.first_family == family]
        waiting = [item for item in free.values() if item.family == family]
        pairs = match(
            [item.mark.origin or item.mark for item in seeking],
            [item.mark for item in waiting],
            share=_SAME_EVENT,
        )
        for index, item in enumerate(seeking):
            own = free.pop(waiting[pairs[index]].key) if index in pairs else item
            items.append(Item(item.key, item.mark, own.detected, own.number))
    return sorted([*items, *free.values()], key=lambda item: (item.mark.onset_s, item.key))


def standing(items: Sequence[Item], family: str) -> list[Mark]:
    """The marks of one family that were not rejected."""
    return [i.mark for i in items if i.family == family and i.mark.verdict != "rejected"]
