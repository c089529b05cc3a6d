"""Tell what moves a patch: a machine or a draught, the light, or perhaps something living.

A fan, a sliding cover, a curtain and a lamp can each have a rhythm like breathing. These tests
look at one still period. `grouping` judges what is left by the whole night.
"""

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.sources import SourceKind
from somnocam.vision.breathing.patches import BreathingPatch
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.tiles import breathing_displacement
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT, TileMotion, has_new_frame

# Judgement: a patch is judged by this many of its clearest windows.
_JUDGED_WINDOWS = 3
# Judgement: a fan shows as this many tiles with a steady residual, or a steady net flow, of at
# least these grey levels.
_MIN_FAN_TILES = 3
_FAN_RESIDUAL_GREY = 2.0
_FAN_NET_FLOW_GREY = 0.2
# Judgement: a cover slides if it ends up further away than this share of the way that it travelled.
_NO_RETURN_SHARE = 0.7
# Judgement: a lamp changes the light by this many grey levels, and by this share of the motion.
# Real breathing changes the light by up to 0.3 of its motion.
_MIN_LAMP_GREY = 0.2
_MIN_LAMP_SHARE = 0.7
# Judgement: the least correlation between a lamp's rhythm and the motion that it causes.
_MIN_LAMP_CORRELATION = 0.5
# Judgement: the share of the clearest tile's evidence that a tile needs to give a patch its shape.
_CORE_EVIDENCE_SHARE = 0.2
# Judgement: a patch lies on the bed if this share of that shape does.
_ON_BED_SHARE = 0.8
# Judgement: a patch moves sideways if that is this share of its motion.
_SIDEWAYS_SHARE = 0.7
# Judgement: a tall patch spans this share of the picture's height, and this many times its width.
_TALL_SHARE = 1 / 3
_TALL_ASPECT = 1.5
# Judgement: the edge is this share of the picture, at the top and at each side.
_EDGE_SHARE = 0.15
# Judgement: a living thing's rate varies by more than this share in this time.
_MIN_RATE_VARIATION = 0.01
_RATE_VARIATION_S = 45


def classify_patch(
    patch: BreathingPatch, motion: TileMotion, period: StillPeriod, bed: Mask
) -> SourceKind:
    """Return "machine" or "light", or "sleeper" if nothing but breathing explains a patch's rhythm.

    `bed` has the shape (rows, columns). It marks the tiles of a bed that the user gave or that is
    plain to see, and none otherwise.
    """
    if _is_curtain(patch, np.sum(period.evidence_maps, axis=0), bed):
        return "machine"
    windows = period.clearest_windows(patch.tiles[0], _JUDGED_WINDOWS)
    kinds: list[SourceKind] = []
    for window in windows:
        samples = motion[window]
        kinds.append(_classify_window(patch, samples[has_new_frame(samples)]))
        # The clearest window can speak for a sleeper alone. Against one, it needs a majority,
        # because an exposure that swings for a moment also makes a clear window.
        if kinds[0] == "sleeper":
            return "sleeper"
    return "sleeper" if kinds.count("sleeper") > len(kinds) / 2 else kinds[0]


def keeps_perfect_time(patch: BreathingPatch) -> bool:
    """Return whether a patch's rate is steadier than that of any living thing."""
    rates_bpm = patch.track.rates_bpm[patch.track.seen]
    if len(rates_bpm) <= _RATE_VARIATION_S * RATE_HZ:
        return False
    slow_bpm, fast_bpm = np.percentile(rates_bpm, (20, 80))
    return bool(fast_bpm < (1 + _MIN_RATE_VARIATION) * slow_bpm)


def _classify_window(patch: BreathingPatch, frames: Floats) -> SourceKind:
    if _is_fan(patch, frames) or _is_sliding_cover(patch, frames):
        return "machine"
    return "light" if _is_lamp(patch, frames) else "sleeper"


