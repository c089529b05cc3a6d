"""A mattress with its pillows, and the cover over whatever lies on it."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.renders.cloth import (
    CELL_M,
    GRID_X,
    GRID_Y,
    blur,
    drape,
    fabric,
    noise,
    ramp,
    slab,
    surface,
    to_cells,
    wrinkles,
)
from training.renders.mesh import Mesh


@dataclass
class Bed:
    """Fields on the cloth grid. `inside` is the distance from the mattress's edge."""

    half: tuple[float, float]
    height: Floats
    albedo: Floats
    inside: Floats

    @classmethod
    def bare(cls, rng: Generator, half: tuple[float, float]) -> "Bed":
        inside = slab((0, 0), half, rng.uniform(0.04, 0.15))
        height = -0.08 * (1 - np.clip(inside / 0.06, 0, 1)) ** 2
        return cls(half, height + rng.uniform(0, 0.008) * wrinkles(rng), fabric(rng, 0.75), inside)

    def add_pillows(self, rng: Generator, heads: list[Floats]) -> None:
        u = rng.uniform
        cloth = self.albedo * u(0.6, 1.2) if rng.random() < 0.6 else fabric(rng, 0.6)
        creases = wrinkles(rng)
        for x, y, _ in heads:
            centre = (x + u(-0.15, 0.15), y + u(-0.04, 0.1))
            half = (u(0.24, 0.4), u(0.16, 0.25))
            pillow = slab(centre, half, 0.06, rng.normal(0, 7)) + 0.008 * noise(rng, 12)
            dent = np.exp(-((GRID_X - float(x)) ** 2 + (GRID_Y - float(y)) ** 2) / 0.03)
            loft = u(0.04, 0.13) * (1 - u(0.7, 0.85) * dent) + u(0, 0.01) * creases
            puff = np.sqrt(np.clip(pillow / 0.12, 0, 1))
            self.height = np.where(pillow > 0, np.maximum(self.height, puff * loft), self.height)
            self.inside = np.maximum(self.inside, pillow)
            self.albedo = self.albedo + (cloth - self.albedo) * ramp(pillow, CELL_M)

    def spread_hair(self, rng: Generator, head: Floats, facing: Floats, hair: float) -> None:
        """Paint long hair on the pillow, mostly away from the face."""
        start = to_cells(head)[:2] - 2.5 * facing[:2]
        pull = -1.2 * facing[:2] + (rng.normal(0, 0.3), rng.uniform(-1, 0.4))
        angles = rng.uniform(0, 2 * np.pi, (130, 1))
        steps = np.stack([np.cos(angles), np.sin(angles)], -1) + rng.normal(0, 0.25, (130, 5, 2))
        steps += np.linspace(0, 1, 5)[:, None] * pull
        lengths = rng.uniform(1.6, 3.3) * rng.uniform(0.5, 1, (130, 1, 1))
        lines = (16 * (start + np.cumsum(steps, axis=1) * lengths)).astype(np.int32)
        strands = np.zeros(self.albedo.shape, np.uint8)
        cv2.polylines(strands, list(lines), False, 255, 1, cv2.LINE_AA, 4)
        self.albedo = self.albedo + (hair - self.albedo) * strands / np.float32(255)

    def mesh(self) -> Mesh:
        return surface(self.height, self.albedo, self.inside)

    def cover(
        self, rng: Generator, under: Floats, *, centre: float, top: float, half_width: float
    ) -> Mesh:
        """A creased cloth over the height field `under`, from the foot end up to y = `top`."""
        u = rng.uniform
        foot = min(-self.half[1] + u(-0.1, 0.15), top - 0.4)
        middle = (centre + u(-0.12, 0.12), (top + foot) / 2)
        half = (half_width, (top - foot) / 2)
        inside = slab(middle, half, 0.1, rng.normal(0, 4))
        inside += u(0.005, 0.05) * noise(rng, 8) * ramp(top - 0.2 - GRID_Y, 0.3)
        sag = u(0, 0.7) * (GRID_X - centre) ** 2 + rng.normal(0, 0.12) * (GRID_X - centre)
        inside = np.minimum(inside, top - GRID_Y - sag * min(1, (0.6 / half_width) ** 4))
        inside = np.minimum(inside, self.inside + u(0.02, 0.12)) + u(0.003, 0.015) * noise(rng, 16)

        under = np.where(inside > -CELL_M, np.maximum(under, 0), 0).astype(np.float32)
        stiffness = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * rng.integers(2, 12) + 1,) * 2)
        height = cv2.morphologyEx(cv2.dilate(under, np.ones((5, 5))), cv2.MORPH_CLOSE, stiffness)
        height = blur(drape(height, u(0.25, 1.4) * CELL_M), u(1.5, 5))
        height += u(0.015, 0.06) * np.sqrt(np.clip(inside / 0.06, 0.05, 1))
        height += u(0.005, 0.04) * blur(wrinkles(rng), u(0.3, 1.1)) + u(0, 0.022) * noise(rng, 10)
        height = np.maximum(height, blur(cv2.dilate(under, np.ones((3, 3))), 1) + 0.012)
        hanging = np.maximum(-self.inside - 0.01, 0)
        return surface(height - 3.5 * hanging, fabric(rng, 0.45), inside)


def heaps(rng: Generator, centre: float) -> Floats:
    """The lumps of a cover that was thrown back, some as large as a body."""
    region = slab((centre, rng.uniform(-0.6, 0.1)), (rng.uniform(0.2, 0.6), 0.7), 0.2)
    return rng.uniform(0, 0.16) * np.abs(noise(rng, rng.uniform(4, 12))) * ramp(region, 0.25)
