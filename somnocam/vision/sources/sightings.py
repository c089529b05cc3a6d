"""Group the patches of each still period into the things that move them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.sources import SourceKind
from somnocam.core.threads import MapFunction
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.patches import OWN_ZONE, BreathingPatch, find_patches
from somnocam.vision.breathing.still_periods import StillPeriod, find_still_periods
from somnocam.vision.flow import TileMotion
from somnocam.vision.sources.coupling import (
    BODY_RADIUS_TILES,
    SAME_RATE_SHARE,
    are_unrelated,
    can_show_coupling,
    is_echo,
    is_one_source,
)
from somnocam.vision.sources.kinds import MIN_SOURCE_EVIDENCE, classify_patch
from somnocam.vision.sources.plan import BedPlan, tile_centres

# Judgement: a second source needs this much evidence a second. The keyframes' beat on a printed
# label can gather half of it.
_MIN_EVIDENCE_PER_S = 0.06
# Judgement: the fringe of a source has less than this share of its power.
_FRINGE_POWER_SHARE = 0.25
# Judgement: two sources must show together for this long, or for this share of the clearer's time.
_TOGETHER_S = 120
_TOGETHER_SHARE = 0.3


@dataclass(frozen=True)
class Sighting:
    """One source, as it shows during one still period.

    Attributes
    ----------
    span
        The period's samples.
    kind
        "sleeper" stands for anything that may be alive.
    patches
        Its patches, with the most evidence first.
    centre
        The middle of its motion.
    apart_from
        The indices of the period's other sightings that are surely of another source.
    """

    span: slice
    kind: SourceKind
    patches: list[BreathingPatch]
    centre: Floats
    apart_from: tuple[int, ...] = ()

    @property
    def best(self) -> BreathingPatch:
        """The patch with the most evidence."""
        return self.patches[0]

    @property
    def seen_s(self) -> float:
        """How long that patch has a rhythm."""
        return float(self.best.track.seen.sum() / RATE_HZ)

    @property
    def tiles(self) -> Mask:
        """The tiles whose motion it explains, as a mask of shape (rows, columns)."""
        return np.any([patch.core for patch in self.patches], axis=0)

    def power_share(self, region: Mask) -> float:
        """Return the share of its power that comes from patches in a region."""
        is_inside = [region[patch.clearest_tile] for patch in self.patches]
        return float(np.average(is_inside, weights=[each.power + 1e-20 for each in self.patches]))


class PeriodSightings(NamedTuple):
    """A still period, and what moved during it, with the most evidence first."""

    period: StillPeriod
    sightings: list[Sighting]

    def surely_apart(self, chosen: Sequence[Sighting]) -> list[Sighting]:
        """Return the clearest of some of the sightings, and each that is apart from all clearer."""
        kept: list[int] = []
        for index, sighting in enumerate(self.sightings):
            if any(sighting is each for each in chosen) and set(kept) <= set(sighting.apart_from):
                kept.append(index)
        return [self.sightings[index] for index in kept]


def find_sightings(
    motion: TileMotion,
    activity: PictureActivity,
    zones: Indices,
    plan: BedPlan,
    map_pieces: MapFunction = map,
) -> list[PeriodSightings]:
    """Return what has a rhythm in each of the still periods that `activity` leaves.

    `zones` is as for `find_patches`.
    """
    periods = find_still_periods(motion, activity, zones == OWN_ZONE, map_pieces)
    return list(map_pieces(partial(_sight_period, motion, zones, plan, map_pieces), periods))


def is_plain(patch: BreathingPatch) -> bool:
    """Return whether a patch has enough of a rhythm to be a source beside a clearer one."""
    least_evidence = _MIN_EVIDENCE_PER_S * patch.track.seen.sum() / RATE_HZ
    return patch.track.total_evidence > max(MIN_SOURCE_EVIDENCE, least_evidence)


def _sight_period(
    motion: TileMotion, zones: Indices, plan: BedPlan, map_pieces: MapFunction, period: StillPeriod
) -> PeriodSightings:
    patches = find_patches(motion, period, zones, map_pieces=map_pieces)
    kinds = [classify_patch(patch, motion, period, plan.occupied) for patch in patches]
    lifeless = [pair for pair in zip(patches, kinds, strict=True) if pair[1] != "sleeper"]
    evidence = np.sum(period.evidence_maps, axis=0)

    groups: list[tuple[SourceKind, list[BreathingPatch]]] = []
    for patch, own_kind in zip(patches, kinds, strict=True):
        # Through the encoder's bit rate, a strong rhythm sets far parts of the picture moving too.
        kind = next((kind for other, kind in lifeless if is_echo(patch, other)), own_kind)
        alike = (group for group_kind, group in groups if group_kind == kind)
        group = next((group for group in alike if is_one_source(group[0], patch, plan)), None)
        if group is None:
            groups.append((kind, [patch]))
        else:
            group.append(patch)

    found: list[Sighting] = []
    for kind, group in groups:
        sighting = Sighting(period.span, kind, group, _centre(group, evidence))
        if not any(_may_be_fringe(sighting, clearer) for clearer in found):
            found.append(sighting)
    sightings = []
    for sighting in found:
        apart_from = [index for index, other in enumerate(found) if _are_apart(sighting, other)]
        sightings.append(replace(sighting, apart_from=tuple(apart_from)))
    return PeriodSightings(period, sightings)


def _may_be_fringe(sighting: Sighting, clearer: Sighting) -> bool:
    """Return whether a sighting lies beside a clearer one, and may be no more than its fringe."""
    is_beside = math.dist(sighting.centre, clearer.centre) < 2 * BODY_RADIUS_TILES
    return (
        is_beside
        and sighting.best.power < _FRINGE_POWER_SHARE * clearer.best.power
        and not _are_apart(sighting, clearer)
    )


def _centre(patches: list[BreathingPatch], evidence: Floats) -> Floats:
    """Return the middle of some patches' tiles, weighted by their evidence and their power."""
    places = tile_centres(patches[0].members.shape).reshape(-1, 2)
    centres = [np.average(places[each.tiles], 0, evidence[each.tiles] + 1e-9) for each in patches]
    return np.average(centres, 0, [patch.power + 1e-20 for patch in patches])


def _are_apart(first: Sighting, second: Sighting) -> bool:
    """Return whether two sightings are surely of two sources: in two places, with two rhythms."""
    faint, clear = sorted([first.best, second.best], key=lambda patch: patch.track.total_evidence)
    # Seen from the height of the bed, one sleeper lies just behind the other.
    is_near = math.dist(first.centre, second.centre) <= BODY_RADIUS_TILES
    if is_near and not are_unrelated(faint, clear):
        return False
    if not is_plain(faint) or is_echo(faint, clear):
        return False
    if can_show_coupling(faint, clear):
        differs = faint.track.seen & clear.track.seen
    else:
        differs = faint.rate_mismatch(clear) > SAME_RATE_SHARE
    least_samples = min(_TOGETHER_S * RATE_HZ, _TOGETHER_SHARE * clear.track.seen.sum())
    return bool(differs.sum() > least_samples)
