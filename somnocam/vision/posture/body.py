"""Where the head, the torso and the upper legs lie, also under a cover (after Wang et al. 2010)."""

from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Box, Floats, Mask
from somnocam.vision.posture.cropping import transform_points, transform_scale

BODY_PARTS = ("head", "torso", "legs")
_ENDS = {"head": [0, 0], "torso": [1, 2], "legs": [2, 3]}  # among the points
_RADII_M = {"head": 0.12, "torso": 0.17, "legs": 0.14}


class BodyKeypoints(NamedTuple):
    """`points` has x and y, in pixels, of the middles of the head, shoulders, hips and knees."""

    points: Floats
    px_per_m: float

    def moved(self, transform: Floats) -> "BodyKeypoints":
        """The same body in the pixels that an affine map leads to."""
        return BodyKeypoints(
            transform_points(transform, self.points), self.px_per_m * transform_scale(transform)
        )

    def scaled(self, factor: float) -> "BodyKeypoints":
        return self.moved(factor * np.eye(2, 3))

    def box(self, part: str) -> Box:
        """The upright rectangle around one of `BODY_PARTS`. It may leave the picture."""
        ends, radius = self.points[_ENDS[part]], _RADII_M[part] * self.px_per_m
        way = np.abs(ends[1] - ends[0])
        # A part ends at its joints, so its width counts in full only across it.
        across = way[::-1] / max(float(np.linalg.norm(way)), 1e-9)
        margin = radius * np.maximum(across, np.clip(1 - np.linalg.norm(way) / 4 / radius, 0.3, 1))
        low, high = np.round([ends.min(axis=0) - margin, ends.max(axis=0) + margin]).astype(int)
        return int(low[0]), int(low[1]), int(high[0] - low[0]), int(high[1] - low[1])

    def covers(self, part: str, points: Floats) -> Mask:
        """Whether each point (x, y) on the last axis lies on one of `BODY_PARTS`."""
        start, end = self.points[_ENDS[part]]
        along = _along(points, start, end).clip(0, 1)
        distances = np.linalg.norm(points - start - along[..., None] * (end - start), axis=-1)
        return distances <= _RADII_M[part] * self.px_per_m

    def along(self, points: Floats) -> Floats:
        """How far down the body each point is: 0 at the shoulders, and 1 at the hips."""
        return _along(points, *self.points[_ENDS["torso"]])


class BodyTiles(NamedTuple):
    """The body in one quiet spell, on the grid of tiles in which motion is measured.

    Attributes
    ----------
    spell
        The spell's samples.
    torso, along
        For each tile, whether it shows the torso, and how far down the body it is.
    """

    spell: slice
    torso: Mask
    along: Floats

    @classmethod
    def of(
        cls, body: BodyKeypoints, spell: slice, shape: tuple[int, ...], grid: tuple[int, ...]
    ) -> "BodyTiles":
        """`shape` is that of the picture in whose pixels the body is given."""
        middles = (np.moveaxis(np.indices(grid), 0, -1) + 0.5) * np.divide(shape, grid)
        return cls(spell, body.covers("torso", middles[..., ::-1]), body.along(middles[..., ::-1]))


def _along(points: Floats, start: Floats, end: Floats) -> Floats:
    return (points - start) @ (end - start) / (np.sum((end - start) ** 2) + 1e-9)
