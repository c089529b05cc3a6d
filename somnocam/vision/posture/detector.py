"""Run a detector on a picture, and read positions off its maps.

A *detector* is a network that gives a stack of maps for each picture, with one cell for every few
pixels:

`HEAD`, `PILLOW`, `BED`
    The log odds of somebody's head, of the place where a head would lie, and of the bed.
`DOWN`
    Near those places, x and y of the direction from the bed's head to its foot.
`SCALE`
    Near those places, the logarithm of the picture's pixels per metre over `USUAL_PX_PER_M`.
`JOINTS`
    Near a head, x and y of the way from it to the shoulders, to the hips and to the knees, in
    units of `USUAL_PX_PER_M` pixels. A detector may lack these maps.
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

HEAD = 0
PILLOW = 1
BED = 2
DOWN = slice(3, 5)
SCALE = 5
JOINTS = slice(6, 12)
USUAL_PX_PER_M = 72  # The networks were trained with this unit.

# A *turn* is a way to rotate or mirror a picture, as a matrix that acts on (x, y).
AS_IT_IS = np.eye(2, dtype=int)
MIRROR = np.diag([-1, 1])
_FLIPS = [AS_IT_IS, MIRROR, np.diag([1, -1]), np.diag([-1, -1])]
_TRANSPOSE = np.array([[0, 1], [1, 0]])
EVERY_TURN = _FLIPS + [flip @ _TRANSPOSE for flip in _FLIPS]

# Judgement: values are read off the cells that are nearer than this to a peak.
_PEAK_RADIUS_CELLS = 2.3


class DetectorFraming(NamedTuple):
    """The pictures that a detector is shown.

    Attributes
    ----------
    stride_px
        The size of a cell of its maps. A picture's sides are multiples of twice this.
    overview_scale
        Gives the magnification for a whole picture, from its width and height.
    overview_weight
        How much the overview counts for the sleeper's direction and size, where a sure closer
        look counts as 1.
    overview_turns, closer_turns
        The turns over which the maps are averaged.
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
        """Return the transform and the (width, height) of a picture that shows a whole rectangle.

        The rectangle is given by its `middle` and by its width and height, in pixels.
        """
        scale = self.overview_scale(extent)
        step_px = 2 * self.stride_px
        size = np.maximum((scale * extent / step_px).round().astype(int), 2) * step_px
        transform = np.column_stack([scale * np.eye(2), (size - 1) / 2 - scale * middle])
        return transform, (int(size[0]), int(size[1]))


class DetectorMaps(NamedTuple):
    """A detector's maps of a cut-out, placed in the picture that it was cut from.

    Attributes
    ----------
    values
        The maps, with shape (maps, rows, columns). The first three are now probabilities.
    centres
        The pixel (x, y) of the picture at the middle of each cell: shape (rows, columns, 2).
    to_picture
        The transform from the cut-out's pixels to the picture's.
    """

    values: Floats
    centres: Floats
    to_picture: Floats

    @property
    def cell_px(self) -> float:
        """The side of a cell in the picture."""
        return float(np.linalg.norm(self.centres[0, 1] - self.centres[0, 0]))

    @property
    def has_joints(self) -> bool:
        """Whether the detector gives the `JOINTS` maps."""
        return len(self.values) >= JOINTS.stop

    def pose_at(self, heat: Floats, cell: tuple[int, ...]) -> SleeperPose:
        """Return the pose at the middle of the peak that the map `heat` has around a cell."""
        weights = _peak_weights(heat, cell)
        down = self.to_picture[:, :2] @ np.tensordot(self.values[DOWN], weights)
        px_per_m = USUAL_PX_PER_M * np.exp(np.sum(self.values[SCALE] * weights))
        return SleeperPose(
            head=np.einsum("ij,ijk->k", weights, self.centres),
            down=unit_vector(down),
            px_per_m=float(px_per_m * transform_scale(self.to_picture)),
        )

    def joints_at(self, heat: Floats, cell: tuple[int, ...]) -> Floats:
        """Return the shoulders, hips and knees of the head around a cell, with shape (3, 2)."""
        offsets = np.tensordot(self.values[JOINTS], _peak_weights(heat, cell)).reshape(-1, 2)
        offsets_px = USUAL_PX_PER_M * offsets @ self.to_picture[:, :2].T
        return self.pose_at(heat, cell).head + offsets_px


class SleeperDetector(NamedTuple):
    """A detector, and how its pictures are framed.

    `run` takes pictures of shape (n, height, width), and gives maps of (n, maps, rows, columns).
    """

    run: Callable[[Floats], Floats]
    framing: DetectorFraming

    def maps(self, cut_out: Floats, transform: Floats, turns: Sequence[Floats]) -> DetectorMaps:
        """Return the mean maps over some turns of a cut-out that was made with `transform`."""
        turned_back = []
        for turn in turns:
            outputs = self.run(_apply_turn(cut_out, turn)[None])
            turned_back.append(_undo_turn(outputs[0], turn))
        values = np.mean(turned_back, axis=0)
        to_picture = np.asarray(cv2.invertAffineTransform(transform), float)
        centres = cell_centres(values.shape[1:], self.framing.stride_px)
        return DetectorMaps(values, transform_points(to_picture, centres), to_picture)


def cell_centres(shape: tuple[int, ...], stride_px: int) -> Floats:
    """Return the pixel (x, y) at the middle of each cell of a map: shape (rows, columns, 2)."""
    columns_and_rows = np.moveaxis(np.indices(shape)[::-1], 0, -1)
    return columns_and_rows * stride_px + (stride_px - 1) / 2


def _peak_weights(heat: Floats, cell: tuple[int, ...]) -> Floats:
    """Return weights that sum to 1 over the cells near a peak, and follow the square of `heat`."""
    distances = np.linalg.norm(np.indices(heat.shape).T - cell, axis=-1).T
    weights = (heat + 1e-6) ** 2 * (distances < _PEAK_RADIUS_CELLS)
    return weights / weights.sum()


def _apply_turn(array: Floats, turn: Floats) -> Floats:
    """Return a view of an array with its last two axes turned."""
    swaps_axes = turn[0, 0] == 0
    if swaps_axes:
        array = array.swapaxes(-1, -2)
    x_step, y_step = turn.sum(axis=1)
    return array[..., ::y_step, ::x_step]


def _undo_turn(maps: Floats, turn: Floats) -> Floats:
    """Turn the maps of a turned picture back, and turn their log odds into probabilities."""
    values = _apply_turn(maps, turn.T).copy()
    values[: BED + 1] = expit(values[: BED + 1])
    # The maps that hold a vector's x and y must have that vector turned too.
    x_maps = [DOWN.start, *range(JOINTS.start, len(values), 2)]
    for x_map in x_maps:
        vector = slice(x_map, x_map + 2)
        values[vector] = np.tensordot(turn.T, values[vector], 1)
    return values
