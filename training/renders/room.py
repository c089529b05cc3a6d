"""Floor, walls, the bed's frame, and clutter."""

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.renders.cloth import fabric, noise
from training.renders.mesh import Mesh, grid_faces, joined, rotation

# no camera is further from the bed, or higher
_REACH_M = 4.2
_CEILING_M = 3.2
_BOX_SIDES = [(2, 1), (0, 1), (0, -1), (1, 1), (1, -1)]


def panel(corner: Floats, along: Floats, up: Floats, texture: Floats, cell_m: float) -> Mesh:
    """A rectangle with one corner and two sides given, which faces along `along` x `up`."""
    columns, rows = (int(np.linalg.norm(side) / cell_m) + 2 for side in (along, up))
    u = np.linspace(0, 1, columns)[:, None]
    v = np.linspace(0, 1, rows)[:, None, None]
    albedo = cv2.resize(texture, (columns, rows), interpolation=cv2.INTER_LINEAR)
    vertices = (corner + u * along + v * up).reshape(-1, 3)
    return Mesh(vertices, grid_faces(rows, columns), albedo.ravel())


def box(low: Floats, high: Floats, texture: Floats) -> Mesh:
    """Return a textured box between two opposite corners."""
    sides = np.diag(np.subtract(high, low))
    low = np.asarray(low, float)
    cell_m = 0.04 if texture.size > 4 else 0.3
    panels = []
    for axis, sign in _BOX_SIDES:
        along, up = (sides[(axis + step) % 3] for step in (1, 2)[::sign])
        panels.append(panel(low + (sign > 0) * sides[axis], along, up, texture, cell_m))
    return joined(panels)


def lump(rng: Generator, radii: Floats, roundness: float = 1) -> Mesh:
    """A lamp shade, a bag or a pile of clothes, or with less `roundness` a cushion."""
    polar, around = np.mgrid[np.pi : 0 : 14j, 0 : 2 * np.pi : 20j]
    ball = np.stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], -1
    )
    ball = np.sign(ball) * np.abs(ball) ** roundness
    ball *= 1 + roundness**2 * rng.uniform(0, 0.2) * noise(rng, 5, shape=polar.shape)[..., None]
    mottle = 1 + rng.uniform(0, 0.3) * noise(rng, 6, shape=polar.shape)
    albedo = np.abs(rng.uniform(0.03, 0.9) * mottle)
    return Mesh((ball * radii).reshape(-1, 3), grid_faces(14, 20), albedo.ravel())


def cushions(rng: Generator, half: tuple[float, float]) -> Mesh:
    """Rows of pillows that lean against the head of a bed that has been made."""
    u = rng.uniform
    rows = []
    for row in range(rng.integers(1, 4)):
        count = rng.integers(1, 3 + 2 * (half[0] > 0.65))
        radii = np.array([min(u(0.17, 0.38), half[0] / count), u(0.15, 0.3), u(0.05, 0.09)])
        cushion = lump(rng, radii, u(0.35, 0.7))
        lean = u(15, 80)
        for x in (2 * np.arange(count) + 1 - count) * u(radii[0], half[0] / count + 1e-6):
            spot = x, half[1] - 0.15 - 0.17 * row, 0.1 + radii[1] * np.sin(np.radians(lean))
            turn = rotation("z", rng.normal(0, 8)) @ rotation("x", lean)
            rows.append(cushion.moved(turn, np.array(spot)))
    return joined(rows)


def rails(rng: Generator, half: tuple[float, float]) -> Mesh:
    """The guards along the sides of a hospital bed, raised or lowered."""
    u = rng.uniform
    paint = np.full((2, 2), rng.uniform(0.3, 1), np.float32)
    bars = []
    top = rng.choice([u(-0.15, -0.05), u(0.05, 0.2)])
    length = u(0.5, 0.9)
    for x in (-half[0] - 0.06, half[0] + 0.03):
        for y in (-0.05 - length, 0.05):
            for z in (top, top - 0.1, top - 0.2):
                bars.append(box((x, y, z - 0.03), (x + 0.03, y + length, z), paint))
            for post in np.linspace(y, y + length, 3):
                bars.append(box((x, post, top - 0.3), (x + 0.03, post + 0.03, top), paint))
    return joined(bars)


