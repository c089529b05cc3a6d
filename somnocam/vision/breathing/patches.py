"""Pool the tiles that move together, and keep the patches that hold a breathing rhythm.

One tile can sway a few times by chance. Breathing stays in one place, moves its neighbours in
step, and keeps a slowly drifting rate, so its evidence grows with every breath.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.workers import ALONE, Workers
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

_MOST_PATCHES, _MOST_TILES, _MOST_WINDOWS = 4, 48, 8
_AGREEING = 0.05, 0.3  # squared correlations over which a tile goes from left out to full weight
_OWN = 0.2, 1.0  # the same for a far tile's own evidence in a window
_LEAST = 0.3  # the evidence that a tile needs to start a patch
_NEAR_TILES, _GAP_TILES = 5, 4
_WARY = 30.0  # how much more a tile's noise lowers its weight than its motion does


class BreathingPatch(NamedTuple):
    """Tiles that move together.

    Attributes
    ----------
    tiles
        The indices of those that are pooled, with the clearest first.
    weights
        Their weights in the pooled motion, shape (2, tiles).
    members
        All the tiles of the grid that follow the rhythm.
    track
        The rhythm of the pooled motion, from the start of the spell.
    """

    tiles: Indices
    weights: Floats
    members: Mask
    track: RateTrack

    def discord(self, other: "BreathingPatch") -> Floats:
        """At each sample, the share by which the faster rate misses a multiple of the slower.

        A fold in the cover can move twice or three times in each breath. It is NaN unless both
        patches have a rhythm.
        """
        slower, faster = np.sort([self.track.rates_bpm, other.track.rates_bpm], axis=0)
        return np.abs(np.log(faster / slower / np.round(faster / slower)))


class _Pool(NamedTuple):
    tiles: Indices
    weights: Floats
    members: Mask

    def pooled(self, steps: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """An encoder treats neighbouring tiles alike, so pooling is not trusted to lessen noise."""
        sizes = np.linalg.norm(self.weights, axis=0)
        return np.tensordot(steps, self.weights), (np.sqrt(noise) @ sizes) ** 2


def find_patches(
    motion: TileMotion,
    spell: StillPeriod,
    allowed: Mask,
    gate: float = EVIDENCE_GATE,
    workers: Workers = ALONE,
) -> list[BreathingPatch]:
    """The patches that breathe during a spell, with the best first. They lie in `allowed`."""
    pools = list(_pools(motion, spell, allowed))
    if not pools:
        return []
    length = spell.span.stop - spell.span.start
    steps, noise = np.zeros((2, len(pools), length), np.float32)
    valid = np.zeros(length, bool)
    ends = np.cumsum([len(pool.tiles) for pool in pools])[:-1]

    def pool_window(window: slice) -> None:
        during = spell.within(window)
        own = tile_steps(motion[window], np.concatenate([pool.tiles for pool in pools]))
        parts = zip(pools, *(np.split(each, ends, axis=-1) for each in own), strict=True)
        for index, (pool, *theirs) in enumerate(parts):
            steps[index, during], noise[index, during] = pool.pooled(*theirs)
        valid[during] = True

    workers.map(pool_window, spell.windows)
    patches = [
        BreathingPatch(*pool, track_rate(steps[index], noise[index], valid, gate))
        for index, pool in enumerate(pools)
    ]
    return sorted((p for p in patches if p.track.seen.any()), key=lambda p: -p.track.total)


def _pools(motion: TileMotion, spell: StillPeriod, allowed: Mask) -> Iterator[_Pool]:
    """Grow a pool from a seed, the tile with most evidence, and so on with the tiles left."""
    maps, grid = np.array(spell.maps), allowed.shape
    free, left = allowed.copy(), maps.sum(axis=0) * allowed.ravel()
    prepared: dict[int, TileSteps] = {}
    for _ in range(_MOST_PATCHES):
        seed = int(left.argmax())
        if left[seed] < _LEAST:
            return
        best = np.argsort(-maps[:, seed], kind="stable")[:_MOST_WINDOWS].tolist()
        prepared |= {i: tile_steps(motion[spell.windows[i]]) for i in best if i not in prepared}
        # Some tiles agree with any rhythm by chance. All but neighbours must show one themselves.
        neighbours = ndimage.maximum_filter(np.arange(left.size).reshape(grid) == seed, _NEAR_TILES)
        own = np.interp(maps[best].mean(axis=0), _OWN, (0, 1)).reshape(grid)
        eligible = np.maximum(own, neighbours) * free
        pool = _grown(seed, [prepared[index] for index in best], eligible)
        left[ndimage.maximum_filter(pool.members, 3).ravel()] = 0
        free &= ~pool.members
        yield pool


def _grown(seed: int, windows: list[TileSteps], eligible: Floats) -> _Pool:
    """Weigh each tile by how well it follows the seed's rhythm."""
    near_rate = np.concatenate([_near_rate(window, seed) for window in windows])
    power = np.sum(near_rate**2, axis=(0, 1)) + 1e-12
    noise = sum(
        np.sum(steps**2, axis=(0, 1)) + _WARY * noise.sum(axis=0) for steps, noise in windows
    )
    own = near_rate[:, :, seed]
    reference = own @ np.linalg.eigh(own.T @ own)[1][:, -1]
    for _ in range(2):
        shared = np.tensordot(reference / (np.linalg.norm(reference) + 1e-12), near_rate, 1)
        trust = np.interp(np.sum(shared**2, axis=0) / power, _AGREEING, (0, 1)) * eligible.ravel()
        trust[seed] = 1
        members = _joined(seed, trust.reshape(eligible.shape) > 0)
        weights = shared * trust * members.ravel() / noise
        reference = np.tensordot(near_rate, weights)
    strength = np.sum(weights * shared, axis=0)
    tiles = np.argsort(-strength, kind="stable")[: min(members.sum(), _MOST_TILES)]
    return _Pool(tiles, weights[:, tiles].astype(np.float32), members)


def _near_rate(window: TileSteps, seed: int) -> Floats:
    """All tiles' steps, filtered to about an octave around the rate of the seed."""
    steps, noise, length = *window, len(window.steps)
    evidence = rhythm_evidence(
        steps[:, :, [seed]], noise[:, [seed]], np.ones(length, bool), np.array([length // 2])
    )
    ratios = 60 * fft.rfftfreq(length, 1 / RATE_HZ) / RATES_BPM[evidence.argmax()]
    gains = np.exp(-0.5 * (np.log(ratios + 1e-9) / 0.4) ** 2).astype(np.float32)
    filtered = fft.irfft(fft.rfft(steps, axis=0) * gains[:, None, None], length, axis=0)
    return filtered / (np.linalg.norm(filtered[:, :, seed]) + 1e-9)


def _joined(seed: int, tiles: Mask) -> Mask:
    """The tiles that can be reached from the seed across short gaps."""
    labels, _ = ndimage.label(ndimage.maximum_filter(tiles, _GAP_TILES))
    return tiles & (labels == labels.flat[seed])
