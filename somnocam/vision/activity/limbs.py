"""Tell a movement of the legs from a turn, by the parts of the body that took part in it."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.core.arrays import Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.posture.body import BodyTiles

LEGS_ALONE, TORSO_MOVED = "legs_alone", "torso_moved"
_STILL_CHEST, _MOVED_TORSO = 0.25, 0.7  # as shares of their tiles
_ON_LEGS = 0.7  # the share of the moved tiles that must lie below the waist
_WAIST, _FEWEST_TILES = 0.7, 3


def classify_by_body_part(activity: PictureActivity, lying: Sequence[BodyTiles]) -> PictureActivity:
    """Correct the types that size alone gave. `lying` has the body in the quiet spells.

    Kicking under a duvet can stir as much of the picture as a turn does, and a turn that is seen
    from across the room can stir very little.
    """
    before = {each.spell.stop: each for each in lying}
    movements = [
        _typed(movement, activity.footprints[movement.onset_s], body)
        if (body := before.get(round(movement.onset_s * RATE_HZ)))
        else movement
        for movement in activity.movements
    ]
    return replace(activity, movements=movements)


def _typed(movement: Event, moved: Mask, lying: BodyTiles) -> Event:
    is_upper = lying.along < _WAIST
    chest = lying.torso & is_upper
    if chest.sum() < _FEWEST_TILES:
        return movement
    if moved[chest].mean() <= _STILL_CHEST and (~is_upper)[moved].mean() >= _ON_LEGS:
        return replace(movement, type="limb_movement", rule=LEGS_ALONE)
    if min(moved[chest].mean(), moved[lying.torso].mean()) >= _MOVED_TORSO:
        return replace(movement, type="body_movement", rule=TORSO_MOVED)
    return movement
