"""Survey all that moves in a night's picture, and then follow one sleeper in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import OTHER_SOURCE, RATE_HZ, Side
from somnocam.core.events import Event
from somnocam.core.threads import MapFunction
from somnocam.signals.spans import mask_to_events, sample_slice
from somnocam.vision.activity.differencing import FrameDifferences, measure_differences
from somnocam.vision.activity.movements import PictureActivity, find_movements
from somnocam.vision.breathing.patches import OWN_ZONE
from somnocam.vision.breathing.tracking import OwnMotion, PictureBreathing, track_breathing
from somnocam.vision.flow import TileMotion
from somnocam.vision.light import WithoutFlicker
from somnocam.vision.posture.body import BodyTiles
from somnocam.vision.sources.grouping import group_sources, may_be_breathing
from somnocam.vision.sources.plan import BedPlan
from somnocam.vision.sources.sightings import PeriodSightings, Sighting, find_sightings
from somnocam.vision.sources.swaps import SideOfBed, swapped_samples
from somnocam.vision.sources.tracks import Source
from somnocam.vision.sources.zones import PARTNER_ZONE, bed_zones, sleeper_at, sleeper_zones

# Judgement: a sighting is nobody's in a zone that has under this share of its power. It cannot be
# told from a partner whose zone has over this share.
_MIN_POWER_SHARE = 0.3
# Judgement: of two sightings in a sleeper's zone, one is theirs if the other's rate is beyond this
# factor of their usual one, or else if the other is this much farther away.
_RATE_FACTOR = 1.5
_FARTHER_FACTOR = 1.5


class FollowedSleeper(NamedTuple):
    """One sleeper's movements and breathing. What others did shows only as artefacts."""

    activity: PictureActivity
    breathing: PictureBreathing


class _Claim(NamedTuple):
    """A sleeper's sighting in a still period, if any, or whether it is mixed with another's."""

    sighting: Sighting | None = None
    is_mixed: bool = False


