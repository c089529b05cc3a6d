"""Decide what each of a night's sources is.

Wherever it is unclear whether a source is a person, it is taken for one. The user is then asked
who they are, and nobody is reassured by another's breathing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ, SHORTEST_NIGHT_S
from somnocam.vision.activity.differencing import LitScreens
from somnocam.vision.posture.cropping import unit_vector
from somnocam.vision.sources.plan import BedPlan, tile_at, tile_centres
from somnocam.vision.sources.sightings import PeriodSightings, Sighting, is_plain
from somnocam.vision.sources.tracks import Source, link_by_place, link_living

# Judgement: what is there for this share of the night is no visitor.
ALL_NIGHT_SHARE = 0.8
# Judgement: any source but a sleeper must show for this long, or for this share of a clip.
_MIN_SOURCE_S = 120
_LASTING_SHARE = 0.3
# Judgement: a tile is no other source's if the sleepers use it for this share of that one's time.
_SHARED_TILE_SHARE = 0.2
# Judgement: a sleeping adult breathes more slowly than this. Some patients come near 25 a minute.
_FASTEST_ADULT_BPM = 30
# Judgement: a source lies on a sleeper if the way from their chest has this cosine with their body,
# and is at most this long.
_IN_LINE_COSINE = 0.92
_CHEST_TO_FEET_M = 1.3
# Judgement: a sleeper breathes within this distance of where the head puts the chest.
_NEAR_CHEST_M = 0.4
# Judgement: lone breathing within this share of the way from between two heads may be that of both.
_HALFWAY_SHARE = 0.3


def group_sources(
    periods: Sequence[PeriodSightings],
    screens: Sequence[LitScreens],
    plan: BedPlan,
    filmed_s: float,
) -> list[Source]:
    """Return a night's sources, with the sleepers first.

    There is always a sleeper, though perhaps one whose breathing never shows.
    """
    in_bed = []
    elsewhere = []
    for found in periods:
        breathing = []
        for sighting in found.sightings:
            if may_be_breathing(sighting, screens, plan):
                breathing.append(sighting)
            elif is_plain(sighting.best) and not _is_on_screen(sighting, screens):
                elsewhere.append(sighting)
        in_bed.append(found.surely_apart(breathing))

    living = link_living(in_bed)
    sleepers = _find_sleepers([source for source in living if source.kind == "sleeper"], plan)
    others = [source for source in living if source not in sleepers] + link_by_place(elsewhere)
    least_s = min(_MIN_SOURCE_S, _LASTING_SHARE * filmed_s)
    others = [_by_presence(source, filmed_s) for source in others if source.seen_s >= least_s]
    others += _screen_sources(screens)
    return _with_unseen_sleepers(sleepers, plan) + _beside_sleepers(others, sleepers)


def may_be_breathing(sighting: Sighting, screens: Sequence[LitScreens], plan: BedPlan) -> bool:
    """Return whether a sighting may be alive, and lies where a chest could."""
    is_in_place = plan.may_breathe[tile_at(sighting.centre, plan.may_breathe.shape)]
    return bool(sighting.kind == "sleeper" and is_in_place and not _is_on_screen(sighting, screens))


def _is_on_screen(sighting: Sighting, screens: Sequence[LitScreens]) -> bool:
    for lit in screens:
        overlaps = lit.span.start < sighting.span.stop and sighting.span.start < lit.span.stop
        if overlaps and lit.tiles[sighting.best.clearest_tile]:
            return True
    return False


def _find_sleepers(staying: Sequence[Source], plan: BedPlan) -> list[Source]:
    """Return those sources that are neither a machine nor a pet. The longest is given first."""
    at_chest = []
    for chest in plan.chests:
        at_chest += [source for source in staying if _is_at_chest(source, chest, plan)][:1]
    any_varies = any(not source.is_steady for source in staying)

    sleepers = []
    for source in staying:
        has_head = source in at_chest
        is_unchanging = source.seen_s >= SHORTEST_NIGHT_S and not has_head
        is_machine = source.is_steady and (any_varies or is_unchanging)
        is_too_fast = bool(at_chest) and source.rate_bpm > _FASTEST_ADULT_BPM
        is_on_legs = any(_lies_on_legs(source, each, plan) for each in staying)
        is_pet = not has_head and (is_too_fast or is_on_legs)
        if not is_machine and not is_pet:
            sleepers.append(source)
    return sleepers


def _is_at_chest(source: Source, chest: Floats, plan: BedPlan) -> bool:
    """Return whether a source could be an adult's breathing, where a head puts the chest."""
    assert plan.tiles_per_m is not None
    is_near = math.dist(source.centre, chest) < _NEAR_CHEST_M * plan.tiles_per_m
    return is_near and source.rate_bpm <= _FASTEST_ADULT_BPM


