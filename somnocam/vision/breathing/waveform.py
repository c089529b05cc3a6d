"""Combine the tiles that breathe into waveforms, with one set of weights for a whole still period.

The weights are principal components. Where the tiles can be halved, as into chest and abdomen, each
half gives a waveform and the whole is their mean.

The *floor* is the depth of breath that the video's compression can hide. Breathing that is too near
the floor gives a rate, but is not usable for events.

What limits the floor is what the encoder stores. In three replays with floors of 0.43-0.48,
keyframes give the cover's position well, but only once in 3 s, and between them a few tiles pass
about 40% of the motion. Pooling 40 tiles lowered the floor by at most 4%. Restoring the withheld
motion by a model lowered it by a quarter, but found 7-8 false events in a healthy half hour, so it
is not done.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import (
    MIN_WINDOW_S,
    band_pass,
    breath_depth,
    typical_period_s,
)
from somnocam.signals.spans import find_runs, split_evenly
from somnocam.vision.breathing.crosstalk import remove_crosstalk
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE
from somnocam.vision.breathing.still_periods import StillPeriod
from somnocam.vision.breathing.tiles import ROUNDING_POWER, WINDOW_S, breathing_displacement
from somnocam.vision.flow import CHANNELS, RESIDUAL, SHIFT, TileMotion

# Fit: if the camera can hide more of a typical breath than this, events are missed. It was chosen
# on real breathing of two people with severe apnea, replayed into video.
MAX_FLOOR = 0.27

# Judgement: breathing can fade with no movement, so each block of this many samples has its floor.
_FLOOR_BLOCK_SAMPLES = 30 * 60 * RATE_HZ
# Judgement: the percentile of the sudden steps that is the floor.
_FLOOR_PERCENTILE = 90
# Judgement: the percentile of the depths that is a typical breath.
_TYPICAL_DEPTH_PERCENTILE = 70
# Judgement: the band that a waveform keeps.
_LOW_HZ = 0.06
_HIGH_HZ = 1.3
# Judgement: each of two regions needs this many tiles, and this share of the motion.
_MIN_REGION_TILES = 2
_MIN_REGION_SHARE = 0.15
# Judgement: two regions are kept if their motions correlate by more than this, either way.
_MIN_REGION_CORRELATION = 0.2
# Judgement: how much lifting the cover counts as a sign of inhalation, against skewness.
_LIFT_WEIGHT = 0.3
# Judgement: the least share of the samples in which a tile is taken to move. It limits the
# correction for the encoder's lag to about half a second.
_MIN_MOVING_SHARE = 0.3


class PeriodWaveforms(NamedTuple):
    """The breathing over a still period's span. All but `tile_weights` have shape (samples,).

    Attributes
    ----------
    whole, upper, lower, floor, too_faint
        As in `Breathing`, where `upper` and `lower` are the regions. A typical breath spans 1.
    tile_weights
        The weights of each tile's x and y in `whole`, with shape (2, rows, columns).
    """

    whole: Floats
    upper: Floats
    lower: Floats
    floor: Floats
    too_faint: Mask
    tile_weights: Floats


class TileWeights(NamedTuple):
    """How the tiles' steps add up, as arrays of shape (2 * tiles,): x first, and then y.

    `regions` holds the weights of the upper and the lower region, if there are two.
    """

    whole: Floats
    regions: tuple[Floats, Floats] | None


def extract_waveforms(
    motion: TileMotion,
    period: StillPeriod,
    tiles: Indices,
    has_frame: Mask,
    is_seen: Mask,
    along_body: Floats | None,
    other_steps: Sequence[Floats] = (),
) -> PeriodWaveforms:
    """Return the waveforms of the tiles that breathe in a still period.

    Parameters
    ----------
    tiles
        The flat indices of those tiles.
    has_frame, is_seen
        Whether each sample of the period's span brought a picture, and whether breathing or a pause
        in it was seen then.
    along_body
        How far down the body each tile is, with shape (rows, columns), if that is known.
    other_steps
        The motion of each other source over the span. What it adds to these tiles is taken out.
    """
    steps, residual_power, grid = _read_steps(motion, period, tiles, has_frame)
    steps[~is_seen] = np.nan
    windows = [steps[window] for window in _fitting_windows(is_seen)]

    evidence = np.mean(period.evidence_maps, axis=0)[tiles]
    likelihood = evidence / (evidence + min(evidence.max(), EVIDENCE_GATE))
    trust = np.sqrt(likelihood / (residual_power + ROUNDING_POWER))
    positions = np.column_stack(np.unravel_index(tiles, grid)).astype(float)
    along = None if along_body is None else along_body.flat[tiles]
    weights = fit_weights(windows, trust, positions, along)
    lag = encoder_lag(windows, weights.whole)

    whole_steps = remove_crosstalk(steps @ weights.whole.astype(np.float32), other_steps)
    whole = integrate_steps(whole_steps, lag)
    regions = np.full((2, len(steps)), np.nan)
    for index, region_weights in enumerate(weights.regions or ()):
        region_steps = remove_crosstalk(steps @ region_weights.astype(np.float32), other_steps)
        regions[index] = integrate_steps(region_steps, lag)

    signal = Signal(whole, RATE_HZ)
    depths = breath_depth(signal, typical_period_s(signal)).values
    floor = np.full(len(steps), np.nan)
    too_faint = np.zeros(len(steps), bool)
    for block in split_evenly(slice(0, len(steps)), _FLOOR_BLOCK_SAMPLES):
        block_floor = encoder_floor(whole_steps[block])
        floor[block] = np.where(is_seen[block], block_floor, np.nan)
        is_clear = block_floor <= MAX_FLOOR * _typical_depth(depths[block])  # False for NaN
        too_faint[block] = not is_clear

    tile_weights = np.zeros((2, *grid), np.float32)
    tile_weights.reshape(2, -1)[:, tiles] = weights.whole.reshape(2, -1)
    depth = _typical_depth(depths)
    upper, lower = regions / depth
    return PeriodWaveforms(whole / depth, upper, lower, floor / depth, too_faint, tile_weights)


def fit_weights(
    windows: list[Floats], trust: Floats, positions: Floats, along: Floats | None = None
) -> TileWeights:
    """Return the weights of the motion that the tiles share, with inhalation pointing up.

    Parameters
    ----------
    windows
        Steps during stillness, each of shape (samples, 2 * tiles).
    trust
        For each tile, the inverse of its noise.
    positions
        The row and the column of each tile, with shape (tiles, 2).
    along
        How far down the body each tile is, if that is known.
    """
    trust = np.tile(trust, 2)
    # Two covariances are summed. The first gives each window one vote. The second is led by the
    # deepest breaths, in which chest and abdomen move together even on a mostly obstructed night.
    by_window = np.zeros((len(trust), len(trust)))
    by_depth = np.zeros((len(trust), len(trust)))
    for steps in windows:
        paths = breathing_displacement(steps) * trust
        covariance = paths.T @ paths
        by_window += covariance / (np.trace(covariance) + 1e-12)
        by_depth += covariance / np.sqrt(np.trace(covariance) + 1e-12)

    _, components = np.linalg.eigh(by_window)
    first = components[:, -1]
    second = components[:, -2]
    is_upper = _split_regions(first, second, positions, along)
    if is_upper is not None:
        upper = _region_component(by_window, by_depth, is_upper)
        lower = _region_component(by_window, by_depth, ~is_upper)
        correlation = upper @ by_depth @ lower
        if abs(correlation) > _MIN_REGION_CORRELATION:
            upper = upper * trust
            lower = np.sign(correlation) * lower * trust
            whole = (upper + lower) / 2
            sign = _inhalation_sign(windows, whole)
            return TileWeights(sign * whole, (sign * upper, sign * lower))
    whole = first * trust
    return TileWeights(_inhalation_sign(windows, whole) * whole, None)


def spread_steps(steps: Floats, has_frame: Mask) -> Floats:
    """Share each step of a slow camera evenly among the samples since its last frame.

    `steps` has the shape (samples, series), as has the result.
    """
    next_frame: Indices = np.cumsum(has_frame) - has_frame
    # The samples after the last frame get a step of 0.
    frame_steps = np.vstack([steps[has_frame], np.zeros_like(steps[:1])])
    samples_per_frame = np.bincount(next_frame)
    return frame_steps[next_frame] / samples_per_frame[next_frame, None]


def integrate_steps(steps: Floats, lag: float) -> Floats:
    """Return the band-passed displacement of one series of steps, moved `lag` samples earlier.

    It is NaN where the steps are.
    """
    samples = np.arange(len(steps))
    path = np.interp(samples + lag, samples, np.nancumsum(steps, dtype=float))
    return band_pass(np.where(np.isnan(steps), np.nan, path), RATE_HZ, _LOW_HZ, _HIGH_HZ)


def encoder_lag(windows: list[Floats], weights: Floats) -> float:
    """Return the number of samples by which the picture trails the sleeper.

    An encoder leaves a block alone until its error is large. If a tile moves in only a share q
    of the samples in which a smooth one would, what it shows is (1 - q) / q samples old.
    """
    shares = []
    for window in windows:
        steps = (window * weights).reshape(len(window), 2, -1).sum(axis=1)
        smooth_steps = np.diff(breathing_displacement(steps), axis=0)
        tile_shares = _moving_share(steps) / (_moving_share(smooth_steps) + 1e-9)
        shares.append(np.average(tile_shares, weights=steps.std(axis=0) + 1e-20))
    share = np.clip(np.median(shares), _MIN_MOVING_SHARE, 1)
    return float((1 - share) / share)


def encoder_floor(steps: Floats) -> float:
    """Return the depth of breath that the encoder can hide, in the unit of one series of steps.

    What it withholds arrives later in one step, so the floor is the size of the larger steps
    that their neighbours do not announce. In video with no such steps this measures the noise.
    It is NaN if there are too few steps.
    """
    fourth_difference = np.array([1, -4, 6, -4, 1]) / 6
    sudden_steps = np.abs(np.convolve(steps, fourth_difference, "valid"))
    if not np.isfinite(sudden_steps).any():
        return np.nan
    return float(np.nanpercentile(sudden_steps, _FLOOR_PERCENTILE))


def _read_steps(
    motion: TileMotion, period: StillPeriod, tiles: Indices, has_frame: Mask
) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Return some tiles' shifts over a period, their typical residual power, and the grid's shape.

    The shifts have the shape (samples, 2 * tiles), and are NaN between the period's stretches.
    """
    steps = np.full((len(has_frame), 2 * len(tiles)), np.nan, np.float32)
    residual_powers = []
    for stretch in period.stretches:
        for window in split_evenly(stretch, WINDOW_S * RATE_HZ):
            samples = motion[window]
            chosen = samples.reshape(len(samples), CHANNELS, -1)[:, :, tiles]
            steps[period.relative(window)] = chosen[:, SHIFT].reshape(len(chosen), -1)
            residual_powers.append(np.mean(chosen[:, RESIDUAL] ** 2, axis=0))
        during = period.relative(stretch)
        if not has_frame[during].all():
            steps[during] = spread_steps(steps[during], has_frame[during])
    return steps, np.median(residual_powers, axis=0), samples.shape[2:]


