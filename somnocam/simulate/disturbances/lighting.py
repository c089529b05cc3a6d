"""Changes of brightness in which nothing moves: a screen, a lamp and the camera's exposure."""

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.disturbances.setting import Disturbance, Setting

_SHOT_PX = 64
_SWING_S = 25


def screen(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a screen in a corner that shows panning shots, and whose glow falls on the bed."""
    height, width = setting.shape
    wide = round(rng.uniform(0.09, 0.16) * width)
    high = round(wide * 9 / 16)
    left = 4 if setting.is_left_clearer else width - wide - 4
    top = round(rng.choice([0.12, 0.75]) * height)
    part = np.s_[top : top + high, left : left + wide]
    glow = rng.uniform(0.1, 0.3) * _pool_of_light(setting, left + wide / 2, top, 0.55)

    cuts_s = np.cumsum(rng.uniform(1.5, 10, int(setting.duration_s) + 1))
    shots = np.searchsorted(cuts_s, setting.times_s)
    levels = rng.uniform(0.1, 1, len(cuts_s))[shots] * (1 + 0.1 * setting.noise(0.5, rng))
    corners = rng.uniform(0, _SHOT_PX, (len(cuts_s), 2))[shots]
    corners += np.column_stack([setting.noise(1, rng), setting.noise(1, rng)])
    footage = rng.uniform(0.2, 1.2, (_SHOT_PX, _SHOT_PX)).astype(np.float32)
    zoom = 6 / wide

    def draw(frame: Floats, index: int) -> None:
        level = float(levels[index])
        frame *= 1 + level * glow
        crop = np.column_stack([zoom * np.eye(2), corners[index]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        shot = cv2.warpAffine(footage, crop, (wide, high), None, flags, cv2.BORDER_WRAP)
        frame[part] = 0.1 + level * shot

    return Disturbance(draw, 0, setting.duration_s)


def flickering_lamp(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a lamp whose flicker beats against the frame rate, near the rate of breathing.

    With a rolling shutter, which half of the cameras have, it shows as bands that drift.
    """
    height, width = setting.shape
    column = rng.uniform(0, width)
    pool = rng.uniform(0.03, 0.1) * _pool_of_light(setting, column, 0.2 * height, 0.5)
    phase = setting.phase(setting.rate_bpm * rng.uniform(0.7, 1.5), 0.03, rng)
    bands = rng.integers(2) * rng.uniform(1, 3)
    row_phases = np.linspace(0, 2 * np.pi * bands, height)[:, None]

    def draw(frame: Floats, index: int) -> None:
        frame *= 1 + pool * np.sin(row_phases + phase[index]).astype(np.float32)

    return Disturbance(draw, 0, setting.duration_s)


def swinging_exposure(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return an automatic exposure that overshoots after each movement, and slowly settles."""
    is_moving = np.any([occupant.is_moving for occupant in setting.occupants], axis=0)
    ends = np.flatnonzero(is_moving[:-1] & ~is_moving[1:])
    elapsed_s = np.arange(_SWING_S * setting.fps) / setting.fps
    period_s = rng.uniform(3, 5.5)
    swing = np.exp(-elapsed_s / rng.uniform(5, 8)) * np.sin(2 * np.pi * elapsed_s / period_s)
    depth = rng.uniform(0.1, 0.25)
    gains = np.ones(setting.length)
    for end in ends:
        after = gains[end : end + len(swing)]
        after[:] = 1 + depth * swing[: len(after)]

    def draw(frame: Floats, index: int) -> None:
        frame *= float(gains[index])

    return Disturbance(draw, 0, setting.duration_s)


def _pool_of_light(setting: Setting, column: float, row: float, reach: float) -> Floats:
    """Return a Gaussian of height 1 around a pixel. `reach` is a share of the picture's width."""
    y, x = np.indices(setting.shape, np.float32)
    distance = np.hypot(x - column, y - row) / (reach * setting.shape[1])
    return np.exp(-(distance**2), dtype=np.float32)
