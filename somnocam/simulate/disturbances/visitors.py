"""A pet or a person who walks in, stays for a while and leaves."""

from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.disturbances.setting import Disturbance, Setting
from somnocam.simulate.scene import alpha_blend

_WALK_S = 7
_PADDING_PX = 8


class _Ellipse(NamedTuple):
    """One part of a figure: its centre and half axes in metres, and its brightness."""

    x: float
    y: float
    half_width: float
    half_height: float
    brightness: float


def pet(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a cat or a dog that lies on the bed, breathing fast, for part of the night."""
    place = setting.place_in_view((1.2, 1.8), (0, 0.5), rng)
    size = rng.uniform(0.8, 1.4)
    coat = rng.uniform(0.2, 0.6)
    parts = [
        _Ellipse(-0.2 * size, 0.07 * size, 0.1 * size, 0.02 * size, 0.8 * coat),
        _Ellipse(0, 0, 0.2 * size, 0.12 * size, coat),
        _Ellipse(0.2 * size, 0.04 * size, 0.07 * size, 0.065 * size, 0.8 * coat),
    ]
    px_per_m = setting.projection.px_per_m(*place)
    breath = np.sin(setting.phase(rng.uniform(22, 40), 0.08, rng))
    swell = rng.uniform(0.4, 0.9) * breath / (0.12 * size * px_per_m)
    stay_s = rng.uniform(0.3, 0.6) * setting.duration_s
    sprite = _draw_sprite(parts, px_per_m, rng)
    return _visit(setting, sprite, place, stay_s, swell, np.zeros((setting.length, 2)), rng)


def standing_visitor(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return somebody who stands by the bed for a few minutes, swaying and breathing."""
    place = setting.place_in_view((0.5, 1.7), (0.85, 1.1), rng)
    clothes = rng.uniform(0.25, 0.6)
    if setting.projection.is_oblique:
        parts = [_Ellipse(0, -0.1, 0.22, 0.55, clothes), _Ellipse(0, -0.72, 0.09, 0.12, 0.6)]
    else:
        parts = [_Ellipse(0, 0, 0.3, 0.17, clothes), _Ellipse(0, 0, 0.11, 0.12, 0.15)]
    px_per_m = min(setting.projection.px_per_m(*place), 1.3 / setting.projection.metres_per_px)
    swell = 0.012 * np.sin(setting.phase(rng.uniform(13, 19), 0.12, rng))
    sway_px = 0.01 * px_per_m * np.column_stack([setting.noise(1.5, rng), setting.noise(2, rng)])
    stay_s = min(rng.uniform(90, 240), 0.5 * setting.duration_s)
    sprite = _draw_sprite(parts, px_per_m, rng)
    return _visit(setting, sprite, place, stay_s, swell, sway_px, rng)


def _draw_sprite(parts: list[_Ellipse], px_per_m: float, rng: np.random.Generator) -> Floats:
    """Return a square picture of a textured figure, with brightness and opacity as channels."""
    reach_m = max(max(abs(p.x) + p.half_width, abs(p.y) + p.half_height) for p in parts)
    radius = round(reach_m * px_per_m) + _PADDING_PX
    y, x = (np.indices((2 * radius, 2 * radius), np.float32) - radius) / px_per_m
    grain = cv2.GaussianBlur(rng.standard_normal(x.shape, np.float32), (0, 0), 1.3)
    brightness: Floats = np.full(x.shape, 0.5 * parts[0].brightness, np.float32)
    opacity = np.zeros_like(brightness)
    for part in parts:
        distance = np.hypot((x - part.x) / part.half_width, (y - part.y) / part.half_height)
        inside = np.clip((1 - distance) * min(part.half_width, part.half_height) * px_per_m, 0, 1)
        rounded = 0.55 + 0.45 * np.sqrt(np.maximum(1 - distance**2, 0))
        brightness = alpha_blend(brightness, part.brightness * rounded * (1 + 0.6 * grain), inside)
        opacity = np.maximum(opacity, inside)
    return np.stack([brightness, opacity], axis=-1, dtype=np.float32)


def _visit(
    setting: Setting,
    sprite: Floats,
    place: tuple[float, float],
    stay_s: float,
    swell: Floats,
    sway_px: Floats,
    rng: np.random.Generator,
) -> Disturbance:
    """Return a figure's walk from the nearer side of the picture to a place, and back.

    `swell` is the share by which breathing stretches it in each frame.
    """
    height, width = setting.shape
    radius = len(sprite) // 2
    column, row = setting.projection.locate(*place)
    door_column = -radius if column < width / 2 else width + radius
    onset_s = rng.uniform(0.15, 0.85) * (setting.duration_s - stay_s)
    inside_s = np.minimum(setting.times_s - onset_s, onset_s + stay_s - setting.times_s)
    arrived = np.clip(inside_s / min(_WALK_S, stay_s / 3), 0, 1)
    steps = (arrived < 1) * np.sin(2 * np.pi * 1.3 * setting.times_s)
    columns = door_column + arrived * (column - door_column) + sway_px[:, 0]
    rows = row + 0.01 * height * steps + sway_px[:, 1]

    def draw(frame: Floats, index: int) -> None:
        left = max(round(columns[index]) - radius, 0)
        right = min(round(columns[index]) + radius, width)
        if inside_s[index] <= 0 or right <= left:
            return
        top = max(row - radius, 0)
        part = frame[top : row + radius, left:right]
        stretch = 1 + swell[index]
        # The figure rests on its lower edge, so a breath lifts its middle.
        shift_y = rows[index] - top - radius * stretch - 0.3 * radius * swell[index]
        transform = np.array([[1, 0, columns[index] - left - radius], [0, stretch, shift_y]])
        figure = np.asarray(cv2.warpAffine(sprite, transform, part.shape[::-1]), np.float32)
        part[:] = alpha_blend(part, figure[..., 0], figure[..., 1])

    return Disturbance(draw, onset_s, stay_s)
