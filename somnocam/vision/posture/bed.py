"""Find the bed, its head end, and the sleeper in each still."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Box, Floats, Mask, Picture
from somnocam.core.constants import HEAD_SIDES
from somnocam.vision.posture.body import BodyKeypoints
from somnocam.vision.posture.cropping import (
    SleeperPose,
    stretch_contrast,
    unit_vector,
    warp_picture,
)
from somnocam.vision.posture.detector import BED, HEAD, PILLOW, DetectorMaps, SleeperDetector

_SEEN = 0.13  # the vote from which a place counts
_GLIMPSED, _WHOLE_BODY, _PLAIN = 0.12, 0.4, 0.45
_SECOND_HEAD = 0.65  # 1 of 85 real pictures shows a second head that is not there
_APART_M = 0.45  # two heads in one still that are this far apart are two people


@dataclass(frozen=True)
class BedLocation:
    """Where the night's sleeper usually lies, and the head of a second sleeper, if any."""

    place: SleeperPose
    box: Box
    other_head: Floats | None = None
    is_plain: bool = False  # whether it is beyond doubt
    shows_head: bool = False  # whether a head is likely there, even before a closer look

    @property
    def surroundings(self) -> Box:
        """The bed, and room for a sleeper's trunk. It may leave the picture."""
        head, down, px_per_m = self.place
        corners = np.cumsum(np.reshape(self.box, (2, 2)), axis=0)
        body = head + px_per_m * np.array([[0], [1.3]]) * down
        low, high = (
            np.vstack([corners, body - 0.4 * px_per_m]),
            np.vstack([corners, body + 0.4 * px_per_m]),
        )
        left, top = np.round(low.min(axis=0)).astype(int).tolist()
        right, bottom = np.round(high.max(axis=0)).astype(int).tolist()
        return left, top, right - left, bottom - top

    @property
    def head_side(self) -> str:
        return max(HEAD_SIDES, key=lambda side: float(self.place.down @ HEAD_SIDES[side]))


@dataclass(frozen=True)
class HeadDetection:
    """One still, seen closely: the place, and the probabilities of a head and a pillow there.

    `body` is None unless a head is likely, and the finder knows where the rest lies.
    """

    place: SleeperPose
    head: float
    pillow: float
    bed_is_certain: bool = True
    body: BodyKeypoints | None = None


def find_bed(
    stills: Sequence[Picture],
    finder: SleeperDetector,
    *,
    signs_of_life: Floats | None = None,
    box: Box | None = None,
    head: str | None = None,
) -> BedLocation | None:
    """Let a few stills from across the night vote on where the sleeper lies.

    Parameters
    ----------
    signs_of_life
        How much each tile of the picture moved. It settles between likely places.
    box, head
        Corrections: the bed's rectangle, and the side of the picture that the head is on.

    Returns
    -------
    Bed or None
        None if nothing looks like a bed or a sleeper, and no `box` was given.
    """
    shape = stills[0].shape
    views = [overview_maps(still, finder, box) for still in stills]
    maps = views[0]._replace(values=np.mean([view.values for view in views], axis=0))
    inside = _inside(maps.centres, box or (0, 0, shape[1], shape[0]))
    heat = inside * (maps.values[HEAD] + 0.6 * maps.values[PILLOW])
    heat *= 0.3 + 0.7 * ndimage.maximum_filter(maps.values[BED], 3)  # not somebody standing by
    peaks = _peaks(heat, _SEEN if box is None else 0)[:4]
    if not peaks:
        return None
    places = [maps.place(heat, cell) for cell in peaks]
    if head is not None:
        places = [orient_pose(place, head) for place in places]
    votes = [
        heat[cell] * (0.5 + _support(place, signs_of_life, shape))
        for cell, place in zip(peaks, places, strict=True)
    ]
    place, cell = places[best := int(np.argmax(votes))], peaks[best]
    is_plain = box is not None or bool(maps.values[PILLOW][cell] > _PLAIN)
    shows_head = bool(ndimage.maximum_filter(maps.values[HEAD], 3)[cell] > 0.5)
    outline = box or _outline(maps, place, shape)
    return BedLocation(place, outline, _other_head(views, place), is_plain, shows_head)


