"""The signs by which a dip is judged: its own shape, and the breathing around it.

One shallow dip looks the same in a healthy sleeper and in an obstructive hypopnea. What differs is
the company that it keeps, so several signs describe the minutes around it. The event scorer's card
explains each sign. Its weights were fitted to the signs exactly as they are measured here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_band, find_breaths
from somnocam.signals.breathing.depths import FLANK_S, DepthStretch
from somnocam.signals.breathing.dips import Dip
from somnocam.signals.moving import moving_mean, moving_percentile
from somnocam.signals.spans import block_means

SIGNS = (
    "drop",
    "salience",
    "recovery",
    "movement",
    "paradox",
    "after_jolt",
    "cycle_size",
    "cycle_regularity",
    "unsteadiness",
)
_CYCLES_S = range(24, 91, 3)  # Judgement: the times from one event to the next that are tried.
# Judgement: each sign looks at this much of the breathing around or before a dip.
_AROUND_S = 300
_REGULARITY_S = 240
_ROUGHNESS_S = 120
_USUAL_DEPTH_S = 1200
_JOLT_S = 40
_USUAL_CHANGE = 0.1  # Judgement: the unsteadiness that is assumed where no breaths are found.
_CALMEST = 0.045  # Judgement: steadier breathing than a healthy sleeper's is no further evidence.


class _DepthSeries(NamedTuple):
    """The log of the depth each second of the night, and its changes. NaN is unseen or moving.

    Attributes
    ----------
    roughness
        The size of the change from breath to breath.
    swing
        The size of the change over several breaths.
    cycle
        The depth less its slow trend, in which events that repeat make a wave.
    """

    depth: Floats
    roughness: Floats
    swing: Floats
    cycle: Floats


def measure_signs(
    dips: Sequence[Dip], stretches: Sequence[DepthStretch], breathing: Breathing, period_s: float
) -> Floats:
    """Return the signs of each dip, as an array of shape (dips, signs) in the order of `SIGNS`."""
    if not dips:
        return np.empty((0, len(SIGNS)))
    length = int(np.ceil(len(breathing.whole.values) / round(breathing.whole.rate_hz)))
    series = _join_stretches(stretches, length)
    starts = np.array([dip.start for dip in dips])
    stops = np.array([dip.stop for dip in dips])
    drops = np.array([dip.drop for dip in dips])
    middles = (starts + stops) // 2
    breath_counts = (stops - starts) / period_s

    roughness = moving_percentile(series.roughness, _ROUGHNESS_S, 50)[middles] + 0.005
    cycle_size = moving_percentile(series.swing, _AROUND_S, 50)[middles] + 0.01
    usual_depth = moving_percentile(series.depth, _USUAL_DEPTH_S, 50)[middles]
    seen_depth = np.nan_to_num(series.depth, nan=-np.inf)
    deepest_before = ndimage.maximum_filter1d(seen_depth, _JOLT_S, origin=_JOLT_S // 2 - 1)[starts]
    unsteadiness = _interval_changes(breathing, period_s, series.depth)[middles]
    signs = {
        "drop": np.log(drops),
        "salience": np.log(drops * np.sqrt(breath_counts) / roughness / 20),
        "recovery": np.clip([dip.recovery for dip in dips], -1, 1),
        "movement": np.array([dip.ends_in_movement for dip in dips], float),
        "paradox": _correlation_falls(dips, breathing, period_s),
        "after_jolt": (deepest_before - usual_depth).clip(0, 2.5),
        "cycle_size": np.log(np.maximum(cycle_size, _CALMEST)),
        "cycle_regularity": _cycle_regularity(series.cycle)[middles],
        "unsteadiness": np.log(unsteadiness + 0.03),
    }
    return np.column_stack([signs[name] for name in SIGNS])


def _join_stretches(stretches: Sequence[DepthStretch], length: int) -> _DepthSeries:
    """Measure each stretch by itself, and lay them all along a night of `length` seconds."""
    depth, roughness, swing, cycle = np.full((4, length), np.nan)
    for stretch in stretches:
        own = np.where(stretch.moving, np.nan, stretch.depth)
        seen = np.flatnonzero(~stretch.moving)
        seconds = stretch.start + seen
        smooth = moving_mean(own, 3)
        depth[seconds] = own[seen]
        roughness[seconds] = np.abs(own - smooth)[seen]
        swing[seconds] = np.abs(smooth - moving_mean(own, 15))[seen]
        cycle[seconds] = (moving_mean(own, 2) - moving_mean(own, 25)).clip(-0.7, 0.7)[seen]
    return _DepthSeries(depth, roughness, swing, cycle)


def _cycle_regularity(cycle: Floats) -> Floats:
    """Return the autocorrelation over the 4 min around each second, at the lag that fits best."""
    values = np.nan_to_num(cycle)
    known = np.isfinite(cycle).astype(float)

    def autocovariance(lag: int) -> Floats:
        # Each mean is over the known samples alone, so that a gap does not read as irregularity.
        return _lagged_products(values, lag) / np.maximum(_lagged_products(known, lag), 0.25)

    best = np.max([autocovariance(lag) for lag in _CYCLES_S], axis=0)
    return (best / (autocovariance(0) + 1e-3)).clip(0, 1)


def _lagged_products(series: Floats, lag: int) -> Floats:
    """Return the mean product of the samples that lie `lag` apart, around each sample."""
    padded = np.pad(series, (lag // 2, lag - lag // 2))
    products = padded[lag:] * padded[: len(series)]
    return ndimage.uniform_filter1d(products, _REGULARITY_S, mode="constant")


def _interval_changes(breathing: Breathing, period_s: float, depth: Floats) -> Floats:
    """Return for each second how much the breaths around it differ in length from the last.

    That is highest in wake.
    """
    breaths = find_breaths(breathing.whole, period_s, floor=breathing.floor)
    changes = np.abs(np.diff(np.log(breaths.intervals_s), prepend=np.nan))
    known = np.isfinite(changes)
    if not known.any():
        return np.full(len(depth), _USUAL_CHANGE)
    each_second = np.interp(np.arange(len(depth)), breaths.times_s[known], changes[known])
    each_second[np.isnan(depth)] = np.nan
    return moving_percentile(each_second, _AROUND_S, 50)


def _correlation_falls(dips: Sequence[Dip], breathing: Breathing, period_s: float) -> Floats:
    """Return how far the correlation of chest and abdomen falls in each dip, from 0 to 1.

    The fall is from the flank in which they agree better.
    """
    if breathing.regions is None:
        return np.zeros(len(dips))
    upper, lower = (np.nan_to_num(breath_band(region, period_s)) for region in breathing.regions)
    per_second = round(breathing.whole.rate_hz)
    products = [upper * lower, upper**2, lower**2]
    each_second = np.array([block_means(product, per_second) for product in products])

    def correlation(start: int, stop: int) -> float:
        shared, upper_power, lower_power = each_second[:, max(start, 0) : stop].sum(axis=1)
        power = upper_power * lower_power
        return shared / np.sqrt(power) if power > 0 else np.nan

    falls = []
    for dip in dips:
        before = correlation(dip.start - FLANK_S, dip.start)
        after = correlation(dip.stop, dip.stop + FLANK_S)
        falls.append(np.fmax(before, after) - correlation(dip.start, dip.stop))
    return np.nan_to_num(falls).clip(0, 1)
