"""Find the bed in a night's stills, and the sleeper in each quiet period between movements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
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

# Judgement: in a night with this many whole hours, only those vote on the bed. An hour counts once
# the night has gone on for this much longer, because nights often last a whole number of hours.
_MIN_VOTING_HOURS = 2
_AFTER_VOTING_S = 15 * 60
# Judgement: this many stills vote on the bed, and one more for each hour.
_MIN_VOTERS = 3


class SleeperStill(NamedTuple):
    """The samples of a quiet period, the still that shows it, and where the sleeper is in that."""

    span: slice
    still: Still
    detection: HeadDetection

    @property
    def middle(self) -> float:
        """The middle of the period, in samples."""
        return (self.span.start + self.span.stop) / 2

    def cut_out(self, window: CropWindow, pose: SleeperPose | None = None) -> Floats:
        """Return the sleeper's cut-out, from 0 to 1, at the pose that was found or at another."""
        picture = decode_still(self.still)
        return stretch_contrast(window.cut(picture, pose or self.detection.pose))


@dataclass(frozen=True)
class BedDetection:
    """The bed and the sleeper, in the pixels of a night's stills.

    Attributes
    ----------
    bed
        None if no bed was found.
    shape
        The height and width of the stills.
    sleeper_stills
        One for each quiet period that has a still, once `locate_sleeper` has looked at them.
    """

    bed: BedLocation | None = None
    shape: tuple[int, ...] = (0, 0)
    sleeper_stills: list[SleeperStill] = field(default_factory=list)

    def body_tiles(self, grid: tuple[int, ...]) -> list[BodyTiles]:
        """Return the body on a grid of (rows, columns), for each quiet period that shows one."""
        return [
            BodyTiles.of(seen.detection.body, seen.span, self.shape, grid)
            for seen in self.sleeper_stills
            if seen.detection.body is not None
        ]

    def longest_first(self) -> list[SleeperStill]:
        """Return the sleeper's stills, with that of the longest quiet period first."""
        return sorted(self.sleeper_stills, key=lambda seen: seen.span.start - seen.span.stop)


class _QuietPeriod(NamedTuple):
    span: slice
    still: Still


def voting_end_s(duration_s: float) -> float:
    """Return until when a night's stills vote on the bed, and on which way the sleeper lies in it.

    In a long night only the whole hours vote. The answer, and with it the closer look at every
    still, then does not depend on the last minutes. In a short night it is infinity.
    """
    hours = (duration_s - _AFTER_VOTING_S) // 3600
    if hours < _MIN_VOTING_HOURS:
        return math.inf
    return 3600 * hours


def locate_bed(
    footage: Footage,
    activity: PictureActivity,
    detector: SleeperDetector,
    *,
    box: Box | None = None,
    head: str | None = None,
) -> BedDetection:
    """Return the bed that a few stills from across the night vote for.

    `box` and `head` are as for `find_bed`, but `box` is in the pixels of the video's frames.
    """
    periods = _quiet_periods(footage.stills, activity, voting_end_s(footage.log.end_s))
    if not periods:
        periods = _quiet_periods(footage.stills, activity)
    if not periods:
        return BedDetection()
    voters = [decode_still(still) for still in _evenly_spread_stills(periods)]
    shape = voters[0].shape
    if box is not None:
        scale = shape[1] / footage.frame_size[0]
        left, top, width, height = [max(round(pixels * scale), 1) for pixels in box]
        box = (left, top, width, height)
    bed = find_bed(voters, detector, signs_of_life=activity.movement_counts, box=box, head=head)
    return BedDetection(bed, shape)


def locate_sleeper(
    found: BedDetection,
    footage: Footage,
    activity: PictureActivity,
    detector: SleeperDetector,
    head: str | None,
) -> BedDetection:
    """Return `found` with the sleeper in each quiet period, and the direction that all agree on."""
    bed = found.bed
    periods = _quiet_periods(footage.stills, activity)
    if bed is None or not periods:
        return found
    stills = [period.still for period in periods]
    detections = list(footage.map_pieces(partial(_detect_in_still, bed, detector), stills))

    end_s = voting_end_s(footage.log.end_s)
    voter_count = sum(period.span.stop / RATE_HZ <= end_s for period in periods)
    poses = smooth_poses(detections, bed, detector, head, voter_count or None)
    sleeper_stills = [
        SleeperStill(period.span, period.still, replace(detection, pose=pose))
        for period, detection, pose in zip(periods, detections, poses, strict=True)
    ]
    usual_pose = poses[0]._replace(head=bed.pose.head)
    return replace(found, bed=replace(bed, pose=usual_pose), sleeper_stills=sleeper_stills)


def _detect_in_still(bed: BedLocation, detector: SleeperDetector, still: Still) -> HeadDetection:
    return detect_head(decode_still(still), bed, detector)


def _quiet_periods(
    stills: Sequence[Still], activity: PictureActivity, until_s: float = math.inf
) -> list[_QuietPeriod]:
    """Return the periods before `until_s` that have no movement, artefact or gap, but a still."""
    is_filmed = np.isfinite(activity.level.values) & (activity.level.times_s < until_s)
    is_disturbed = spans_to_mask(activity.disturbances, len(is_filmed), RATE_HZ)
    periods = []
    for span in find_runs(is_filmed & ~is_disturbed):
        still = best_still(stills, span.start / RATE_HZ, span.stop / RATE_HZ)
        if still is not None:
            periods.append(_QuietPeriod(span, still))
    return periods


def _evenly_spread_stills(periods: list[_QuietPeriod]) -> list[Still]:
    """Return the stills at evenly spaced moments of the quiet time, without repeats."""
    quiet_samples = np.cumsum([period.span.stop - period.span.start for period in periods])
    count = _MIN_VOTERS + int(quiet_samples[-1] / RATE_HZ / 3600)
    moments = (np.arange(count) + 0.5) / count * quiet_samples[-1]
    indices = np.unique(np.searchsorted(quiet_samples, moments))
    return [periods[index].still for index in indices]
