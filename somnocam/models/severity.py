"""How likely each AHI is, from which follow both the four severities and the index's range.

The AHI is taken on the scale of its root, on which counting noise is even and the mild and the
moderate band are about equally wide. There it has a logistic distribution. So the four
probabilities have one peak, and cannot disagree with the range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from somnocam.core.arrays import Floats
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES

_ROOT_OFFSET = 5  # Judgement: events an hour, so that one event does not loom over none.
_SMOOTHING = 0.02  # Judgement: spread evenly over the severities, so that none is ever ruled out.
_RANGE_SHARE = 0.9  # Judgement: how often the AHI should lie in the range.
# The root of a Poisson count has an SD of a half. This is the logistic scale with that SD.
_ONE_HOUR_SPREAD = 0.5 * np.sqrt(3) / np.pi
# With a wider spread, the two open bands could both be likelier than one between them.
WIDEST_SPREAD = 1.1
NARROWEST_SPREAD = 0.15  # Judgement: two technicians' scorings of a night differ by this much.


def to_root(events_per_hour: ArrayLike) -> Floats:
    """Return rates on the scale of the distribution."""
    return np.sqrt(np.asarray(events_per_hour, float) + _ROOT_OFFSET)


EDGE_ROOTS = to_root(SEVERITY_EDGES)


@dataclass(frozen=True)
class AhiDistribution:
    """A logistic distribution, with its median `centre` and its scale `spread` as roots."""

    centre: float
    spread: float

    @classmethod
    def from_severities(cls, probabilities: ArrayLike) -> Self:
        """Return the distribution behind the probabilities of the four severities.

        Any that have another shape, as those of earlier classifiers do, get the distribution with
        the same probability of an AHI of 15.
        """
        unsmoothed = (np.asarray(probabilities) - _SMOOTHING / len(SEVERITIES)) / (1 - _SMOOTHING)
        unsmoothed = unsmoothed.clip(1e-15, None)
        below = np.cumsum(unsmoothed)[:-1]
        above = np.cumsum(unsmoothed[::-1])[-2::-1]
        from_5, from_15, from_30 = np.log(above / below)
        spread = (EDGE_ROOTS[2] - EDGE_ROOTS[0]) / max(from_5 - from_30, 1e-9)
        spread = float(np.clip(spread, NARROWEST_SPREAD, WIDEST_SPREAD))
        return cls(float(EDGE_ROOTS[1] + spread * from_15), spread)

    @classmethod
    def pooled(cls, nights: Sequence[Self], hours: Sequence[float]) -> Self:
        """Return the distribution of one person's mean AHI over nights with these counted hours.

        What the hours left to chance shrinks. The error that comes with the person does not.
        """
        centre = np.sqrt(np.average([max(night.centre, 0) ** 2 for night in nights], weights=hours))
        variances = np.square([night.spread for night in nights])
        personal_variances = variances - _ONE_HOUR_SPREAD**2 / np.asarray(hours)
        personal = np.sqrt(personal_variances.clip(NARROWEST_SPREAD**2, None))
        spread = total_spread(np.average(personal, weights=hours), sum(hours))
        return cls(float(centre), float(spread))

    @property
    def severities(self) -> Floats:
        """The probability of each of `SEVERITIES`."""
        return severities_from((self.centre - EDGE_ROOTS) / self.spread)

    def range_around(self, events_per_hour: float) -> list[float]:
        """Return the events an hour between which the AHI should lie, which include this index."""
        reach = self.spread * logit((1 + _RANGE_SHARE) / 2)
        roots = np.array([self.centre - reach, self.centre + reach]).clip(to_root(0), None)
        low, high = np.abs(roots**2 - _ROOT_OFFSET).tolist()
        return [round(min(low, events_per_hour), 1), round(max(high, events_per_hour), 1)]


def total_spread(personal: ArrayLike, hours: ArrayLike) -> Floats:
    """Return the spread of an estimate, given the part of it that more hours would not lessen."""
    by_chance = _ONE_HOUR_SPREAD / np.sqrt(hours)
    return np.minimum(np.hypot(personal, by_chance), WIDEST_SPREAD)


def severities_from(log_odds: Floats) -> Floats:
    """Return the four severities' probabilities, from the log odds of reaching each edge.

    The edges and the severities are along the last axis.
    """
    at_least = -np.sort(-expit(log_odds), axis=-1)  # A higher AHI is no likelier than a lower one.
    severities = -np.diff(at_least, axis=-1, prepend=1, append=0)
    return (1 - _SMOOTHING) * severities + _SMOOTHING / len(SEVERITIES)
