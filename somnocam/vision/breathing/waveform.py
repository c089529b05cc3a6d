"""Combine the tiles that breathe into waveforms, with one set of weights for a whole spell."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import band_pass
from somnocam.vision.breathing.tiles import breathing_displacement

BAND_HZ = (0.06, 1.3)


class TileWeights(NamedTuple):
    """How the tiles' steps add up, as arrays of shape (2 * tiles,): x first, then y."""

    whole: Floats
    regions: tuple[Floats, Floats] | None


def fit_weights(
    windows: list[Floats], trust: Floats, positions: Floats, along: Floats | None = None
) -> TileWeights:
    """Find the motion that the tiles share, in two regions if there are two.

    Parameters
    ----------
    windows
        Steps during stillness, each of shape (samples, 2 * tiles).
    trust
        For each tile, the inverse of its noise.
    positions
        Row and column of each tile, shape (tiles, 2).
    along
        How far down the body each tile is, if that is known.
    """
    trust = np.tile(trust, 2)
    # `even` gives each window one vote. `plain` is led by the deepest breaths, in which chest and
    # abdomen move together even on a night that is mostly obstructed.
    even, plain = np.zeros((2, len(trust), len(trust)))
    for steps in windows:
        path = breathing_displacement(steps) * trust
        covariance = path.T @ path
        even += covariance / (np.trace(covariance) + 1e-12)
        plain += covariance / np.sqrt(np.trace(covariance) + 1e-12)

    first, second = np.linalg.eigh(even)[1].T[::-1][:2]
    whole, regions = first * trust, None
    if (is_upper := _upper_region(first, second, positions, along)) is not None:
        upper, lower = (_shared_motion(even, np.tile(side, 2)) for side in (is_upper, ~is_upper))
        upper, lower = (side / np.sqrt(side @ plain @ side + 1e-12) for side in (upper, lower))
        agreement = upper @ plain @ lower
        if abs(agreement) > 0.2:
            regions = upper * trust, np.sign(agreement) * lower * trust
            whole = (regions[0] + regions[1]) / 2

    sign = _inhaling_sign(windows, whole)
    return TileWeights(sign * whole, regions and (sign * regions[0], sign * regions[1]))


def spread_steps(steps: Floats, has_frame: Mask) -> Floats:
    """Share each step of a slow camera among the samples since its last frame."""
    frame: Indices = np.cumsum(has_frame) - has_frame  # which frame each sample waits for
    arrived = np.vstack([steps[has_frame], np.zeros_like(steps[:1])])
    return arrived[frame] / np.bincount(frame)[frame, None]


def integrate_steps(steps: Floats, lag: float) -> Floats:
    """Displacement from one series of steps, moved `lag` samples earlier. NaN breaks it."""
    samples = np.arange(len(steps))
    path = np.interp(samples + lag, samples, np.nancumsum(steps, dtype=float))
    return band_pass(np.where(np.isnan(steps), np.nan, path), RATE_HZ, *BAND_HZ)


def encoder_lag(windows: list[Floats], weights: Floats) -> float:
    """How many samples the picture trails the sleeper.

    An encoder leaves a block alone until its error is large. If a tile moves in only a share q
    of the samples in which a smooth one would, what it shows is (1 - q) / q samples old.
    """

    def busy_share(steps: Floats) -> Floats:
        return np.abs(steps).mean(axis=0) ** 2 / (np.mean(steps**2, axis=0) + 1e-20)

    shares = []
    for window in windows:
        steps = (window * weights).reshape(len(window), 2, -1).sum(axis=1)
        smooth = np.diff(breathing_displacement(steps), axis=0)
        share = busy_share(steps) / (busy_share(smooth) + 1e-9)
        shares.append(np.average(share, weights=steps.std(axis=0) + 1e-20))
    q = np.clip(np.median(shares), 0.3, 1)
    return float((1 - q) / q)


def encoder_floor(steps: Floats) -> float:
    """The depth of breath that the encoder can hide.

    What it withholds arrives later in one step, so the floor is the size of the larger steps
    that their neighbours do not announce. In video with no such steps this measures the noise.
    """
    sudden = np.abs(np.convolve(steps, np.array([1, -4, 6, -4, 1]) / 6, "valid"))
    return float(np.nanpercentile(sudden, 90)) if np.isfinite(sudden).any() else np.nan


def _shared_motion(covariance: Floats, members: Mask) -> Floats:
    weights = np.zeros(len(members))
    weights[members] = np.linalg.eigh(covariance[np.ix_(members, members)])[1][:, -1]
    return weights


def _upper_region(
    first: Floats, second: Floats, positions: Floats, along: Floats | None
) -> Mask | None:
    """Halve the tiles across the body, or else along the line on which their motion differs most.

    "Upper" is the half nearer the head, or without a body the half nearer the picture's top left.
    None if a half would have under two tiles.
    """
    strength, contrast = ((first * other).reshape(2, -1).sum(axis=0) for other in (first, second))
    centred = positions - strength @ positions
    axis = contrast @ centred
    offsets = centred @ axis * np.sign(axis.sum())
    if along is None:
        choices = [offsets]
    else:
        lengthwise = along - strength @ along
        choices = [lengthwise, offsets * np.sign(offsets @ (strength * lengthwise))]
    for is_upper in (choice < 0 for choice in choices):
        shares = strength[is_upper].sum(), strength[~is_upper].sum()
        if min(is_upper.sum(), (~is_upper).sum()) >= 2 and min(shares) > 0.15:
            return is_upper
    return None


def _inhaling_sign(windows: list[Floats], weights: Floats) -> float:
    """Point inhalation up: it is the brief excursion, and it tends to lift the cover."""
    paths = (breathing_displacement(steps @ weights) for steps in windows)
    briefness = np.mean([stats.skew(path) if np.ptp(path) > 1e-6 else 0 for path in paths])
    lift = -weights.reshape(2, -1)[1].sum() / (np.abs(weights).sum() + 1e-12)
    return 1.0 if briefness + 0.3 * lift >= 0 else -1.0
