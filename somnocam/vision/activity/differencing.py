"""Frame differencing: how much each tile changed, and whether it moved as no breath does.

Differences are divided by the local brightness, so that the far side of the bed counts as much
as the side near the lamp (Liao and Yang 2008). Breathing is told apart as the smooth shift of a
surface that comes back (Wang et al. 2006): a tile has moved if flow does not explain its change,
or if it does not return.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.workers import ALONE, Workers
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import fixed_blocks
from somnocam.vision.activity.artefacts import SceneSignals
from somnocam.vision.flow import BRIGHTNESS, NO_FRAME, RESIDUAL, SHIFT, TEXTURE, TileMotion, flow_px

NOISE_WINDOW = 120 * RATE_HZ
_DARK = 10.0  # grey levels added to the brightness, so that black does not magnify noise
_MOVED_GREY, _MOVED_PX = 0.75, 0.12  # unexplained change at which a tile has moved
_FROZEN_GREY = 0.05
_RELOCATED_PX = 6.0


@dataclass(frozen=True)
class FrameDifferences:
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
    scenery: SceneSignals


def measure_differences(
    motion: TileMotion, region: Mask | None = None, workers: Workers = ALONE
) -> FrameDifferences:
    """Work two minutes at a time, each with its own noise. `level` is that of `region`."""

    def measure(window: slice) -> FrameDifferences:
        return _in_window(motion[window], region)

    parts = workers.map(measure, fixed_blocks(len(motion), NOISE_WINDOW), lambda own: (own, region))
    frames = np.array([part.has_frame.sum() for part in parts])
    shares = frames / max(frames.sum(), 1)
    return FrameDifferences(
        level=np.concatenate([part.level for part in parts]),
        moved=np.concatenate([part.moved for part in parts]),
        has_frame=np.concatenate([part.has_frame for part in parts]),
        brightness=np.tensordot(shares, np.array([part.brightness for part in parts]), 1),
        frozen=float(shares @ [part.frozen for part in parts]),
        scenery=SceneSignals.joined([part.scenery for part in parts]),
    )


def _in_window(motion: Floats, region: Mask | None) -> FrameDifferences:
    light, grid = motion[:, BRIGHTNESS, 0, 0], motion.shape[2:]
    fresh = np.isfinite(light) & (light != NO_FRAME)
    scenery = SceneSignals.blank(len(motion), grid)
    if not fresh.any():
        moved = np.zeros((len(motion), -(-grid[0] * grid[1] // 8)), np.uint8)
        return FrameDifferences(
            np.full(len(motion), np.nan), moved, fresh, np.zeros(grid), 0, scenery
        )
    samples, held = motion[fresh], np.maximum(np.cumsum(fresh) - 1, 0)
    change, tiles = _changes(samples)
    mean = change.mean(axis=(1, 2), where=True if region is None else region)
    bits = np.packbits(tiles.reshape(len(tiles), -1), axis=1)
    scenery.note(fresh, samples)
    return FrameDifferences(
        level=np.where(np.isnan(light), np.nan, 100 * mean[held]).astype(float),
        moved=bits[held] * np.isfinite(light)[:, None],
        has_frame=fresh,
        brightness=samples[:, BRIGHTNESS].mean(axis=0),
        frozen=float(np.median(np.mean(samples[:, RESIDUAL] < _FROZEN_GREY, axis=0))),
        scenery=scenery,
    )


def _changes(samples: Floats) -> tuple[Floats, Mask]:
    """Each tile's change above its own noise, and whether it moved as no breath does."""
    shift, residual = np.linalg.norm(samples[:, SHIFT], axis=1), samples[:, RESIDUAL]
    change, unexplained = _lasting(np.hypot(shift, residual)), _lasting(residual - 0.25 * shift)
    # While the light changes, an encoder catches up block by block, which looks like motion.
    light = samples[:, BRIGHTNESS].reshape(len(samples), -1)
    dimming = np.abs(fast_percentile(np.diff(light, axis=0, prepend=light[:1]), 50, axis=1))
    noise = (
        3 * fast_percentile(change, 20, axis=0)
        + ndimage.maximum_filter1d(dimming, 5)[:, None, None]
    )
    moved = unexplained > 0.8 * noise + _MOVED_GREY + _MOVED_PX * samples[:, TEXTURE]
    moved |= (change > noise + 2 * _MOVED_GREY) & (_relocation_px(samples) > _RELOCATED_PX)
    return np.maximum(change - noise, 0) / (samples[:, BRIGHTNESS] + _DARK), moved


def _relocation_px(samples: Floats) -> Floats:
    """How far each tile's mean place over the next 12 s lies from that over the last 12 s."""
    # Two running means of the flow make a triangle, which is that difference over its length.
    flow, size = flow_px(samples).astype(np.float32), 12 * RATE_HZ
    series = flow.reshape(len(flow), -1)
    for _ in range(2):
        cv2.blur(series, (1, size), series, borderType=cv2.BORDER_CONSTANT)
    return size * np.linalg.norm(series.reshape(flow.shape), axis=1)


def _lasting(values: Floats) -> Floats:
    """The median of three samples: a keyframe, a clock's tick or a lamp lasts for only one."""
    padded = np.pad(values, ((1, 1), (0, 0), (0, 0)))
    before, after = padded[:-2], padded[2:]
    return np.clip(values, np.minimum(before, after), np.maximum(before, after))
