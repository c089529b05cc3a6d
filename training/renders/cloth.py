"""Shapes, creases and prints, as fields on the grid that bed and bedding share."""

import cv2
import numba
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.renders.mesh import Mesh, grid_faces

CELL_M = 0.0125
ROWS = 200
COLUMNS = 176
GRID_X, GRID_Y = np.meshgrid(
    (np.arange(COLUMNS, dtype=np.float32) - COLUMNS / 2) * CELL_M,
    (np.arange(ROWS, dtype=np.float32) - ROWS / 2) * CELL_M,
)
_FACES = grid_faces(ROWS, COLUMNS)


def ramp(x: Floats, width: float) -> Floats:
    """A soft step from 0 to 1 around x = 0."""
    return np.clip(x / width + 0.5, 0, 1)


def blur(field: Floats, sigma: float) -> Floats:
    """Return a field after a Gaussian blur of `sigma` cells."""
    return cv2.GaussianBlur(field, (0, 0), sigma)


def noise(
    rng: Generator, rows: float, columns: float = 0, shape: tuple[int, ...] = (ROWS, COLUMNS)
) -> Floats:
    """Smooth noise with about `rows` by `columns` bumps."""
    coarse = rng.standard_normal((int(rows) + 1, int(columns or rows) + 1), dtype=np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def warp(rng: Generator, field: Floats, cells: float) -> Floats:
    """Return a field pushed about by smooth noise of about this many cells."""
    x = GRID_X / CELL_M + COLUMNS / 2 + cells * noise(rng, 6)
    y = GRID_Y / CELL_M + ROWS / 2 + cells * noise(rng, 6)
    return cv2.remap(field, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def wrinkles(rng: Generator) -> Floats:
    """Patchy creases that run in a few directions."""
    total = np.zeros((ROWS, COLUMNS), np.float32)
    for _ in range(3):
        ridges = -np.abs(noise(rng, rng.uniform(3, 8), rng.uniform(10, 32)))
        turn = cv2.getRotationMatrix2D((COLUMNS / 2, ROWS / 2), rng.uniform(0, 180), 1)
        ridges = cv2.warpAffine(ridges, turn, (COLUMNS, ROWS), borderMode=cv2.BORDER_REFLECT)
        total += (ridges + 0.7) * ramp(noise(rng, 5), 2)
    return warp(rng, total, 3)


def fabric(rng: Generator, plain: float) -> Floats:
    """The albedo of a cloth. The share that is not `plain` has stripes, checks or a print."""
    base = rng.uniform(0.45, 1) if rng.random() < 0.75 else rng.uniform(0.08, 0.5)
    ink = np.zeros((ROWS, COLUMNS), np.float32)
    if rng.random() < plain:
        return ink + base
    match rng.choice(["stripes", "checks", "blotches", "doodles", "patches"]):
        case "stripes":
            ink = ramp(np.sin(rng.uniform(15, 120) * (GRID_X, GRID_Y)[rng.integers(2)]), 0.7)
        case "checks":
            pitch = rng.uniform(15, 100)
            ink = (ramp(np.sin(pitch * GRID_X), 0.7) + ramp(np.sin(pitch * GRID_Y), 0.7)) / 2
        case "blotches":
            ink = ramp(noise(rng, rng.uniform(8, 60)) - rng.uniform(0, 1.4), 0.4)
        case "doodles":
            reach = rng.uniform(1, 4)
            centres = rng.uniform(0, ROWS, (rng.integers(30, 200), 1, 2))
            lines = centres + rng.normal(0, reach, (len(centres), 5, 2))
            cv2.polylines(ink, list(lines.astype(np.int32)), True, 1.0)
        case "patches":
            for x, y, width, height in rng.uniform(0, 1, (rng.integers(10, 70), 4)):
                box = (x * ROWS, y * ROWS), (3 + 22 * width**2, 3 + 22 * height**2), 999 * x
                cv2.ellipse(ink, box, rng.random(), -1)
    return base + (base * rng.uniform(0.2, 1.4) - base) * warp(rng, ink, 2)


def slab(
    centre: tuple[float, float], half: tuple[float, float], corner: float, degrees: float = 0
) -> Floats:
    """The distance inside (+) or outside (-) a rounded rectangle."""
    cos = float(np.cos(np.radians(degrees)))
    sin = float(np.sin(np.radians(degrees)))
    x = GRID_X - float(centre[0])
    y = GRID_Y - float(centre[1])
    u = np.abs(cos * x + sin * y) - float(half[0] - corner)
    v = np.abs(cos * y - sin * x) - float(half[1] - corner)
    outside = np.sqrt(np.maximum(u, 0) ** 2 + np.maximum(v, 0) ** 2)
    return corner - outside - np.minimum(np.maximum(u, v), 0)


def to_cells(points: Floats) -> Floats:
    """World points as (column, row, height)."""
    return points / (CELL_M, CELL_M, 1) + (COLUMNS / 2, ROWS / 2, 0)


def surface(height: Floats, albedo: Floats, inside: Floats) -> Mesh:
    """Mesh a height field where `inside` is positive, sliding its border onto the outline."""
    along_y, along_x = np.gradient(inside, CELL_M)
    slide = np.clip(-inside, 0, 2 * CELL_M) / np.maximum(along_x**2 + along_y**2, 0.7)
    vertices = np.stack([GRID_X + slide * along_x, GRID_Y + slide * along_y, height], -1)
    kept = np.tile((inside[:-1, :-1] > -CELL_M / 2).ravel(), 2)
    return Mesh(vertices.reshape(-1, 3), np.compress(kept, _FACES, axis=0), albedo.ravel())


@numba.njit(fastmath=True, cache=True)
def drape(height: Floats, slope: float) -> Floats:
    """The lowest surface above `height` that falls by at most `slope` a cell."""
    draped = height.copy()
    for view in (draped[:, ::-1], draped[::-1, ::1]):
        for y in range(1, view.shape[0]):
            for x in range(1, view.shape[1] - 1):
                straight = max(view[y - 1, x], view[y, x - 1]) - slope
                diagonal = max(view[y - 1, x - 1], view[y - 1, x + 1]) - 1.414 * slope
                view[y, x] = max(view[y, x], straight, diagonal)
    return draped
