"""Take the rhythm of the light out of tile motion.

Flow allows for a change of exposure, but not for the bands of a flickering lamp, nor for an
encoder that catches up with the light block by block. Both leave a rhythm like breathing.
"""

from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ
from somnocam.vision.flow import BRIGHTNESS, SHIFT, TileMotion

_UNSTEADY = 0.003  # the typical change of a row's brightness a sample, as a share
_ALL_LIGHT = 0.6  # of a tile's motion, past which what is left is not trusted either
_SHORTEST = 6 * RATE_HZ


@dataclass(frozen=True)
class WithoutFlicker:
    """Tile motion in which each slice has lost what follows the brightness of its rows."""

    motion: TileMotion

    def __len__(self) -> int:
        return len(self.motion)

    def __getitem__(self, window: slice, /) -> Floats:
        samples = self.motion[window]
        fresh = samples[:, BRIGHTNESS, 0, 0] >= 0
        if fresh.sum() < _SHORTEST:
            return samples
        light = np.diff(np.log(samples[fresh, BRIGHTNESS, :, ::3] + 10), axis=0)
        rows = np.pad(np.median(light, axis=2), ((1, 0), (0, 0)))
        if np.median(np.abs(rows)) < _UNSTEADY:
            return samples
        samples, slopes = samples.copy(), np.gradient(rows, axis=1)
        for row in range(rows.shape[1]):
            causes = [np.roll(each[:, row], lag) for each in (rows, slopes) for lag in range(3)]
            shifts = samples[fresh, SHIFT, row]
            samples[fresh, SHIFT, row] = _unexplained(shifts, np.transpose(causes))
        return samples


def _unexplained(shifts: Floats, causes: Floats) -> Floats:
    flat = shifts.reshape(len(shifts), -1)
    left = (flat - causes @ np.linalg.lstsq(causes, flat)[0]).reshape(shifts.shape)
    was, now = (np.sum(each**2, axis=(0, 1)) for each in (shifts, left))
    return left * (now > (1 - _ALL_LIGHT) * was)
