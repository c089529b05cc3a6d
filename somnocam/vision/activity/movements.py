"""Find the movements in frame differences.

A movement is a stretch in which the number of moving tiles passes a threshold, and that threshold
follows the noise (Cuppens et al. 2010).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import OTHER_SOURCE, RATE_HZ
from somnocam.core.events import Event
from somnocam.core.traces import Activity
from somnocam.signals.spans import (
    bridge_gaps,
    find_runs,
    fixed_blocks,
    spans_to_mask,
    split_evenly,
)
from somnocam.vision.activity.artefacts import PASSING_OBJECT, as_passing_object, find_artefacts
from somnocam.vision.activity.differencing import (
    NOISE_WINDOW,
    FrameDifferences,
    measure_differences,
)
from somnocam.vision.flow import TileMotion, flow_px

# Judgement: breathing cannot be followed at a lower frame rate, taken over this long.
MIN_FPS = 2.0
_FRAME_RATE_WINDOW_S = 10
# Judgement: the threshold on the number of moving tiles in a picture without noise.
_MIN_MOVING_TILES = 2.5
# Judgement: a movement is over the threshold for this long, and may pause for this long.
_MIN_MOVEMENT_S = 0.6
_MAX_PAUSE_S = 1.5
# Judgement: the threshold is at least this share of the most tiles that move within such a window.
# A duvet goes on settling after a large movement, which would otherwise join it to the next.
_SETTLING_SHARE = 0.1
_SETTLING_WINDOW_S = 6
# Judgement: the limits on the share of the picture that the sleeper's body is taken to cover.
_MIN_BODY_SHARE = 0.08
_MAX_BODY_SHARE = 0.4
# Judgement: a movement is somebody else's if this many times more tiles move outside the region.
_OUTSIDE_FACTOR = 2


@dataclass(frozen=True, kw_only=True)
class PictureActivity(Activity):
    """Activity from frame differencing, with what the later steps of `vision` need to know.

    Attributes
    ----------
    has_frame, brightness, frozen_share
        As in `FrameDifferences`.
    movement_counts
        The number of movements that each tile took part in, with shape (rows, columns).
    footprints
        The tiles that took part in each movement, as a mask of that shape, by its onset in seconds.
    """

    too_slow: Mask
    has_frame: Mask
    brightness: Floats
    movement_counts: Floats
    footprints: dict[float, Mask]
    frozen_share: float


def measure_activity(motion: TileMotion) -> PictureActivity:
    """Return the activity, movements and artefacts of the whole picture."""
    return find_movements(measure_differences(motion), motion)


def find_movements(
    differences: FrameDifferences, motion: TileMotion, region: Mask | None = None
) -> PictureActivity:
    """Return the activity, with the movements in the tiles of `region` or else of all tiles.

    `region` has the shape (rows, columns). A movement that the light, the camera or a passing
    object explains becomes an artefact, and so does the edge of a larger one outside the region,
    such as a partner's pull at the cover. The level of activity is 0 during an artefact.
    """
    rows, columns = differences.brightness.shape
    moved_bits = differences.moved_bits
    if region is not None:
        moved_bits = moved_bits & np.packbits(region)
    moving_tiles = np.bitwise_count(moved_bits).sum(axis=1)
    threshold = _adaptive_threshold(moving_tiles, differences.has_frame)
    is_over = moving_tiles > threshold
    moving_outside = np.bitwise_count(differences.moved_bits).sum(axis=1) - moving_tiles
    excess_outside = moving_outside - _adaptive_threshold(moving_outside, differences.has_frame)

    movements = []
    passing_objects = []
    footprints = {}
    for span in find_runs(bridge_gaps(is_over, _MAX_PAUSE_S * RATE_HZ)):
        if is_over[span].sum() < _MIN_MOVEMENT_S * RATE_HZ:
            continue
        footprint_bits = np.bitwise_or.reduce(moved_bits[span])
        footprint = np.unpackbits(footprint_bits, count=rows * columns).reshape(rows, columns) > 0
        peak_ratio = float(np.max(moving_tiles[span] / threshold[span]))
        movement = _describe_movement(motion, span, footprint, peak_ratio)
        if excess_outside[span].max() > _OUTSIDE_FACTOR * moving_tiles[span].max():
            movement = replace(movement, rule=OTHER_SOURCE)
        passing_object = as_passing_object(motion, movement, footprint)
        if passing_object is None:
            movements.append(movement)
            footprints[movement.onset_s] = footprint
        else:
            passing_objects.append(passing_object)

    movement_counts = np.zeros((rows, columns))
    for footprint in footprints.values():
        movement_counts += footprint
    artefacts, movements = find_artefacts(differences.scene, movements)
    artefacts += passing_objects
    for movement in movements:
        if movement.rule == OTHER_SOURCE:
            artefacts.append(replace(movement, type="artefact", confidence=1.0))
    movements = [movement for movement in movements if movement.rule != OTHER_SOURCE]
    # Multiplying, unlike assigning 0, leaves the gaps as NaN.
    level = differences.level * ~spans_to_mask(artefacts, len(motion), RATE_HZ)
    return PictureActivity(
        level=Signal(level, RATE_HZ, "%"),
        movements=_classify_by_size(movements),
        artefacts=artefacts,
        too_slow=_low_frame_rate(differences.has_frame, np.isfinite(level)),
        has_frame=differences.has_frame,
        brightness=differences.brightness,
        movement_counts=movement_counts,
        footprints=footprints,
        frozen_share=differences.frozen_share,
    )


def may_shift_body(event: Event) -> bool:
    """Return whether other tiles may breathe after a movement or an artefact than before it."""
    if event.rule == OTHER_SOURCE:
        return (event.size or 0) >= _MIN_BODY_SHARE / 2
    if event.type == "artefact":
        return event.rule != PASSING_OBJECT
    return event.type == "body_movement"


def _adaptive_threshold(moving_tiles: Indices, has_frame: Mask) -> Floats:
    """Return, for each sample, the number of moving tiles that a movement must exceed."""
    threshold = np.ones(len(moving_tiles))
    for window in fixed_blocks(len(moving_tiles), NOISE_WINDOW):
        counts = moving_tiles[window][has_frame[window]]
        if counts.size:
            threshold[window] = _MIN_MOVING_TILES + 3 * np.percentile(counts, 10)
    nearby_peak = ndimage.maximum_filter1d(moving_tiles, _SETTLING_WINDOW_S * RATE_HZ)
    return np.maximum(threshold, _SETTLING_SHARE * nearby_peak)


def _low_frame_rate(has_frame: Mask, is_filmed: Mask) -> Mask:
    """Mark the samples around which frames come too seldom to follow breathing."""
    size = _FRAME_RATE_WINDOW_S * RATE_HZ
    frame_share = ndimage.uniform_filter1d(has_frame.astype(float), size)
    filmed_share = ndimage.uniform_filter1d(is_filmed.astype(float), size)
    return is_filmed & (frame_share * RATE_HZ < 0.9 * MIN_FPS * filmed_share)


def _describe_movement(
    motion: TileMotion, span: slice, footprint: Mask, peak_ratio: float
) -> Event:
    """Return a limb movement with its size and direction.

    `peak_ratio` is the largest ratio of the moving tiles to the threshold.
    """
    travel_px = np.zeros(2)
    for part in split_evenly(span, NOISE_WINDOW):
        travel_px += flow_px(motion[part])[:, :, footprint].sum(axis=(0, 2))
    right_px, down_px = travel_px
    return Event(
        onset_s=span.start / RATE_HZ,
        duration_s=(span.stop - span.start) / RATE_HZ,
        type="limb_movement",
        confidence=1 - 0.5 / peak_ratio,
        rule="change_above_noise",
        size=float(footprint.mean()),
        direction_deg=float(np.degrees(np.arctan2(-down_px, right_px)) % 360),
    )


def _classify_by_size(movements: list[Event]) -> list[Event]:
    """Return the movements, with those of at least half the body's size as body movements.

    The night's largest movements show how much of the picture the body covers.
    """
    if not movements:
        return []
    sizes = np.array([movement.size for movement in movements], float)
    body_size = np.clip(np.percentile(sizes, 95), _MIN_BODY_SHARE, _MAX_BODY_SHARE)
    classified = []
    for movement, size in zip(movements, sizes, strict=True):
        if size >= body_size / 2:
            classified.append(replace(movement, type="body_movement"))
        else:
            classified.append(movement)
    return classified
