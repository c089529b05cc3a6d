"""Follow the breathing through the night.

Each spell has one set of tiles and weights, so the waveform's sign and scale cannot drift in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.traces import Breathing
from somnocam.core.workers import ALONE, Workers
from somnocam.signals.breathing.breaths import MIN_WINDOW_S, breath_depth, typical_period_s
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.spans import block_means, bridge_gaps, find_runs, split_evenly
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.flicker import WithoutFlicker
from somnocam.vision.breathing.interference import reject_interference
from somnocam.vision.breathing.patches import BreathingPatch, find_patches
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE, RateTrack
from somnocam.vision.breathing.still_periods import StillPeriod, find_still_periods
from somnocam.vision.breathing.tiles import WINDOW_S
from somnocam.vision.breathing.waveform import (
    encoder_floor,
    encoder_lag,
    fit_weights,
    integrate_steps,
    spread_steps,
)
from somnocam.vision.flow import RESIDUAL, SHIFT, TileMotion
from somnocam.vision.posture.body import BodyTiles

METHOD = "rhythm-2"  # change this with the method, so that `batch` analyses earlier nights again

MAX_FLOOR = 0.27  # if the camera can hide more of a breath than this, events are missed

_FLOOR_BLOCK = 30 * 60 * RATE_HZ
_BODY_TILES = 3.5  # patches nearer than this belong to one body
_SAME_RATE = 0.08  # as a share
_LAST_PAUSE_S = 45


class BreathingPattern(NamedTuple):
    """Where and in which direction the picture breathes during a spell.

    `motion` holds the weights of x and y in each tile: shape (2, rows, columns).
    """

    span: slice
    motion: Floats

    def likeness(self, other: "BreathingPattern") -> float:
        """From 0 for other places or directions to 1 for the same, give or take a tile."""
        a, b = (ndimage.gaussian_filter(each.motion, (0, 0.7, 0.7)) for each in (self, other))
        return float(abs(np.sum(a * b)) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12))


@dataclass(frozen=True, kw_only=True)
class PictureBreathing(Breathing):
    """Breathing from tile motion, with where in the picture it was found.

    Attributes
    ----------
    tiles
        For each tile, the share of the breathing time in which it was followed.
    rival_share
        The share of that time in which another patch breathed to a rhythm of its own.
    patterns
        One for each spell in which breathing was seen.
    """

    tiles: Floats
    rival_share: float
    patterns: Sequence[BreathingPattern]


class _Followed(NamedTuple):
    """The breathing in one spell. `traces` holds the three waveforms and the floor."""

    traces: Floats
    too_faint: Mask
    pattern: BreathingPattern
    track: RateTrack
    tiles: Indices
    seen: int
    rivalled: int


def track_breathing(
    motion: TileMotion,
    activity: PictureActivity,
    bed: Mask | None = None,
    lying: Sequence[BodyTiles] = (),
    outline: Mask | None = None,
    workers: Workers = ALONE,
) -> PictureBreathing:
    """Extract breathing from tile motion, in the tiles of `bed` if that is known.

    Where `lying` gives the body, the two regions are the chest and the abdomen. If `bed` includes
    a margin, in which a curtain may hang, `outline` gives the tiles of the bed itself.
    """
    motion = WithoutFlicker(motion)
    length, grid = len(motion), activity.brightness.shape
    traces, rates_bpm = np.full((4, length), np.nan), np.full(length, np.nan)
    certainty, followed, patterns, rivalled = np.zeros(length), np.zeros(grid), [], 0
    too_faint = np.zeros(length, bool)
    allowed = np.ones(grid, bool) if bed is None else bed
    if outline is None:
        outline = np.zeros(grid, bool) if bed is None else bed

    def follow(spell: StillPeriod) -> _Followed | None:
        patches = find_patches(motion, spell, allowed, workers=workers)
        if not (patches := reject_interference(patches, motion, spell, outline)):
            return None
        best, along = patches[0], _along(lying, spell.span)
        own = [best, *(other for other in patches[1:] if _is_same_body(best, other))]
        tiles = np.unique(np.concatenate([patch.tiles for patch in own]))
        seen = _with_pauses(spell, np.any([patch.track.seen for patch in own], axis=0))
        found = _follow(motion, activity.has_frame, spell, tiles, seen, along)
        rivalry = max(_rivalry(best, other).sum() for other in patches)
        return _Followed(*found, best.track, tiles, seen.sum(), rivalry)

    def key(spell: StillPeriod) -> object:
        return spell.stills, allowed, outline, _along(lying, spell.span)

    for each in filter(
        None, workers.map(follow, find_still_periods(motion, activity, workers), key)
    ):
        span, track = each.pattern.span, each.track
        traces[:, span], too_faint[span] = each.traces, each.too_faint
        rates_bpm[span] = np.where(track.evidence > 0, track.rates_bpm, np.nan)
        certainty[span] = -np.expm1(-track.total / EVIDENCE_GATE)
        followed.flat[each.tiles] += each.seen
        rivalled += each.rivalled
        patterns.append(each.pattern)

    whole, upper, lower, floor = (Signal(trace, RATE_HZ) for trace in traces)
    quality = np.nan_to_num(certainty / (1 + (2 * floor.values) ** 2))
    count = max(np.isfinite(whole.values).sum(), 1)
    return PictureBreathing(
        sensor="camera",
        whole=whole,
        restarts_s=[pattern.span.start / RATE_HZ for pattern in patterns],
        regions=(upper, lower),
        floor=floor,
        too_faint=too_faint,
        quality=Signal(block_means(quality, RATE_HZ), 1),
        rates_bpm=Signal(rates_bpm, RATE_HZ),
        tiles=followed / count,
        rival_share=float(rivalled / count),
        patterns=patterns,
    )


def _along(lying: Sequence[BodyTiles], span: slice) -> Floats | None:
    """How far down the body each tile is, in the longest stillness within a span."""
    shared = [min(each.spell.stop, span.stop) - max(each.spell.start, span.start) for each in lying]
    if max(shared, default=0) <= 0:
        return None
    return lying[int(np.argmax(shared))].along


def _is_same_body(first: BreathingPatch, second: BreathingPatch) -> bool:
    """Chest and abdomen can move out of step, but they keep the same rate."""
    both = first.track.seen & second.track.seen
    agrees = np.abs(np.log(first.track.rates_bpm / second.track.rates_bpm)) < _SAME_RATE
    gap = ndimage.distance_transform_edt(~first.members)[second.members].min()
    return bool(agrees.sum() > 0.7 * both.sum() and gap < 2 * _BODY_TILES)


def _rivalry(first: BreathingPatch, second: BreathingPatch) -> Mask:
    """When the second patch is away from the first and breathes at a rate of its own."""
    places = np.unravel_index([first.tiles[0], second.tiles[0]], first.members.shape)
    distance = np.linalg.norm(np.diff(places))
    differs = first.discord(second) > _SAME_RATE
    return differs & (distance > _BODY_TILES) & (second.track.total > 2 * EVIDENCE_GATE)


def _with_pauses(spell: StillPeriod, rhythmic: Mask) -> Mask:
    """Add the pauses in and beside the breathing.

    Nobody leaves without moving. So within one stillness, a stretch with no rhythm next to one
    with it is a pause; but after a movement it may be an empty bed.
    """
    seen = np.zeros_like(rhythmic)
    is_near = ndimage.maximum_filter1d(rhythmic, 2 * MIN_WINDOW_S * RATE_HZ)
    for still in map(spell.within, spell.stills):
        is_brief = still.stop - still.start < MIN_WINDOW_S * RATE_HZ
        own = bridge_gaps((is_near if is_brief else rhythmic)[still], MAX_EVENT_S * RATE_HZ)
        seen[still] = bridge_gaps(
            np.pad(own, 1, constant_values=own.any()), _LAST_PAUSE_S * RATE_HZ
        )[1:-1]
    return seen


def _follow(
    motion: TileMotion,
    has_frame: Mask,
    spell: StillPeriod,
    tiles: Indices,
    seen: Mask,
    along: Floats | None,
) -> tuple[Floats, Mask, BreathingPattern]:
    """A spell's three waveforms and its floor, where they are too faint, and its pattern."""
    steps = np.full((len(seen), 2 * len(tiles)), np.nan, np.float32)
    noises = []
    for still in spell.stills:
        for part in split_evenly(still, WINDOW_S * RATE_HZ):
            samples = motion[part]
            chosen = samples.reshape(*samples.shape[:2], -1)[:, :, tiles]
            steps[spell.within(part)] = chosen[:, SHIFT].reshape(len(chosen), -1)
            noises.append(np.mean(chosen[:, RESIDUAL] ** 2, axis=0))
        if not has_frame[still].all():
            steps[spell.within(still)] = spread_steps(steps[spell.within(still)], has_frame[still])
    steps[~seen] = np.nan
    parts = [part for run in find_runs(seen) for part in split_evenly(run, WINDOW_S * RATE_HZ)]
    shortest = min(MIN_WINDOW_S * RATE_HZ, max(part.stop - part.start for part in parts))
    windows = [steps[part] for part in parts if part.stop - part.start >= shortest]

    evidence = np.mean(spell.maps, axis=0)[tiles]
    likelihood = evidence / (evidence + min(evidence.max(), EVIDENCE_GATE))
    trust = np.sqrt(likelihood / (np.median(noises, axis=0) + 0.003))
    positions = np.column_stack(np.unravel_index(tiles, samples.shape[2:])).astype(float)
    weights = fit_weights(windows, trust, positions, None if along is None else along.flat[tiles])
    lag = encoder_lag(windows, weights.whole)

    traces = np.full((4, len(steps)), np.nan)
    for row, each in enumerate([weights.whole, *(weights.regions or ())]):
        traces[row] = integrate_steps(steps @ each.astype(np.float32), lag)
    whole = Signal(traces[0], RATE_HZ)
    depth = breath_depth(whole, typical_period_s(whole)).values
    whole_steps, too_faint = steps @ weights.whole.astype(np.float32), np.zeros(len(seen), bool)
    # Breathing can fade with no movement, so each half hour is judged by itself.
    for block in split_evenly(slice(0, len(seen)), _FLOOR_BLOCK):
        floor = encoder_floor(whole_steps[block])
        traces[3, block] = np.where(seen[block], floor, np.nan)
        too_faint[block] = not floor <= MAX_FLOOR * _typical(depth[block])
    pattern = np.zeros((2, *samples.shape[2:]), np.float32)
    pattern.reshape(2, -1)[:, tiles] = weights.whole.reshape(2, -1)
    return traces / _typical(depth), too_faint, BreathingPattern(spell.span, pattern)


def _typical(depths: Floats) -> float:
    """The depth of an ordinary breath, or NaN if there is none."""
    depths = depths[depths > 0]
    return float(np.percentile(depths, 70)) if len(depths) else np.nan
