"""Find the sleepers in a night's footage, decide which is meant, and follow that one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from somnocam.analysis.measure.bed_detection import BedDetection, locate_bed, locate_sleeper
from somnocam.analysis.measure.footage import Footage
from somnocam.core.settings import AnalysisOptions
from somnocam.models.selection import Models
from somnocam.vision.activity.differencing import measure_differences
from somnocam.vision.activity.limbs import classify_by_body_part
from somnocam.vision.activity.movements import PictureActivity, find_movements
from somnocam.vision.breathing.tracking import PictureBreathing
from somnocam.vision.flow import tiles_in_box
from somnocam.vision.sources.bedroom import Bedroom, FollowedSleeper
from somnocam.vision.sources.plan import BedPlan
from somnocam.vision.sources.tracks import Source

WearerTest: TypeAlias = Callable[[FollowedSleeper], bool]
"""A function that says whether a sleeper's breathing matches the night's PSG or oximeter."""


class ChosenSleeper(NamedTuple):
    """The sleeper whom a result describes.

    Attributes
    ----------
    source
        That sleeper, among those in `bedroom`. If it is not clear who is meant, this is None and
        the whole night is blind.
    wearer
        Of several sleepers, the only one who matches the PSG or the oximeter, if one does.
    """

    bedroom: Bedroom
    source: Source | None
    wearer: Source | None
    activity: PictureActivity
    breathing: PictureBreathing
    found: BedDetection


def follow_sleeper(
    footage: Footage, models: Models, settings: AnalysisOptions, is_wearer: WearerTest | None = None
) -> ChosenSleeper:
    """Return the movements, breathing and place of the sleeper whom the user means.

    That is the one on their side of the picture, or else the only one, or else the wearer.
    """
    bedroom, found = _survey_bedroom(footage, models, settings)
    wearer = None
    if is_wearer and len(bedroom.sleepers) > 1:
        wearers = [each for each in bedroom.sleepers if is_wearer(bedroom.follow(each))]
        wearer = wearers[0] if len(wearers) == 1 else None
    source = bedroom.sleeper_at(settings.side) or wearer
    if source is None:
        nobody = replace(found, sleeper_stills=[])
        return ChosenSleeper(bedroom, None, None, *bedroom.follow(None), nobody)

    activity = bedroom.activity_of(source)
    if not bedroom.has_bed_alone(source):
        found = _with_own_head(found, bedroom, source)
        found, activity = _see_body(found, footage, activity, models, settings)
    bodies = found.body_tiles(activity.brightness.shape)
    return ChosenSleeper(bedroom, source, wearer, *bedroom.follow(source, activity, bodies), found)


def _survey_bedroom(
    footage: Footage, models: Models, settings: AnalysisOptions
) -> tuple[Bedroom, BedDetection]:
    """Find the bed and all that moves in the picture, or in the box that the user gave."""
    motion = footage.motion
    grid = motion[:1].shape[2:]
    box = settings.bed_within(footage.frame_size)
    given = None if box is None else tiles_in_box(box, footage.frame_size, grid)

    differences = measure_differences(motion, given, footage.map_pieces)
    activity = find_movements(differences, motion, given)
    found = locate_bed(footage, activity, models.posture.detector, box=box, head=settings.head)
    plan = BedPlan.without_stills(grid, given)
    if found.bed is not None:
        plan = BedPlan.of(found.bed, found.shape, grid, given)
    if not np.array_equal(plan.surroundings, plan.searched):
        activity = find_movements(differences, motion, plan.surroundings)
    if len(plan.heads) < 2:
        found, activity = _see_body(found, footage, activity, models, settings)
    return Bedroom.survey(motion, differences, plan, activity, footage.map_pieces), found


def _see_body(
    found: BedDetection,
    footage: Footage,
    activity: PictureActivity,
    models: Models,
    settings: AnalysisOptions,
) -> tuple[BedDetection, PictureActivity]:
    """Find the body between its movements, and tell by that which part each of them moved."""
    found = locate_sleeper(found, footage, activity, models.posture.detector, settings.head)
    return found, classify_by_body_part(activity, found.body_tiles(activity.brightness.shape))


def _with_own_head(found: BedDetection, bedroom: Bedroom, sleeper: Source) -> BedDetection:
    """Return the bed with one sleeper's head as the one to look at, and a partner's as the other.

    A head that was not found is sought beside the one that was.
    """
    partners = [each for each in bedroom.sleepers if each is not sleeper]
    if found.bed is None or not partners:
        return found
    partner = min(partners, key=lambda each: float(np.linalg.norm(each.centre - sleeper.centre)))
    px_per_tile = np.divide(found.shape, sleeper.tile_s.shape)[::-1]
    to_partner = px_per_tile * bedroom.plan.between(sleeper.centre, partner.centre)
    middle = px_per_tile * (sleeper.centre + partner.centre) / 2

    head = found.bed.pose.head
    other_head = found.bed.other_head
    if other_head is None:
        is_partners = (head - middle) @ to_partner > 0
        other_head = head - to_partner if is_partners else head + to_partner
    own_head, partners_head = sorted([head, other_head], key=lambda each: float(each @ to_partner))
    bed = replace(found.bed, pose=found.bed.pose._replace(head=own_head), other_head=partners_head)
    return replace(found, bed=bed)
