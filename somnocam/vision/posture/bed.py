"""Find the bed, its head end, and the sleeper's head in each still.

A *finder* takes pictures of shape (n, height, width) and gives six maps of each, one cell for
every `STRIDE_PX` pixels:

`HEAD`, `PILLOW`, `BED`
    The log odds of somebody's head, of the place where a head would lie, and of the bed.
`DOWN`
    Near those places, x and y of the direction from the bed's head to its foot.
`SCALE`
    Near those places, the logarithm of the picture's pixels per metre over `USUAL_PX_PER_M`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage
from scipy.special import expit

from somnocam.types import HEAD_SIDES, Box, Floats, Mask, Picture
from somnocam.vision.posture.framing import Place, Window, magnification, mapped, stretched, warped

Finder = Callable[[Floats], Floats]

HEAD, PILLOW, BED, SCALE = 0, 1, 2, 5
DOWN = slice(3, 5)
STRIDE_PX = 8
USUAL_PX_PER_M = 72
CLOSER = Window(side_px=144, side_m=2.0, above_m=0.65)

_MIRRORS = [(1, 1), (-1, 1)]
_FLIPS = [*_MIRRORS, (1, -1), (-1, -1)]
_OVERVIEW_PX = 240
_SEEN = 0.13  # the vote from which a place counts
_GLIMPSED, _PLAIN = 0.12, 0.45
_SECOND_HEAD = 0.65  # pillows and clutter in real pictures of one person score up to 0.56
_APART_M = 0.45  # two heads in one still that are this far apart are two people


@dataclass(frozen=True)
class Bed:
    """Where the night's sleeper usually lies, and the head of a second sleeper, if any."""

    place: Place
    box: Box
    other_head: Floats | None = None
    is_plain: bool = False  # whether it is beyond doubt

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
class Sighting:
    """One still, seen closely: the place, and the probabilities of a head and a pillow there."""

    place: Place
    head: float
    pillow: float
    bed_is_plain: bool = True


class _Maps(NamedTuple):
    """The finder's maps, as probabilities, with each cell's place in the picture."""

    values: Floats
    centres: Floats
    to_picture: Floats

    @classmethod
    def of(cls, values: Floats, transform: Floats) -> "_Maps":
        back = np.asarray(cv2.invertAffineTransform(transform), float)
        return cls(values, mapped(back, cell_centres(values.shape[1:])), back)

    def place(self, heat: Floats, cell: tuple[int, ...]) -> Place:
        """The place at the middle of the peak of `heat` around a cell."""
        distances = np.linalg.norm(np.indices(heat.shape).T - cell, axis=-1).T
        weights = (heat + 1e-6) ** 2 * (distances < 2.3)
        weights /= weights.sum()
        down = self.to_picture[:, :2] @ np.tensordot(self.values[DOWN], weights)
        px_per_m = USUAL_PX_PER_M * np.exp(np.sum(self.values[SCALE] * weights))
        head = np.einsum("ij,ijk->k", weights, self.centres)
        return Place(head, _unit(down), float(px_per_m * magnification(self.to_picture)))


def cell_centres(shape: tuple[int, ...]) -> Floats:
    """The pixel (x, y) at the middle of each cell of a map: shape (rows, columns, 2)."""
    return np.moveaxis(np.indices(shape)[::-1], 0, -1) * STRIDE_PX + (STRIDE_PX - 1) / 2


def find_bed(
    stills: Sequence[Picture],
    finder: Finder,
    *,
    signs_of_life: Floats | None = None,
    box: Box | None = None,
    head: str | None = None,
) -> Bed | None:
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
    views = [_overview(still, finder, box) for still in stills]
    maps = views[0]._replace(values=np.mean([view.values for view in views], axis=0))
    inside = _inside(maps.centres, box or (0, 0, shape[1], shape[0]))
    heat = inside * (maps.values[HEAD] + 0.6 * maps.values[PILLOW])
    heat *= 0.3 + 0.7 * ndimage.maximum_filter(maps.values[BED], 3)  # not somebody standing by
    peaks = _peaks(heat, _SEEN if box is None else 0)[:4]
    if not peaks:
        return None
    places = [maps.place(heat, cell) for cell in peaks]
    if head is not None:
        places = [facing(place, head) for place in places]
    votes = [
        heat[cell] * (0.5 + _support(place, signs_of_life, shape))
        for cell, place in zip(peaks, places, strict=True)
    ]
    place, cell = places[best := int(np.argmax(votes))], peaks[best]
    is_plain = box is not None or bool(maps.values[PILLOW][cell] > _PLAIN)
    return Bed(place, box or _outline(maps, place, shape), _other_head(views, place), is_plain)


def look_closer(still: Picture, bed: Bed, finder: Finder) -> Sighting:
    """Find the head in one still, near its usual place and away from a second sleeper."""
    transform = CLOSER.transform(bed.place)
    picture = stretched(CLOSER.cut(still, bed.place))
    maps = _Maps.of(np.mean(_flipped(picture, finder, _MIRRORS), axis=0), transform)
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
    return Sighting(
        place, float(maps.values[HEAD][head]), float(maps.values[PILLOW][pillow]), bed.is_plain
    )


