"""Find the bed, its head end, and the sleeper in each still.

Positions are (x, y) in the pixels of the stills.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Box, Floats, Mask, Picture
from somnocam.core.constants import HEAD_SIDES
from somnocam.vision.posture.body import BodyKeypoints
from somnocam.vision.posture.cropping import (
    SleeperPose,
    box_between,
    stretch_contrast,
    unit_vector,
    warp_picture,
)
from somnocam.vision.posture.detector import BED, HEAD, PILLOW, DetectorMaps, SleeperDetector

# Judgement: how much a pillow counts in the vote for the sleeper's place, where a head counts as 1.
_PILLOW_VOTE = 0.6
# Judgement: the vote from which a place counts, and the most places that are compared.
_MIN_VOTE = 0.13
_MAX_CANDIDATES = 4
# Judgement: the probabilities of a head from which it gives the sleeper's place, from which the
# rest of the body is placed too, and from which the whole picture is said to show one.
_MIN_HEAD = 0.12
_MIN_HEAD_FOR_BODY = 0.4
_MIN_HEAD_IN_OVERVIEW = 0.5
# Judgement: the probability of a pillow from which the bed is beyond doubt.
_CERTAIN_PILLOW = 0.45
# Judgement: the probability of the bed from which a cell lies inside its outline.
_MIN_BED = 0.65
# Judgement: the probability that each of two heads needs. With it, 1 of 85 real pictures shows a
# second head that is not there.
_MIN_SECOND_HEAD = 0.65
# Judgement: two heads in one still that are this far apart are two people.
_HEADS_APART_M = 0.45
# Judgement: the room for a sleeper reaches this far down from the head, and this far around that.
_TRUNK_LENGTH_M = 1.3
_TRUNK_MARGIN_M = 0.4
# Judgement: the chest lies this far from the head, with this standard deviation.
_CHEST_M = 0.45
_CHEST_SPREAD_M = 0.35
# Judgement: the standard deviation of the head's distance from its usual place.
_HEAD_SPREAD_M = 0.8
# Judgement: a box that the user gave is shown to the detector with this many times its size.
_BOX_CONTEXT = 1.3
# Judgement: a direction agrees with the side that the user gave if their cosine is over this.
_MIN_SIDE_COSINE = 0.6


@dataclass(frozen=True)
class BedLocation:
    """Where the bed is in a night's stills.

    Attributes
    ----------
    pose
        Where the night's sleeper usually lies.
    box
        The rectangle around the bed.
    other_head
        The position of a second sleeper's head, if there is one.
    is_certain
        Whether the user gave the bed, or it is plain to see.
    shows_head
        Whether a head is likely there in the whole picture, even before a closer look.
    maps
        The detector's mean maps of the whole picture, which may show further beds and heads.
    """

    pose: SleeperPose
    box: Box
    other_head: Floats | None = None
    is_certain: bool = False
    shows_head: bool = False
    maps: DetectorMaps | None = None

    @property
    def surroundings(self) -> Box:
        """The rectangle around the bed and the room for a sleeper. It may leave the picture."""
        left, top, width, height = self.box
        corners = np.array([(left, top), (left + width, top + height)])
        trunk = _points_down_body(self.pose, [0, _TRUNK_LENGTH_M])
        margin_px = _TRUNK_MARGIN_M * self.pose.px_per_m
        top_left = np.vstack([corners, trunk - margin_px]).min(axis=0)
        bottom_right = np.vstack([corners, trunk + margin_px]).max(axis=0)
        return box_between(top_left, bottom_right)

    @property
    def head_side(self) -> str:
        """The side of the picture that the head is on, as a key of `HEAD_SIDES`."""
        return max(HEAD_SIDES, key=lambda side: float(self.pose.down @ HEAD_SIDES[side]))


@dataclass(frozen=True)
class HeadDetection:
    """The result of a closer look at one still.

    Attributes
    ----------
    pose
        Where the head is, or else the pillow.
    head, pillow
        The probabilities of a head and of a pillow.
    bed_is_certain
        As `BedLocation.is_certain`.
    body
        None unless a head is likely, and the detector knows where the rest lies.
    """

    pose: SleeperPose
    head: float
    pillow: float
    bed_is_certain: bool = True
    body: BodyKeypoints | None = None


def find_bed(
    stills: Sequence[Picture],
    detector: SleeperDetector,
    *,
    signs_of_life: Floats | None = None,
    box: Box | None = None,
    head: str | None = None,
) -> BedLocation | None:
    """Return where the sleeper lies, by the vote of a few stills from across the night.

    The result is None if nothing looks like a bed or a sleeper, and no `box` was given.

    Parameters
    ----------
    signs_of_life
        How much each tile moved, with shape (rows, columns). It settles between likely places.
    box, head
        The user's corrections: the bed's rectangle, and the head's side of the picture.
    """
    shape = stills[0].shape
    views = [overview_maps(still, detector, box) for still in stills]
    maps = views[0]._replace(values=np.mean([view.values for view in views], axis=0))
    is_inside = _inside_box(maps.centres, box or _whole_picture(stills[0]))
    votes = is_inside * (maps.values[HEAD] + _PILLOW_VOTE * maps.values[PILLOW])
    # A head away from the bed counts for less, because it may be somebody standing by.
    votes *= 0.3 + 0.7 * ndimage.maximum_filter(maps.values[BED], 3)
    cells = _peak_cells(votes, _MIN_VOTE if box is None else 0)[:_MAX_CANDIDATES]
    if not cells:
        return None

    poses = [orient_pose(maps.pose_at(votes, cell), head) for cell in cells]
    scores = [
        votes[cell] * (0.5 + 2 * _share_at_chest(pose, signs_of_life, shape))
        for cell, pose in zip(cells, poses, strict=True)
    ]
    best = int(np.argmax(scores))
    pose = poses[best]
    cell = cells[best]
    return BedLocation(
        pose=pose,
        box=box or _bed_outline(maps, pose, shape),
        other_head=_find_other_head(views, pose),
        is_certain=box is not None or bool(maps.values[PILLOW][cell] > _CERTAIN_PILLOW),
        shows_head=bool(ndimage.maximum_filter(maps.values[HEAD], 3)[cell] > _MIN_HEAD_IN_OVERVIEW),
        maps=maps,
    )


def detect_head(still: Picture, bed: BedLocation, detector: SleeperDetector) -> HeadDetection:
    """Return the head and the body in one still, near their usual place and not a partner's."""
    window = detector.framing.closer
    cut_out = stretch_contrast(window.cut(still, bed.pose))
    maps = detector.maps(cut_out, window.transform(bed.pose), detector.framing.closer_turns)

    distances_px = np.linalg.norm(maps.centres - bed.pose.head, axis=-1)
    nearness = np.exp(-0.5 * (distances_px / (_HEAD_SPREAD_M * bed.pose.px_per_m)) ** 2)
    if bed.other_head is not None:
        nearness[distances_px >= np.linalg.norm(maps.centres - bed.other_head, axis=-1)] = 0
    head_map = maps.values[HEAD]
    pillow_map = maps.values[PILLOW]
    head_cell = _highest_cell(head_map * nearness)
    pillow_cell = _highest_cell(pillow_map * nearness)

    if head_map[head_cell] > _MIN_HEAD:
        pose = maps.pose_at(head_map, head_cell)
    else:
        pose = maps.pose_at(pillow_map, pillow_cell)
    p_head = float(head_map[head_cell])
    body = None
    if p_head > _MIN_HEAD_FOR_BODY and maps.has_joints:
        joints = maps.joints_at(head_map, head_cell)
        body = BodyKeypoints(np.vstack([pose.head, joints]), pose.px_per_m)
    return HeadDetection(pose, p_head, float(pillow_map[pillow_cell]), bed.is_certain, body)


