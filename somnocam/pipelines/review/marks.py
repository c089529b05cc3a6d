"""Apply one annotator's marks to the detected events."""

import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from somnocam.core.constants import POSTURES, RESPIRATORY_TYPES, UNKNOWN
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.results.review_log import DetectedSpan, Mark
from somnocam.signals.agreement import match_events

# The types that a mark can have, by the family that they are listed and matched in.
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

_SAME_EVENT_OVERLAP = 0.5  # Judgement: as a share of the shorter of two spans
_ROUNDING_OVERLAP_S = 0.05  # Judgement: events that overlap by no more than this only touch


@dataclass(frozen=True)
class ReviewItem:
    """A line of a review: a detected event with its mark, or a mark that stands by itself.

    Attributes
    ----------
    detected, number
        The event of the present analysis that it is about, and that event's id in the result.
    replaced
        The item that an added mark stands in for. It comes back if the mark is removed.
    chosen
        In a settled review, the annotators whose version of a difference it is.
    """

    key: str
    mark: Mark
    detected: Event | None = None
    number: int | None = None
    replaced: "ReviewItem | None" = None
    chosen: tuple[str, ...] = ()

    @property
    def family(self) -> str:
        """The family of its present type."""
        return FAMILY_OF[self.mark.type]

    @property
    def original_family(self) -> str:
        """Its family before any change of type."""
        return FAMILY_OF[(self.mark.origin or self.mark).type]


def detected_items(night: NightData) -> dict[str, ReviewItem]:
    """Return the events that can be reviewed, all pending, by their keys.

    Respiratory events that a PSG's sensors found beside video are left out.
    """
    items = {}
    for number, event in enumerate(night.events, 1):
        is_second_opinion = event.type in RESPIRATORY_TYPES and event.source != night.source
        if event.type not in FAMILY_OF or is_second_opinion:
            continue
        key = event_key(event.source, event.type, event.onset_s)
        origin = DetectedSpan(event.onset_s, event.duration_s, event.type)
        mark = Mark(event.onset_s, event.duration_s, event.type, "pending", origin=origin)
        items[key] = ReviewItem(key, mark, event, number)
    return items


def event_key(source: str, event_type: str, onset_s: float) -> str:
    """Return a detected event's key, which stays the same for as long as the event does."""
    return f"{source}-{event_type}-{round(1000 * onset_s)}"


def detection_digest(detected: Mapping[str, ReviewItem]) -> str:
    """Return a short hash that changes when another analysis finds other events."""
    return hashlib.sha256(" ".join(detected).encode()).hexdigest()[:12]


def apply_marks(detected: Mapping[str, ReviewItem], marks: Mapping[str, Mark]) -> list[ReviewItem]:
    """Return an item for every mark, and for every event that has none, in order of time.

    An added mark replaces only the event that it was chosen to replace. A mark from before the
    last analysis takes the place of the new event of its family that it overlaps, so that
    analysing again neither loses a mark nor lists an event twice.
    """
    items = dict(detected)
    for key, mark in marks.items():
        items[key] = replace(detected.get(key, ReviewItem(key, mark)), mark=mark)

    replaced_keys = _find_replaced_keys(items, detected, marks)
    # Added marks come last, since what one replaces may be an older mark that has found an event.
    for key in sorted(replaced_keys, key=lambda key: marks[key].origin is None):
        replaced_key = replaced_keys[key]
        if key not in items or replaced_key is None or replaced_key not in items:
            continue
        other = items.pop(replaced_key)
        replaced = None if marks[key].origin else other
        items[key] = ReviewItem(key, marks[key], other.detected, other.number, replaced)
    return sorted(items.values(), key=lambda item: (item.mark.onset_s, item.key))


def not_rejected(items: Sequence[ReviewItem], family: str) -> list[Mark]:
    """Return the marks of one family that are accepted or still pending."""
    return [item.mark for item in items if _is_kept(item, family)]


def without_double_counts(items: Sequence[ReviewItem]) -> list[ReviewItem]:
    """Return the items, less each respiratory event that overlaps one which is kept.

    Detected events are kept first, so an added one can never make two of them count as one.
    """
    events = [item for item in items if _is_kept(item, "respiratory")]
    events.sort(key=lambda item: (item.detected is None, item.mark.end_s))
    kept: list[Mark] = []
    doubles = set()
    for item in events:
        mark = item.mark
        index = bisect_right(kept, mark.onset_s + _ROUNDING_OVERLAP_S, key=lambda each: each.end_s)
        if index < len(kept) and kept[index].onset_s + _ROUNDING_OVERLAP_S < mark.end_s:
            doubles.add(item.key)
        else:
            kept.insert(index, mark)
    return [item for item in items if item.key not in doubles]


def _is_kept(item: ReviewItem, family: str) -> bool:
    return item.family == family and item.mark.verdict != "rejected"


def _find_replaced_keys(
    items: Mapping[str, ReviewItem], detected: Mapping[str, ReviewItem], marks: Mapping[str, Mark]
) -> dict[str, str | None]:
    """For each mark whose key no detected event has, return the key whose place it takes."""
    digest = detection_digest(detected)
    replaced_keys = {}
    outdated = []
    for key, mark in marks.items():
        is_removed_addition = mark.origin is None and mark.verdict == "rejected"
        if key in detected or is_removed_addition:
            continue
        replaced_keys[key] = mark.replaces
        if mark.analysis != digest and mark.replaces not in items:
            outdated.append(items[key])

    taken = {*marks, *replaced_keys.values()}
    unmarked = [item for key, item in detected.items() if key not in taken]
    replaced_keys.update(_match_by_overlap(outdated, unmarked))
    return replaced_keys


def _match_by_overlap(
    outdated: Sequence[ReviewItem], unmarked: Sequence[ReviewItem]
) -> dict[str, str]:
    """Return the key of the unmarked event that each outdated mark overlaps, by the mark's key."""
    matched = {}
    for family in {item.original_family for item in outdated}:
        marks = [item for item in outdated if item.original_family == family]
        events = [item for item in unmarked if item.family == family]
        pairs = match_events(
            [item.mark.origin or item.mark for item in marks],
            [item.mark for item in events],
            share=_SAME_EVENT_OVERLAP,
        )
        for mark_index, event_index in pairs.items():
            matched[marks[mark_index].key] = events[event_index].key
    return matched