def _is_fan(patch: BreathingPatch, frames: Floats) -> bool:
    """Return whether a patch lies at a fan's blades.

    They either change the picture too fast for flow to follow, or flow one way for ever.
    """
    steady_residual = np.percentile(frames[:, RESIDUAL], 20, axis=0)
    flow = np.median(np.linalg.norm(frames[:, SHIFT], axis=1), axis=0)
    net_flow = np.linalg.norm(np.median(frames[:, SHIFT], axis=0), axis=0)
    residual_limit = np.fmax(_FAN_RESIDUAL_GREY, 3 * np.median(steady_residual))
    is_too_fast = steady_residual > np.maximum(flow / 2, residual_limit)
    flows_one_way = net_flow > np.maximum(0.8 * flow, _FAN_NET_FLOW_GREY)
    is_blade = is_too_fast | flows_one_way
    return bool(is_blade[_tiles_around(patch, 2)].sum() >= _MIN_FAN_TILES)


def _is_sliding_cover(patch: BreathingPatch, frames: Floats) -> bool:
    """Return whether nearly all of a patch's steps go one way.

    An encoder passes a slowly sliding cover on in even steps, but none of them goes back.
    """
    steps = np.tensordot(_patch_shifts(patch, frames), patch.weights)
    return bool(abs(steps.sum()) > _NO_RETURN_SHARE * np.abs(steps).sum())


def _is_lamp(patch: BreathingPatch, frames: Floats) -> bool:
    """Return whether a patch follows the brightness of the area around it.

    Motion only carries brightness from tile to tile, but a lamp changes that of a whole area.
    """
    rows, columns = _tiles_around(patch, 3)
    light_steps = np.diff(frames[:, BRIGHTNESS, rows, columns], axis=0)
    light = breathing_displacement(np.median(light_steps, axis=(1, 2)))
    shifts = _patch_shifts(patch, frames[1:])
    clearest_path = breathing_displacement(shifts[:, :, 0])
    if light.std() < max(_MIN_LAMP_GREY, _MIN_LAMP_SHARE * clearest_path.std()):
        return False
    # An encoder shows the change late, and in steps that add overtones. So the patch's motion is
    # fitted with the first three harmonics of the light's phase.
    phase = np.angle(hilbert(light))
    harmonics = np.exp(1j * phase[:, None] * np.arange(1, 4))
    regressors = np.hstack([harmonics.real, harmonics.imag])
    path = np.tensordot(breathing_displacement(shifts), patch.weights)
    fitted = regressors @ np.linalg.lstsq(regressors, path)[0]
    return bool(fitted.std() > _MIN_LAMP_CORRELATION * path.std())


def _is_curtain(patch: BreathingPatch, evidence: Floats, bed: Mask) -> bool:
    """Return whether a patch is a curtain or a swinging fan. `evidence` has a value for each tile.

    A curtain is tall, and a machine keeps perfect time. Either needs one more sign: it moves
    sideways, or lies at the picture's edge. Height and place do not count on a known bed.
    """
    rows, columns = patch.members.shape
    is_strong = evidence >= _CORE_EVIDENCE_SHARE * evidence[patch.tiles[0]]
    is_strong = is_strong.reshape(rows, columns)
    core = patch.members & is_strong
    if bed.any():
        # Patches are then sought only near the bed, but a curtain goes on beyond that.
        core = ndimage.binary_propagation(core, mask=is_strong & ~bed)
    is_on_bed = bed[core].mean() >= _ON_BED_SHARE

    height, width = np.ptp(np.nonzero(core), axis=1) + 1
    is_tall = not is_on_bed and height >= max(_TALL_SHARE * rows, _TALL_ASPECT * width)

    row, column = patch.clearest_tile
    from_top = (row + 0.5) / rows
    from_left = (column + 0.5) / columns
    is_at_edge = not is_on_bed and min(from_top, from_left, 1 - from_left) < _EDGE_SHARE

    is_sideways = np.sum(patch.weights[0] ** 2) > _SIDEWAYS_SHARE * np.sum(patch.weights**2)
    return bool((is_tall or keeps_perfect_time(patch)) and (is_sideways or is_at_edge))


def _patch_shifts(patch: BreathingPatch, frames: Floats) -> Floats:
    """Return the shifts of a patch's tiles, with shape (frames, 2, tiles)."""
    return frames[:, SHIFT].reshape(len(frames), 2, -1)[:, :, patch.tiles]


def _tiles_around(patch: BreathingPatch, reach: int) -> tuple[slice, slice]:
    """Return the rows and the columns within `reach` tiles of a patch's clearest one."""
    row, column = patch.clearest_tile
    rows = slice(max(row - reach, 0), row + reach + 1)
    columns = slice(max(column - reach, 0), column + reach + 1)
    return rows, columns