def smooth_poses(
    detections: Sequence[HeadDetection],
    bed: BedLocation,
    detector: SleeperDetector,
    head: str | None = None,
    voter_count: int | None = None,
) -> list[SleeperPose]:
    """Return a pose for each detection, with its own head but one direction and scale for all.

    Those are the weighted means over the bed and the first `voter_count` detections, or all of
    them. `head` is as for `orient_pose`.
    """
    poses = [bed.pose]
    weights = [detector.framing.overview_weight]
    for voter in detections[:voter_count]:
        poses.append(voter.pose)
        weights.append(max(voter.head, voter.pillow))
    down = unit_vector(np.array(weights) @ [pose.down for pose in poses])
    log_scales = np.log([pose.px_per_m for pose in poses])
    px_per_m = float(np.exp(np.average(log_scales, weights=weights)))
    return [
        orient_pose(SleeperPose(detection.pose.head, down, px_per_m), head)
        for detection in detections
    ]


def orient_pose(pose: SleeperPose, head: str | None) -> SleeperPose:
    """Return a pose with its head towards the side of the picture that the user gave, if any.

    A pose that points there already, more or less, is kept.
    """
    if head is None:
        return pose
    down = np.array(HEAD_SIDES[head], float)
    if pose.down @ down > _MIN_SIDE_COSINE:
        return pose
    return pose._replace(down=down)


