"""Activity, and the movements in it. Their threshold follows the noise (Cuppens et al. 2010)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.traces import Activity
from somnocam.signals.spans import bridge_gaps, find_runs, fixed_blocks, spans_to_mask, split_evenly
from somnocam.vision.activity.artefacts import as_passing_object, find_artefacts
from somnocam.vision.activity.differencing import (
    NOISE_WINDOW,
    FrameDifferences,
    measure_differences,
)
from somnocam.vision.flow import TileMotion, flow_px

MIN_FPS = 2.0
_MIN_TILES = 2.5
_MIN_MOVEMENT_S = 0.6
_JOIN_S = 1.5


@dataclass(frozen=True, kw_only=True)
class PictureActivity(Activity):
    """Activity from frame differencing, with what the later steps of `vision` need to know.

    Attributes
    ----------
    has_frame, brightness, frozen
        As in `FrameDifferences`.
    movement_counts
        The number of movements that each tile took part in.
    footprints
        The tiles that took part in each movement, by its onset.
    """

    too_slow: Mask
    has_frame: Mask
    brightness: Floats
    movement_counts: Floats
    footprints: dict[float, Mask]
    frozen: float


def measure_activity(motion: TileMotion) -> PictureActivity:
    """Activity and movements anywhere in the picture."""
    return find_movements(measure_differences(motion), motion)


def find_movements(
    changes: FrameDifferences, motion: TileMotion, region: Mask | None = None
) -> PictureActivity:
    """Movements in the tiles of `region`, less those that light or the camera explain."""
    length, grid = len(motion), changes.brightness.shape
    moved = changes.moved if region is None else changes.moved & np.packbits(region)
    unrest, threshold = np.bitwise_count(moved).sum(axis=1), np.ones(length)
    for window in fixed_blocks(length, NOISE_WINDOW):
        if (counts := unrest[window][changes.has_frame[window]]).size:
            threshold[window] = _MIN_TILES + 3 * np.percentile(counts, 10)
    # A duvet goes on settling after a large movement, which would join it to the next.
    threshold = np.maximum(threshold, 0.1 * ndimage.maximum_filter1d(unrest, 6 * RATE_HZ))

    movements, passing, footprints = [], [], {}
    for span in find_runs(bridge_gaps(unrest > threshold, _JOIN_S * RATE_HZ)):
        if np.sum(unrest[span] > threshold[span]) < _MIN_MOVEMENT_S * RATE_HZ:
            continue
        bits = np.unpackbits(np.bitwise_or.reduce(moved[span]), count=grid[0] * grid[1])
        tiles, excess = bits.reshape(grid) > 0, float(np.max(unrest[span] / threshold[span]))
        movement = _movement(motion, span, tiles, excess)
        if artefact := as_passing_object(motion, movement, tiles):
            passing.append(artefact)
        else:
            movements.append(movement)
            footprints[movement.onset_s] = tiles
    artefacts, movements = find_artefacts(changes.scenery, movements)
    artefacts += passing
    level = Signal(changes.level * ~spans_to_mask(artefacts, length, RATE_HZ), RATE_HZ, "%")
    return PictureActivity(
        level=level,
        movements=_typed(movements),
        artefacts=artefacts,
        too_slow=_too_slow(changes.has_frame, np.isfinite(level.values)),
        has_frame=changes.has_frame,
        brightness=changes.brightness,
        movement_counts=np.sum([np.zeros(grid), *footprints.values()], axis=0),
        footprints=footprints,
        frozen=changes.frozen,
    )


def _too_slow(has_frame: Mask, present: Mask) -> Mask:
    """Mark where frames come too seldom to follow breathing."""
    frames, time = (
        ndimage.uniform_filter1d(mask * 1.0, 10 * RATE_HZ) for mask in (has_frame, present)
    )
    return present & (frames * RATE_HZ < 0.9 * MIN_FPS * time)


def _movement(motion: TileMotion, span: slice, tiles: Mask, excess: float) -> Event:
    travel = np.zeros(2)
    for part in split_evenly(span, NOISE_WINDOW):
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