@dataclass(frozen=True)
class Bedroom:
    """All that moves in a night's picture.

    Attributes
    ----------
    activity, periods
        The movements of everything on the bed, and the still periods between them.
    sources
        The sleepers, of whom there is at least one, and then the rest.
    """

    motion: TileMotion
    differences: FrameDifferences
    plan: BedPlan
    activity: PictureActivity
    periods: list[PeriodSightings]
    sources: list[Source]
    map_pieces: MapFunction

    @classmethod
    def survey(
        cls,
        motion: TileMotion,
        differences: FrameDifferences,
        plan: BedPlan,
        activity: PictureActivity,
        map_pieces: MapFunction = map,
    ) -> "Bedroom":
        """Find the sources in a night's tile motion. `activity` is that of `plan.surroundings`."""
        zones = bed_zones(plan)
        periods = find_sightings(WithoutFlicker(motion), activity, zones, plan, map_pieces)
        filmed_s = np.isfinite(activity.level.values).sum() / RATE_HZ
        sources = group_sources(periods, differences.screens, plan, filmed_s)
        return cls(motion, differences, plan, activity, periods, sources, map_pieces)

    @classmethod
    def without_stills(cls, motion: TileMotion, bed: Mask | None = None) -> "Bedroom":
        """Survey tile motion by itself, within the tiles of a `bed` if the user gave one."""
        differences = measure_differences(motion, bed)
        plan = BedPlan.without_stills(differences.brightness.shape, bed)
        return cls.survey(motion, differences, plan, find_movements(differences, motion, bed))

    @property
    def sleepers(self) -> list[Source]:
        """The sources that are sleepers."""
        return [source for source in self.sources if source.kind == "sleeper"]

    def sleeper_at(self, side: Side | None) -> Source | None:
        """Return the sleeper on a side of the picture, or None if it is not clear who is meant."""
        return sleeper_at(side, self.sleepers, self.plan)

    def head_of(self, sleeper: Source) -> Floats | None:
        """Return the head that is plain to see and whose chest is nearest to a sleeper, if any."""
        for head, chest in zip(self.plan.heads, self.plan.chests, strict=True):
            if min(self.sleepers, key=lambda each: math.dist(each.centre, chest)) is sleeper:
                return head
        return None

    def has_bed_alone(self, sleeper: Source) -> bool:
        """Return whether all that moves on the bed is one sleeper, whom the survey has measured."""
        return np.array_equal(self._zones(sleeper), bed_zones(self.plan))

    def activity_of(self, sleeper: Source) -> PictureActivity:
        """Return the movements in a sleeper's own part of the picture."""
        if self.has_bed_alone(sleeper):
            return self.activity
        own_tiles = self._zones(sleeper) == OWN_ZONE
        differences = measure_differences(self.motion, own_tiles, self.map_pieces)
        return find_movements(differences, self.motion, own_tiles)

    def follow(
        self,
        sleeper: Source | None,
        activity: PictureActivity | None = None,
        bodies: Sequence[BodyTiles] = (),
    ) -> FollowedSleeper:
        """Return a sleeper's traces. With None for the sleeper, the whole night is blind.

        `activity` is that of `activity_of`, which `bodies` may have corrected.
        """
        motion = WithoutFlicker(self.motion)
        if sleeper is None:
            nothing = _blinded(self.activity, np.isfinite(self.activity.level.values))
            return FollowedSleeper(nothing, track_breathing(motion, nothing, []))
        activity = activity or self.activity_of(sleeper)
        zones = self._zones(sleeper)
        periods = self.periods
        if not self.has_bed_alone(sleeper):
            periods = find_sightings(motion, activity, zones, self.plan, self.map_pieces)

        is_blind = self._swapped_samples(sleeper)
        own = []
        for found in periods:
            claim = self._claim(sleeper, zones, found)
            if claim.is_mixed or is_blind[found.period.span].mean() > 0.1:
                is_blind[found.period.span] = True
            elif claim.sighting is not None:
                own.append(_own_motion(claim.sighting, found, zones))
        activity = _blinded(activity, is_blind & np.isfinite(activity.level.values))
        breathing = track_breathing(motion, activity, own, bodies, self.map_pieces)
        return FollowedSleeper(activity, breathing)

    def _zones(self, sleeper: Source) -> Indices:
        return sleeper_zones(sleeper, self.sources, self.plan)

    def _claim(self, sleeper: Source, zones: Indices, found: PeriodSightings) -> _Claim:
        """Return which of a still period's sightings is a sleeper's."""
        here = []
        for sighting in found.sightings:
            is_here = sighting.power_share(zones == OWN_ZONE) > _MIN_POWER_SHARE
            if is_here and may_be_breathing(sighting, self.differences.screens, self.plan):
                here.append(sighting)
        here = found.surely_apart(here)
        if len(here) > 1:
            here = [each for each in here if _has_rate_of(each, sleeper)] or here

        def distance(sighting: Sighting) -> float:
            return math.dist(sighting.centre, sleeper.centre)

        if not here:
            return _Claim()
        nearest, *others = sorted(here, key=distance)
        is_shared = nearest.power_share(zones == PARTNER_ZONE) > _MIN_POWER_SHARE
        if is_shared or any(
            distance(each) < _FARTHER_FACTOR * distance(nearest) for each in others
        ):
            return _Claim(is_mixed=True)
        return _Claim(nearest)

    def _swapped_samples(self, sleeper: Source) -> Mask:
        """Mark the samples in which a sleeper has changed sides with any other."""
        is_swapped = np.zeros(len(self.motion), bool)
        for partner in self.sleepers:
            if partner is not sleeper:
                sides = self._side_of_bed(sleeper), self._side_of_bed(partner)
                is_swapped |= swapped_samples(*sides, self.activity)
        return is_swapped

    def _side_of_bed(self, sleeper: Source) -> SideOfBed:
        zones = self._zones(sleeper)
        claims = [self._claim(sleeper, zones, found) for found in self.periods]
        return SideOfBed(sleeper.tiles, [claim.sighting for claim in claims if claim.sighting])


def _has_rate_of(sighting: Sighting, sleeper: Source) -> bool:
    ratio = np.nanmedian(sighting.best.track.rates_bpm) / sleeper.rate_bpm
    return bool(1 / _RATE_FACTOR < ratio < _RATE_FACTOR)


def _own_motion(sighting: Sighting, found: PeriodSightings, zones: Indices) -> OwnMotion:
    """Return a sighting's patches in the sleeper's own zone, with the motion of all else."""
    patches = [patch for patch in sighting.patches if zones[patch.clearest_tile] == OWN_ZONE]
    # A patch between two sources holds some of both, and is surely apart from neither or only one.
    others = found.surely_apart([found.sightings[index] for index in sighting.apart_from])
    return OwnMotion(found.period, patches, [other.best.steps for other in others])


def _blinded(activity: PictureActivity, is_blind: Mask) -> PictureActivity:
    """Return the activity with an artefact over some samples, and nothing else in them."""
    if not is_blind.any():
        return activity

    def is_seen(event: Event) -> bool:
        return not is_blind[sample_slice(event.onset_s, event.end_s, RATE_HZ)].any()

    blind = mask_to_events(is_blind, RATE_HZ, "artefact", OTHER_SOURCE)
    return replace(
        activity,
        level=replace(activity.level, values=activity.level.values * ~is_blind),
        movements=list(filter(is_seen, activity.movements)),
        artefacts=[*filter(is_seen, activity.artefacts), *blind],
    )