def overview_maps(
    still: Picture, detector: SleeperDetector, box: Box | None = None
) -> DetectorMaps:
    """Return the detector's maps of a whole still, or of a box in it with its surroundings."""
    corner, size = np.reshape(box or _whole_picture(still), (2, 2))
    middle = corner + (size - 1) / 2
    extent = size if box is None else size * _BOX_CONTEXT
    transform, shown_size = detector.framing.overview(middle, extent)
    picture = stretch_contrast(warp_picture(still, transform, shown_size))
    return detector.maps(picture, transform, detector.framing.overview_turns)


def _whole_picture(picture: Picture) -> Box:
    height, width = picture.shape
    return 0, 0, width, height


def _points_down_body(pose: SleeperPose, distances_m: Sequence[float]) -> Floats:
    """Return the points at some distances from the head towards the feet: shape (points, 2)."""
    return pose.head + pose.px_per_m * np.array(distances_m)[:, None] * pose.down


def _highest_cell(heat: Floats) -> tuple[int, int]:
    """Return the row and the column of a map's largest value."""
    return divmod(int(np.argmax(heat)), heat.shape[1])


def _peak_cells(heat: Floats, threshold: float) -> list[tuple[int, ...]]:
    """Return the local maxima of a map that are over a threshold, highest first."""
    is_peak = (heat == ndimage.maximum_filter(heat, 3)) & (heat > threshold)
    cells = [tuple(cell) for cell in np.argwhere(is_peak)]
    return sorted(cells, key=lambda cell: -heat[cell])


def _share_at_chest(
    pose: SleeperPose, signs_of_life: Floats | None, shape: tuple[int, ...]
) -> float:
    """Return the share of the signs of life that lie where a pose's chest would."""
    if signs_of_life is None or not signs_of_life.any():
        return 0
    # The middle of each tile as (y, x), with shape (columns, rows, 2).
    middles = (np.indices(signs_of_life.shape).T + 0.5) * shape / signs_of_life.shape
    chest = pose.head + _CHEST_M * pose.px_per_m * pose.down
    distances_m = np.linalg.norm(middles[..., ::-1] - chest, axis=-1).T / pose.px_per_m
    nearness = np.exp(-0.5 * (distances_m / _CHEST_SPREAD_M) ** 2)
    return float(np.average(nearness, weights=signs_of_life))


def _find_other_head(views: list[DetectorMaps], pose: SleeperPose) -> Floats | None:
    """Return where a second head lies, if at least half of the stills show two."""
    other_heads = []
    for view in views:
        cells = _peak_cells(view.values[HEAD], _MIN_SECOND_HEAD)
        if len(cells) < 2:
            continue
        heads = [view.centres[cells[0]], view.centres[cells[1]]]
        if np.linalg.norm(heads[0] - heads[1]) > _HEADS_APART_M * pose.px_per_m:
            farther = max(heads, key=lambda head: float(np.linalg.norm(head - pose.head)))
            other_heads.append(farther)
    if 2 * len(other_heads) < len(views):
        return None
    return np.median(other_heads, axis=0)


def _bed_outline(maps: DetectorMaps, pose: SleeperPose, shape: tuple[int, ...]) -> Box:
    """Return the rectangle around the patch of bed that the sleeper lies on, within the picture."""
    trunk = _points_down_body(pose, [0, 0.3, 0.6])
    distances_px = np.linalg.norm(maps.centres[:, :, None] - trunk, axis=-1).min(axis=-1)
    is_sleeper = distances_px <= max(0.25 * pose.px_per_m, distances_px.min())
    is_bed = maps.values[BED] > _MIN_BED
    centres = maps.centres[ndimage.binary_propagation(is_sleeper, mask=is_sleeper | is_bed)]
    margin_px = maps.cell_px / 2
    top_left = np.clip(centres.min(axis=0) - margin_px, 0, shape[::-1])
    bottom_right = np.clip(centres.max(axis=0) + margin_px, 0, shape[::-1])
    return box_between(top_left, bottom_right)


def _inside_box(points: Floats, box: Box) -> Mask:
    """Mark the points, with (x, y) on the last axis, that lie in a rectangle."""
    left, top, width, height = box
    return np.all((points >= (left, top)) & (points <= (left + width, top + height)), axis=-1)
