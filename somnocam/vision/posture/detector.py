"""What a finder makes of a picture.

A *finder* is a network that gives a stack of maps for each picture, with one cell for every few
pixels:

`HEAD`, `PILLOW`, `BED`
    The log odds of somebody's head, of the place where a head would lie, and of the bed.
`DOWN`
    Near those places, x and y of the direction from the bed's head to its foot.
`SCALE`
    Near those places, the logarithm of the picture's pixels per metre over `USUAL_PX_PER_M`.
`JOINTS`
    Near a head, x and y of the way from it to the shoulders, to the hips and to the knees, in
    units of `USUAL_PX_PER_M` pixels. A finder may lack these maps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.special import expit

from somnocam.core.arrays import Floats
from somnocam.vision.posture.cropping import (
    CropWindow,
    SleeperPose,
    transform_points,
    transform_scale,
    unit_vector,
)

HEAD, PILLOW, BED, SCALE = 0, 1, 2, 5
DOWN, JOINTS = slice(3, 5), slice(6, 12)
USUAL_PX_PER_M = 72

# The ways to turn and mirror a picture, as matrices that act on (x, y).
AS_IT_IS, MIRROR = np.eye(2, dtype=int), np.diag([-1, 1])
EVERY_TURN = [
    np.diag([x, y]) @ axes for axes in (AS_IT_IS, AS_IT_IS[::-1]) for y in (1, -1) for x in (1, -1)
]


class DetectorFraming(NamedTuple):
    """The pictures that a finder is shown.

    Attributes
    ----------
    stride_px
        The size of a cell of its maps. A picture's sides are multiples of twice this.
    overview_scale
        The magnification for a whole picture, given its width and height.
    overview_weight
        How much the overview counts for the sleeper's direction and size, where a sure closer
        look counts as 1.
    overview_turns, closer_turns
        The turns and mirrors over which the maps are averaged.
    closer
        The cut-out in which the head is looked for in each still.
    """

    stride_px: int
    overview_scale: Callable[[Floats], float]
    overview_weight: float
    overview_turns: Sequence[Floats]
    closer: CropWindow
    closer_turns: Sequence[Floats]

    def overview(self, middle: Floats, extent: Floats) -> tuple[Floats, tuple[int, int]]:
        """The affine map and the size of the picture that shows a rectangle whole."""
        scale, step = self.overview_scale(extent), 2 * self.stride_px
        size = np.maximum((scale * extent / step).round().astype(int), 2) * step
        transform = np.column_stack([scale * np.eye(2), (size - 1) / 2 - scale * middle])
        return transform, (int(size[0]), int(size[1]))


class SleeperDetector(NamedTuple):
    """`run` takes pictures of shape (n, height, width), and gives (n, maps, rows, columns)."""

    run: Callable[[Floats], Floats]
    optics: DetectorFraming

    def maps(self, picture: Floats, transform: Floats, turns: Sequence[Floats]) -> "DetectorMaps":
        """The mean over the turns of a picture, which `transform` cut from a larger one."""
        found = [_turned_back(self.run(_turned(picture, turn)[None])[0], turn) for turn in turns]
        values = np.mean(found, axis=0)
        back = np.asarray(cv2.invertAffineTransform(transform), float)
        centres = transform_points(back, cell_centres(values.shape[1:], self.optics.stride_px))
        return DetectorMaps(values, centres, back)


class DetectorMaps(NamedTuple):
    """A finder's maps, as probabilities, with each cell's place in the picture."""

    values: Floats
    centres: Floats
    to_picture: Floats

    @property
    def cell_px(self) -> float:
        return float(np.linalg.norm(self.centres[0, 1] - self.centres[0, 0]))

    def place(self, heat: Floats, cell: tuple[int, ...]) -> SleeperPose:
        """The place at the middle of the peak of `heat` around a cell."""
        weights = _around(heat, cell)
        down = self.to_picture[:, :2] @ np.tensordot(self.values[DOWN], weights)
        px_per_m = USUAL_PX_PER_M * np.exp(np.sum(self.values[SCALE] * weights))
        head = np.einsum("ij,ijk->k", weights, self.centres)
        return SleeperPose(
            head, unit_vector(down), float(px_per_m * transform_scale(self.to_picture))
        )

    def joints(self, heat: Floats, cell: tuple[int, ...]) -> Floats | None:
        """The shoulders, hips and knees that belong to the head around a cell: shape (3, 2)."""
        if len(self.values) < JOINTS.stop:
            return None
        ways = np.tensordot(self.values[JOINTS], _around(heat, cell)).reshape(-1, 2)
        return self.place(heat, cell).head + USUAL_PX_PER_M * ways @ self.to_picture[:, :2].T


def cell_centres(shape: tuple[int, ...], stride_px: int) -> Floats:
    """The pixel (x, y) at the middle of each cell of a map: shape (rows, columns, 2)."""
    return np.moveaxis(np.indices(shape)[::-1], 0, -1) * stride_px + (stride_px - 1) / 2


def _around(heat: Floats, cell: tuple[int, ...]) -> Floats:
    distances = np.linalg.norm(np.indices(heat.shape).T - cell, axis=-1).T
    weights = (heat + 1e-6) ** 2 * (distances < 2.3)
    return weights / weights.sum()


def _turned(grid: Floats, turn: Floats) -> Floats:
    """Turn or mirror the last two axes."""
    x, y = turn.sum(axis=1)
    return (grid if turn[0, 0] else grid.swapaxes(-1, -2))[..., ::y, ::x]


def _turned_back(found: Floats, turn: Floats) -> Floats:
    values = _turned(found, turn.T).copy()
    values[: BED + 1] = expit(values[: BED + 1])
    for x in (DOWN.start, *range(JOINTS.start, len(values), 2)):
        values[x : x + 2] = np.tensordot(turn.T, values[x : x + 2], 1)
    return values
