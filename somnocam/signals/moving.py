"""Percentiles, and moving statistics of a series with missing samples. Sizes are in samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from somnocam.core.arrays import Floats

_STEPS = 20  # in one window's length


def fast_percentile(values: Floats, percent: float, axis: int) -> Floats:
    """What `numpy.percentile` gives for values without NaN, in a third of the time."""
    below, beyond = divmod((values.shape[axis] - 1) * percent / 100, 1)
    low, high = np.moveaxis(np.sort(values, axis), axis, 0)[[int(below), int(below) + (beyond > 0)]]
    return low + beyond * (high - low)


def moving_mean(values: Floats, sigma: float) -> Floats:
    """Return the Gaussian mean of the known samples around each known sample."""
    known = np.isfinite(values)
    total = ndimage.gaussian_filter1d(np.where(known, values, 0), sigma)
    return total / np.where(known, ndimage.gaussian_filter1d(known.astype(float), sigma), np.nan)


def moving_percentile(values: Floats, size: int, percent: float) -> Floats:
    """Return a percentile of the known samples in the window centred on each sample.

    It is taken 20 times a window and interpolated, also across windows with no known sample.
    """
    step = max(size // _STEPS, 1)
    padded = np.pad(values.astype(float), (size // 2, size), constant_values=np.nan)
    windows = np.sort(sliding_window_view(padded, size)[: len(values) + step : step])
    counts = np.isfinite(windows).sum(axis=1)
    (rows,) = np.nonzero(counts)
    if len(rows) == 0:
        return np.full(len(values), np.nan)
    ranks = np.round((counts[rows] - 1) * percent / 100).astype(int)
    return np.interp(np.arange(len(values)), step * rows, windows[rows, ranks])
