"""Find the tiles that breathe, find them again after each movement, and follow them.

A *spell* is a stretch in which the sleeper lies the same way. Each has one set of tiles and
weights, so the waveform's sign and scale cannot drift within it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from somnocam.signals.breaths import (
    breath_depth,
    breathing_rate_bpm,
    find_breaths,
    typical_period_s,
)
from somnocam.signals.dips import MAX_EVENT_S
from somnocam.signals.spans import block_means, bridge, covered, runs, split
from somnocam.types import Floats, Indices, Mask, Signal
from somnocam.vision.activity import Activity
from somnocam.vision.flow import RATE_HZ, RESIDUAL, SHIFT, TileMotion, twice_as_fast
from somnocam.vision.tiles import MIN_WINDOW_S, WINDOW_S, tile_features
from somnocam.vision.waveform import encoder_floor, encoder_lag, fit_weights, spread_steps, waveform

Scorer = Callable[[dict[str, Floats]], Floats]

MIN_FPS = 2.0
_MAX_TILES = 48
_SLOW_HZ = 0.16
_BEYOND_DOUBT = 0.95
_SURE = 0.75  # tile probability at which one window alone shows breathing
_LIKELY = 0.35  # and at which several windows in a row do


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
    """

    whole: Signal
    upper: Signal
    lower: Signal
    floor: Signal
    quality: Signal
    restarts_s: list[float]
    tiles: Floats


@dataclass
class _Spell:
    """Still stretches, cut into windows, with each window's tile probabilities and clarity."""

    stills: list[slice] = field(default_factory=list)
    windows: list[slice] = field(default_factory=list)
    scores: list[Floats] = field(default_factory=list)
    clarities: list[Floats] = field(default_factory=list)

    def agrees_with(self, later: "_Spell") -> bool:
        """Whether the same tiles breathe in both, as far as can be told."""
        if not self.scores or not later.scores:
            return True
        ours, theirs = np.mean(self.scores, axis=0), np.mean(later.scores, axis=0)
        if min(ours.max(), theirs.max()) < _LIKELY:
            return True
        return bool(ours @ theirs > 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs))

    def extend(self, later: "_Spell") -> None:
        self.stills += later.stills
        self.windows += later.windows
        self.scores += later.scores
        self.clarities += later.clarities


def track_breathing(motion: TileMotion, activity: Activity, scorer: Scorer) -> Breathing:
    """Extract breathing from tile motion. `scorer` maps tile features to probabilities."""
    length, grid = len(motion), activity.brightness.shape
    traces, certainty = np.full((4, length), np.nan), np.zeros(length)
    followed, restarts_s = np.zeros(grid), []
    for spell in _spells(motion, activity, scorer):
        if not spell.windows:
            continue
        tiles = _choose_tiles(spell, grid)
        best = np.array(spell.scores)[:, tiles].max(axis=1)
        seen = _seen(spell, best)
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
        restarts_s.append(span.start / RATE_HZ)

    whole, upper, lower, floor = (Signal(trace, RATE_HZ) for trace in traces)
    quality = np.nan_to_num(np.maximum(certainty, _LIKELY) / (1 + (2 * floor.values) ** 2))
    followed /= max(np.isfinite(whole.values).sum(), 1)
    return Breathing(
        whole, upper, lower, floor, Signal(block_means(quality, RATE_HZ), 1), restarts_s, followed
    )


def fast_enough(activity: Activity) -> Mask:
    """Where frames come often enough to follow breathing."""
    present = np.isfinite(activity.level.values)
    frames, time = (
        ndimage.uniform_filter1d(mask * 1.0, 10 * RATE_HZ) for mask in (activity.has_frame, present)
    )
    return present & (frames * RATE_HZ >= 0.9 * MIN_FPS * time)