def _lies_on_legs(source: Source, sleeper: Source, plan: BedPlan) -> bool:
    """Return whether a source lies further down another's own body, where no partner could."""
    if not plan.heads or plan.down is None or plan.tiles_per_m is None or source is sleeper:
        return False
    way = source.centre - sleeper.centre
    is_in_line = unit_vector(way) @ plan.down > _IN_LINE_COSINE
    return bool(is_in_line and np.linalg.norm(way) < _CHEST_TO_FEET_M * plan.tiles_per_m)


def _by_presence(source: Source, filmed_s: float) -> Source:
    """Return a source that is no sleeper as a machine if it stays, or else as a visitor."""
    if source.kind == "light":
        return source
    stays = source.seen_s > ALL_NIGHT_SHARE * filmed_s and source.rate_bpm <= _FASTEST_ADULT_BPM
    is_known_machine = source.kind == "machine" and source.seen_s > _LASTING_SHARE * filmed_s
    is_machine = source.is_steady or stays or is_known_machine
    return replace(source, kind="machine" if is_machine else "visitor")


def _screen_sources(screens: Sequence[LitScreens]) -> list[Source]:
    """Return a source for each area of the picture that showed a screen."""
    if not screens:
        return []
    tile_s = np.sum([lit.tiles * (lit.span.stop - lit.span.start) for lit in screens], 0) / RATE_HZ
    labels, count = ndimage.label(tile_s > 0)
    sources = []
    for label in range(1, count + 1):
        own_s = tile_s * (labels == label)
        centre = np.average(tile_centres(own_s.shape).reshape(-1, 2), 0, own_s.ravel())
        sources.append(Source("light", centre, own_s, float(own_s.max())))
    return sources


def _with_unseen_sleepers(seen: Sequence[Source], plan: BedPlan) -> list[Source]:
    """Return the sleepers, with one more for each of two heads whose breathing never showed."""
    grid = plan.searched.shape
    chests = plan.chests
    sleepers = list(seen)
    if len(chests) < 2:
        place = chests[0] if chests else np.divide(grid[::-1], 2)
        return sleepers or [Source("sleeper", place, np.zeros(grid))]

    unseen = [Source("sleeper", chest, np.zeros(grid)) for chest in chests]
    way = plan.between(*chests)
    # These run from -1 at the first chest to 1 at the second.
    places = [2 * (each.centre - chests[0]) @ way / (way @ way) - 1 for each in sleepers]
    if len(places) == 1 and abs(places[0]) < _HALFWAY_SHARE:
        return unseen
    if min(places, default=0) >= 0:
        sleepers.append(unseen[0])
    if max(places, default=0) <= 0:
        sleepers.append(unseen[1])
    return sleepers


def _beside_sleepers(others: Sequence[Source], sleepers: Sequence[Source]) -> list[Source]:
    """Return the sources without the tiles that sleepers use, if they have most of theirs left."""
    used_s = sum(sleeper.tile_s for sleeper in sleepers)
    kept = []
    for source in others:
        own = replace(source, tile_s=source.tile_s * (used_s < _SHARED_TILE_SHARE * source.tile_s))
        if np.sum(own.tiles & source.tiles) > source.tiles.sum() / 2:
            kept.append(own)
    return kept
