"""Frame differencing: how much each tile changed, and whether it moved as no breath does.

Differences are divided by the local brightness, so that the far side of the bed counts as much
as the side near the lamp (Liao and Yang 2008). Breathing is told apart as the smooth shift of a
surface that comes back (Wang et al. 2006): a tile has moved if flow does not explain its change,
or if it does not return.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.threads import MapFunction
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import fixed_blocks
from somnocam.vision.activity.artefacts import DARK_OFFSET_GREY, SceneSignals, measure_scene
from somnocam.vision.flow import (
    BRIGHTNESS,
    NO_FRAME,
    RESIDUAL,
    SHIFT,
    TEXTURE,
    TileMotion,
    flow_px,
)
from somnocam.vision.light import find_screens

# Judgement: noise is estimated anew for each window of this many samples.
NOISE_WINDOW = 120 * RATE_HZ
# Judgement: a tile has moved if its unexplained change passes the noise by this many grey levels,
# plus the change that a shift of this many pixels would make.
_MOVED_GREY = 0.75
_MOVED_PX = 0.12
# Judgement: a tile has not returned if its mean place over this time is this far from where it was.
_RETURN_S = 12
_RELOCATED_PX = 6.0
# Judgement: a tile with a smaller residual repeats its last picture.
_FROZEN_GREY = 0.05
# Judgement: a tile that shows a screen in this many windows is taken to show one all night.
_MIN_SCREEN_WINDOWS = 2


class LitScreens(NamedTuple):
    """Some samples, and the tiles that show a screen during them: shape (rows, columns)."""

    span: slice
    tiles: Mask


@dataclass(frozen=True)
class FrameDifferences:
    """The result of frame differencing, over a night or a part of one.

    Attributes
    ----------
    level
        At each sample, the mean change above noise, in percent of the brightness. NaN in a gap.
    moved_bits
        A bit for each tile that moved, as `np.packbits` gives them: shape (samples, tiles / 8).
    has_frame
        Whether each sample brought a new picture.
    brightness
        The mean grey level of each tile, with shape (rows, columns).
    frozen_share
        The share of the time for which the typical tile repeats its last picture.
    scene
        The signals from which artefacts are found.
    screens
        The screens, whose tiles are left out of `level` and `moved_bits` while they are on.
    """

    level: Floats
    moved_bits: NDArray[np.uint8]
    has_frame: Mask
    brightness: Floats
    frozen_share: float
    scene: SceneSignals
    screens: list[LitScreens]


def measure_differences(
    motion: TileMotion, region: Mask | None = None, map_pieces: MapFunction = map
) -> FrameDifferences:
    """Return the frame differences of a night, measured two minutes at a time.

    `level` is that of the tiles in `region`, a mask of shape (rows, columns), or of them all.
    """
    windows = fixed_blocks(len(motion), NOISE_WINDOW)
    parts = list(map_pieces(partial(_measure_window, motion, region), windows))
    frame_counts = np.array([part.has_frame.sum() for part in parts])
    weights = frame_counts / max(frame_counts.sum(), 1)
    moved_bits = np.concatenate([part.moved_bits for part in parts])
    screens = [lit for part in parts for lit in part.screens]
    # A screen stays where it is through its quiet scenes, in which it looks like a restless limb.
    is_screen = np.sum([lit.tiles for lit in screens], axis=0) >= _MIN_SCREEN_WINDOWS
    if is_screen.any():
        moved_bits &= ~np.packbits(is_screen)
    return FrameDifferences(
        level=np.concatenate([part.level for part in parts]),
        moved_bits=moved_bits,
        has_frame=np.concatenate([part.has_frame for part in parts]),
        brightness=np.tensordot(weights, np.array([part.brightness for part in parts]), 1),
        frozen_share=float(weights @ [part.frozen_share for part in parts]),
        scene=SceneSignals.concatenate([part.scene for part in parts]),
        screens=screens,
    )


def _measure_window(motion: TileMotion, region: Mask | None, window: slice) -> FrameDifferences:
    """Return the frame differences of one window, against that window's own noise."""
    samples = motion[window]
    length, _, rows, columns = samples.shape
    light = samples[:, BRIGHTNESS, 0, 0]
    is_filmed = np.isfinite(light)
    has_frame = is_filmed & (light != NO_FRAME)
    frames = samples[has_frame]
    scene = measure_scene(frames, has_frame)
    if not has_frame.any():
        return FrameDifferences(
            level=np.full(length, np.nan),
            moved_bits=np.zeros((length, math.ceil(rows * columns / 8)), np.uint8),
            has_frame=has_frame,
            brightness=np.zeros((rows, columns)),
            frozen_share=0,
            scene=scene,
            screens=[],
        )

    change, has_moved = _tile_changes(frames)
    seconds, first_frames = np.unique(np.flatnonzero(has_frame) // RATE_HZ, return_index=True)
    log_light = scene.log_light[seconds].reshape(-1, rows, columns)
    is_screen = find_screens(log_light, has_moved[first_frames])
    change[:, is_screen] = 0
    has_moved[:, is_screen] = False
    mean_change = change.mean(axis=(1, 2), where=True if region is None else region)
    moved_bits = np.packbits(has_moved.reshape(len(frames), -1), axis=1)
    # Between the frames of a slow camera, the last frame's values are held.
    last_frame = np.maximum(np.cumsum(has_frame) - 1, 0)
    frozen_shares = np.mean(frames[:, RESIDUAL] < _FROZEN_GREY, axis=0)
    return FrameDifferences(
        level=np.where(is_filmed, 100 * mean_change[last_frame], np.nan).astype(float),
        moved_bits=moved_bits[last_frame] * is_filmed[:, None],
        has_frame=has_frame,
        brightness=frames[:, BRIGHTNESS].mean(axis=0),
        frozen_share=float(np.median(frozen_shares)),
        scene=scene,
        screens=[LitScreens(window, is_screen)] if is_screen.any() else [],
    )


def _tile_changes(frames: Floats) -> tuple[Floats, Mask]:
    """Return each tile's change above its noise, and whether it moved as no breath does.

    Both have the shape (frames, rows, columns). The change is a share of the tile's brightness.
    """
    shift = np.linalg.norm(frames[:, SHIFT], axis=1)
    residual = frames[:, RESIDUAL]
    change = _median_of_three(np.hypot(shift, residual))
    unexplained = _median_of_three(residual - 0.25 * shift)

    # While the light changes, an encoder catches up block by block, which looks like motion.
    light = frames[:, BRIGHTNESS].reshape(len(frames), -1)
    light_step = np.abs(fast_percentile(np.diff(light, axis=0, prepend=light[:1]), 50, axis=1))
    light_noise = ndimage.maximum_filter1d(light_step, 5)[:, None, None]
    noise = 3 * fast_percentile(change, 20, axis=0) + light_noise

    is_unexplained = unexplained > 0.8 * noise + _MOVED_GREY + _MOVED_PX * frames[:, TEXTURE]
    is_relocated = (change > noise + 2 * _MOVED_GREY) & (_relocation_px(frames) > _RELOCATED_PX)
    relative_change = np.maximum(change - noise, 0) / (frames[:, BRIGHTNESS] + DARK_OFFSET_GREY)
    return relative_change, is_unexplained | is_relocated


def _relocation_px(frames: Floats) -> Floats:
    """Return how far each tile's mean place over the next 12 s lies from that over the last 12 s.

    The shape is (frames, rows, columns).
    """
    size = _RETURN_S * RATE_HZ
    flow = flow_px(frames).astype(np.float32)
    series = flow.reshape(len(flow), -1)
    # Two running means of the flow make a triangle, which is that difference over its length.
    for _ in range(2):
        cv2.blur(series, (1, size), series, borderType=cv2.BORDER_CONSTANT)
    return size * np.linalg.norm(series.reshape(flow.shape), axis=1)


def _median_of_three(values: Floats) -> Floats:
    """Return the running median of three frames, for values of shape (frames, rows, columns).

    This removes a keyframe, a clock's tick or the switching of a lamp, which last for only one.
    """
    padded = np.pad(values, ((1, 1), (0, 0), (0, 0)))
    before = padded[:-2]
    after = padded[2:]
    return np.clip(values, np.minimum(before, after), np.maximum(before, after))
