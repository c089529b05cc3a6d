"""Multiscale sample entropy (Costa et al. 2002), as Gederi and Clifford (2012) used on video."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from somnocam.core.arrays import Floats
from somnocam.signals.spans import block_means, split_evenly


def sample_entropy(values: Floats, *, order: int = 2, tolerance: float) -> float:
    """Sample entropy, with templates matching when they differ by less than `tolerance`.

    Never infinite. A flat series gives 0, one with no matches the largest value that its length
    could show, and one too short for two templates NaN.
    """
    templates = len(values) - order
    if templates < 2:
        return np.nan
    if np.ptp(values) == 0:
        return 0.0
    strict = float(np.nextafter(tolerance, 0))  # the tree admits a distance equal to its radius
    trees = (KDTree(sliding_window_view(values, size)[:templates]) for size in (order, order + 1))
    shorter, longer = (tree.count_neighbors(tree, strict, np.inf) - templates for tree in trees)
    return float(np.log(shorter / longer if longer else templates * (templates - 1) / 2))


def approximate_entropy(values: Floats, *, order: int = 2, tolerance: float) -> float:
    """Pincus's approximate entropy, with templates matching within `tolerance`."""

    def regularity(size: int) -> float:
        tree = KDTree(templates := sliding_window_view(values, size))
        matches = tree.query_ball_point(templates, tolerance, np.inf, return_length=True)
        return float(np.mean(np.log(matches / len(templates))))

    return regularity(order) - regularity(order + 1)


def multiscale_entropy(
    values: Floats,
    scales: Sequence[int],
    *,
    order: int = 2,
    relative_tolerance: float = 0.15,
    tolerance: float | None = None,
    window: int | None = None,
) -> Floats:
    """Sample entropy of the series averaged over each of `scales` samples.

    Unless a fixed `tolerance` is given, it is `relative_tolerance` standard deviations at scale 1,
    and stays so at every scale. NaN is left out. With `window`, the result is the mean over parts
    of about that many samples, so that long and short recordings can be compared.
    """
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return np.full(len(scales), np.nan)
    curves = []
    for span in split_evenly(slice(0, len(values)), window or len(values)):
        part = values[span]
        within = tolerance or relative_tolerance * float(part.std())
        coarse = (block_means(part, scale)[: len(part) // scale] for scale in scales)
        curves.append([sample_entropy(each, order=order, tolerance=within) for each in coarse])
    return np.mean(curves, axis=0)
