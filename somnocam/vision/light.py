"""Tell light from motion: where brightness changes, but nothing moves.

Flow allows for a change of exposure. It does not allow for a screen, for the bands of a flickering
lamp, nor for an encoder that catches up with the light block by block. A screen reads as restless
limbs, and the other two leave a rhythm like breathing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.vision.flow import BRIGHTNESS, SHIFT, TileMotion, has_new_frame

# Judgement: the light flickers if a row's brightness typically changes by this share a sample.
_MIN_FLICKER = 0.003
# Judgement: if the light explains this share of a tile's motion, the rest is not trusted either.
_MAX_EXPLAINED_SHARE = 0.6
# Judgement: fewer frames are too few for a regression.
_MIN_FRAMES = 6 * RATE_HZ
# Judgement: the delays, in frames, with which an encoder may show a change of the light.
_LAGS = (0, 1, 2)

# Judgement: a screen's picture changes in this share of the blocks of this length, and it takes
# this many blocks to tell.
_SCREEN_BLOCK_SHARE = 0.6
_SCREEN_BLOCK_S = 10
_MIN_SCREEN_BLOCKS = 5
# Judgement: within a second, the logarithm of a tile's brightness then changes by the first of
# these, and that of the screen with its surroundings by the second.
_SCREEN_TILE_JUMP = 0.12
_SCREEN_AREA_JUMP = 0.06
# Judgement: this share of all that change goes one way, and a screen fills at most this share of
# the picture.
_ONE_WAY_SHARE = 0.6
_MAX_SCREEN_SHARE = 0.1
# Judgement: meanwhile, the tiles that move elsewhere are at most this share of its own.
_MAX_OUTSIDE_SHARE = 0.2


@dataclass(frozen=True)
class WithoutFlicker:
    """A view of tile motion that applies `remove_flicker` to each slice that is taken."""

    motion: TileMotion

    def __len__(self) -> int:
        return len(self.motion)

    def __getitem__(self, window: slice, /) -> Floats:
        return remove_flicker(self.motion[window])


def remove_flicker(motion: Floats) -> Floats:
    """Return a window of tile motion without the shifts that follow the brightness of their row.

    If the light is steady, the same array is returned.
    """
    has_frame = has_new_frame(motion)
    if has_frame.sum() < _MIN_FRAMES:
        return motion
    log_light = np.log(motion[has_frame, BRIGHTNESS, :, ::3] + 10)
    # The steps of each row's light, and how they differ from row to row: shape (frames, rows).
    light_steps = np.pad(np.median(np.diff(log_light, axis=0), axis=2), ((1, 0), (0, 0)))
    if np.median(np.abs(light_steps)) < _MIN_FLICKER:
        return motion
    light_slopes = np.gradient(light_steps, axis=1)

    cleaned = motion.copy()
    for row in range(light_steps.shape[1]):
        regressors = [np.roll(light_steps[:, row], lag) for lag in _LAGS]
        regressors += [np.roll(light_slopes[:, row], lag) for lag in _LAGS]
        shifts = cleaned[has_frame, SHIFT, row]
        cleaned[has_frame, SHIFT, row] = _regress_out(shifts, np.transpose(regressors))
    return cleaned


def find_screens(log_light: Floats, has_moved: Mask) -> Mask:
    """Mark the tiles that show a screen during a window of a few minutes, with a margin.

    `log_light` is the logarithm of the brightness each second, and `has_moved` says whether a tile
    seemed to move in that second. Both have the shape (seconds, rows, columns). A restless limb
    only carries brightness from tile to tile, whereas a screen changes that of its whole area,
    and stirs nothing around it.
    """
    screens = np.zeros(log_light.shape[1:], bool)
    if len(log_light) < _MIN_SCREEN_BLOCKS * _SCREEN_BLOCK_S:
        return screens
    is_restless = _happens_often(has_moved)
    if not is_restless.any():
        return screens
    steps = np.diff(log_light.astype(np.float32), axis=0)
    steps -= np.median(steps, axis=(1, 2), keepdims=True)  # That much is the exposure.
    is_restless &= _happens_often(np.abs(steps) > _SCREEN_TILE_JUMP)
    moved = has_moved[1:] | has_moved[:-1]
    labels, count = ndimage.label(ndimage.maximum_filter(is_restless, 3))
    for label in range(1, count + 1):
        area = labels == label
        net_steps = np.abs(steps[:, area].sum(axis=1))
        is_jump = net_steps > _SCREEN_AREA_JUMP * is_restless[area].sum()
        is_one_way = net_steps > _ONE_WAY_SHARE * np.abs(steps[:, area]).sum(axis=1)
        is_small = np.mean(area & is_restless) <= _MAX_SCREEN_SHARE
        is_alone = moved[:, ~area].sum(axis=1) <= _MAX_OUTSIDE_SHARE * area.sum()
        if is_small and _happens_often(is_jump & is_one_way & is_alone):
            screens |= area
    return ndimage.maximum_filter(screens, 3)


def _happens_often(each_second: Mask) -> Mask:
    """Return whether a mask, with the seconds on its first axis, is true in most of its blocks."""
    starts = np.arange(0, len(each_second), _SCREEN_BLOCK_S)
    return np.logical_or.reduceat(each_second, starts).mean(axis=0) >= _SCREEN_BLOCK_SHARE


def _regress_out(shifts: Floats, regressors: Floats) -> Floats:
    """Return the residuals of shifts, of shape (frames, 2, columns), or 0 where little is left."""
    series = shifts.reshape(len(shifts), -1)
    coefficients = np.linalg.lstsq(regressors, series)[0]
    residuals = (series - regressors @ coefficients).reshape(shifts.shape)
    power_before = np.sum(shifts**2, axis=(0, 1))
    power_after = np.sum(residuals**2, axis=(0, 1))
    is_trusted = power_after > (1 - _MAX_EXPLAINED_SHARE) * power_before
    return np.where(is_trusted, residuals, 0)
