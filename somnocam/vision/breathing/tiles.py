"""Prepare each tile's motion for the search for breathing.

What misleads that search is mostly the encoder. It freezes the picture and redraws it at each
keyframe, at a pace inside the breathing band, and it lets real motion through only in sparse
steps. No sample is discarded for that: each step counts as far as flow explains the change that
it came with.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import band_pass
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT

WINDOW_S = 30
BAND_HZ = (0.1, 1.1)

# These are powers, in grey levels squared.
_ROUNDING = 0.003  # what rounding to whole levels leaves after smoothing
_MOST_GRAIN = 1.5**2  # a steady residual above this comes from a fan's blades, not the sensor
_MOST_REDRAWN = 2.0**2  # a residual above this comes from a clock's digits, not the encoder
# These are shares of the power of the unexplained change.
_GRAIN_KEPT = 0.1
_BY_CHANCE = 0.04  # flow explains this much of an encoder's noise, and more in small tiles
_DOUBT = 0.1  # a step of this power counts half
_NOISE = 0.004  # a rhythm has to stand out from this

_SAMPLED = slice(None, None, 7)  # enough tiles to tell what the typical one does
_LOW_PASS = np.array([-1, 4, 10, 4, -1], np.float32) / 16  # keeps the fastest breathing


class TileSteps(NamedTuple):
    """Steps of shape (samples, 2, tiles), and their noise power, of shape (samples, tiles)."""

    steps: Floats
    noise: Floats


def tile_steps(motion: Floats, tiles: Indices | slice = slice(None)) -> TileSteps:
    """The steps of some tiles over one still window, with keyframes and twitches played down."""
    steps = motion[:, SHIFT].reshape(len(motion), 2, -1)
    has_frame = motion[:, BRIGHTNESS, 0, 0] >= 0
    unexplained = np.full((len(motion), steps.shape[2]), _ROUNDING, np.float32)
    if has_frame.any():
        unexplained[has_frame] += _unexplained(motion[has_frame]).reshape(has_frame.sum(), -1)
    redrawn = np.median(unexplained[:, _SAMPLED], axis=1)
    explained = np.sum(steps[:, :, _SAMPLED] ** 2, axis=(0, 1)) / unexplained[:, _SAMPLED].sum(
        axis=0
    )
    unexplained = unexplained[:, tiles] * float(np.clip(np.median(explained) / _BY_CHANCE, 1, 6))

    power = np.sum(steps[:, :, tiles] ** 2, axis=1)
    steps = steps[:, :, tiles] * (power / (power + _DOUBT * unexplained))[:, None]
    steps = _without_habits(_without_twitches(steps), redrawn)
    return TileSteps(ndimage.convolve1d(steps, _LOW_PASS, axis=0), _NOISE * unexplained)


def breathing_displacement(steps: Floats) -> Floats:
    """Sum steps along the first axis, and keep the breathing band."""
    operator = _displacement_operator(len(steps))
    return (operator @ steps.reshape(len(steps), -1)).reshape(steps.shape)


def _unexplained(motion: Floats) -> Floats:
    """The power of the change that is neither flow nor steady sensor noise, in or beside a tile.

    Steady noise hardly matters, because its steps cancel. The neighbours do, because the edge of
    a clock's digit that reaches into a tile looks just like flow.
    """
    power = motion[:, RESIDUAL] ** 2
    grain = np.minimum(_quantile(power, 0.25), _MOST_GRAIN)
    power = np.maximum(power - (1 - _GRAIN_KEPT) * grain, _GRAIN_KEPT * power)
    power = np.maximum(power, ndimage.uniform_filter(power, (1, 3, 3)))
    return power * (1 + np.minimum(power / _MOST_REDRAWN, 8) ** 2)


def _without_habits(steps: Floats, redrawn: Floats) -> Floats:
    """Take out what each tile does at every keyframe, and in the sample after it."""
    causes = np.column_stack([redrawn, np.roll(redrawn, 1)]) - redrawn.mean()
    return steps - np.tensordot(causes, np.tensordot(np.linalg.pinv(causes), steps, 1), 1)


def _without_twitches(steps: Floats) -> Floats:
    """Scale down any second in which a tile moves more than in four seconds out of five."""
    power = ndimage.uniform_filter1d(np.sum(steps**2, axis=1), RATE_HZ, axis=0)
    limit = _quantile(power, 0.8) + _ROUNDING
    return steps * np.sqrt(limit / np.maximum(power, limit))[:, None]


def _quantile(values: Floats, share: float) -> Floats:
    """A quantile over time, from every third sample, at a fraction of the cost of the exact one."""
    return np.sort(values[::3], axis=0)[int(share * len(values) / 3)]


@lru_cache(maxsize=256)
def _displacement_operator(length: int) -> Floats:
    """Summing and filtering as one matrix, which is several times faster on so many series."""
    return band_pass(np.tri(length), RATE_HZ, *BAND_HZ).astype(np.float32)
