"""Find the bed, and the sleeper in each quiet spell of a night."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from somnocam.analysis.measure.footage import Footage
from somnocam.core.arrays import Box, Floats, Still
from somnocam.core.constants import RATE_HZ
from somnocam.signals.spans import find_runs, spans_to_mask
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.posture.bed import (
    BedLocation,
    HeadDetection,
    detect_head,
    find_bed,
    smooth_poses,
)
from somnocam.vision.posture.body import BodyTiles
from somnocam.vision.posture.cropping import CropWindow, SleeperPose, stretch_contrast
from somnocam.vision.posture.detector import SleeperDetector
from somnocam.vision.stills import best_still, decode_still

_FEWEST_HOURS, _LAST_S = 2, 15 * 60


class SleeperStill(NamedTuple):
    """A quiet spell's samples, its still, and where the sleeper is in that."""

    spell: slice
    still: Still
    sighting: HeadDetection

    def cut_out(self, window: CropWindow, place: SleeperPose | None = None) -> Floats:
        return stretch_contrast(window.cut(decode_still(self.still), place or self.sighting.place))


@dataclass(frozen=True)
class BedDetection:
    """The bed, in the pixels of stills of the given shape, and a look at every quiet spell."""

    bed: BedLocation | None = None
    shape: tuple[int, ...] = (0, 0)
    looks: list[SleeperStill] = field(default_factory=list)
    is_given: bool = False

    def lying(self, grid: tuple[int, ...]) -> list[BodyTiles]:
        """The body on a grid of tiles, in each spell that shows one."""
        return [
            BodyTiles.of(body, look.spell, self.shape, grid)
            for look in self.looks
            if (body := look.sighting.body)
        ]

    def longest_first(self) -> list[SleeperStill]:
        return sorted(self.looks, key=lambda look: look.spell.start - look.spell.stop)


def deciding_s(duration_s: float) -> float:
    """How much of a night settles where the bed is, and which way the sleeper lies in it.

    In a long night it is the whole hours, so that a recorder need not look at every still again
    in the morning. Nights often last a whole number of hours, so the step comes a little later.
    """
    hours = (duration_s - _LAST_S) // 3600
    return 3600 * hours if hours >= _FEWEST_HOURS else math.inf


def locate_bed(
    footage: Footage,
    activity: PictureActivity,
    finder: SleeperDetector,
    *,
    box: Box | None = None,
    head: str | None = None,
) -> BedDetection:
    """Find the bed by a vote of a few stills. `box` is in the frame's pixels."""
    until_s = deciding_s(footage.foreseen_s)
    chosen = _quiet_spells(footage.stills, activity, until_s)
    if not (chosen := chosen or _quiet_spells(footage.stills, activity)):
        return BedDetection()
    voters = [decode_still(still) for still in _spread(chosen)]
    shape = voters[0].shape
    if box is not None:
        scale = shape[1] / footage.frame_size[0]
        left, top, width, height = (max(round(n * scale), 1) for n in box)
        box = left, top, width, height
    bed = find_bed(voters, finder, signs_of_life=activity.movement_counts, box=box, head=head)
    return BedDetection(bed, shape, is_given=box is not None)


def locate_sleeper(
    survey: BedDetection,
    footage: Footage,
    activity: PictureActivity,
    finder: SleeperDetector,
    head: str | None,
) -> BedDetection:
    """Find the sleeper in each quiet spell."""
    chosen, until_s = _quiet_spells(footage.stills, activity), deciding_s(footage.foreseen_s)
    if survey.bed is None or not chosen:
        return survey
    bed = survey.bed

    def look(still: Still) -> HeadDetection:
        return detect_head(decode_still(still), bed, finder)

    sightings = footage.workers.map(
        look,
        (still for _, still in chosen),
        lambda still: (still.start_s, bed.place, bed.other_head, bed.is_plain),
    )
    deciding = sum(spell.stop / RATE_HZ <= until_s for spell, _ in chosen)
    places = smooth_poses(sightings, bed, finder, head, deciding or None)
    looks = [
        SleeperStill(spell, still, replace(sighting, place=place))
        for (spell, still), sighting, place in zip(chosen, sightings, places, strict=True)
    ]
    place = places[0]._replace(head=bed.place.head)
    return replace(survey, bed=replace(bed, place=place), looks=looks)


def _quiet_spells(
    stills: Sequence[Still], activity: PictureActivity, until_s: float = math.inf
) -> list[tuple[slice, Still]]:
    filmed = np.isfinite(activity.level.values) & (activity.level.times_s < until_s)
    return [
        (spell, still)
        for spell in find_runs(filmed & ~spans_to_mask(activity.disturbances, len(filmed), RATE_HZ))
        if (still := best_still(stills, spell.start / RATE_HZ, spell.stop / RATE_HZ))
    ]


def _spread(chosen: list[tuple[slice, Still]]) -> list[Still]:
    """The stills at evenly spaced moments of the quiet time: three, and one more each hour."""
    elapsed = np.cumsum([spell.stop - spell.start for spell, _ in chosen])
    count = 3 + int(elapsed[-1] / RATE_HZ / 3600)
    moments = (np.arange(count) + 0.5) / count * elapsed[-1]
    return [chosen[index][1] for index in np.unique(np.searchsorted(elapsed, moments))]
