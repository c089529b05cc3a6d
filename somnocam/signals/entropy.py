"""Multiscale sample entropy (Costa et al. 2002), as Gederi and Clifford (2012) used on video."""

from collections.abc import Sequence

import numpy as np

from somnocam.signals.spans import block_means, split
from somnocam.types import Floats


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
    import antropy  # compiles for several seconds, unless NUMBA_DISABLE_JIT is set

    # Naming Chebyshev's metric "infinity" selects antropy's k-d tree, which needs none of its
    # compiled code. The tree admits a distance equal to the tolerance, so that is shaved.
    strict = float(np.nextafter(tolerance, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        entropy = antropy.sample_entropy(values, order, strict, metric="infinity")
    return (
        abs(float(entropy))
        if np.isfinite(entropy)
        else float(np.log(templates * (templates - 1) / 2))
    )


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
    for span in split(slice(0, len(values)), window or len(values)):
        part = values[span]
        within = tolerance or relative_tolerance * float(part.std())
        coarse = (block_means(part, scale)[: len(part) // scale] for scale in scales)
        curves.append([sample_entropy(each, order=order, tolerance=within) for each in coarse])
    return np.mean(curves, axis=0)
