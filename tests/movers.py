"""Things that move in a bedroom and do not breathe, drawn into a picture. All are simulated."""

from collections.abc import Callable

import cv2
import numpy as np

from somnocam.types import Floats

Draw = Callable[[Floats, float], Floats]  # from a picture and a time to the picture with the mover


def spinning_fan(picture: Floats, seed: int) -> Draw:
    """Draw blades that spin behind a grille. Every second fan also swings from side to side."""
    rng = np.random.default_rng([2, seed])
    height, width = picture.shape
    radius = round(rng.uniform(0.04, 0.08) * width)
    top = round(rng.uniform(0.15, 0.5) * height)
    left = round(rng.choice([0.02, 0.76]) * width)
    part = np.s_[top : top + 2 * radius, left : left + round(2.6 * radius)]
    y, x = np.indices(picture[part].shape, np.float32)
    spin_hz = rng.uniform(8, 22)
    period_s = rng.uniform(4, 12)
    swing_px = seed % 2 * rng.uniform(0.05, 0.3) * radius
    grey = picture.mean()

    def draw(frame: Floats, time_s: float) -> Floats:
        across = x - 1.3 * radius - swing_px * np.sin(2 * np.pi * time_s / period_s)
        distance = np.hypot(across, y - radius)
        angle = np.arctan2(y - radius, across)
        blades = 0.25 * np.sin(3 * (angle - 2 * np.pi * spin_hz * time_s))
        head = grey * (1.2 + blades + 0.15 * np.sin(distance))
        frame = frame.copy()
        frame[part] += np.clip(radius - distance, 0, 1) * (head - frame[part])
        return frame

    return draw


def swaying_curtain(picture: Floats, seed: int) -> Draw:
    """Draw a strip at one side that hangs from the top and sways, steadily or in gusts.

    Two curtains in three have folds of their own, and the third is the picture as it is.
    """
    rng = np.random.default_rng([3, seed])
    height, width = picture.shape
    wide = round(rng.uniform(0.1, 0.2) * width)
    high = round(rng.uniform(0.55, 1) * height)
    part = np.s_[:high, :wide] if rng.random() < 0.5 else np.s_[:high, -wide:]
    y, x = np.indices((high, wide), np.float32)
    folds = 1 + 0.25 * np.sin(x / rng.uniform(1.5, 4) + np.sin(x / 11 + y / 90))
    cloth = np.float32(picture.mean() * folds) if seed % 3 else picture[part].copy()
    rates_hz = rng.uniform(0.15, 0.5) * (1 + seed % 2 * rng.normal(0, 0.12, 4))
    phases = seed % 2 * rng.uniform(0, 2 * np.pi, 4)
    size_px = rng.uniform(0.5, 3)

    def draw(frame: Floats, time_s: float) -> Floats:
        sway_px = size_px * np.sin(2 * np.pi * rates_hz * time_s + phases).mean()
        frame = frame.copy()
        across = np.float32(x + sway_px * y / high)
        frame[part] = cv2.remap(cloth, across, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        return frame

    return draw


def flickering_lamp(picture: Floats, seed: int) -> Draw:
    """Draw a lamp whose light waxes and wanes: in rolling bands, or over one part of the room."""
    rng = np.random.default_rng([4, seed])
    y, x = np.indices(picture.shape, np.float32) / picture.shape[1]
    rate_hz = rng.uniform(0.15, 0.6)
    depth = rng.uniform(0.02, 0.1)
    bands = np.float32(seed % 2 * rng.uniform(10, 40) * y[:, :1])
    lit = 1 if seed % 2 else np.exp(-((x - rng.random()) ** 2 + (y - 0.2) ** 2) / 0.08)

    def draw(frame: Floats, time_s: float) -> Floats:
        return np.float32(frame * (1 + depth * lit * np.sin(bands + 2 * np.pi * rate_hz * time_s)))

    return draw


MOVERS = {"fan": spinning_fan, "curtain": swaying_curtain, "flicker": flickering_lamp}
