"""Describe how each tile moved over a short window, so that breathing can be told from the rest.

The rest is mostly the encoder. It freezes the picture and lets it jump at each keyframe, at a
pace inside the breathing band, and it lets real motion through only in sparse steps. So a tile
is judged by its displacement, by what it did between the jumps, and by whether its neighbours
did the same.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from somnocam.signals.breaths import band_pass
from somnocam.types import Floats, Indices, Mask
from somnocam.vision.flow import BRIGHTNESS, NO_FRAME, RATE_HZ, RESIDUAL, SHIFT

WINDOW_S = 30
MIN_WINDOW_S = 8
BAND_HZ = (0.1, 1.1)

_FLOOR = 0.003  # grey levels squared: what rounding to whole levels leaves after smoothing
_TINY = 1e-8


def jumps(motion: Floats) -> Mask:
    """The samples at which the whole picture was redrawn, flagged as keyframes or not."""
    has_frame = motion[:, BRIGHTNESS, 0, 0] != NO_FRAME
    level = np.log(motion[:, RESIDUAL] ** 2 + _FLOOR / 3).mean(axis=(1, 2))
    return level > np.median(level[has_frame]) + 0.6 if has_frame.any() else has_frame


def displacement(steps: Floats) -> Floats:
    """Sum steps along the first axis, and keep the breathing band."""
    operator = _displacement_operator(len(steps))
    return (operator @ steps.reshape(len(steps), -1)).reshape(steps.shape)


def along_main_axis(motion: Floats) -> tuple[Floats, Floats]:
    """Each tile's steps along the axis in which it moves most, shape (samples, tiles).

    Also returns the share of the tile's displacement that lies along that axis.
    """
    steps = motion[:, SHIFT].reshape(len(motion), 2, -1)
    x, y = displacement(steps * ~jumps(motion)[:, None, None] + 0.2 * steps).transpose(1, 0, 2)
    xx, xy, yy = _mean(x, x), _mean(x, y), _mean(y, y)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    straightness = np.hypot(xx - yy, 2 * xy) / (xx + yy + _TINY)
    return steps[:, 0] * np.cos(angle) + steps[:, 1] * np.sin(angle), straightness


def tile_features(motion: Floats) -> dict[str, Floats]:
    """Features of every tile over one window of tile motion, each of shape (rows * columns,)."""
    grid = motion.shape[2:]
    steps, straightness = along_main_axis(motion)
    between = ~jumps(motion)[:, None]
    residual = motion[:, RESIDUAL].reshape(len(motion), -1)
    quiet_steps = steps * between
    path, quiet_path = displacement(steps), displacement(quiet_steps)
    power, quiet_power = _mean(path, path), _mean(quiet_path, quiet_path)
    step_power, quiet_step_power = _mean(steps, steps), _mean(quiet_steps, quiet_steps)
    noise, quiet_noise = _mean(residual, residual), _mean(residual, residual * between)
    clarity = np.log((quiet_power + _FLOOR / 100) / (quiet_noise + _FLOOR))
    total = np.cumsum(steps, axis=0)

    own = {
        "clarity": clarity,
        "clarity_with_jumps": np.log((power + _FLOOR / 100) / (noise + _FLOOR)),
        "explained": quiet_step_power / (quiet_step_power + quiet_noise + _FLOOR),
        "between_jumps": quiet_step_power / (step_power + _TINY),
        "kurtosis": np.log1p(_mean(quiet_steps**2, quiet_steps**2) / (quiet_step_power**2 + _TINY)),
        "persistence": _mean(steps[1:], steps[:-1]) / (step_power + _TINY),
        "persistence_2": _mean(steps[2:], steps[:-2]) / (step_power + _TINY),
        "smoothness": np.log((power + _TINY) / (step_power + _TINY)),
        "in_band": np.minimum(power / (total.var(axis=0) + _TINY), 2),
        "straightness": straightness,
        "jumps_agree": _mean(path, quiet_path) / np.sqrt(power * quiet_power + _TINY),
        "ticking": _ticking(steps),
        "size": np.log(power + _FLOOR / 10),
        "noise": np.log(quiet_noise + _FLOOR),
        **_rhythm(path),
    }
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8
    around = {
        f"{name}_around": ndimage.convolve(own[name].reshape(grid), ring, mode="mirror").ravel()
        for name in ("clarity", "explained", "persistence", "peakedness")
    }
    everywhere = {
        "typical_clarity": np.median(clarity),
        "jump_share": 1 - between.mean(),
        "frame_share": np.mean(motion[:, BRIGHTNESS, 0, 0] != NO_FRAME),
        "length": np.log(len(motion) / RATE_HZ),
    }
    return {
        **own,
        **around,
        **_agreement(quiet_path, grid, "quiet"),
        **_agreement(path, grid, "all"),
        **{name: np.full(len(clarity), value) for name, value in everywhere.items()},
    }


def _rhythm(path: Floats) -> dict[str, Floats]:
    """How narrow the spectral peak is, where it lies, and how well the motion repeats."""
    length = len(path)
    size = 2 * fft.next_fast_len(length, real=True)
    spectrum = np.abs(fft.rfft(path, size, axis=0)) ** 2
    frequencies = fft.rfftfreq(size, 1 / RATE_HZ)
    pooled = ndimage.uniform_filter1d(spectrum, 5, axis=0)
    total = spectrum.sum(axis=0) + _TINY
    echo = fft.irfft(spectrum, size, axis=0)[: 2 * length // 3]
    echo /= echo[0] + _TINY
    has_dipped = np.minimum.accumulate(echo, axis=0) < 0
    return {
        "peakedness": 5 * pooled.max(axis=0) / total,
        "peak_frequency": np.log(frequencies[pooled.argmax(axis=0)] + 0.05),
        "mean_frequency": np.log(frequencies @ spectrum / total + 0.05),
        "repetition": (echo * has_dipped).max(axis=0),
        "reversal": echo.min(axis=0),
    }


def _ticking(steps: Floats) -> Floats:
    """The share of the motion that falls at one phase of the second, as a clock's does."""
    seconds = steps[: len(steps) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ, steps.shape[1])
    by_phase = np.abs(seconds).sum(axis=0)
    return by_phase.max(axis=0) / (by_phase.sum(axis=0) + _TINY)


