"""Make breaths of under a pixel visible."""

from collections.abc import Sequence

import cv2
import numpy as np

from somnocam.core.arrays import Picture
from somnocam.signals.breathing.breaths import band_pass

_BAND_HZ = 0.1, 0.8
_SHRUNK = 4
_MOST_ADDED = 40  # grey levels, so that a turn does not white out the picture


def magnify_breathing(
    pictures: Sequence[Picture], rate_hz: float, *, gain: float = 15
) -> list[Picture]:
    """Add back, `gain` times over, the coarse changes that keep the pace of breathing.

    This is linear Eulerian magnification. The pictures are evenly spaced, and a few seconds at
    either end are less exact. Flicker at that pace is taken out; a keyframe's jump is not.
    """
    height, width = pictures[0].shape
    small = max(width // _SHRUNK, 1), max(height // _SHRUNK, 1)
    coarse = np.array(
        [cv2.resize(p.astype(np.float32), small, interpolation=cv2.INTER_AREA) for p in pictures],
        np.float32,
    )
    coarse *= coarse.mean() / (coarse.mean(axis=(1, 2), keepdims=True) + 1e-6)
    added = np.clip(gain * band_pass(coarse, rate_hz, *_BAND_HZ), -_MOST_ADDED, _MOST_ADDED)
    return [
        np.clip(picture + cv2.resize(each, (width, height)), 0, 255).round().astype(np.uint8)
        for picture, each in zip(pictures, added.astype(np.float32), strict=True)
    ]
