"""Events per hour, and how far that figure can be trusted."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logit

from somnocam.core.events import Event

# With calibrated confidences, F1 is highest at a threshold of half its own value (0.6-0.8).
LISTING_THRESHOLD = 0.3

_LEAST_FOR_RATE_S = 10 * 60
_PERSONAL_LOG_ODDS = 2.0  # how far all of one person's confidences may be off together
_SCORING_SHARE = 0.25  # how far two scorings of plain events may differ


def expected(candidates: Iterable[Event]) -> float:
    """Return the number of real events to expect among the candidates."""
    return float(sum(event.confidence for event in candidates))


def per_hour(count: float, denominator_s: float) -> float:
    return 3600 * count / denominator_s


def per_hour_if_enough(count: float, denominator_s: float) -> float | None:
    """Return the rate to one decimal, or None if the time is too short for it to mean much."""
    return round(per_hour(count, denominator_s), 1) if denominator_s >= _LEAST_FOR_RATE_S else None


def per_hour_range(confidences: ArrayLike, denominator_s: float) -> tuple[float, float]:
    """Return the range in which a technician's index of the same time is likely to lie.

    Three errors are added in quadrature: chance in the count (Poisson, 95%), differences between
    scorings, and a shift in all of this person's log odds, which moves doubtful events most. The
    range does not cover change from night to night.
    """
    chances = np.asarray(confidences, float)
    count, doubt = chances.sum(), np.sum(chances * (1 - chances))
    others = np.hypot(_SCORING_SHARE * count, _PERSONAL_LOG_ODDS * doubt)
    fewest, most = np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [count, count + 1]))
    low, high = count - np.hypot(count - fewest, others), count + np.hypot(most - count, others)
    return per_hour(max(float(low), 0), denominator_s), per_hour(float(high), denominator_s)


def raise_confidence(event: Event, sign: str, log_odds: float) -> Event:
    """An event that another sensor speaks for."""
    confidence = float(expit(logit(event.confidence) + log_odds))
    return replace(event, confidence=confidence, rule=f"{event.rule}+{sign}")
