"""What an annotator may change in a mark, and what the change decides."""

from dataclasses import replace
from typing import TypedDict

from somnocam.pipelines.review.history import ReviewError
from somnocam.pipelines.review.marks import EVENT_FAMILIES, FAMILY_OF, ReviewItem
from somnocam.results.review_log import Mark

SHORTEST_MARK_S = 0.2
_VERDICT_OF_OP = {"accept": "accepted", "reject": "rejected"}


class MarkChanges(TypedDict, total=False):
    """The parts of a mark that an annotator can set."""

    onset_s: float
    duration_s: float
    type: str
    note: str
    replaces: str


def changes_family(item: ReviewItem, changes: MarkChanges) -> bool:
    """Return whether an item gets a type of another family, which only an event may."""
    family = FAMILY_OF.get(changes.get("type", item.mark.type))
    is_between_events = family in EVENT_FAMILIES and item.family in EVENT_FAMILIES
    if family != item.family and not is_between_events:
        raise ReviewError(f"A mark of type {item.mark.type} cannot become {changes['type']}.")
    return family != item.family


def verdict_after(item: ReviewItem, op: str, changes: MarkChanges) -> str:
    """Return an item's verdict after an action.

    Changing an event's type or edges accepts it. Writing a note decides nothing.
    """
    if op in _VERDICT_OF_OP:
        return _VERDICT_OF_OP[op]
    return "accepted" if set(changes) - {"note"} else item.mark.verdict


def check_and_round(mark: Mark, night_s: float) -> Mark:
    """Return a mark with its times rounded to 0.01 s, unless its type or span is not valid."""
    if mark.type not in FAMILY_OF:
        raise ReviewError(f"There is no type {mark.type!r}.")
    is_inside = mark.onset_s >= 0 and mark.end_s < night_s + 1
    is_long_enough = mark.duration_s >= SHORTEST_MARK_S
    if not (is_inside and is_long_enough):
        raise ReviewError(
            f"A mark must last {SHORTEST_MARK_S} s or more, between 0 and {night_s:g} s."
        )
    return replace(mark, onset_s=round(mark.onset_s, 2), duration_s=round(mark.duration_s, 2))
