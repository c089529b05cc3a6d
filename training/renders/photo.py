"""Photograph a scene from anywhere in its room, by a lamp near the camera or on the ceiling."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numba
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats, Picture
from training.renders.cloth import blur, noise
from training.renders.mesh import Mesh, joined, rasterise, rotation, vertex_normals
from training.renders.scene import Scene


class View(NamedTuple):
    """A kind of place for a camera. The tilt is from straight down."""

    share: float
    tilt_deg: tuple[float, float]
    distance_m: tuple[float, float]


VIEWS = {
    "overhead": View(0.24, (0, 25), (1.2, 2.2)),
    "shelf": View(0.26, (25, 68), (1.1, 2.6)),
    "corner": View(0.27, (45, 78), (2.2, 4)),
    "level": View(0.23, (70, 91), (0.9, 2.6)),
}
WIDTHS_M = (1.3, 6.5)
# A bed is about 2 m long, so it fills under half of a picture that is wider than this.
SMALL_BED_WIDTH_M = 4.2
_SIZES = ((704, 396), (608, 456))
_SHADOW_PX = 320


@dataclass(frozen=True)
class Lens:
    """A camera's place, its axes (right, down, forward) and its optics."""

    position: Floats
    axes: Floats
    focal_px: float
    size: tuple[int, int]
    barrel: float = 0.0

    @classmethod
    def aimed(
        cls, position: Floats, target: Floats, roll_deg: float, *optics: float | tuple[int, int]
    ) -> "Lens":
        forward = (target - position) / np.linalg.norm(target - position)
        right = np.cross(forward, (0, 1e-6, 1))
        right /= np.linalg.norm(right)
        axes = rotation("z", roll_deg) @ np.array([right, np.cross(forward, right), forward])
        return cls(position, axes, *optics)

    def project(self, points: Floats) -> Floats:
        """Each point as (column, row, 1 / depth)."""
        points = np.asarray(points, np.float32).reshape(-1, 3)
        return _project(points, self.position, self.axes, self.focal_px, self.barrel, *self.size)

    def px_per_m(self, point: Floats) -> float:
        """The magnification of a small ball at `point`."""
        seen = self.project(point + 0.1 * np.vstack([np.zeros(3), self.axes[:2]]))[:, :2]
        return 10 * float(np.sqrt(np.abs(np.linalg.det(seen[1:] - seen[0]))))


def random_lens(
    rng: Generator, scene: Scene, name: str | None = None, widths_m: tuple[float, float] = WIDTHS_M
) -> tuple[Lens, str]:
    """A camera that has every head in view, and the name of its kind of view.

    `widths_m` are the least and the most that the picture may span at the sleeper's chest.
    """
    u = rng.uniform
    name = name or str(rng.choice(list(VIEWS), p=[view.share for view in VIEWS.values()]))
    view = VIEWS[name]
    size = _SIZES[rng.integers(2)]
    heads = np.array([place.head for place in scene.places]).reshape(-1, 3)
    middle = heads.mean(axis=0) if len(heads) else np.zeros(3)
    while True:
        tilt = np.radians(u(*view.tilt_deg))
        bearing = u(0, 2 * np.pi)
        if name == "level" and rng.random() < 0.7:  # from beside the bed
            bearing = rng.choice([-1, 1]) * rng.normal(np.pi / 2, 0.35)
        chest = np.array([middle[0] / 2, 0.35, 0.15])
        distance = u(*view.distance_m)
        way = np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)
        position = chest + distance * np.array(way)
        is_inside = np.all((scene.limits[0] < position[:2]) & (position[:2] < scene.limits[1]))
        width_m = 2 * distance * np.tan(np.radians(u(45, 105)) / 2)
        target = chest + width_m * rng.normal(0, 0.09, 3) * (1, 1, 0.5) - (0, width_m / 20, 0)
        target[2] += u(0, 0.12) * width_m * np.sin(tilt) ** 4
        roll = u(0, 360) if name == "overhead" else rng.normal(0, 4)
        barrel = u(0, 0.25) * (rng.random() < 0.5)
        lens = Lens.aimed(position, target, roll, size[0] * distance / width_m, size, barrel)
        seen = lens.project(heads)[:, :2] / size
        in_view = widths_m[0] < width_m < widths_m[1] and np.all(np.abs(seen - 0.5) < 0.47)
        behind_headboard = position[1] > 0.9 + 0.3 * position[2]
        if is_inside and in_view and not behind_headboard and position[2] < 2.3:
            return lens, name


