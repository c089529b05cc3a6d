"""Tell a fan, a curtain or a flickering lamp from a sleeper. Each has a rhythm like breathing."""

import numpy as np

from somnocam.types import Floats
from somnocam.vision.flow import BRIGHTNESS, RATE_HZ, RESIDUAL, SHIFT
from somnocam.vision.patches import Patch
from somnocam.vision.tiles import displacement

_CHURNING_GREY, _CHURNING_TILES = 2.0, 3
_LIT_CORRELATION, _LIT_SIZE = 0.5, 0.5
_SIDEWAYS = 0.7  # share of the patch's motion
_TALL = 1 / 3  # share of the picture's height
_MARGIN = 0.15  # share of the picture, at the top and at each side
_CLOCKWORK, _CLOCKWORK_S = 0.01, 45  # a living rate varies by more than this share in this time


def is_lifeless(patch: Patch, window: Floats, *, on_bed: bool) -> bool:
    """Whether something other than breathing explains a patch's rhythm.

    `window` is tile motion in which that rhythm shows. `on_bed` says that the patch lies on a bed
    that the user marked or that is plain to see.
    """
    window = window[window[:, BRIGHTNESS, 0, 0] >= 0]
    return _spins(patch, window) or _follows_the_light(patch, window) or _sways(patch, on_bed)


def _spins(patch: Patch, window: Floats) -> bool:
    """Blades change the picture all the time, in a way that flow cannot follow."""
    least = np.percentile(window[:, RESIDUAL], 20, axis=0)
    flow = np.median(np.linalg.norm(window[:, SHIFT], axis=1), axis=0)
    churning = least > np.maximum(flow / 2, max(_CHURNING_GREY, 3 * np.median(least)))
    return bool(churning[_around(patch, 2)].sum() >= _CHURNING_TILES)


def _follows_the_light(patch: Patch, window: Floats) -> bool:
    """Motion only carries brightness from tile to tile, but a lamp changes that of a whole area."""
    area = window[:, BRIGHTNESS][:, *_around(patch, 3)]
    light = displacement(np.median(np.diff(area, axis=0), axis=(1, 2)))
    shifts = window[1:, SHIFT].reshape(len(light), 2, -1)[:, :, patch.tiles]
    path = displacement(np.tensordot(shifts, patch.weights / np.linalg.norm(patch.weights)))
    # An encoder shows the change late, and perhaps by a quarter of a cycle.
    causes = np.column_stack([light, np.gradient(light)])
    followed = causes @ np.linalg.lstsq(causes, path)[0]
    return bool(
        followed.std() > _LIT_CORRELATION * path.std()
        and light.std() > _LIT_SIZE * displacement(shifts[:, :, 0]).std()
    )


def _sways(patch: Patch, on_bed: bool) -> bool:
    """A curtain is tall, and a machine keeps perfect time. Either needs one more sign."""
    rows, columns = patch.members.shape
    height, width = np.ptp(np.nonzero(patch.members), axis=1) + 1
    row, column = np.add(np.unravel_index(patch.tiles[0], (rows, columns)), 0.5) / (rows, columns)
    rates_bpm = patch.track.rates_bpm[patch.track.seen]
    slow, fast = np.percentile(rates_bpm, (20, 80))

    is_clockwork = len(rates_bpm) > _CLOCKWORK_S * RATE_HZ and fast < (1 + _CLOCKWORK) * slow
    is_tall = not on_bed and height >= max(_TALL * rows, 1.5 * width)
    is_sideways = np.sum(patch.weights[0] ** 2) > _SIDEWAYS * np.sum(patch.weights**2)
    is_at_edge = not on_bed and min(row, column, 1 - column) < _MARGIN
    return bool((is_clockwork or is_tall) and (is_sideways or is_at_edge))


def _around(patch: Patch, reach: int) -> tuple[slice, ...]:
    """The tiles near the patch's clearest one."""
    centre = np.unravel_index(patch.tiles[0], patch.members.shape)
    return tuple(slice(max(each - reach, 0), each + reach + 1) for each in centre)
