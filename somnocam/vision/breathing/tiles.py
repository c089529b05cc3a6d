"""Prepare each tile's motion for the search for breathing.

What misleads that search is mostly the encoder. It freezes the picture and redraws it at each
keyframe, at a pace inside the breathing band, and it lets real motion through only in sparse
steps. No sample is discarded for that. Each step counts as far as flow explains the change that
it came with, so a redrawn picture or a clock's digit counts for little.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import band_pass
from somnocam.vision.flow import RESIDUAL, SHIFT, has_new_frame

# Judgement: the length of the windows in which steps are prepared and searched.
WINDOW_S = 30
# Judgement: the band in which breathing is sought.
_LOW_HZ = 0.1
_HIGH_HZ = 1.1

# The next three are powers, in grey levels squared.
# Judgement: what rounding to whole grey levels leaves after smoothing.
ROUNDING_POWER = 0.003
# Judgement: a steady residual above this comes from a fan's blades, and not from the sensor.
_MAX_SENSOR_NOISE = 1.5**2
# Judgement: a residual above this comes from a clock's digits, and not from the encoder.
_MAX_ENCODER_NOISE = 2.0**2

# The next four are shares of the power of the unexplained change.
# Judgement: how much of the steady sensor noise still counts.
_SENSOR_NOISE_KEPT = 0.1
# Judgement: flow explains this much of an encoder's noise by chance, and more in small tiles.
_EXPLAINED_BY_CHANCE = 0.04
# Judgement: a step of this power counts half.
_HALF_WEIGHT_SHARE = 0.1
# Judgement: a rhythm has to stand out from this.
_NOISE_SHARE = 0.004

# Judgement: every seventh tile is enough to tell what the typical one does.
_SAMPLED_TILES = slice(None, None, 7)
# Judgement: a low-pass filter that keeps the fastest breathing.
_LOW_PASS = np.array([-1, 4, 10, 4, -1], np.float32) / 16


class TileSteps(NamedTuple):
    """Weighted shifts of shape (samples, 2, tiles), and their noise power: (samples, tiles)."""

    steps: Floats
    noise: Floats


def tile_steps(motion: Floats, tiles: Indices | slice = slice(None)) -> TileSteps:
    """Return the steps of some tiles over a still window, with keyframes and twitches played down.

    `motion` is the window's tile motion, and `tiles` are flat indices into its grid.
    """
    shifts = motion[:, SHIFT].reshape(len(motion), 2, -1)
    has_frame = has_new_frame(motion)
    unexplained = np.full((len(motion), shifts.shape[2]), ROUNDING_POWER, np.float32)
    if has_frame.any():
        unexplained[has_frame] += _unexplained_power(motion[has_frame]).reshape(has_frame.sum(), -1)

    # The typical tile shows when the encoder redraws, and how much of that flow explains.
    redrawing = np.median(unexplained[:, _SAMPLED_TILES], axis=1)
    sampled_power = np.sum(shifts[:, :, _SAMPLED_TILES] ** 2, axis=(0, 1))
    explained_share = np.median(sampled_power / unexplained[:, _SAMPLED_TILES].sum(axis=0))
    inflation = float(np.clip(explained_share / _EXPLAINED_BY_CHANCE, 1, 6))
    unexplained = unexplained[:, tiles] * inflation

    power = np.sum(shifts[:, :, tiles] ** 2, axis=1)
    weights = power / (power + _HALF_WEIGHT_SHARE * unexplained)
    steps = shifts[:, :, tiles] * weights[:, None]
    steps = _limit_twitches(steps)
    steps = _remove_keyframe_response(steps, redrawing)
    return TileSteps(ndimage.convolve1d(steps, _LOW_PASS, axis=0), _NOISE_SHARE * unexplained)


def breathing_displacement(steps: Floats) -> Floats:
    """Return the running sum of steps along the first axis, filtered to the breathing band."""
    operator = _displacement_operator(len(steps))
    return (operator @ steps.reshape(len(steps), -1)).reshape(steps.shape)


def _unexplained_power(frames: Floats) -> Floats:
    """Return the power of the change in or beside each tile that is neither flow nor steady noise.

    The shape is (frames, rows, columns). Steady sensor noise hardly matters, because its steps
    cancel. The neighbours do, because the edge of a clock's digit that reaches into a tile looks
    just like flow.
    """
    power = frames[:, RESIDUAL] ** 2
    sensor_noise = np.minimum(_rough_quantile(power, 0.25), _MAX_SENSOR_NOISE)
    power = np.maximum(power - (1 - _SENSOR_NOISE_KEPT) * sensor_noise, _SENSOR_NOISE_KEPT * power)
    power = np.maximum(power, ndimage.uniform_filter(power, (1, 3, 3)))
    return power * (1 + np.minimum(power / _MAX_ENCODER_NOISE, 8) ** 2)


def _remove_keyframe_response(steps: Floats, redrawing: Floats) -> Floats:
    """Return steps without what each tile does at every keyframe, and in the sample after it.

    `redrawing` says how much the encoder redrew at each sample.
    """
    regressors = np.column_stack([redrawing, np.roll(redrawing, 1)]) - redrawing.mean()
    responses = np.tensordot(np.linalg.pinv(regressors), steps, 1)
    return steps - np.tensordot(regressors, responses, 1)


def _limit_twitches(steps: Floats) -> Floats:
    """Scale down any second in which a tile moves more than it does in four seconds out of five."""
    power = ndimage.uniform_filter1d(np.sum(steps**2, axis=1), RATE_HZ, axis=0)
    limit = _rough_quantile(power, 0.8) + ROUNDING_POWER
    return steps * np.sqrt(limit / np.maximum(power, limit))[:, None]


def _rough_quantile(values: Floats, share: float) -> Floats:
    """Return a quantile over time from every third sample, at a fraction of the usual cost."""
    return np.sort(values[::3], axis=0)[int(share * len(values) / 3)]


@lru_cache(maxsize=256)
def _displacement_operator(length: int) -> Floats:
    """Return summing and filtering as one matrix, which is several times faster on many series."""
    return band_pass(np.tri(length), RATE_HZ, _LOW_HZ, _HIGH_HZ).astype(np.float32)