def photograph(rng: Generator, scene: Scene, lens: Lens) -> tuple[Picture, Picture]:
    """A clean picture, and the mask of the bed in it at a quarter of the size."""
    u = rng.uniform
    whole = joined([scene.bed, scene.room])
    is_apart = rng.random() < 0.5
    lamp = lens.position + rng.normal(0, 0.9 if is_apart else 0.06, 3) * (1, 1, 0.3)
    if is_apart and rng.random() < 0.6:
        lamp = np.array([u(-1.2, 1.2), u(-1.5, 0.8), u(1.6, 2.4)])
    lit = _unshadowed(whole, scene.bed, lamp) if is_apart else np.ones(len(whole.albedo), bool)
    normals = vertex_normals(whole.vertices, whole.faces)
    shade = whole.albedo * _light(whole.vertices, normals, lit, lamp, u(0.1, 0.6), u(0, 2))

    points = lens.project(whole.vertices)
    image, nearness = np.zeros((2, *lens.size[::-1]), np.float32)
    bed_faces = len(scene.bed.faces)
    rasterise(points, whole.faces[:bed_faces], shade, nearness, image)
    bed_nearness = nearness[::4, ::4].copy()
    rasterise(points, whole.faces[bed_faces:], shade, nearness, image)
    mask = (bed_nearness > 0) & (bed_nearness == nearness[::4, ::4])

    light = _hollows(rng, nearness[::2, ::2], lens.focal_px / 4)
    y, x = np.ogrid[-1 : 1 : light.shape[0] * 1j, -1 : 1 : light.shape[1] * 1j]
    beam = -u(0, 1.2) * ((x - u(-0.4, 0.4)) ** 2 + (y - u(-0.4, 0.4)) ** 2)
    light *= np.exp(beam.astype(np.float32) + u(0, 0.2) * noise(rng, 4, shape=light.shape))
    image = blur(image * cv2.resize(light, lens.size), u(0.55, 0.9))
    image = np.maximum(image / np.percentile(image[::6, ::6], 99.5), 0)
    return cv2.convertScaleAbs(cv2.pow(image, u(0.35, 1.05)), alpha=240), mask * np.uint8(255)


def _hollows(rng: Generator, nearness: Floats, px_per_m: float) -> Floats:
    """Darken what lies deeper than its surroundings, as soft shadows would."""
    depth = 1 / np.maximum(nearness, 0.1)
    light = np.ones(nearness.shape, np.float32)
    for reach_m in (rng.uniform(0.02, 0.04), rng.uniform(0.06, 0.12)):
        side = (2 * int(reach_m * px_per_m) + 3,) * 2
        around = cv2.blur(cv2.blur(depth, side), side)
        light *= 1 - rng.uniform(0.05, 0.45) * np.clip((depth - around) / 0.05, 0, 1)
    return light


def _unshadowed(whole: Mesh, casters: Mesh, lamp: Floats) -> Floats:
    """Which vertices the lamp sees past the bed and its sleepers."""
    lens = Lens.aimed(lamp, np.array([0, 0.3, 0]), 0, 0.7 * _SHADOW_PX, (_SHADOW_PX, _SHADOW_PX))
    points = lens.project(whole.vertices)
    unused, nearness = np.zeros((2, _SHADOW_PX, _SHADOW_PX), np.float32)
    rasterise(points, casters.faces, whole.albedo, nearness, unused)
    column, row = np.clip(points[:, :2] + 0.5, 0, _SHADOW_PX - 1).astype(int).T
    return 1.02 * points[:, 2] >= nearness[row, column]


@numba.njit(fastmath=True, cache=True)
def _project(
    points: Floats,
    position: Floats,
    axes: Floats,
    focal_px: float,
    barrel: float,
    width: int,
    height: int,
) -> Floats:
    seen = np.zeros_like(points)
    for i in range(len(points)):
        a = points[i, 0] - position[0]
        b = points[i, 1] - position[1]
        c = points[i, 2] - position[2]
        depth = axes[2, 0] * a + axes[2, 1] * b + axes[2, 2] * c
        if depth > 0.15:
            x = (axes[0, 0] * a + axes[0, 1] * b + axes[0, 2] * c) / depth
            y = (axes[1, 0] * a + axes[1, 1] * b + axes[1, 2] * c) / depth
            scale = focal_px / np.sqrt(np.sqrt(1 + 3 * barrel * (x * x + y * y)))
            seen[i, 0] = width / 2 + scale * x
            seen[i, 1] = height / 2 + scale * y
            seen[i, 2] = 1 / depth
    return seen


@numba.njit(fastmath=True, cache=True)
def _light(
    points: Floats, normals: Floats, lit: Floats, lamp: Floats, ambient: float, falloff: float
) -> Floats:
    light = np.empty(len(points), np.float32)
    for i in range(len(points)):
        a = lamp[0] - points[i, 0]
        b = lamp[1] - points[i, 1]
        c = lamp[2] - points[i, 2]
        reach = np.sqrt(a * a + b * b + c * c)
        facing = max(normals[i, 0] * a + normals[i, 1] * b + normals[i, 2] * c, 0) / reach
        light[i] = (ambient + (1 - ambient) * facing * lit[i]) / (1 + falloff * (reach / 2) ** 2)
    return light
