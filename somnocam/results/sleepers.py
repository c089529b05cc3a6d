"""Tell which sleeper a result describes, where the picture may hold several."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from somnocam.core.constants import Side
from somnocam.core.schema.sources import SourceSummary
from somnocam.core.schema.summary import Summary
from somnocam.storage.identity import is_same_night

SIDE_ORIGIN = "side_origin"  # a key among a result's stored settings

Point: TypeAlias = tuple[int, ...]
SideOrigin: TypeAlias = Literal["remembered", "removed"]
"""Whether a night's side was taken from another night, or the user has taken its side away."""


@dataclass(frozen=True)
class SleeperPlace:
    """Where the sleepers of one analysis lay, in the frame's pixels.

    Attributes
    ----------
    followed, left_out
        The middle of the sleeper who was measured, if anybody was, and those of the others.
    searched
        The box that the user drew, if any. Whoever lay outside it was not seen.
    """

    followed: Point | None
    left_out: tuple[Point, ...]
    searched: tuple[int, ...] | None

    def is_partners_place(self, point: Point) -> bool:
        """Return whether a point is nearer to a sleeper who was left out than to this one."""
        own_px = math.dist(point, self.followed) if self.followed else math.inf
        return any(math.dist(point, other) < own_px for other in self.left_out)

    def is_other_person_than(self, other: "SleeperPlace") -> bool:
        """Return whether two analyses of one recording both measured somebody, but not the same."""
        if self.followed is None or other.followed is None:
            return False
        if self.is_partners_place(other.followed) or other.is_partners_place(self.followed):
            return True
        return self._is_outside_box(other.followed) and other._is_outside_box(self.followed)

    def _is_outside_box(self, point: Point) -> bool:
        if self.searched is None:
            return False
        left, top, width, height = self.searched
        x, y = point
        return not (left <= x <= left + width and top <= y <= top + height)


def sleepers_in(summary: Summary) -> list[SourceSummary]:
    """Return the sleepers that a result saw. One without video, or an older one, has none."""
    return [source for source in summary["in_view"] or () if source["kind"] == "sleeper"]


def follows_nobody(summary: Summary) -> bool:
    """Return whether somebody was in view, but nobody was measured for want of the right side."""
    sleepers = sleepers_in(summary)
    return bool(sleepers) and not any(each["is_followed"] for each in sleepers)


def has_partner_in_view(summary: Summary) -> bool:
    """Return whether a sleeper was left out, whom another choice of side would measure."""
    return not all(each["is_followed"] for each in sleepers_in(summary))


def followed_side(summary: Summary) -> Side | None:
    """Return the side of the sleeper who was measured, if there were several."""
    return next((each["side"] for each in sleepers_in(summary) if each["is_followed"]), None)


def given_side(summary: Summary) -> Side | None:
    """Return the side that a result was analysed with."""
    return summary["provenance"]["settings"].get("side")


def side_origin(summary: Summary) -> SideOrigin | None:
    """Return how a result came by its side or lost it, unless that was simply given or not."""
    return summary["provenance"]["settings"].get(SIDE_ORIGIN)


def sleeper_place(summary: Summary) -> SleeperPlace | None:
    """Return where a result's sleepers lay, or None if it does not say."""
    sleepers = sleepers_in(summary)
    if not sleepers:
        return None
    followed = [tuple(each["centre"]) for each in sleepers if each["is_followed"]]
    left_out = [tuple(each["centre"]) for each in sleepers if not each["is_followed"]]
    box = summary["provenance"]["settings"].get("bed")
    return SleeperPlace(
        followed=followed[0] if followed else None,
        left_out=tuple(left_out),
        searched=tuple(box) if box else None,
    )


def are_partners(first: Summary, second: Summary) -> bool:
    """Return whether two results describe two people in one recording."""
    first_place = sleeper_place(first)
    second_place = sleeper_place(second)
    if first_place is None or second_place is None:
        return False
    return first_place.is_other_person_than(second_place) and is_same_night(first, second)


def are_copies(first: Summary, second: Summary) -> bool:
    """Return whether two results describe one person in one recording, which counts once."""
    return is_same_night(first, second) and not are_partners(first, second)