def _fitting_windows(is_seen: Mask) -> list[slice]:
    """Return the windows of breathing that are long enough to fit weights, or else the longest."""
    windows = []
    for run in find_runs(is_seen):
        windows += split_evenly(run, WINDOW_S * RATE_HZ)
    longest = max(window.stop - window.start for window in windows)
    min_length = min(MIN_WINDOW_S * RATE_HZ, longest)
    return [window for window in windows if window.stop - window.start >= min_length]


def _typical_depth(depths: Floats) -> float:
    """Return the depth of an ordinary breath, or NaN if there is none."""
    depths = depths[depths > 0]
    if len(depths) == 0:
        return np.nan
    return float(np.percentile(depths, _TYPICAL_DEPTH_PERCENTILE))


def _moving_share(steps: Floats) -> Floats:
    """Return about the share of the samples in which each series of (samples, series) moves."""
    return np.abs(steps).mean(axis=0) ** 2 / (np.mean(steps**2, axis=0) + 1e-20)


def _region_component(by_window: Floats, by_depth: Floats, in_region: Mask) -> Floats:
    """Return a region's first principal component, with unit variance in `by_depth`."""
    members = np.tile(in_region, 2)
    _, components = np.linalg.eigh(by_window[np.ix_(members, members)])
    weights = np.zeros(len(members))
    weights[members] = components[:, -1]
    return weights / np.sqrt(weights @ by_depth @ weights + 1e-12)


