"""Tell a fan, a curtain or a flickering lamp from a sleeper. Each has a rhythm like breathing."""

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.vision.breathing.patches import BreathingPatch
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.tiles import breathing_displacement
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT, TileMotion

_CHURNING_GREY, _ONE_WAY_GREY, _SPINNING_TILES = 2.0, 0.2, 3
_NO_RETURN = 0.7  # share of the way travelled
_LIT_GREY, _LIT_CORRELATION = 0.2, 0.5
_LIT_SHARE = 0.7  # of the motion; real breathing changes the light by up to 0.3 of it
_CORE = 0.2  # share of the clearest tile's evidence that a tile needs to give the patch its shape
_ON_BED = 0.8  # share of that shape
_SIDEWAYS = 0.7  # share of the patch's motion
_TALL = 1 / 3  # share of the picture's height
_MARGIN = 0.15  # share of the picture, at the top and at each side
_CLOCKWORK, _CLOCKWORK_S = 0.01, 45  # a living rate varies by more than this share in this time
_ECHO = 0.02  # as a share of the rate


def reject_interference(
    patches: list[BreathingPatch], motion: TileMotion, spell: StillPeriod, bed: Mask
) -> list[BreathingPatch]:
    """The patches whose rhythm nothing but breathing explains.

    `bed` holds the tiles of a bed that the user marked or that is plain to see, if any.
    """
    evidence, kept, movers = (
        np.sum(spell.maps, axis=0),
        list[BreathingPatch](),
        list[BreathingPatch](),
    )
    for patch in patches:
        window = motion[spell.clearest(patch.tiles[0])]
        window = window[window[:, BRIGHTNESS, 0, 0] >= 0]
        is_mover = (
            _spins(patch, window)
            or _creeps(patch, window)
            or _follows_the_light(patch, window)
            or _sways(patch, evidence, bed)
        )
        (movers if is_mover else kept).append(patch)
    # Through the encoder's bit rate, a strong mover sets far parts of the picture moving too.
    return [
        patch
        for patch in kept
        if not any(
            np.mean(patch.discord(mover)[patch.track.seen] < _ECHO) > 0.7 for mover in movers
        )
    ]


def _spins(patch: BreathingPatch, window: Floats) -> bool:
    """Blades either change the picture too fast for flow to follow, or flow one way for ever."""
    least = np.percentile(window[:, RESIDUAL], 20, axis=0)
    flow = np.median(np.linalg.norm(window[:, SHIFT], axis=1), axis=0)
    net_flow = np.linalg.norm(np.median(window[:, SHIFT], axis=0), axis=0)
    spinning = least > np.maximum(flow / 2, np.fmax(_CHURNING_GREY, 3 * np.median(least)))
    spinning |= net_flow > np.maximum(0.8 * flow, _ONE_WAY_GREY)
    return bool(spinning[_around(patch, 2)].sum() >= _SPINNING_TILES)


def _creeps(patch: BreathingPatch, window: Floats) -> bool:
    """An encoder passes a slowly sliding cover on in even steps, but none of them goes back."""
    steps = np.tensordot(_shifts(patch, window), patch.weights)
    return bool(abs(steps.sum()) > _NO_RETURN * np.abs(steps).sum())


def _follows_the_light(patch: BreathingPatch, window: Floats) -> bool:
    """Motion only carries brightness from tile to tile, but a lamp changes that of a whole area."""
    area = window[:, BRIGHTNESS][:, *_around(patch, 3)]
    light = breathing_displacement(np.median(np.diff(area, axis=0), axis=(1, 2)))
    shifts = _shifts(patch, window[1:])
    if light.std() < max(_LIT_GREY, _LIT_SHARE * breathing_displacement(shifts[:, :, 0]).std()):
        return False
    # An encoder shows the change late, and in steps that add overtones.
    waves = np.exp(1j * np.angle(hilbert(light))[:, None] * np.arange(1, 4))
    causes, path = (
        np.hstack([waves.real, waves.imag]),
        np.tensordot(breathing_displacement(shifts), patch.weights),
    )
    return bool(np.std(causes @ np.linalg.lstsq(causes, path)[0]) > _LIT_CORRELATION * path.std())


def _sways(patch: BreathingPatch, evidence: Floats, bed: Mask) -> bool:
    """A curtain is tall, and a machine keeps perfect time. Either needs one more sign."""
    rows, columns = grid = patch.members.shape
    strong = (evidence >= _CORE * evidence[patch.tiles[0]]).reshape(grid)
    core = patch.members & strong
    if bed.any():  # patches are then sought only near it, but a curtain goes on beyond that
        core = ndimage.binary_propagation(core, mask=strong & ~bed)
    on_bed = bed[core].mean() >= _ON_BED
    height, width = np.ptp(np.nonzero(core), axis=1) + 1
    row, column = np.add(np.unravel_index(patch.tiles[0], grid), 0.5) / (rows, columns)
    rates_bpm = patch.track.rates_bpm[patch.track.seen]
    slow, fast = np.percentile(rates_bpm, (20, 80))

    is_clockwork = len(rates_bpm) > _CLOCKWORK_S * RATE_HZ and fast < (1 + _CLOCKWORK) * slow
    is_tall = not on_bed and height >= max(_TALL * rows, 1.5 * width)
    is_sideways = np.sum(patch.weights[0] ** 2) > _SIDEWAYS * np.sum(patch.weights**2)
    is_at_edge = not on_bed and min(row, column, 1 - column) < _MARGIN
    return bool((is_clockwork or is_tall) and (is_sideways or is_at_edge))


def _shifts(patch: BreathingPatch, window: Floats) -> Floats:
    """The steps of the patch's tiles, shape (samples, 2, tiles)."""
    return window[:, SHIFT].reshape(len(window), 2, -1)[:, :, patch.tiles]


def _around(patch: BreathingPatch, reach: int) -> tuple[slice, ...]:
    """The tiles near the patch's clearest one."""
    centre = np.unravel_index(patch.tiles[0], patch.members.shape)
    return tuple(slice(max(each - reach, 0), each + reach + 1) for each in centre)
