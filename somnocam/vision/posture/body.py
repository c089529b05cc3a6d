"""Where the head, the torso and the upper legs lie, also under a cover (after Wang et al. 2010)."""

from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Box, Floats, Mask
from somnocam.vision.posture.cropping import box_between, transform_points, transform_scale

BODY_PARTS = ("head", "torso", "legs")

# The indices of the two keypoints between which each part lies.
_PART_ENDS = {"head": [0, 0], "torso": [1, 2], "legs": [2, 3]}
# Judgement: half the width of each part of an adult.
_PART_RADII_M = {"head": 0.12, "torso": 0.17, "legs": 0.14}


class BodyKeypoints(NamedTuple):
    """A sleeper's body in a picture.

    Attributes
    ----------
    points
        x and y, in pixels, of the middles of the head, shoulders, hips and knees: shape (4, 2).
    px_per_m
        The picture's scale at the body.
    """

    points: Floats
    px_per_m: float

    def transformed(self, transform: Floats) -> "BodyKeypoints":
        """Return the same body in the pixels that an affine map of shape (2, 3) leads to."""
        points = transform_points(transform, self.points)
        return BodyKeypoints(points, self.px_per_m * transform_scale(transform))

    def scaled(self, factor: float) -> "BodyKeypoints":
        """Return the same body in a picture that is `factor` times as large."""
        return self.transformed(factor * np.eye(2, 3))

    def box(self, part: str) -> Box:
        """Return the upright rectangle around one of `BODY_PARTS`. It may leave the picture."""
        ends = self.points[_PART_ENDS[part]]
        radius_px = _PART_RADII_M[part] * self.px_per_m
        extent = np.abs(ends[1] - ends[0])
        length_px = np.linalg.norm(extent)
        # A part ends at its joints, so its radius counts in full only across it. Along it, the
        # radius counts less the longer the part is.
        share_across = extent[::-1] / max(float(length_px), 1e-9)
        share_along = np.clip(1 - length_px / 4 / radius_px, 0.3, 1)
        margin_px = radius_px * np.maximum(share_across, share_along)
        return box_between(ends.min(axis=0) - margin_px, ends.max(axis=0) + margin_px)

    def covers(self, part: str, points: Floats) -> Mask:
        """Mark the points, with (x, y) on the last axis, that lie on one of `BODY_PARTS`."""
        start, end = self.points[_PART_ENDS[part]]
        along = _share_along(points, start, end).clip(0, 1)
        distances_px = np.linalg.norm(points - start - along[..., None] * (end - start), axis=-1)
        return distances_px <= _PART_RADII_M[part] * self.px_per_m

    def along(self, points: Floats) -> Floats:
        """Return how far down the body each point is: 0 at the shoulders, and 1 at the hips."""
        shoulders, hips = self.points[_PART_ENDS["torso"]]
        return _share_along(points, shoulders, hips)


class BodyTiles(NamedTuple):
    """The body between two movements, on the grid of tiles in which motion is measured.

    Attributes
    ----------
    span
        The samples between the movements.
    torso
        Whether each tile shows the torso, with shape (rows, columns).
    along
        How far down the body each tile is, as `BodyKeypoints.along` gives it, with that shape too.
    """

    span: slice
    torso: Mask
    along: Floats

    @classmethod
    def of(
        cls, body: BodyKeypoints, span: slice, shape: tuple[int, ...], grid: tuple[int, ...]
    ) -> "BodyTiles":
        """Lay a body on a grid of (rows, columns). `shape` is that of the body's own picture."""
        rows_and_columns = np.moveaxis(np.indices(grid), 0, -1)
        middles_yx = (rows_and_columns + 0.5) * np.divide(shape, grid)
        middles = middles_yx[..., ::-1]
        return cls(span, body.covers("torso", middles), body.along(middles))


def _share_along(points: Floats, start: Floats, end: Floats) -> Floats:
    """Project points on a line, so that `start` gives 0 and `end` gives 1."""
    direction = end - start
    return (points - start) @ direction / (np.sum(direction**2) + 1e-9)
