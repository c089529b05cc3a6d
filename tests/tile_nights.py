"""Whole nights of tile motion with known sources, made without pictures, so that they are quick."""

import numpy as np

from somnocam.types import RATE_HZ
from somnocam.vision.flow import BRIGHTNESS, CHANNELS, RESIDUAL, SHIFT, SHIFT_Y, TEXTURE
from tests.sleepers import breathing

GRID = (12, 20)
ROW, COLUMN = np.indices(GRID)
LEFT = (5, 6)
RIGHT = (14, 6)


def around(place, radius=1.8):
    return np.exp(-((COLUMN - place[0]) ** 2 + (ROW - place[1]) ** 2) / radius**2)


def breaths(duration_s, rate_bpm=15, seed=0, **options):
    """A wandering rhythm of about this rate. `dips` are in seconds at 15 a minute."""
    played_s = np.arange(duration_s * RATE_HZ) / RATE_HZ * rate_bpm / 15
    wave = breathing(int(played_s[-1]) + 2, seed=seed, **options)
    return np.interp(played_s, wave.times_s, wave.values)


class TileNight:
    """A still, grey room, to which a test adds what moves."""

    def __init__(self, duration_s):
        self.rng = np.random.default_rng(0)
        self.motion = np.zeros((duration_s * RATE_HZ, CHANNELS, *GRID), np.float32)
        self.motion[:, SHIFT] = self.rng.normal(0, 0.03, self.motion[:, SHIFT].shape)
        self.motion[:, RESIDUAL] = 0.3
        self.motion[:, TEXTURE] = 5
        self.motion[:, BRIGHTNESS] = 100 + 40 * np.sin(ROW + COLUMN)

    def sway(self, tiles, path, start_s=0):
        """Move some tiles, each by its weight, along a path of displacements."""
        steps = np.diff(path, prepend=path[0])[:, None, None]
        self.motion[start_s * RATE_HZ :][: len(path), SHIFT_Y] += 2 * steps * tiles
        return self

    def stir(self, tiles, start_s, duration_s=4):
        """Let some tiles change as a limb or a body would make them."""
        self.motion[start_s * RATE_HZ : (start_s + duration_s) * RATE_HZ, RESIDUAL, tiles] = 12
        return self
