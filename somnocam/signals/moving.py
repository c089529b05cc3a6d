"""Percentiles, and moving statistics of a series with missing samples. Sizes are in samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from somnocam.core.arrays import Floats

_STEPS_PER_WINDOW = 20  # Judgement: a percentile changes little in a twentieth of its window


def fast_percentile(values: Floats, percent: float, axis: int) -> Floats:
    """Return what `numpy.percentile` gives for values without NaN, in a third of the time."""
    rank, fraction = divmod((values.shape[axis] - 1) * percent / 100, 1)
    lower_rank = int(rank)
    upper_rank = lower_rank + 1 if fraction > 0 else lower_rank
    ordered = np.moveaxis(np.sort(values, axis), axis, 0)
    lower = ordered[lower_rank]
    upper = ordered[upper_rank]
    return lower + fraction * (upper - lower)


def moving_mean(values: Floats, sigma: float) -> Floats:
    """Return the Gaussian mean of the known samples around each sample. NaN stays NaN."""
    known = np.isfinite(values)
    total = ndimage.gaussian_filter1d(np.where(known, values, 0), sigma)
    weight = ndimage.gaussian_filter1d(known.astype(float), sigma)
    return total / np.where(known, weight, np.nan)


def moving_percentile(values: Floats, size: int, percent: float) -> Floats:
    """Return a percentile of the known samples in the window centred on each sample.

    It is taken 20 times a window and interpolated, also across windows with no known sample.
    """
    step = max(size // _STEPS_PER_WINDOW, 1)
    padded = np.pad(values.astype(float), (size // 2, size), constant_values=np.nan)
    windows = sliding_window_view(padded, size)[: len(values) + step : step]
    ordered = np.sort(windows)  # NaN sorts last
    known_counts = np.isfinite(ordered).sum(axis=1)
    rows = np.flatnonzero(known_counts)
    if len(rows) == 0:
        return np.full(len(values), np.nan)
    ranks = np.round((known_counts[rows] - 1) * percent / 100).astype(int)
    return np.interp(np.arange(len(values)), step * rows, ordered[rows, ranks])
