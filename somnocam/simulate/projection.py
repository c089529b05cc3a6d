"""Which place on the bed each pixel shows, from each position of the camera.

Positions are in metres on the bed: `along` from the head end, `across` from its midline.
The room is taken to lie flat in the plane of the bed, so nothing hides anything else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats

CHEST_ALONG_M = 0.6
_SMALLEST_EXPONENT = -30  # Far below it, float32 turns denormal and many times slower.
_SMALLEST_DESCENT = 0.12  # Rays near the horizon are bent down, so that they meet the plane.


class _Mount(NamedTuple):
    """Where a camera stands, how far along the bed it aims, and its horizontal field of view."""

    along_m: float
    across_m: float
    height_m: float
    aim_along_m: float
    field_deg: float


# Judgement. The heights are above the mattress.
_MOUNTS = {
    "foot": _Mount(2.6, 0.1, 1.3, 1.0, 72),
    "corner": _Mount(2.5, 1.4, 1.8, 0.9, 64),
    "bedside": _Mount(0.55, 1.4, 0.75, 0.8, 88),
}
VIEWS = ("overhead", *_MOUNTS)


@dataclass(frozen=True, eq=False)
class Projection:
    """The bed's coordinates at every pixel, as arrays of shape (height, width).

    Attributes
    ----------
    metres_per_px
        The scale where the camera aims.
    nearness
        How much larger than there things look at each pixel.
    is_oblique
        Whether the camera looks from the side, so that what rises moves up the picture.
    """

    along: Floats
    across: Floats
    metres_per_px: float
    nearness: Floats
    is_oblique: bool = False

    def blob(self, along: float, across: float, length: float, width: float) -> Floats:
        """Return a Gaussian of height 1 around a place on the bed."""
        lengthwise = (self.along - along) / length
        sideways = (self.across - across) / width
        exponent = -(lengthwise**2) - sideways**2
        return np.exp(np.maximum(exponent, _SMALLEST_EXPONENT), dtype=np.float32)

    def locate(self, along: float, across: float) -> tuple[int, int]:
        """Return the column and the row of the pixel that is nearest to a place on the bed."""
        distance = np.hypot(self.along - along, self.across - across)
        row, column = np.unravel_index(distance.argmin(), distance.shape)
        return int(column), int(row)

    def px_per_m(self, along: float, across: float) -> float:
        """Return the picture's scale at a place on the bed."""
        column, row = self.locate(along, across)
        return float(self.nearness[row, column]) / self.metres_per_px

    def picture_side(self, across: float, other_across: float) -> str:
        """Return on which side of another's chest a sleeper's chest lies in the picture."""
        column, row = self.locate(CHEST_ALONG_M, across)
        other_column, other_row = self.locate(CHEST_ALONG_M, other_across)
        if abs(column - other_column) > abs(row - other_row):
            return "left" if column < other_column else "right"
        return "top" if row < other_row else "bottom"


def centred_grid(size: tuple[int, int], step: float) -> tuple[Floats, Floats]:
    """Return each pixel's x and y from the middle of the picture, at `step` a pixel."""
    width, height = size
    y, x = np.mgrid[:height, :width].astype(np.float32)
    return (x - width / 2) * step, (y - height / 2) * step


def overhead_projection(
    size: tuple[int, int], view_m: float, angle_deg: float, centre: tuple[float, float]
) -> Projection:
    """Return the view from straight above `centre`, which takes in `view_m` from left to right."""
    metres_per_px = view_m / size[0]
    x, y = centred_grid(size, metres_per_px)
    cos = float(np.cos(np.radians(angle_deg)))
    sin = float(np.sin(np.radians(angle_deg)))
    along = cos * x + sin * y + centre[0]
    across = cos * y - sin * x + centre[1]
    return Projection(along, across, metres_per_px, np.ones_like(along))


def oblique_projection(size: tuple[int, int], view: str, rng: np.random.Generator) -> Projection:
    """Return the view of a pinhole camera near one of the mounts, on either side of the bed."""
    mount = _MOUNTS[view]
    position = np.array([mount.along_m, mount.across_m * rng.choice([-1, 1]), mount.height_m])
    position += rng.uniform(-1, 1, 3) * (0.2, 0.15, 0.12 * mount.height_m)
    aim = np.array([mount.aim_along_m, 0.15 * position[1], 0])
    aim[:2] += rng.uniform(-0.1, 0.1, 2)
    distance_m = float(np.linalg.norm(aim - position))
    forward = (aim - position) / distance_m
    # Along, across and up are left-handed, as in the view from above.
    right = np.cross((0, 0, 1), forward)
    right /= np.linalg.norm(right)
    down = np.cross(right, forward)

    field_deg = mount.field_deg * rng.uniform(0.92, 1.08)
    step = float(2 * np.tan(np.radians(field_deg / 2)) / size[0])
    x, y = centred_grid(size, step)
    rays = forward + x[..., None] * right + y[..., None] * down
    descent = _SMALLEST_DESCENT * np.logaddexp(0.3, -rays[..., 2] / _SMALLEST_DESCENT)
    depth_m = position[2] / descent
    return Projection(
        along=(position[0] + depth_m * rays[..., 0]).astype(np.float32),
        across=(position[1] + depth_m * rays[..., 1]).astype(np.float32),
        metres_per_px=distance_m * step,
        nearness=(distance_m / depth_m).astype(np.float32),
        is_oblique=True,
    )
