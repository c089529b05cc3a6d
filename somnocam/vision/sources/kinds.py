"""Tell what moves a patch: a machine or a draught, the light, or perhaps something living.

A fan, a sliding cover, a curtain and a lamp can each have a rhythm like breathing. These tests
look at one still period. `grouping` judges what is left by the whole night.
"""

from itertools import product

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.sources import SourceKind
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import split_evenly
from somnocam.vision.breathing.patches import BreathingPatch
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.tiles import breathing_displacement
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT, TileMotion, has_new_frame

# Judgement: the evidence that any source but the clearest needs.
MIN_SOURCE_EVIDENCE = 2 * EVIDENCE_GATE

# Judgement: a patch is judged by this many of its clearest windows.
_JUDGED_WINDOWS = 6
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
# Judgement: the side of the areas in which a lamp is sought, and how many times stronger than it
# need be a glaring one is.
_AREA_TILES = 6
_GLARING_FACTOR = 4
# Judgement: a tile moves with a patch if their squared correlation is this.
_MIN_AGREEMENT = 0.12
# Judgement: a patch may be somebody's if this share of those tiles is where somebody may lie.
_OCCUPIED_SHARE = 0.8
# Judgement: a patch moves sideways if that is this share of its motion.
_SIDEWAYS_SHARE = 0.7
# Judgement: a tall patch spans this share of the picture's height, and this many times its width.
_TALL_SHARE = 1 / 3
_TALL_ASPECT = 1.5
# Judgement: the edge is this share of the picture, at the top and at each side. A curtain that
# hangs in from the border may reach this far.
_EDGE_SHARE = 0.15
_SIDE_SHARE = 0.25
# Judgement: a living thing's rate varies by more than these shares in these times.
_MIN_RATE_VARIATIONS = (0.01, 0.02)
_RATE_VARIATION_S = (45, 600)


def classify_patch(
    patch: BreathingPatch, motion: TileMotion, period: StillPeriod, occupied: Mask
) -> SourceKind:
    """Return "machine" or "light", or "sleeper" if nothing but breathing explains a patch's rhythm.

    `occupied` has the shape (rows, columns). It marks the tiles of a bed that the user gave or
    that is plain to see, and those around a head.
    """
    windows = []
    for window in period.clearest_windows(patch.tiles[0], _JUDGED_WINDOWS):
        samples = motion[window]
        windows.append(samples[has_new_frame(samples)])
    if _is_fan(patch, windows[0]) or _is_sliding_cover(patch, windows[0]):
        return "machine"
    if _is_lamp(patch, windows):
        return "light"
    return "machine" if _is_curtain(patch, windows[:2], occupied) else "sleeper"


def keeps_perfect_time(patch: BreathingPatch) -> bool:
    """Return whether a patch's rate is steadier than that of any living thing."""
    rates_bpm = patch.track.rates_bpm[patch.track.seen]
    seen_s = len(rates_bpm) / RATE_HZ
    if seen_s <= _RATE_VARIATION_S[0]:
        return False
    least_variation = np.interp(seen_s, _RATE_VARIATION_S, _MIN_RATE_VARIATIONS)
    slow_bpm, fast_bpm = np.percentile(rates_bpm, (20, 80))
    return bool(fast_bpm < (1 + least_variation) * slow_bpm)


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


def _is_lamp(patch: BreathingPatch, windows: list[Floats]) -> bool:
    """Return whether a patch follows the brightness around it, or that of any area with a lamp.

    Motion only carries brightness from tile to tile, but a lamp changes that of a whole area.
    Breathing may keep step with the light for a window, but hardly for several.
    """
    paths = np.vstack([breathing_displacement(_patch_shifts(patch, each[1:])) for each in windows])
    path = np.tensordot(paths, patch.weights)
    least_grey = max(_MIN_LAMP_GREY, _MIN_LAMP_SHARE * paths[:, :, 0].std())
    lights = np.vstack([_area_lights(patch, frames) for frames in windows])
    nearby = lights[:, 0]
    # Under a glaring rhythm of the light, a faint one may be what its removal left behind.
    is_faint = patch.track.total_evidence < MIN_SOURCE_EVIDENCE
    if is_faint and nearby.std() > _GLARING_FACTOR * least_grey:
        return True
    for light in (nearby, lights[:, lights.std(axis=0).argmax()]):
        if light.std() < least_grey:
            continue
        # An encoder shows the change late, and in steps that add overtones. So the patch's motion
        # is fitted with the first three harmonics of the light's phase.
        harmonics = np.exp(1j * np.angle(hilbert(light))[:, None] * np.arange(1, 4))
        regressors = np.hstack([harmonics.real, harmonics.imag])
        fitted = regressors @ np.linalg.lstsq(regressors, path)[0]
        if fitted.std() > _MIN_LAMP_CORRELATION * path.std():
            return True
    return False


