"""Tell a movement of the legs from a turn, by the parts of the body that took part in it."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.core.arrays import Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.posture.body import BodyTiles

# The rules that a movement names if the body decided its type.
LEGS_ALONE = "legs_alone"
TORSO_MOVED = "torso_moved"

# Judgement: the waist lies this far along the way from the shoulders to the hips.
_WAIST = 0.7
# Judgement: a chest that covers fewer tiles decides nothing.
_MIN_CHEST_TILES = 3
# Judgement: the legs alone moved if at most the first share of the chest's tiles did, and at least
# the second share of the tiles that moved lie below the waist.
_STILL_CHEST_SHARE = 0.25
_BELOW_WAIST_SHARE = 0.7
# Judgement: the body moved if this share of the tiles did, both of the chest and of the torso.
_MOVED_TORSO_SHARE = 0.7


def classify_by_body_part(
    activity: PictureActivity, bodies: Sequence[BodyTiles]
) -> PictureActivity:
    """Return the activity with each movement's type corrected by the body as it lay just before.

    Size alone misleads. Kicking under a duvet can stir as much of the picture as a turn does, and
    a turn that is seen from across the room can stir very little.
    """
    body_by_end = {body.span.stop: body for body in bodies}
    movements = []
    for movement in activity.movements:
        body = body_by_end.get(round(movement.onset_s * RATE_HZ))
        if body is None:
            movements.append(movement)
        else:
            footprint = activity.footprints[movement.onset_s]
            movements.append(_classify_movement(movement, footprint, body))
    return replace(activity, movements=movements)


def _classify_movement(movement: Event, footprint: Mask, body: BodyTiles) -> Event:
    """Return a movement as the legs' or the torso's, or unchanged if it is clearly neither."""
    is_above_waist = body.along < _WAIST
    chest = body.torso & is_above_waist
    if chest.sum() < _MIN_CHEST_TILES:
        return movement
    chest_share = footprint[chest].mean()
    torso_share = footprint[body.torso].mean()
    below_waist_share = (~is_above_waist)[footprint].mean()
    if chest_share <= _STILL_CHEST_SHARE and below_waist_share >= _BELOW_WAIST_SHARE:
        return replace(movement, type="limb_movement", rule=LEGS_ALONE)
    if min(chest_share, torso_share) >= _MOVED_TORSO_SHARE:
        return replace(movement, type="body_movement", rule=TORSO_MOVED)
    return movement
