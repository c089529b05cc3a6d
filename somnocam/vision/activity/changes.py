"""Frame differencing: how much each tile changed, and whether it moved as no breath does.

Differences are divided by the local brightness, so that the far side of the bed counts as much
as the side near the lamp (Liao and Yang 2008). Breathing is told apart as the smooth shift of a
surface that comes back (Wang et al. 2006): a tile has moved if flow does not explain its change,
or if it does not return.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from somnocam.signals.spans import split
from somnocam.types import RATE_HZ, Floats, Mask
from somnocam.vision.activity.artefacts import Scenery
from somnocam.vision.flow import BRIGHTNESS, NO_FRAME, RESIDUAL, SHIFT, TEXTURE, TileMotion, flow_px

NOISE_WINDOW = 120 * RATE_HZ
_DARK = 10.0  # grey levels added to the brightness, so that black does not magnify noise
_MOVED_GREY, _MOVED_PX = 0.75, 0.12  # unexplained change at which a tile has moved
_FROZEN_GREY = 0.05
_RELOCATED_PX = 6.0


@dataclass(frozen=True)
class Changes:
    """What one pass over the tile motion leaves.

    Attributes
    ----------
    level
        The mean change above noise between samples, in percent of the brightness. NaN in a gap.
    moved
        For each sample, a bit for each tile that moved.
    has_frame
        Whether each sample brought a new picture.
    brightness
        The mean grey level of each tile.
    frozen
        The share of the time for which the typical tile repeats its last picture.
    """

    level: Floats
    moved: NDArray[np.uint8]
    has_frame: Mask
    brightness: Floats
    frozen: float
    scenery: Scenery


def measure_changes(motion: TileMotion, region: Mask | None = None) -> Changes:
    """Work two minutes at a time, each with its own noise. `level` is that of `region`."""
    length, grid = len(motion), motion[:1].shape[2:]
    level, has_frame = np.full(length, np.nan), np.zeros(length, bool)
    moved = np.zeros((length, -(-grid[0] * grid[1] // 8)), np.uint8)
    scenery, brightness, frozen = Scenery.blank(length, grid), np.zeros(grid), 0.0
    for window in split(slice(0, length), NOISE_WINDOW):
        samples = motion[window]
        light = samples[:, BRIGHTNESS, 0, 0]
        has_frame[window] = fresh = np.isfinite(light) & (light != NO_FRAME)
        if not fresh.any():
            continue
        samples, held = samples[fresh], np.maximum(np.cumsum(fresh) - 1, 0)
        change, tiles = _changes(samples)
        mean = change.mean(axis=(1, 2), where=True if region is None else region)
        level[window] = np.where(np.isnan(light), np.nan, 100 * mean[held])
        bits = np.packbits(tiles.reshape(len(tiles), -1), axis=1)
        moved[window] = bits[held] * np.isfinite(light)[:, None]
        scenery.note(window, fresh, samples)
        brightness += samples[:, BRIGHTNESS].sum(axis=0)
        frozen += np.median(np.sum(samples[:, RESIDUAL] < _FROZEN_GREY, axis=0))
    count = max(has_frame.sum(), 1)
    return Changes(level, moved, has_frame, brightness / count, float(frozen / count), scenery)


def _changes(samples: Floats) -> tuple[Floats, Mask]:
    """Each tile's change above its own noise, and whether it moved as no breath does."""
    shift, residual = np.linalg.norm(samples[:, SHIFT], axis=1), samples[:, RESIDUAL]
    change, unexplained = _lasting(np.hypot(shift, residual)), _lasting(residual - 0.25 * shift)
    # While the light changes, an encoder catches up block by block, which looks like motion.
    light = samples[:, BRIGHTNESS].reshape(len(samples), -1)
    dimming = np.abs(np.median(np.diff(light, axis=0, prepend=light[:1]), axis=1))
    noise = (
        3 * np.percentile(change, 20, axis=0) + ndimage.maximum_filter1d(dimming, 5)[:, None, None]
    )
    moved = unexplained > 0.8 * noise + _MOVED_GREY + _MOVED_PX * samples[:, TEXTURE]
    moved |= (change > noise + 2 * _MOVED_GREY) & (_relocation_px(samples) > _RELOCATED_PX)
    return np.maximum(change - noise, 0) / (samples[:, BRIGHTNESS] + _DARK), moved


def _relocation_px(samples: Floats) -> Floats:
    """How far each tile's mean place over the next 12 s lies from that over the last 12 s."""
    # Two running means of the flow make a triangle, which is that difference over its length.
    flow, size = flow_px(samples), 12 * RATE_HZ
    for _ in range(2):
        flow = ndimage.uniform_filter1d(flow, size, axis=0, mode="constant")
    return size * np.linalg.norm(flow, axis=1)


def _lasting(values: Floats) -> Floats:
    """The median of three samples: a keyframe, a clock's tick or a lamp lasts for only one."""
    padded = np.pad(values, ((1, 1), (0, 0), (0, 0)))
    before, after = padded[:-2], padded[2:]
    return np.clip(values, np.minimum(before, after), np.maximum(before, after))