def detect_head(still: Picture, bed: BedLocation, finder: SleeperDetector) -> HeadDetection:
    """Find the head in one still, near its usual place and away from a second sleeper."""
    window, turns = finder.optics.closer, finder.optics.closer_turns
    maps = finder.maps(
        stretch_contrast(window.cut(still, bed.place)), window.transform(bed.place), turns
    )
    distances = np.linalg.norm(maps.centres - bed.place.head, axis=-1)
    nearness = np.exp(-0.5 * (distances / (0.8 * bed.place.px_per_m)) ** 2)
    if bed.other_head is not None:
        nearness *= distances < np.linalg.norm(maps.centres - bed.other_head, axis=-1)
    head, pillow = (
        divmod(int(np.argmax(maps.values[spot] * nearness)), nearness.shape[1])
        for spot in (HEAD, PILLOW)
    )
    if maps.values[HEAD][head] > _GLIMPSED:
        place = maps.place(maps.values[HEAD], head)
    else:
        place = maps.place(maps.values[PILLOW], pillow)
    of_head, of_pillow = float(maps.values[HEAD][head]), float(maps.values[PILLOW][pillow])
    joints = maps.joints(maps.values[HEAD], head) if of_head > _WHOLE_BODY else None
    body = (
        None if joints is None else BodyKeypoints(np.vstack([place.head, joints]), place.px_per_m)
    )
    return HeadDetection(place, of_head, of_pillow, bed.is_plain, body)


def smooth_poses(
    sightings: Sequence[HeadDetection],
    bed: BedLocation,
    finder: SleeperDetector,
    head: str | None = None,
    deciding: int | None = None,
) -> list[SleeperPose]:
    """Each still's own head, with the direction and scale that the first `deciding` agree on."""
    voters = sightings[:deciding]
    places = [bed.place, *(sighting.place for sighting in voters)]
    weights = np.array([finder.optics.overview_weight, *(max(s.head, s.pillow) for s in voters)])
    down = unit_vector(weights @ [place.down for place in places])
    px_per_m = float(np.exp(np.average(np.log([p.px_per_m for p in places]), weights=weights)))
    steady = [SleeperPose(sighting.place.head, down, px_per_m) for sighting in sightings]
    return steady if head is None else [orient_pose(place, head) for place in steady]


def orient_pose(place: SleeperPose, head: str) -> SleeperPose:
    """Correct a place's direction, unless its head already points to that side, more or less."""
    down = np.array(HEAD_SIDES[head], float)
    return place if place.down @ down > 0.6 else place._replace(down=down)


def overview_maps(still: Picture, finder: SleeperDetector, box: Box | None = None) -> DetectorMaps:
    """The maps of a whole still, or of a box in it with its surroundings."""
    corner, size = np.reshape(box or (0, 0, still.shape[1], still.shape[0]), (2, 2))
    extent = size * (1 if box is None else 1.3)
    transform, shown = finder.optics.overview(corner + (size - 1) / 2, extent)
    picture = stretch_contrast(warp_picture(still, transform, shown))
    return finder.maps(picture, transform, finder.optics.overview_turns)


def _peaks(heat: Floats, least: float) -> list[tuple[int, ...]]:
    """The cells that stand out from their neighbours, highest first."""
    cells = np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat > least))
    return sorted(map(tuple, cells), key=lambda cell: -heat[cell])


def _support(place: SleeperPose, signs_of_life: Floats | None, shape: tuple[int, ...]) -> float:
    """The share of the signs of life that lie where this place's chest would."""
    if signs_of_life is None or not signs_of_life.any():
        return 0
    tiles = (np.indices(signs_of_life.shape).T + 0.5) * shape / signs_of_life.shape
    chest = place.head + 0.45 * place.px_per_m * place.down
    distances_m = np.linalg.norm(tiles[..., ::-1] - chest, axis=-1).T / place.px_per_m
    return float(np.average(np.exp(-0.5 * (distances_m / 0.35) ** 2), weights=signs_of_life)) * 2


def _other_head(views: list[DetectorMaps], place: SleeperPose) -> Floats | None:
    """Where a second head lies, if at least half of the stills show two."""
    others = []
    for view in views:
        heads = [view.centres[cell] for cell in _peaks(view.values[HEAD], _SECOND_HEAD)[:2]]
        if len(heads) == 2 and np.linalg.norm(heads[0] - heads[1]) > _APART_M * place.px_per_m:
            others.append(max(heads, key=lambda head: float(np.linalg.norm(head - place.head))))
    return np.median(others, axis=0) if 2 * len(others) >= len(views) else None


def _outline(maps: DetectorMaps, place: SleeperPose, shape: tuple[int, ...]) -> Box:
    """The rectangle around the patch of bed that the sleeper lies on."""
    trunk = place.head + place.px_per_m * np.array([[0], [0.3], [0.6]]) * place.down
    distances = np.linalg.norm(maps.centres[:, :, None] - trunk, axis=-1).min(axis=-1)
    sleeper = distances <= max(0.25 * place.px_per_m, distances.min())
    patch = ndimage.binary_propagation(sleeper, mask=sleeper | (maps.values[BED] > 0.65))
    margin = maps.cell_px / 2
    low, high = maps.centres[patch].min(axis=0) - margin, maps.centres[patch].max(axis=0) + margin
    (left, top), (right, bottom) = np.clip([low, high], 0, shape[::-1]).round().astype(int).tolist()
    return left, top, right - left, bottom - top


def _inside(points: Floats, box: Box) -> Mask:
    return np.all((points >= box[:2]) & (points <= np.add(box[:2], box[2:])), axis=-1)
