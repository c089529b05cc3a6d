"""Follow the breathing through the night.

Each spell has one set of tiles and weights, so the waveform's sign and scale cannot drift in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from somnocam.signals.breaths import (
    breath_depth,
    breathing_rate_bpm,
    find_breaths,
    typical_period_s,
)
from somnocam.signals.spans import block_means, split
from somnocam.types import Floats, Indices, Mask, Signal
from somnocam.vision.activity import Activity
from somnocam.vision.flicker import WithoutFlicker
from somnocam.vision.flow import RATE_HZ, RESIDUAL, SHIFT, TileMotion
from somnocam.vision.spells import LIKELY, Scorer, Spell, choose_tiles, find_spells, seen_windows
from somnocam.vision.tiles import WINDOW_S, displacement
from somnocam.vision.waveform import encoder_floor, encoder_lag, fit_weights, spread_steps, waveform

_BEYOND_DOUBT = 0.95  # tile probability


@dataclass(frozen=True)
class Breathing:
    """The night's breathing. Waveforms are NaN where none is seen, and during movements.

    Attributes
    ----------
    whole, upper, lower
        Inhalation points up, and each spell's typical breath spans 1. `upper` and `lower` are
        NaN where only one region shows.
    floor
        On the same scale, the depth of breath that the camera can hide.
    quality
        From 0 (none seen) to 1, once a second.
    restarts_s
        When each spell starts: depths on either side cannot be compared.
    tiles
        For each tile, the share of the breathing time in which it was followed.
    rival_share
        The share of that time in which another patch breathed to a rhythm of its own.
    """

    whole: Signal
    upper: Signal
    lower: Signal
    floor: Signal
    quality: Signal
    restarts_s: list[float]
    tiles: Floats
    rival_share: float


def track_breathing(motion: TileMotion, activity: Activity, scorer: Scorer) -> Breathing:
    """Extract breathing from tile motion. `scorer` maps tile features to probabilities."""
    motion = WithoutFlicker(motion)
    length, grid = len(motion), activity.brightness.shape
    traces, certainty = np.full((4, length), np.nan), np.zeros(length)
    followed, restarts_s, rivalled = np.zeros(grid), [], 0
    for spell in find_spells(motion, activity, scorer):
        if not spell.windows:
            continue
        tiles, rivals = choose_tiles(spell, grid)
        best = np.array(spell.scores)[:, tiles].max(axis=1)
        seen = seen_windows(spell, best)
        if not seen.any():
            continue
        span = slice(spell.stills[0].start, spell.stills[-1].stop)
        found = _follow(motion, activity.has_frame, spell, tiles, seen, span)
        if not _is_credible(found, best.max()):
            continue
        traces[:, span] = found
        for window, value in zip(spell.windows, ndimage.maximum_filter1d(best, 3), strict=True):
            certainty[window] = value
        followed.flat[tiles] += np.isfinite(traces[0, span]).sum()
        if len(rivals) and _has_own_rhythm(motion, spell, tiles[0], rivals):
            rivalled += np.isfinite(traces[0, span]).sum()
        restarts_s.append(span.start / RATE_HZ)

    whole, upper, lower, floor = (Signal(trace, RATE_HZ) for trace in traces)
    quality = np.nan_to_num(np.maximum(certainty, LIKELY) / (1 + (2 * floor.values) ** 2))
    count = max(np.isfinite(whole.values).sum(), 1)
    return Breathing(
        whole,
        upper,
        lower,
        floor,
        Signal(block_means(quality, RATE_HZ), 1),
        restarts_s,
        followed / count,
        rivalled / count,
    )


def _is_credible(traces: Floats, best_score: float) -> bool:
    """A last check of a spell: more signal than floor and, unless beyond doubt, a rhythm."""
    whole, floor = Signal(traces[0], RATE_HZ), Signal(traces[3], RATE_HZ)
    if not np.any(floor.values < 1):
        return False
    if best_score > _BEYOND_DOUBT:
        return True
    breaths = find_breaths(whole, typical_period_s(whole), floor=floor)
    starts_s = np.arange(0, whole.duration_s, WINDOW_S / 2)
    return any(breathing_rate_bpm(breaths, start_s, start_s + WINDOW_S) for start_s in starts_s)


def _has_own_rhythm(motion: TileMotion, spell: Spell, best: int, others: Indices) -> bool:
    """Whether some of the other tiles move out of step with the best. A mere lag is in step."""
    agreements = []
    for window in spell.windows[:: max(len(spell.windows) // 3, 1)]:
        samples = motion[window][:, SHIFT]
        shifts = samples.reshape(len(samples), 2, -1)[:, :, [best, *others]]
        directions = np.linalg.eigh(np.einsum("tik,tjk->kij", shifts, shifts))[1][..., -1]
        waves = hilbert(displacement(np.einsum("tik,ki->tk", shifts, directions)), axis=0)
        waves /= np.linalg.norm(waves, axis=0) + 1e-9
        agreements.append(np.abs(waves[:, 0].conj() @ waves[:, 1:]))
    return bool(np.sum(np.median(agreements, axis=0) < 0.35) >= 3)


def _follow(
    motion: TileMotion, has_frame: Mask, spell: Spell, tiles: Indices, seen: Mask, span: slice
) -> Floats:
    """The whole, upper and lower waveforms and the floor over a spell, shape (4, samples)."""

    def within(part: slice) -> slice:
        return slice(part.start - span.start, part.stop - span.start)

    steps = np.full((span.stop - span.start, 2 * len(tiles)), np.nan, np.float32)
    noises = []
    for still in spell.stills:
        for part in split(still, WINDOW_S * RATE_HZ):
            samples = motion[part]
            chosen = samples.reshape(*samples.shape[:2], -1)[:, :, tiles]
            steps[within(part)] = chosen[:, SHIFT].reshape(len(chosen), -1)
            noises.append(np.mean(chosen[:, RESIDUAL] ** 2, axis=0))
    for still in spell.stills:
        if not has_frame[still].all():
            steps[within(still)] = spread_steps(steps[within(still)], has_frame[still])
    windows = []
    for window, is_seen in zip(spell.windows, seen, strict=True):
        if is_seen:
            windows.append(steps[within(window)])
        else:
            steps[within(window)] = np.nan

    likelihood = np.array(spell.scores)[seen][:, tiles].mean(axis=0)
    trust = np.sqrt(likelihood / (np.median(noises, axis=0) + 0.003))
    positions = np.column_stack(np.unravel_index(tiles, samples.shape[2:])).astype(float)
    weights = fit_weights(windows, trust, positions)
    lag = encoder_lag(windows, weights.whole)

    traces = np.full((4, len(steps)), np.nan)
    for row, each in enumerate([weights.whole, *(weights.regions or ())]):
        traces[row] = waveform(steps @ each.astype(np.float32), lag)
    traces[3, np.isfinite(traces[0])] = encoder_floor(steps @ weights.whole.astype(np.float32))
    whole = Signal(traces[0], RATE_HZ)
    depth = breath_depth(whole, typical_period_s(whole)).values
    typical = np.nanpercentile(depth, 70) if np.isfinite(depth).any() else np.nan
    return traces / typical if typical > 0 else traces * np.nan