def _area_lights(patch: BreathingPatch, frames: Floats) -> Floats:
    """Return the rhythm of the brightness around a patch, and then in each area of the picture.

    The shape is (frames - 1, areas).
    """
    steps = np.diff(frames[:, BRIGHTNESS], axis=0)
    rows, columns = steps.shape[1:]
    areas = [_tiles_around(patch, 3)]
    row_blocks = split_evenly(slice(0, rows), _AREA_TILES)
    column_blocks = split_evenly(slice(0, columns), _AREA_TILES)
    areas += product(row_blocks, column_blocks)
    area_steps = [
        fast_percentile(steps[:, down, across].reshape(len(steps), -1), 50, axis=1)
        for down, across in areas
    ]
    return breathing_displacement(np.transpose(area_steps))


def _is_curtain(patch: BreathingPatch, windows: list[Floats], occupied: Mask) -> bool:
    """Return whether a patch is a curtain or a swinging fan.

    A curtain is tall, and a machine keeps perfect time. Either needs one more sign: it moves
    sideways, or lies at the picture's edge. Height and place do not count where somebody may lie.
    """
    rows, columns = patch.members.shape
    is_sideways = np.sum(patch.weights[0] ** 2) > _SIDEWAYS_SHARE * np.sum(patch.weights**2)
    if is_sideways and keeps_perfect_time(patch):
        return True
    row, column = patch.clearest_tile
    from_side = min(column + 0.5, columns - column - 0.5) / columns
    is_at_edge = min((row + 0.5) / rows, from_side) < _EDGE_SHARE
    if not (is_sideways or is_at_edge or from_side < _SIDE_SHARE):
        return False

    extent = _moving_with(patch, windows)
    if occupied[extent].mean() >= _OCCUPIED_SHARE:
        return False
    height, width = np.ptp(np.nonzero(extent), axis=1) + 1
    is_tall = height >= max(_TALL_SHARE * rows, _TALL_ASPECT * width)
    reaches_border = extent[0].any() or extent[:, [0, -1]].any()
    if is_tall:
        return bool(is_sideways or is_at_edge or reaches_border)
    return is_at_edge and keeps_perfect_time(patch)


def _moving_with(patch: BreathingPatch, windows: list[Floats]) -> Mask:
    """Mark the unbroken area in which the flow or the brightness follows a patch.

    Plain cloth shows little flow, but it carries its shading along.
    """
    paths = []
    for frames in windows:
        light_steps = np.diff(frames[:, [BRIGHTNESS]], axis=0)
        paths.append(breathing_displacement(np.hstack([frames[1:, SHIFT], light_steps])))
    all_paths = np.vstack(paths)
    own = np.tensordot(_patch_shifts(patch, all_paths), patch.weights)
    shared_power = np.tensordot(own / np.linalg.norm(own), all_paths, 1) ** 2
    agreement = np.max(shared_power / (np.sum(all_paths**2, axis=0) + 1e-12), axis=0)
    follows = ndimage.median_filter(agreement, 3) > _MIN_AGREEMENT
    seed = np.zeros_like(follows)
    seed[patch.clearest_tile] = True
    start = seed | (follows & ndimage.maximum_filter(seed, 5))
    return ndimage.binary_propagation(start, np.ones((3, 3)), follows)


def _patch_shifts(patch: BreathingPatch, frames: Floats) -> Floats:
    """Return the shifts of a patch's tiles, with shape (frames, 2, tiles)."""
    return frames[:, SHIFT].reshape(len(frames), 2, -1)[:, :, patch.tiles]


def _tiles_around(patch: BreathingPatch, reach: int) -> tuple[slice, slice]:
    """Return the rows and the columns within `reach` tiles of a patch's clearest one."""
    row, column = patch.clearest_tile
    rows = slice(max(row - reach, 0), row + reach + 1)
    columns = slice(max(column - reach, 0), column + reach + 1)
    return rows, columns