def _spells(motion: TileMotion, activity: Activity, scorer: Scorer) -> Iterator[_Spell]:
    length = len(motion)
    moving = ndimage.binary_dilation(covered(activity.movements, length, RATE_HZ), iterations=2)
    turns = (event for event in activity.movements if event.type == "body_movement")
    watched = fast_enough(activity)
    breaks = covered(turns, length, RATE_HZ) | ~watched
    spell = _Spell()
    for still in runs(watched & ~moving):
        part = _Spell([still])
        if still.stop - still.start >= MIN_WINDOW_S * RATE_HZ:
            for window in split(still, WINDOW_S * RATE_HZ):
                scores, clarity = _score_window(motion, window, still, scorer)
                part.windows.append(window)
                part.scores.append(scores)
                part.clarities.append(clarity)
        is_broken = spell.stills and breaks[spell.stills[-1].stop : still.start].any()
        if is_broken or not spell.agrees_with(part):
            yield spell
            spell = _Spell()
        spell.extend(part)
    yield spell


def _score_window(
    motion: TileMotion, window: slice, still: slice, scorer: Scorer
) -> tuple[Floats, Floats]:
    """Each tile's probability of breathing, and its clarity.

    Three slow breaths cannot be told from drift, but six that repeat well can. So an unsure
    window gets a second look, at the minute around it played twice as fast.
    """
    features = tile_features(motion[window])
    scores, minute = scorer(features), 2 * WINDOW_S * RATE_HZ
    # A clock's last digit repeats six times a minute too, but it ticks and does not flow.
    flows = (features["ticking"] < 0.48) & (features["explained"] > 0.5)
    start = max(min(window.start - minute // 4, still.stop - minute), still.start)
    if scores.max() < _SURE and flows.any() and still.stop - start >= 0.75 * minute:
        faster = tile_features(twice_as_fast(motion[start : min(start + minute, still.stop)]))
        is_slow = faster["peak_frequency"] < np.log(2 * _SLOW_HZ + 0.05)
        scores = np.maximum(
            scores, scorer(faster) * (flows & is_slow & (faster["repetition"] > 0.6))
        )
    return scores, features["clarity"]


def _choose_tiles(spell: _Spell, grid: tuple[int, ...]) -> Indices:
    """The clearest tiles of the one patch that breathes most."""
    scores = np.array(spell.scores)
    likelihood = scores.mean(axis=0)
    strength = np.mean(scores * np.exp(np.array(spell.clarities) / 2), axis=0)
    candidates = (likelihood >= 0.15 * likelihood.max()).reshape(grid)
    patches, _ = ndimage.label(ndimage.maximum_filter(candidates, 4))
    patches = (patches * candidates).ravel()
    totals = np.bincount(patches, (likelihood * strength + 1e-30) * (patches > 0))
    members = np.flatnonzero(patches == totals.argmax())
    return members[np.argsort(-strength[members], kind="stable")[:_MAX_TILES]]


def _seen(spell: _Spell, best: Floats) -> Mask:
    """The windows that show breathing, given each one's best tile, and the pauses beside them."""
    likely = best > _LIKELY
    company = np.convolve(likely, np.ones(9))[4:-4] - 1
    # Over a long stillness, chance alone will make one window look like breathing.
    seen = likely & (company >= np.where(best > _SURE, len(best) > 4, 2))
    # Nobody leaves without moving. So within one stillness, a window without breathing next to
    # one with it is a pause; but after a movement it may be an empty bed.
    starts = np.array([window.start for window in spell.windows])
    for still in spell.stills:
        own = (starts >= still.start) & (starts < still.stop)
        if seen[own].any():
            with_pauses = bridge(seen[own], MAX_EVENT_S / WINDOW_S)
            with_pauses[[0, -1]] |= ndimage.maximum_filter1d(with_pauses, 3)[[0, -1]]
            seen[own] = with_pauses
    return seen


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


def _follow(
    motion: TileMotion, has_frame: Mask, spell: _Spell, tiles: Indices, seen: Mask, span: slice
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