def _split_regions(
    first: Floats, second: Floats, positions: Floats, along: Floats | None
) -> Mask | None:
    """Mark the upper half of the tiles, or return None if either half would be too small.

    They are halved across the body, or else along the line on which their motion differs most,
    which the `first` and `second` principal components show. "Upper" is the half nearer the head,
    or without a body the half nearer the picture's top left.
    """
    strength = (first * first).reshape(2, -1).sum(axis=0)
    contrast = (first * second).reshape(2, -1).sum(axis=0)
    centred = positions - strength @ positions
    axis = contrast @ centred
    by_motion = centred @ axis * np.sign(axis.sum())
    if along is None:
        choices = [by_motion]
    else:
        by_body = along - strength @ along
        towards_feet = np.sign(by_motion @ (strength * by_body))
        choices = [by_body, by_motion * towards_feet]

    for offsets in choices:
        is_upper = offsets < 0
        fewest_tiles = min(is_upper.sum(), (~is_upper).sum())
        least_share = min(strength[is_upper].sum(), strength[~is_upper].sum())
        if fewest_tiles >= _MIN_REGION_TILES and least_share > _MIN_REGION_SHARE:
            return is_upper
    return None


def _inhalation_sign(windows: list[Floats], weights: Floats) -> float:
    """Return 1 or -1, whichever makes the weights point inhalation up.

    Inhalation is the brief excursion, and it tends to lift the cover.
    """
    skews = []
    for steps in windows:
        path = breathing_displacement(steps @ weights)
        skews.append(stats.skew(path) if np.ptp(path) > 1e-6 else 0)
    _, downward_weights = weights.reshape(2, -1)
    lift = -downward_weights.sum() / (np.abs(weights).sum() + 1e-12)
    return 1.0 if np.mean(skews) + _LIFT_WEIGHT * lift >= 0 else -1.0
