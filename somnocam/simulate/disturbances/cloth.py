"""Cloth that moving air stirs near the rate of breathing."""

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.disturbances.setting import Disturbance, Setting
from somnocam.simulate.motion import Warp
from somnocam.simulate.scene import MotionField


def fan(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a fan that stirs part of the cover with an exact period."""
    phase = setting.phase(setting.rate_bpm * rng.uniform(0.8, 1.2), 0, rng)
    sway = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + 1)
    return _stirred_cover(setting, sway, np.cos(phase), rng)


def draught(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a draught that stirs part of the cover in gusts, at a rate that wanders."""
    phase = setting.phase(setting.rate_bpm * rng.uniform(0.8, 1.2), rng.uniform(0.1, 0.25), rng)
    gusts = np.exp(rng.uniform(0.3, 0.6) * setting.noise(rng.uniform(4, 15), rng))
    sway = gusts * (np.sin(phase) + 0.25 * setting.noise(0.3, rng))
    ripple = gusts * (np.cos(phase) + 0.5 * setting.noise(0.3, rng))
    return _stirred_cover(setting, sway, ripple, rng)


def curtain(setting: Setting, rng: np.random.Generator) -> Disturbance:
    """Return a curtain that hangs at one side of the picture and sways, most at its hem."""
    height, width = setting.shape
    wide = round(rng.uniform(0.1, 0.17) * width)
    high = round(rng.uniform(0.6, 1) * height)
    part = np.s_[:high, :wide] if setting.is_left_clearer else np.s_[:high, -wide:]
    y, x = np.indices((high, wide), np.float32)
    fold_px = rng.uniform(0.004, 0.009) * width
    folds = np.sin(x / fold_px + 1.5 * np.sin(x / (3.7 * fold_px) + 2 * y / height))
    cloth = (rng.uniform(0.25, 0.5) * (1 + 0.3 * folds)).astype(np.float32)
    phase = setting.phase(setting.rate_bpm * rng.uniform(0.7, 1.4), rng.uniform(0.02, 0.15), rng)
    gusts = np.exp(rng.uniform(0.1, 0.5) * setting.noise(12, rng))
    sway_px = rng.uniform(0.6, 2.5) * gusts * np.sin(phase)
    freedom = y / high

    def draw(frame: Floats, index: int) -> None:
        columns = x + float(sway_px[index]) * freedom
        frame[part] = cv2.remap(cloth, columns, y, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)

    return Disturbance(draw, 0, setting.duration_s)


def _stirred_cover(
    setting: Setting, sway: Floats, ripple: Floats, rng: np.random.Generator
) -> Disturbance:
    """Return a patch of cover beside the hips or legs that sways, with a ripple that crosses it."""
    along, across = setting.place_in_view((1.2, 1.85), (0.25, 0.55), rng)
    length, width = rng.uniform(0.12, 0.24, 2).tolist()
    patch = setting.projection.blob(along, across, length, width)
    crest = setting.projection.blob(along + length / 2, across, length / 2, width)
    heading = rng.uniform(0, 2 * np.pi)
    warp = Warp([MotionField(patch, heading), MotionField(crest, heading + 1)])
    size_px = rng.uniform(0.5, 1.3)
    drives_px = (size_px * np.column_stack([sway, 0.4 * ripple])).astype(np.float32)

    def draw(frame: Floats, index: int) -> None:
        warp.apply(frame, drives_px[index], frame)

    return Disturbance(draw, 0, setting.duration_s)
