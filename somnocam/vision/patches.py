"""Pool the tiles that move together, and keep the patches that hold a breathing rhythm.

One tile can sway a few times by chance. Breathing stays in one place, moves its neighbours in
step, and keeps a slowly drifting rate, so its evidence grows with every breath.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from somnocam.types import Floats, Indices, Mask
from somnocam.vision.flow import RATE_HZ, TileMotion
from somnocam.vision.rhythm import GATE, RATES_BPM, Track, rhythm_evidence, track_rate
from somnocam.vision.spells import Spell
from somnocam.vision.tiles import TileSteps, tile_steps

_MOST_PATCHES, _MOST_TILES, _MOST_WINDOWS = 4, 48, 8
_AGREEING = 0.15, 0.45  # squared correlations over which a tile goes from left out to full weight
_GAP_TILES = 4
_LEAST = 0.3
_NEAR = 5
_OWN = 0.2, 1.0
_WARY = 10.0


class Patch(NamedTuple):
    """Tiles that move together, with the clearest first, and the rhythm of their pooled motion."""

    tiles: Indices
    weights: Floats
    members: Mask
    track: Track


class _Pool(NamedTuple):
    tiles: Indices
    weights: Floats  # of shape (2, tiles)
    members: Mask


def find_patches(
    motion: TileMotion, spell: Spell, allowed: Mask, gate: float = GATE
) -> list[Patch]:
    """The patches that breathe during a spell, with the best first. They start in `allowed`."""
    pools = list(_pools(motion, spell, allowed))
    if not pools:
        return []
    length = spell.span.stop - spell.span.start
    steps, noise = np.zeros((2, len(pools), length), np.float32)
    valid = np.zeros(length, bool)
    ends = np.cumsum([len(pool.tiles) for pool in pools])[:-1]
    for window in spell.windows:
        own = tile_steps(motion[window], np.concatenate([pool.tiles for pool in pools]))
        parts = zip(pools, *(np.split(each, ends, axis=-1) for each in own), strict=True)
        for index, (pool, their_steps, their_noise) in enumerate(parts):
            steps[index, spell.within(window)] = np.tensordot(their_steps, pool.weights)
            noise[index, spell.within(window)] = their_noise @ np.sum(pool.weights**2, axis=0)
        valid[spell.within(window)] = True
    patches = [
        Patch(*pool, track_rate(*series, valid, gate))
        for pool, *series in zip(pools, steps, noise, strict=True)
    ]
    return sorted((p for p in patches if p.track.seen.any()), key=lambda p: -p.track.total)


def _pools(motion: TileMotion, spell: Spell, allowed: Mask) -> Iterator[_Pool]:
    """Grow a pool from the tile with most evidence, then from the best tile that is left."""
    maps, grid = np.array(spell.maps), allowed.shape
    left = maps.sum(axis=0) * allowed.ravel()
    prepared: dict[int, TileSteps] = {}
    for _ in range(_MOST_PATCHES):
        seed = int(left.argmax())
        if left[seed] < _LEAST:
            return
        best = np.argsort(-maps[:, seed], kind="stable")[:_MOST_WINDOWS].tolist()
        prepared |= {i: tile_steps(motion[spell.windows[i]]) for i in best if i not in prepared}
        # Some tiles agree with any rhythm by chance. All but neighbours must show one themselves.
        neighbours = ndimage.maximum_filter(np.arange(left.size).reshape(grid) == seed, _NEAR)
        own = np.interp(maps[best].mean(axis=0), _OWN, (0, 1)).reshape(grid)
        eligible = np.maximum(own, neighbours) * allowed
        pool = _grown(seed, [prepared[index] for index in best], eligible)
        left[ndimage.maximum_filter(pool.members, 3).ravel()] = 0
        yield pool


def _grown(seed: int, windows: list[TileSteps], eligible: Floats) -> _Pool:
    """Weigh each tile by how well it follows the seed's rhythm. Also return all that follow it."""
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
