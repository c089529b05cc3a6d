"""Activity by frame differencing, and the movements in it.

Differences are divided by the local brightness, so that the far side of the bed counts as much
as the side near the lamp (Liao and Yang 2008). The threshold for a movement follows the noise
(Cuppens et al. 2010). Breathing is told apart as the smooth shift of a surface that comes back
(Wang et al. 2006): a movement is change that flow does not explain, or that does not return.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from somnocam.signals.spans import bridge, runs, split
from somnocam.types import Event, Floats, Mask, Signal
from somnocam.vision.flow import (
    BRIGHTNESS,
    NO_FRAME,
    RATE_HZ,
    RESIDUAL,
    SHIFT,
    TEXTURE,
    TileMotion,
    flow_px,
)

_NOISE_WINDOW = 120 * RATE_HZ
_DARK = 10.0  # grey levels added to the brightness, so that black does not magnify noise
_MOVED_GREY, _MOVED_PX = 0.75, 0.12  # unexplained change at which a tile has moved
_RELOCATED_PX = 6.0
_MIN_TILES = 2.5
_MIN_MOVEMENT_S = 0.6
_JOIN_S = 1.5


@dataclass(frozen=True)
class Activity:
    """What frame differencing found.

    Attributes
    ----------
    level
        The mean change above noise between samples, in percent of the brightness.
    movements
        Events of type "body_movement" or "limb_movement".
    has_frame
        Whether each sample brought a new picture.
    brightness
        The mean grey level of each tile.
    stirred
        The number of movements that each tile took part in.
    """

    level: Signal
    movements: list[Event]
    has_frame: Mask
    brightness: Floats
    stirred: Floats


def measure_activity(motion: TileMotion, region: Mask | None = None) -> Activity:
    """Measure activity and find movements, two minutes at a time, in the tiles of `region`."""
    length, grid = len(motion), motion[:1].shape[2:]
    level, unrest, threshold = np.full(length, np.nan), np.zeros(length), np.ones(length)
    has_frame, brightness = np.zeros(length, bool), np.zeros(grid)
    moved = np.zeros((length, -(-grid[0] * grid[1] // 8)), np.uint8)  # one bit a tile
    for window in split(slice(0, length), _NOISE_WINDOW):
        samples = motion[window]
        light = samples[:, BRIGHTNESS, 0, 0]
        has_frame[window] = fresh = np.isfinite(light) & (light != NO_FRAME)
        if not fresh.any():
            continue
        change, tiles = _changes(samples[fresh])
        if region is not None:
            change, tiles = change * region / region.mean(), tiles & region
        brightness += samples[fresh, BRIGHTNESS].sum(axis=0)
        held = np.maximum(np.cumsum(fresh) - 1, 0)
        level[window] = np.where(np.isnan(light), np.nan, 100 * change.mean(axis=(1, 2))[held])
        tiles = tiles.reshape(len(tiles), -1)
        counts = tiles.sum(axis=1)
        unrest[window] = counts[held] * np.isfinite(light)
        threshold[window] = _MIN_TILES + 3 * np.percentile(counts, 10)
        moved[window] = np.packbits(tiles, axis=1)[held]

    # A duvet goes on settling after a large movement, which would join it to the next.
    threshold = np.maximum(threshold, 0.1 * ndimage.maximum_filter1d(unrest, 6 * RATE_HZ))
    movements, stirred = [], np.zeros(grid)
    for span in runs(bridge(unrest > threshold, _JOIN_S * RATE_HZ)):
        if np.sum(unrest[span] > threshold[span]) >= _MIN_MOVEMENT_S * RATE_HZ:
            bits = np.unpackbits(np.bitwise_or.reduce(moved[span]), count=grid[0] * grid[1])
            stirred += bits.reshape(grid)
            excess = float(np.max(unrest[span] / threshold[span]))
            movements.append(_movement(motion, span, bits.reshape(grid) > 0, excess))
    brightness /= max(has_frame.sum(), 1)
    return Activity(Signal(level, RATE_HZ, "%"), _typed(movements), has_frame, brightness, stirred)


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


def _movement(motion: TileMotion, span: slice, tiles: Mask, excess: float) -> Event:
    travel = np.zeros(2)
    for part in split(span, _NOISE_WINDOW):
        travel += flow_px(motion[part])[:, :, tiles].sum(axis=(0, 2))
    return Event(
        onset_s=span.start / RATE_HZ,
        duration_s=(span.stop - span.start) / RATE_HZ,
        type="limb_movement",
        confidence=1 - 0.5 / excess,
        rule="change_above_noise",
        size=float(tiles.mean()),
        direction_deg=float(np.degrees(np.arctan2(-travel[1], travel[0])) % 360),
    )


def _typed(movements: list[Event]) -> list[Event]:
    """A body movement is at least half as large as the night's largest, which show the body."""
    sizes = np.array([movement.size for movement in movements], float)
    body = np.clip(np.percentile(sizes, 95), 0.08, 0.4) if movements else 0
    return [
        replace(movement, type="body_movement") if size >= body / 2 else movement
        for movement, size in zip(movements, sizes, strict=True)
    ]
