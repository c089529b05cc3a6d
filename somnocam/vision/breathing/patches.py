"""Pool the tiles that move together, and keep the patches that hold a breathing rhythm.

One tile can sway a few times by chance. Breathing stays in one place, moves its neighbours in
step, and keeps a slowly drifting rate, so its evidence grows with every breath.

The tile with most evidence is the *seed* of a patch. Other tiles join as far as they move with it,
and far ones must also show a rhythm of their own. A tile whose own rhythm is clear must follow the
seed closely, because two things with nearly the same rate agree a little by chance.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.threads import MapFunction
from somnocam.vision.breathing.rhythm import (
    EVIDENCE_GATE,
    RATES_BPM,
    RateTrack,
    rhythm_evidence,
    track_rate,
)
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.tiles import TileSteps, tile_steps
from somnocam.vision.flow import TileMotion

OWN_ZONE = 0
NO_ZONE = -1

# Judgement: the most patches in a period, and the most of them that are sought in faint tiles.
_MAX_PATCHES = 10
_MAX_FAINT_PATCHES = 4
# Judgement: the most tiles in a patch, and windows from which it is grown.
_MAX_TILES = 48
_MAX_WINDOWS = 8
# Judgement: the evidence that a tile needs to be a seed.
_MIN_SEED_EVIDENCE = 0.3
# Judgement: a seed is faint if it has less evidence than this in all, or than this in a window.
_FAINT_SEED_EVIDENCE = 2 * EVIDENCE_GATE
_FAINT_WINDOW_EVIDENCE = 0.7
# Judgement: the squared correlations with the seed over which a tile goes from no weight to full.
_AGREEMENT_RANGE = (0.05, 0.3)
# Judgement: both are higher by up to this much, as the tile's own evidence in a window grows.
_EXTRA_AGREEMENT = 0.3
_CLEAR_EVIDENCE_RANGE = (1.5, 4.0)
# Judgement: a patch explains a tile that agrees by this much. Other clear tiles stay free.
_EXPLAINED_AGREEMENT = 0.4
# Judgement: the range of weights for a far tile's own evidence in a window.
_OWN_EVIDENCE_RANGE = (0.2, 1.0)
# Judgement: the side of the square around a seed in which tiles need no evidence of their own.
_NEIGHBOURHOOD_TILES = 5
# Judgement: the widest gap within a patch.
_MAX_GAP_TILES = 4
# Judgement: how much more a tile's noise lowers its weight than its motion does.
_NOISE_PENALTY = 30.0
# Judgement: the standard deviation of the filter around the seed's rate, in its logarithm.
_FILTER_WIDTH = 0.4


class BreathingPatch(NamedTuple):
    """Tiles that move together, to the rhythm of breathing.

    Attributes
    ----------
    tiles
        The flat indices of those that are pooled, with the clearest first.
    weights
        Their weights in the pooled motion, with shape (2, tiles).
    members, core
        All the tiles that follow the rhythm, and those of them whose motion it explains. Both are
        masks of shape (rows, columns).
    steps, track
        The pooled motion and its rate, from the start of the still period.
    """

    tiles: Indices
    weights: Floats
    members: Mask
    core: Mask
    steps: Floats
    track: RateTrack

    @property
    def power(self) -> float:
        """The mean square of the pooled steps, in a unit that all patches share."""
        return float(np.mean(self.steps**2) / (np.sum(self.weights**2) + 1e-20))

    @property
    def clearest_tile(self) -> tuple[int, int]:
        """The row and the column of the tile that shows the rhythm best."""
        return divmod(int(self.tiles[0]), self.members.shape[1])

    def rate_mismatch(self, other: "BreathingPatch") -> Floats:
        """Return the share by which the faster rate misses a multiple of the slower: (samples,).

        Multiples count because a fold in the cover can move twice or three times in each breath.
        The result is NaN unless both patches have a rhythm.
        """
        slower, faster = np.sort([self.track.rates_bpm, other.track.rates_bpm], axis=0)
        ratio = faster / slower
        return np.abs(np.log(ratio / np.round(ratio)))


class _TilePool(NamedTuple):
    """A `BreathingPatch` whose rate has yet to be tracked."""

    tiles: Indices
    weights: Floats
    members: Mask
    core: Mask


def find_patches(
    motion: TileMotion,
    period: StillPeriod,
    zones: Indices,
    gate: float = EVIDENCE_GATE,
    map_pieces: MapFunction = map,
) -> list[BreathingPatch]:
    """Return the patches that breathe during a still period, with the most evidence first.

    `zones` numbers the parts of the picture, with shape (rows, columns), and each patch lies within
    one. Faint breathing is sought only in `OWN_ZONE`, and nothing in `NO_ZONE`. `gate` is as in
    `track_rate`.
    """
    pools = list(_grow_pools(motion, period, zones))
    if not pools:
        return []
    length = period.span.stop - period.span.start
    steps = np.zeros((len(pools), length), np.float32)
    noise = np.zeros((len(pools), length), np.float32)
    is_valid = np.zeros(length, bool)
    pooled_windows = map_pieces(partial(_pool_window, motion, pools), period.windows)
    for window, (window_steps, window_noise) in zip(period.windows, pooled_windows, strict=True):
        during = period.relative(window)
        steps[:, during] = window_steps
        noise[:, during] = window_noise
        is_valid[during] = True

    patches = []
    for index, pool in enumerate(pools):
        track = track_rate(steps[index], noise[index], is_valid, gate)
        if track.seen.any():
            patches.append(BreathingPatch(*pool, steps[index], track))
    return sorted(patches, key=lambda patch: -patch.track.total_evidence)


def _pool_window(
    motion: TileMotion, pools: Sequence[_TilePool], window: slice
) -> tuple[Floats, Floats]:
    """Return each pool's steps and noise power over one window. Both are (pools, samples)."""
    tiles = tile_steps(motion[window], np.concatenate([pool.tiles for pool in pools]))
    steps = np.empty((len(pools), len(tiles.steps)), np.float32)
    noise = np.empty_like(steps)
    start = 0
    for index, pool in enumerate(pools):
        own = slice(start, start + len(pool.tiles))
        start = own.stop
        steps[index] = np.tensordot(tiles.steps[:, :, own], pool.weights)
        # An encoder treats neighbouring tiles alike, so pooling is not trusted to lessen noise.
        weight_sizes = np.linalg.norm(pool.weights, axis=0)
        noise[index] = (np.sqrt(tiles.noise[:, own]) @ weight_sizes) ** 2
    return steps, noise