def steadied(sightings: Sequence[Sighting], bed: Bed, head: str | None = None) -> list[Place]:
    """Each still's own head, with the direction and the scale that the whole night agrees on."""
    places = [bed.place, *(sighting.place for sighting in sightings)]
    weights = np.array([0.5, *(max(sighting.head, sighting.pillow) for sighting in sightings)])
    down = _unit(weights @ [place.down for place in places])
    px_per_m = float(np.exp(np.average(np.log([p.px_per_m for p in places]), weights=weights)))
    steady = [Place(place.head, down, px_per_m) for place in places[1:]]
    return steady if head is None else [facing(place, head) for place in steady]


def facing(place: Place, head: str) -> Place:
    """Correct a place's direction, unless its head already points to that side, more or less."""
    down = np.array(HEAD_SIDES[head], float)
    return place if place.down @ down > 0.6 else place._replace(down=down)


def _overview(still: Picture, finder: Finder, box: Box | None) -> _Maps:
    """The mean over every quarter turn and mirror, so that none of them changes the result."""
    left, top, width, height = box or (0, 0, still.shape[1], still.shape[0])
    extent = np.array([width, height]) * (1 if box is None else 1.3)
    scale = _OVERVIEW_PX / extent.max()
    size = np.maximum((scale * extent / (2 * STRIDE_PX)).round().astype(int), 2) * 2 * STRIDE_PX
    shift = (size - 1) / 2 - scale * np.array([left + (width - 1) / 2, top + (height - 1) / 2])
    transform = np.column_stack([scale * np.eye(2), shift])
    picture = stretched(warped(still, transform, (int(size[0]), int(size[1]))))
    upright, transposed = (_flipped(each, finder, _FLIPS) for each in (picture, picture.T))
    turned = [found.swapaxes(1, 2)[[HEAD, PILLOW, BED, 4, 3, SCALE]] for found in transposed]
    return _Maps.of(np.mean([*upright, *turned], axis=0), transform)


def _flipped(picture: Floats, finder: Finder, flips: Sequence[tuple[int, int]]) -> list[Floats]:
    """The maps of each flip of a picture, flipped back and as probabilities."""
    results, maps = finder(np.array([picture[::y, ::x] for x, y in flips])), []
    for (x, y), found in zip(flips, results, strict=True):
        maps.append(np.concatenate([expit(found[: BED + 1]), found[BED + 1 :]])[:, ::y, ::x])
        maps[-1][DOWN] *= np.array([x, y])[:, None, None]
    return maps


def _peaks(heat: Floats, least: float) -> list[tuple[int, ...]]:
    """The cells that stand out from their neighbours, highest first."""
    cells = np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat > least))
    return sorted(map(tuple, cells), key=lambda cell: -heat[cell])


def _support(place: Place, signs_of_life: Floats | None, shape: tuple[int, ...]) -> float:
    """The share of the signs of life that lie where this place's chest would."""
    if signs_of_life is None or not signs_of_life.any():
        return 0
    tiles = (np.indices(signs_of_life.shape).T + 0.5) * shape / signs_of_life.shape
    chest = place.head + 0.45 * place.px_per_m * place.down
    distances_m = np.linalg.norm(tiles[..., ::-1] - chest, axis=-1).T / place.px_per_m
    return float(np.average(np.exp(-0.5 * (distances_m / 0.35) ** 2), weights=signs_of_life)) * 2


def _other_head(views: list[_Maps], place: Place) -> Floats | None:
    """Where a second head lies, if at least half of the stills show two."""
    others = []
    for view in views:
        heads = [view.centres[cell] for cell in _peaks(view.values[HEAD], _SECOND_HEAD)[:2]]
        if len(heads) == 2 and np.linalg.norm(heads[0] - heads[1]) > _APART_M * place.px_per_m:
            others.append(max(heads, key=lambda head: float(np.linalg.norm(head - place.head))))
    return np.median(others, axis=0) if 2 * len(others) >= len(views) else None


def _outline(maps: _Maps, place: Place, shape: tuple[int, ...]) -> Box:
    """The rectangle around the patch of bed that the sleeper lies on."""
    trunk = place.head + place.px_per_m * np.array([[0], [0.3], [0.6]]) * place.down
    distances = np.linalg.norm(maps.centres[:, :, None] - trunk, axis=-1).min(axis=-1)
    sleeper = distances <= max(0.25 * place.px_per_m, distances.min())
    patch = ndimage.binary_propagation(sleeper, mask=sleeper | (maps.values[BED] > 0.65))
    margin = STRIDE_PX * magnification(maps.to_picture) / 2
    low, high = maps.centres[patch].min(axis=0) - margin, maps.centres[patch].max(axis=0) + margin
    (left, top), (right, bottom) = np.clip([low, high], 0, shape[::-1]).round().astype(int).tolist()
    return left, top, right - left, bottom - top


def _inside(points: Floats, box: Box) -> Mask:
    return np.all((points >= box[:2]) & (points <= np.add(box[:2], box[2:])), axis=-1)


def _unit(vector: Floats) -> Floats:
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.array([0.0, 1.0])
