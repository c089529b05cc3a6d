"""Remember the user's side of the picture for each camera, by the results that it was chosen in.

A camera is known by its view, which each result holds as a coarse picture. So a camera that has
been moved is another one, and its user is asked again. Wherever the answer is in doubt, there is
none, since the wrong side would give the user their partner's result.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import cast

from somnocam.core.arrays import Floats
from somnocam.core.constants import Side
from somnocam.core.schema.summary import Summary
from somnocam.core.warning_codes import WarningCode
from somnocam.errors import InputError
from somnocam.formats.video.scene_match import show_same_view
from somnocam.results.folder import read_maps
from somnocam.results.sleepers import (
    SleeperPlace,
    followed_side,
    given_side,
    side_origin,
    sleeper_place,
)
from somnocam.service.library import FoundResult
from somnocam.service.overviews import ResultOverview
from somnocam.service.schemas.recordings import Recording


@dataclass(frozen=True)
class _FilmedNight:
    """A result in which somebody slept. `outline` is the part of its summary in its overview."""

    id: str
    person: str
    folder: Path
    outline: Summary
    place: SleeperPlace

    @property
    def start(self) -> datetime | None:
        start = self.outline["recording"]["start"]
        return datetime.fromisoformat(start).replace(tzinfo=None) if start else None

    @property
    def is_choice(self) -> bool:
        """Whether the user picked one of several sleepers in this night, and no sensor objects."""
        if any(each["code"] == WarningCode.OTHER_SIDE for each in self.outline["warnings"]):
            return False
        is_given = given_side(self.outline) is not None and side_origin(self.outline) is None
        return is_given and followed_side(self.outline) is not None

    @property
    def takes_remembered_side(self) -> bool:
        """Whether neither the user nor a sensor that they wore has said who is meant."""
        if side_origin(self.outline) is not None:
            return side_origin(self.outline) == "remembered"
        return given_side(self.outline) is None and followed_side(self.outline) is None

    @cached_property
    def picture(self) -> Floats | None:
        try:
            return read_maps(self.folder).get("brightness")
        except InputError:
            return None

    def has_view_of(self, other: "_FilmedNight") -> bool:
        if self.outline["recording"]["frame_size"] != other.outline["recording"]["frame_size"]:
            return False
        if self.picture is None or other.picture is None:
            return False
        return show_same_view(self.picture, other.picture)


def sides_to_apply(
    recordings: Sequence[Recording], results: Mapping[str, FoundResult]
) -> dict[str, Side]:
    """Return by id the remembered side of each night whose result it may change."""
    nights = list(_filmed_nights(recordings, results))
    choices = [night for night in nights if night.is_choice]
    sides = {}
    for night in nights:
        if not night.takes_remembered_side:
            continue
        choice = _choice_for(night, choices)
        if choice is None:
            continue
        side = given_side(choice.outline)
        if side and _changes_result(choice, night):
            sides[night.id] = side
    return sides


def _filmed_nights(
    recordings: Sequence[Recording], results: Mapping[str, FoundResult]
) -> Iterator[_FilmedNight]:
    for recording in recordings:
        found = results.get(recording.id)
        if found is None or not isinstance(found.overview, ResultOverview):
            continue
        outline = cast(Summary, found.overview.outline)
        place = sleeper_place(outline)
        if place:
            person = recording.patient.casefold()
            yield _FilmedNight(recording.id, person, found.folder, outline, place)


def _choice_for(night: _FilmedNight, choices: Sequence[_FilmedNight]) -> _FilmedNight | None:
    """Return the choice that holds for a night, or None unless those that may hold agree.

    A night with a name takes only that person's choices, and one without may be anybody's.
    """
    own = [each for each in choices if night.person in ("", each.person)]
    candidates = [each for each in own if each.has_view_of(night)]
    if len({each.person for each in candidates}) == 1:
        candidates = _in_force_at(night.start, candidates)
    sides = {given_side(each.outline) for each in candidates}
    return candidates[0] if len(sides) == 1 else None


def _in_force_at(moment: datetime | None, choices: list[_FilmedNight]) -> list[_FilmedNight]:
    """Return the latest choices up to a moment, or else the first. Without dates, return all."""
    starts = [each.start for each in choices if each.start]
    if moment is None or len(starts) < len(choices):
        return choices
    latest = max((start for start in starts if start <= moment), default=min(starts))
    return [each for each in choices if each.start == latest]


def _changes_result(choice: _FilmedNight, night: _FilmedNight) -> bool:
    """Return whether a choice is new to a night. A lone sleeper in the user's place needs none."""
    side = given_side(night.outline)
    if side is not None:
        return side != given_side(choice.outline)
    lone_sleeper = night.place.followed
    return lone_sleeper is None or choice.place.is_partners_place(lone_sleeper)