def _grow_pools(motion: TileMotion, period: StillPeriod, zones: Indices) -> Iterator[_TilePool]:
    """Yield a pool grown from the tile with most evidence, and so on with those that are left."""
    evidence_maps = np.array(period.evidence_maps)
    is_free = zones != NO_ZONE
    seed_evidence = evidence_maps.sum(axis=0) * is_free.ravel()
    is_faint = seed_evidence < max(
        _FAINT_SEED_EVIDENCE, _FAINT_WINDOW_EVIDENCE * len(evidence_maps)
    )
    seed_evidence[is_faint & (zones.ravel() != OWN_ZONE)] = 0
    is_clear = evidence_maps.mean(axis=0).reshape(zones.shape) > _CLEAR_EVIDENCE_RANGE[0]
    own_count = 0
    steps_by_window: dict[int, TileSteps] = {}
    for _ in range(_MAX_PATCHES):
        seed = int(seed_evidence.argmax())
        is_enough = is_faint[seed] and own_count >= _MAX_FAINT_PATCHES
        if is_enough or seed_evidence[seed] < _MIN_SEED_EVIDENCE:
            return
        own_count += zones.flat[seed] == OWN_ZONE
        clearest = np.argsort(-evidence_maps[:, seed], kind="stable")[:_MAX_WINDOWS].tolist()
        for index in clearest:
            if index not in steps_by_window:
                steps_by_window[index] = tile_steps(motion[period.windows[index]])

        # Some tiles agree with any rhythm by chance, so all but neighbours must show their own.
        is_seed = np.arange(zones.size).reshape(zones.shape) == seed
        is_neighbour = ndimage.maximum_filter(is_seed, _NEIGHBOURHOOD_TILES)
        own_evidence = evidence_maps[clearest].mean(axis=0).reshape(zones.shape)
        own_rhythm = np.interp(own_evidence, _OWN_EVIDENCE_RANGE, (0, 1))
        eligibility = np.maximum(own_rhythm, is_neighbour) * (is_free & (zones == zones.flat[seed]))
        clarity = np.interp(own_evidence, _CLEAR_EVIDENCE_RANGE, (0, 1))

        windows = [steps_by_window[index] for index in clearest]
        pool = _grow_pool(seed, windows, eligibility, clarity)
        # A clear rhythm that the pool does not explain may be that of somebody who lies close.
        is_unexplained = is_clear & ~pool.core
        seed_evidence[(ndimage.maximum_filter(pool.members, 3) & ~is_unexplained).ravel()] = 0
        is_free &= ~pool.members | is_unexplained
        yield pool


