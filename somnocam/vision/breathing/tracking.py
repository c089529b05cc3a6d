"""Follow a sleeper's breathing through the night, one still period at a time.

Each period has one set of tiles and weights, so the waveform's sign and scale cannot drift in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.threads import MapFunction
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import MIN_WINDOW_S
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.spans import block_means, bridge_gaps
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.patches import BreathingPatch
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE, RateTrack
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.waveform import PeriodWaveforms, extract_waveforms
from somnocam.vision.flow import TileMotion
from somnocam.vision.posture.body import BodyTiles

METHOD = "rhythm-3"  # Change this with the method, so that `batch` analyses earlier nights again.

# Judgement: the longest pause at either end of a stretch of stillness.
_MAX_EDGE_PAUSE_S = 45


class BreathingPattern(NamedTuple):
    """Where and in which direction the picture breathes during a still period.

    `span` holds the period's samples. `motion` holds the weights of x and y in each tile, with
    shape (2, rows, columns).
    """

    span: slice
    motion: Floats

    def likeness(self, other: "BreathingPattern") -> float:
        """Return from 0 for other places or directions to 1 for the same, give or take a tile."""
        ours = ndimage.gaussian_filter(self.motion, (0, 0.7, 0.7))
        theirs = ndimage.gaussian_filter(other.motion, (0, 0.7, 0.7))
        norms = np.linalg.norm(ours) * np.linalg.norm(theirs)
        return float(abs(np.sum(ours * theirs)) / (norms + 1e-12))


@dataclass(frozen=True, kw_only=True)
class PictureBreathing(Breathing):
    """Breathing from tile motion, with where in the picture it was found.

    Attributes
    ----------
    tiles
        The share of the breathing time in which each tile was followed: shape (rows, columns).
    patterns
        One for each still period in which breathing was seen.
    """

    tiles: Floats
    patterns: Sequence[BreathingPattern]


class OwnMotion(NamedTuple):
    """What belongs to one sleeper during a still period, and what does not.

    `patches` are the sleeper's, with the best first. `other_steps` holds the motion of each other
    source that may reach into their tiles.
    """

    period: StillPeriod
    patches: Sequence[BreathingPatch]
    other_steps: Sequence[Floats] = ()


class _PeriodBreathing(NamedTuple):
    """The breathing in one still period."""

    waveforms: PeriodWaveforms
    track: RateTrack
    tiles: Indices
    seen_samples: int


def track_breathing(
    motion: TileMotion,
    activity: PictureActivity,
    own: Sequence[OwnMotion],
    bodies: Sequence[BodyTiles] = (),
    map_pieces: MapFunction = map,
) -> PictureBreathing:
    """Return a sleeper's breathing waveforms, rate and quality, sampled as the tile motion is.

    Where `bodies` say how the body lies, the two regions are the chest and the abdomen.
    """
    periods = [each.period for each in own]
    has_frames = [activity.has_frame[period.span] for period in periods]
    body_axes = [_body_axis(bodies, period.span) for period in periods]
    found = map_pieces(partial(_track_period, motion), own, has_frames, body_axes)
    return _join_periods(periods, list(found), len(motion), activity.brightness.shape)


def _track_period(
    motion: TileMotion, own: OwnMotion, has_frame: Mask, along_body: Floats | None
) -> _PeriodBreathing:
    """Return the breathing of one still period, whose span `has_frame` covers."""
    tiles = np.unique(np.concatenate([patch.tiles for patch in own.patches]))
    has_rhythm = np.any([patch.track.seen for patch in own.patches], axis=0)
    is_seen = _include_pauses(own.period, has_rhythm)
    waveforms = extract_waveforms(
        motion, own.period, tiles, has_frame, is_seen, along_body, own.other_steps
    )
    return _PeriodBreathing(waveforms, own.patches[0].track, tiles, int(is_seen.sum()))


def _join_periods(
    periods: Sequence[StillPeriod],
    results: Sequence[_PeriodBreathing],
    length: int,
    grid: tuple[int, ...],
) -> PictureBreathing:
    """Lay the breathing of each period into a night of `length` samples."""
    whole, upper, lower, floor, rates_bpm = np.full((5, length), np.nan)
    too_faint = np.zeros(length, bool)
    certainty = np.zeros(length)
    followed_samples = np.zeros(grid)
    patterns = []
    for period, found in zip(periods, results, strict=True):
        span = period.span
        whole[span] = found.waveforms.whole
        upper[span] = found.waveforms.upper
        lower[span] = found.waveforms.lower
        floor[span] = found.waveforms.floor
        too_faint[span] = found.waveforms.too_faint
        rates_bpm[span] = np.where(found.track.evidence > 0, found.track.rates_bpm, np.nan)
        certainty[span] = -np.expm1(-found.track.total_evidence / EVIDENCE_GATE)
        followed_samples.flat[found.tiles] += found.seen_samples
        patterns.append(BreathingPattern(span, found.waveforms.tile_weights))

    # Judgement: quality is the certainty of the rhythm, halved where the floor is half a breath.
    quality = np.nan_to_num(certainty / (1 + (2 * floor) ** 2))
    breathing_samples = max(np.isfinite(whole).sum(), 1)
    return PictureBreathing(
        sensor="camera",
        whole=Signal(whole, RATE_HZ),
        restarts_s=[pattern.span.start / RATE_HZ for pattern in patterns],
        regions=(Signal(upper, RATE_HZ), Signal(lower, RATE_HZ)),
        floor=Signal(floor, RATE_HZ),
        too_faint=too_faint,
        quality=Signal(block_means(quality, RATE_HZ), 1),
        rates_bpm=Signal(rates_bpm, RATE_HZ),
        tiles=followed_samples / breathing_samples,
        patterns=patterns,
    )


def _body_axis(bodies: Sequence[BodyTiles], span: slice) -> Floats | None:
    """Return how far down the body each tile is, by the body that overlaps a span most, if any."""

    def overlap(body: BodyTiles) -> int:
        return min(body.span.stop, span.stop) - max(body.span.start, span.start)

    body = max(bodies, key=overlap, default=None)
    if body is None or overlap(body) <= 0:
        return None
    return body.along


def _include_pauses(period: StillPeriod, has_rhythm: Mask) -> Mask:
    """Mark the samples of a period that have a rhythm, or are a pause in or beside one.

    Nobody leaves without moving. So within one stretch of stillness, a time with no rhythm next to
    one with it is a pause. After a movement, it may be an empty bed.
    """
    min_window = MIN_WINDOW_S * RATE_HZ
    is_near_rhythm = ndimage.maximum_filter1d(has_rhythm, 2 * min_window)
    is_seen = np.zeros_like(has_rhythm)
    for stretch in period.stretches:
        samples = period.relative(stretch)
        is_too_brief_to_tell = stretch.stop - stretch.start < min_window
        breathes = is_near_rhythm[samples] if is_too_brief_to_tell else has_rhythm[samples]
        breathes = bridge_gaps(breathes, MAX_EVENT_S * RATE_HZ)
        # Padding turns a pause at either end into a gap that can be bridged.
        padded = np.pad(breathes, 1, constant_values=breathes.any())
        is_seen[samples] = bridge_gaps(padded, _MAX_EDGE_PAUSE_S * RATE_HZ)[1:-1]
    return is_seen
