"""Give each source its part of the picture, and pick a sleeper by their side of it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import SIDES, Side
from somnocam.vision.breathing.patches import NO_ZONE, OWN_ZONE
from somnocam.vision.posture.cropping import unit_vector
from somnocam.vision.sources.grouping import Source
from somnocam.vision.sources.plan import BedPlan, tile_at, tile_centres

PARTNER_ZONE = 1
ROOM_ZONE = 2

# Judgement: one sleeper lies to a side of another if the cosine of the way between them is this.
_MIN_SIDE_COSINE = 0.3
# Judgement: a bed of this width is for two, and somebody this far from its middle is on one side.
_DOUBLE_BED_M = 1.25
_OFF_CENTRE_M = 0.2
# Judgement: without such a bed, that distance is this share of the picture.
_OFF_CENTRE_SHARE = 0.12


def bed_zones(plan: BedPlan) -> Indices:
    """Return the zones of a picture whose sources are not known yet: the bed, and the room."""
    return np.select([plan.surroundings, plan.searched], [OWN_ZONE, ROOM_ZONE], NO_ZONE)


def sleeper_zones(sleeper: Source, sources: Sequence[Source], plan: BedPlan) -> Indices:
    """Return each tile's zone as one sleeper sees it: their own, a partner's, or the room's.

    Partners divide the bed halfway between them. Machines and visitors keep the tiles that they
    move. A light moves none, and whatever it shines on can still be measured.
    """
    grid = plan.searched.shape
    sleepers = [source for source in sources if source.kind == "sleeper"]
    is_in_this_bed = all(plan.surroundings[tile_at(each.centre, grid)] for each in sleepers)
    zones = bed_zones(plan) if is_in_this_bed else np.where(plan.searched, OWN_ZONE, NO_ZONE)
    for partner in sleepers:
        if partner is not sleeper:
            way = plan.between(sleeper.centre, partner.centre)
            is_nearer = (tile_centres(grid) - (sleeper.centre + partner.centre) / 2) @ way > 0
            is_nearer[sleeper.tiles & ~partner.tiles] = False
            is_nearer[partner.tiles & ~sleeper.tiles] = True
            zones[is_nearer & (zones == OWN_ZONE)] = PARTNER_ZONE
    for source in sources:
        if source.kind in ("machine", "visitor"):
            with_margin = ndimage.maximum_filter(source.tiles, 3) & ~sleeper.tiles
            zones[with_margin & plan.searched] = ROOM_ZONE
    return zones


def sleeper_at(side: Side | None, sleepers: Sequence[Source], plan: BedPlan) -> Source | None:
    """Return the sleeper on a side of the picture, or None if it is not clear who is meant.

    A lone sleeper needs no side. But one who lies on the opposite side may be the partner.
    """
    if len(sleepers) == 1:
        (sleeper,) = sleepers
        return None if side and _lies_opposite(sleeper, side, plan) else sleeper
    if side is None:
        return None
    return next(
        (each for each in sleepers if _side_cosine(each, side, sleepers) >= _MIN_SIDE_COSINE),
        None,
    )


def side_of(sleeper: Source, sleepers: Sequence[Source], plan: BedPlan) -> Side | None:
    """Return the side that best picks one of several sleepers, if any does."""
    if len(sleepers) == 1:
        return None
    side = max(SIDES, key=lambda side: _side_cosine(sleeper, side, sleepers))
    return side if sleeper_at(side, sleepers, plan) is sleeper else None


def _side_cosine(sleeper: Source, side: Side, sleepers: Sequence[Source]) -> float:
    """Return 1 if a sleeper lies straight to one side of all the others, and less otherwise."""
    ways = [sleeper.centre - each.centre for each in sleepers if each is not sleeper]
    return min(float(unit_vector(way) @ SIDES[side]) for way in ways)


def _lies_opposite(sleeper: Source, side: Side, plan: BedPlan) -> bool:
    """Return whether a lone sleeper lies clearly away from a side of the bed or of the picture."""
    outward = np.array(SIDES[side], float)
    is_along_body = plan.down is not None and abs(plan.down @ outward) > np.sqrt(0.75)
    if is_along_body or not sleeper.seen_s:
        return False
    place = sleeper.centre @ outward
    if plan.bed.any() and plan.tiles_per_m:
        nearest, farthest = _extent(plan.bed, outward)
        if farthest - nearest >= _DOUBLE_BED_M * plan.tiles_per_m or not plan.searched.all():
            return bool(place < (nearest + farthest) / 2 - _OFF_CENTRE_M * plan.tiles_per_m)
    nearest, farthest = _extent(plan.searched, outward)
    return bool(place < (nearest + farthest) / 2 - _OFF_CENTRE_SHARE * (farthest - nearest))


def _extent(tiles: Mask, direction: Floats) -> tuple[float, float]:
    """Return how far some tiles reach, backwards and forwards along a direction."""
    places = tile_centres(tiles.shape)[tiles] @ direction
    return places.min() - 0.5, places.max() + 0.5