def _grow_pool(
    seed: int, windows: list[TileSteps], eligibility: Floats, clarity: Floats
) -> _TilePool:
    """Return the tiles that follow the seed's rhythm, each weighted by how well it does.

    `eligibility` scales each tile's weight, and `clarity` says how clear its own rhythm is. Both
    run from 0 to 1, with shape (rows, columns).
    """
    filtered = np.concatenate([_filter_at_seed_rate(window, seed) for window in windows])
    power = np.sum(filtered**2, axis=(0, 1)) + 1e-12
    noise = sum(
        np.sum(window.steps**2, axis=(0, 1)) + _NOISE_PENALTY * window.noise.sum(axis=0)
        for window in windows
    )
    # The reference is first the seed's motion in its main direction, and then the pool's.
    seed_steps = filtered[:, :, seed]
    _, directions = np.linalg.eigh(seed_steps.T @ seed_steps)
    reference = seed_steps @ directions[:, -1]
    for _ in range(2):
        shared = np.tensordot(reference / (np.linalg.norm(reference) + 1e-12), filtered, 1)
        agreement = np.sum(shared**2, axis=0) / power
        excess = agreement - _EXTRA_AGREEMENT * clarity.ravel()
        trust = np.interp(excess, _AGREEMENT_RANGE, (0, 1)) * eligibility.ravel()
        trust[seed] = 1
        members = _connected_tiles(seed, trust.reshape(eligibility.shape) > 0)
        weights = shared * trust * members.ravel() / noise
        reference = np.tensordot(filtered, weights)
    strength = np.sum(weights * shared, axis=0)
    tiles = np.argsort(-strength, kind="stable")[: min(members.sum(), _MAX_TILES)]
    core = members & (agreement.reshape(members.shape) >= _EXPLAINED_AGREEMENT)
    core.flat[seed] = True
    return _TilePool(tiles, weights[:, tiles].astype(np.float32), members, core)


def _filter_at_seed_rate(window: TileSteps, seed: int) -> Floats:
    """Return all tiles' steps, filtered to about an octave around the seed's rate.

    The shape is (samples, 2, tiles), and the seed's own steps have a norm of 1.
    """
    length = len(window.steps)
    evidence = rhythm_evidence(
        window.steps[:, :, [seed]],
        window.noise[:, [seed]],
        valid=np.ones(length, bool),
        moments=np.array([length // 2]),
    )
    rate_ratios = 60 * fft.rfftfreq(length, 1 / RATE_HZ) / RATES_BPM[evidence.argmax()]
    gains = np.exp(-0.5 * (np.log(rate_ratios + 1e-9) / _FILTER_WIDTH) ** 2).astype(np.float32)
    filtered = fft.irfft(fft.rfft(window.steps, axis=0) * gains[:, None, None], length, axis=0)
    return filtered / (np.linalg.norm(filtered[:, :, seed]) + 1e-9)


def _connected_tiles(seed: int, tiles: Mask) -> Mask:
    """Return the tiles of a mask that can be reached from the seed across short gaps."""
    labels, _ = ndimage.label(ndimage.maximum_filter(tiles, _MAX_GAP_TILES))
    return tiles & (labels == labels.flat[seed])
