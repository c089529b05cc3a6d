"""From footage to what the camera saw: movements, breathing and the sleeper's place."""

from dataclasses import dataclass

from somnocam.errors import InputError
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.measure.footage import Footage
from somnocam.pipelines.analyze.measure.postures import Survey, locate_bed, look_at_spells
from somnocam.types import Box
from somnocam.vision.activity.changes import measure_changes
from somnocam.vision.activity.movements import Activity, find_movements
from somnocam.vision.breathing.tracking import Breathing, track_breathing
from somnocam.vision.flow import tiles_in
from somnocam.vision.posture.bed import HEAD_SIDES

_SMALLEST_BED_PX = 16


@dataclass(frozen=True)
class Corrections:
    """What the user says about the picture, in place of what would be found."""

    bed: Box | None = None
    head: str | None = None

    def __post_init__(self) -> None:
        if self.head not in (None, *HEAD_SIDES):
            raise InputError(f"The head cannot be at {self.head!r}. Give {', '.join(HEAD_SIDES)}.")
        if self.bed is not None and (
            len(self.bed) != 4 or min(self.bed) < 0 or min(self.bed[2:]) < _SMALLEST_BED_PX
        ):
            raise InputError(
                f"The bed cannot be at {self.bed}. Give its left, top, width and height in "
                f"pixels, each side at least {_SMALLEST_BED_PX}."
            )

    def bed_within(self, frame_size: tuple[int, int]) -> Box | None:
        """The bed's rectangle, less any part that is outside the frame."""
        if self.bed is None:
            return None
        left, top, width, height = map(int, self.bed)
        inside = min(width, frame_size[0] - left), min(height, frame_size[1] - top)
        if min(inside) <= 0 or inside[0] * inside[1] < width * height / 2:
            raise InputError(
                f"The bed at {left},{top},{width},{height} lies mostly outside the picture, which "
                f"is {frame_size[0]} x {frame_size[1]}. Give its left, top, width and height."
            )
        return left, top, *inside


def watch(
    footage: Footage, models: Models, corrections: Corrections
) -> tuple[Activity, Breathing, Survey]:
    """Where the bed is given or plain to see, a fan or a curtain away from it is ignored."""
    box, motion = corrections.bed_within(footage.frame_size), footage.motion
    grid = motion[:1].shape[2:]
    region = None if box is None else tiles_in(box, footage.frame_size, grid)
    changes = measure_changes(motion, region)
    activity = find_movements(changes, motion, region)
    found = locate_bed(
        footage.stills,
        activity,
        models.find,
        frame_size=footage.frame_size,
        box=box,
        head=corrections.head,
    )
    if region is None and found.bed is not None and found.bed.is_plain:
        region = tiles_in(found.bed.surroundings, (found.shape[1], found.shape[0]), grid)
        activity = find_movements(changes, motion, region)
    breathing = track_breathing(motion, activity, region)
    found = look_at_spells(found, footage.stills, activity, models.find, corrections.head)
    return activity, breathing, found
