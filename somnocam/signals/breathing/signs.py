"""The signs by which a dip is judged: its own shape, and the breathing around it.

One shallow dip looks the same in a healthy sleeper and in an obstructive hypopnea. What differs is
the company that it keeps, so several signs describe the minutes around it. The event scorer's card
explains each sign.
"""

from collections.abc import Sequence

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
_CYCLES_S = range(24, 91, 3)
_AROUND_S = 300
_USUAL_CHANGE = 0.1
_CALMEST = 0.045  # steadier breathing than a healthy sleeper's is no further evidence


def measure_signs(
    dips: Sequence[Dip], stretches: Sequence[DepthStretch], breathing: Breathing, period_s: float
) -> Floats:
    """Return an array of shape (dips, signs), in the order of `SIGNS`."""
    if not dips:
        return np.empty((0, len(SIGNS)))
    length = -(-len(breathing.whole.values) // round(breathing.whole.rate_hz))
    depth, rough, swing, cycle = np.full((4, length), np.nan)
    for stretch in stretches:
        (seen,) = np.nonzero(~stretch.moving)
        own, at = np.where(stretch.moving, np.nan, stretch.depth), stretch.start + seen
        depth[at], rough[at] = own[seen], np.abs(own - moving_mean(own, 3))[seen]
        swing[at] = np.abs(moving_mean(own, 3) - moving_mean(own, 15))[seen]
        cycle[at] = (moving_mean(own, 2) - moving_mean(own, 25)).clip(-0.7, 0.7)[seen]

    def each(name: str) -> Floats:
        return np.array([getattr(dip, name) for dip in dips], float)

    starts, stops = np.array([(dip.start, dip.stop) for dip in dips]).T
    middles, lengths_s = (starts + stops) // 2, stops - starts
    cycle_size = np.maximum(moving_percentile(swing, _AROUND_S, 50) + 0.01, _CALMEST)
    roughness = moving_percentile(rough, 120, 50)[middles] + 0.005
    usual = moving_percentile(depth, 1200, 50)[middles]
    jolts = ndimage.maximum_filter1d(np.nan_to_num(depth, nan=-np.inf), 40, origin=19)
    signs = {
        "drop": np.log(each("drop")),
        "salience": np.log(each("drop") * np.sqrt(lengths_s / period_s) / roughness / 20),
        "recovery": each("recovery").clip(-1, 1),
        "movement": each("ends_in_movement"),
        "paradox": _paradox(dips, breathing, period_s),
        "after_jolt": (jolts[starts] - usual).clip(0, 2.5),
        "cycle_size": np.log(cycle_size[middles]),
        "cycle_regularity": _regularity(cycle)[middles],
        "unsteadiness": np.log(_unsteadiness(breathing, period_s, depth)[middles] + 0.03),
    }
    return np.column_stack([signs[name] for name in SIGNS])


def _regularity(cycle: Floats) -> Floats:
    """The autocorrelation over the 4 min around each second, at the length of cycle that fits."""
    known, values = np.isfinite(cycle), np.nan_to_num(cycle)

    def lagged(series: Floats, lag: int) -> Floats:
        padded = np.pad(series, (lag // 2, lag - lag // 2))
        return ndimage.uniform_filter1d(padded[lag:] * padded[:-lag], 240, mode="constant")

    def around(series: Floats) -> Floats:
        return ndimage.uniform_filter1d(series, 240, mode="constant")

    # Each mean is over the known samples alone, so that a gap does not read as irregularity.
    power = around(values**2) / np.maximum(around(known * 1.0), 0.25)
    shared = [lagged(values, lag) / np.maximum(lagged(known * 1.0, lag), 0.25) for lag in _CYCLES_S]
    return (np.max(shared, axis=0) / (power + 1e-3)).clip(0, 1)


def _unsteadiness(breathing: Breathing, period_s: float, depth: Floats) -> Floats:
    """How much each breath differs in length from the last. It is highest in wake."""
    breaths = find_breaths(breathing.whole, period_s, floor=breathing.floor)
    changes = np.abs(np.diff(np.log(breaths.intervals_s), prepend=np.nan))
    if not (known := np.isfinite(changes)).any():
        return np.full(len(depth), _USUAL_CHANGE)
    changes = np.interp(np.arange(len(depth)), breaths.times_s[known], changes[known])
    return moving_percentile(np.where(np.isnan(depth), np.nan, changes), _AROUND_S, 50)


def _paradox(dips: Sequence[Dip], breathing: Breathing, period_s: float) -> Floats:
    """How far the correlation of chest and abdomen falls in each dip, from the better flank."""
    if breathing.regions is None:
        return np.zeros(len(dips))
    upper, lower = (np.nan_to_num(breath_band(each, period_s)) for each in breathing.regions)
    size = round(breathing.whole.rate_hz)
    products = np.array([block_means(each, size) for each in (upper * lower, upper**2, lower**2)])

    def correlation(start: int, stop: int) -> float:
        shared, first, second = products[:, max(start, 0) : stop].sum(axis=1)
        return shared / np.sqrt(first * second) if first * second > 0 else np.nan

    falls = [
        np.fmax(
            correlation(dip.start - FLANK_S, dip.start), correlation(dip.stop, dip.stop + FLANK_S)
        )
        - correlation(dip.start, dip.stop)
        for dip in dips
    ]
    return np.nan_to_num(falls).clip(0, 1)