def frame(rng: Generator, half: tuple[float, float], floor: float, sheet: Floats) -> Mesh:
    """What is under the mattress, and the boards or rails at its ends."""
    u = rng.uniform
    x, y = np.subtract(half, 0.02)
    wood = _finish(rng, sheet)
    base = max(floor, -u(0.25, 0.8))
    rim = u(0, 0.08)
    parts = [
        box((-x, -y, -0.22), (x, y, -0.06), cv2.resize(sheet, (2, 2))),
        box((-x - rim, -y - rim, base - 0.01), (x + rim, y + rim, -0.2), wood),
    ]
    for end, share, height in ((y + 0.04, 0.6, u(0.15, 1)), (-y - 0.1, 0.25, u(-0.1, 0.3))):
        if rng.random() < share:
            is_solid = rng.random() < 0.7
            bottom = floor if is_solid else height - 0.04
            parts.append(box((-x, end, bottom), (x, end + 0.05, height), wood))
            for bar in np.linspace(-x, x, 0 if is_solid else rng.integers(2, 9)):
                parts.append(box((bar - 0.02, end, floor), (bar + 0.02, end + 0.04, height), wood))
    return joined(parts)


def furnished(
    rng: Generator, half: tuple[float, float], floor: float, limits: tuple[Floats, Floats]
) -> Mesh:
    """A room around a bed of the given half size, with its walls at `limits` in x and y."""
    (left, near), (right, far) = limits
    across, along, up = np.diag([right - left, far - near, _CEILING_M])
    dimming = rng.uniform(0.05, 0.4) if rng.random() < 0.25 else 1
    paint = rng.uniform(0.25, 1)
    prints = [fabric(rng, 0), fabric(rng, 0.7)]
    walls = (_patched(rng, paint * (1 + 0.04 * noise(rng, 5)), prints) for _ in range(4))
    flooring = _patched(rng, fabric(rng, 0.5) * rng.uniform(0.2, 1), prints)
    parts = [
        panel(np.array([left, near, floor]), across, along, flooring, 0.06),
        panel(np.array([left, near, floor]) + up, along, across, np.full((2, 2), paint), 0.3),
        panel(np.array([left, far, floor]), across, up, next(walls), 0.05),
        panel(np.array([right, near, floor]), -across, up, next(walls), 0.08),
        panel(np.array([left, near, floor]), along, up, next(walls), 0.06),
        panel(np.array([right, far, floor]), -along, up, next(walls), 0.06),
    ]
    for _ in range(rng.integers(0, 14)):
        size = rng.uniform(0.08, 0.45, 2)
        place = rng.normal(0, 1.5, 2)
        if rng.random() < 0.3:  # a bedside table
            place = np.array([rng.choice([-1, 1]) * (half[0] + size[0] + 0.05), half[1] - size[1]])
        clearance = np.max(np.abs(place) - half - size)
        if clearance < 0:
            continue
        top = floor + rng.uniform(0.05, 0.75 + 0.5 * clearance)
        turn = rotation("z", rng.choice([0, rng.uniform(0, 90)]))
        if rng.random() < 0.7:
            piece = box((*-size, floor), (*size, top), _finish(rng, prints[0]))
            parts.append(piece.moved(turn, np.append(place, 0)))
        else:
            top = floor
        for _ in range(rng.poisson(0.9)):
            radii = rng.uniform(0.04, 0.2, 3)
            spot = place + size * rng.uniform(-0.6, 0.6, 2)
            thing = lump(rng, radii, rng.choice([1, 0.3]))
            parts.append(thing.moved(turn, np.append(spot, top + radii[2] * rng.uniform(0.5, 2))))
    room = joined(parts)
    return room._replace(albedo=dimming * room.albedo)


def wall_limits(rng: Generator, half: tuple[float, float]) -> tuple[Floats, Floats]:
    """The head of the bed is mostly against a wall, and sometimes a side is."""
    gaps = [
        rng.uniform(0.12, 0.3) if rng.random() < share else rng.uniform(0.7, _REACH_M - 1)
        for share in (0.2, 0, 0.2, 0.75)
    ]
    return -np.add(half, gaps[:2]), np.add(half, gaps[2:])


def _finish(rng: Generator, cloth: Floats) -> Floats:
    if rng.random() < 0.3:
        return cloth[:40, :40] * rng.uniform(0.2, 1)
    return np.full((2, 2), rng.uniform(0.04, 0.9), np.float32)


def _patched(rng: Generator, texture: Floats, prints: list[Floats]) -> Floats:
    """Add rugs, or doors, pictures, windows and pleated curtains."""
    patches = rng.integers((0, 0, 10, 8), (150, 150, 110, 60), (rng.integers(7), 4))
    for top, left, height, width in patches:
        patch = np.s_[top : top + height, left : left + width]
        cloth = prints[rng.integers(len(prints))][patch] * rng.uniform(0.2, 1.25) ** 2
        texture[patch] = cloth * (1 + rng.choice([0, 0.25]) * rng.normal(size=cloth.shape[1]))
    return np.abs(texture)