def _agreement(path: Floats, grid: tuple[int, ...], name: str) -> dict[str, Floats]:
    """Correlation with tiles that touch, with tiles beyond one coding block, and with all."""
    unit = path / np.sqrt((path**2).sum(axis=0) + 1e-5)
    likeness = np.abs(unit.T @ unit)
    touching, nearby = (
        np.sort(np.take_along_axis(likeness, _ring(grid, *radii), axis=1), axis=1)
        for radii in ((1, 1), (2, 3))
    )
    return {
        f"{name}_touching_best": touching[:, -1],
        f"{name}_touching_third": touching[:, -3],
        f"{name}_nearby_best": nearby[:, -1],
        f"{name}_nearby_fifth": nearby[:, -5],
        f"{name}_everywhere": likeness.mean(axis=1),
    }


@lru_cache(maxsize=8)
def _ring(grid: tuple[int, int], inner: int, outer: int) -> Indices:
    """For each tile, the tiles in a square ring around it. Beyond an edge the grid wraps."""
    tiles = np.arange(grid[0] * grid[1]).reshape(grid)
    offsets = range(-outer, outer + 1)
    shifts = [(y, x) for y in offsets for x in offsets if max(abs(y), abs(x)) >= inner]
    return np.stack([np.roll(tiles, shift, axis=(0, 1)).ravel() for shift in shifts], axis=1)


@lru_cache(maxsize=256)
def _displacement_operator(length: int) -> Floats:
    """Summing and filtering as one matrix, which is several times faster on so many series."""
    return band_pass(np.tri(length), RATE_HZ, *BAND_HZ).astype(np.float32)


def _mean(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second) / len(first)
