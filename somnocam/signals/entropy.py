"""Sample entropy, multiscale entropy (Costa et al. 2002) and approximate entropy (Pincus 1991).

Gederi and Clifford (2012) took the multiscale entropy of motion in video. Sample entropy comes
from antropy, which is imported only when a series needs it.
"""

import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from threading import Lock
from types import ModuleType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from somnocam.core.arrays import Floats
from somnocam.signals.spans import block_means, split_evenly

_IMPORT_LOCK = Lock()


def sample_entropy(values: Floats, *, order: int = 2, tolerance: float) -> float:
    """Return the sample entropy of a series without NaN, in nats.

    Templates of `order` samples match when they differ by less than `tolerance`. The result is
    never infinite: a flat series gives 0, one with no matches gives the largest value that its
    length could show, and one too short for two templates gives NaN.
    """
    templates = len(values) - order
    if templates < 2:
        return np.nan
    if np.ptp(values) == 0:
        return 0.0
    # The name "infinity" for Chebyshev's metric selects antropy's k-d tree, which needs none of its
    # compiled code. The tree admits a distance equal to its radius, so the radius is shaved.
    radius = float(np.nextafter(tolerance, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        entropy = load_antropy().sample_entropy(values, order, radius, metric="infinity")
    if not np.isfinite(entropy):
        return float(np.log(templates * (templates - 1) / 2))
    return abs(float(entropy))  # antropy gives -0.0 where every match goes on matching


def multiscale_entropy(
    values: Floats,
    scales: Sequence[int],
    *,
    order: int = 2,
    relative_tolerance: float = 0.15,
    tolerance: float | None = None,
    window: int | None = None,
) -> Floats:
    """Return the sample entropy of the series' means over each of `scales` samples, as (scales,).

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
        part_tolerance = tolerance or relative_tolerance * float(part.std())
        curve = []
        for scale in scales:
            coarse_grained = block_means(part, scale)[: len(part) // scale]
            curve.append(sample_entropy(coarse_grained, order=order, tolerance=part_tolerance))
        curves.append(curve)
    return np.mean(curves, axis=0)


def approximate_entropy(values: Floats, *, order: int = 2, tolerance: float) -> float:
    """Return the approximate entropy in nats, with templates matching within `tolerance`.

    This uses SciPy's tree and not antropy. It is the only entropy that a night without video needs,
    and such a night has no networks behind which antropy could be imported.
    """

    def mean_log_match_rate(length: int) -> float:
        templates = sliding_window_view(values, length)
        tree = KDTree(templates)
        matches = tree.query_ball_point(templates, tolerance, np.inf, return_length=True)
        return float(np.mean(np.log(matches / len(templates))))

    return mean_log_match_rate(order) - mean_log_match_rate(order + 1)


@cache
def load_antropy() -> ModuleType:
    """Return antropy, imported without compiling it, unless the program has imported it already.

    At import, antropy has numba compile six functions that we never call. That takes several
    seconds, and numba keeps no cache of them. So the compiler is off during the import, and this
    copy is then taken out of `sys.modules`: a program that imports antropy later, as YASA does,
    gets a compiled one.
    """
    with _IMPORT_LOCK:
        if "antropy" in sys.modules:
            return import_module("antropy")
        # Its slow imports come first, so that the compiler is off for only a moment.
        numba = import_module("numba")
        import_module("sklearn.neighbors")
        was_disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = True
        try:
            return import_module("antropy")
        finally:
            numba.config.DISABLE_JIT = was_disabled
            for name in list(sys.modules):
                if name.partition(".")[0] == "antropy":
                    del sys.modules[name]
