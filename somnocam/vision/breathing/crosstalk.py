"""Take another source's motion out of a sleeper's, as when two people breathe under one cover.

Each reaches into the other's tiles, so a plain regression would take out twice too much. The two
shares can be told apart because the depth of each source varies by itself: what is left of one
during its pauses is the other's (Pham and Cardoso 2001).
"""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ
from somnocam.signals.breathing.breaths import band_pass

# Judgement: the band in which two motions are compared.
_LOW_HZ = 0.12
_HIGH_HZ = 0.8
# Judgement: a depth is taken as steady for this long, and two rhythms keep their phase for this.
_BLOCK_S = 8
_COHERENT_S = 20
# Judgement: the standard deviation of the prior on each share. It keeps a brief agreement by chance
# from being taken for crosstalk.
_USUAL_SHARE = 0.25
# Judgement: no block is taken as quieter than this share of the mean power.
_QUIETEST_POWER = 0.03
_ITERATIONS = 6


def remove_crosstalk(steps: Floats, other_steps: Sequence[Floats]) -> Floats:
    """Return a series of steps without its share of each of some others. NaN stays NaN."""
    for other in other_steps:
        steps = steps - _crosstalk_gain(steps, other) * other
    return steps


def breathing_band(steps: Floats) -> Floats:
    """Return a series of steps in the band of an adult's breathing, with 0 for NaN."""
    return band_pass(np.nan_to_num(steps), RATE_HZ, _LOW_HZ, _HIGH_HZ)


def _crosstalk_gain(steps: Floats, other: Floats) -> float:
    """Return the factor with which `other` shows in `steps`."""
    is_shared = np.isfinite(steps) & (other != 0)
    pair = np.array([breathing_band(steps), breathing_band(other)])[:, is_shared]
    size = _BLOCK_S * RATE_HZ
    count = pair.shape[1] // size
    if count == 0:
        return 0
    scales = pair.std(axis=1) + 1e-20
    blocks = (pair / scales[:, None])[:, : count * size].reshape(2, count, size)
    independent_count = count * _BLOCK_S / _COHERENT_S

    shares = np.zeros(2)  # of the other in these steps, and of these steps in the other
    for _ in range(_ITERATIONS):
        unmixed = blocks - shares[:, None, None] * blocks[::-1]
        powers = np.mean(unmixed**2, axis=2) + _QUIETEST_POWER
        products = np.mean(unmixed[0] * unmixed[1], axis=1)
        gradient = np.mean(products / powers, axis=1)
        power_ratios = np.mean(powers[::-1] / powers, axis=1)
        hessian = np.array([[power_ratios[0], 1], [1, power_ratios[1]]])
        shares += np.linalg.solve(
            independent_count * hessian + np.eye(2) / _USUAL_SHARE**2,
            independent_count * gradient - shares / _USUAL_SHARE**2,
        )
    return float(shares[0] * scales[0] / scales[1])
