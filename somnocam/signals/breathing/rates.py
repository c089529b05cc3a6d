"""Events per hour, and how far that figure can be trusted."""

from collections.abc import Sequence
from dataclasses import replace

from scipy import stats
from scipy.special import expit, logit

from somnocam.types import Event

DOUBTFUL, ACCEPTED, CERTAIN = 0.3, 0.5, 0.7
_LEAST_FOR_RATE_S = 10 * 60


def per_hour(count: float, denominator_s: float) -> float:
    return 3600 * count / denominator_s


def per_hour_if_enough(count: float, denominator_s: float) -> float | None:
    """Return the rate to one decimal, or None if the time is too short for it to mean much."""
    return round(per_hour(count, denominator_s), 1) if denominator_s >= _LEAST_FOR_RATE_S else None


def per_hour_range(candidates: Sequence[Event], denominator_s: float) -> tuple[float, float]:
    """From the certain events alone to the doubtful ones too, widened by chance (Poisson, 95%).

    It does not cover events that leave no trace in the signal, nor change from night to night.
    """
    fewest, most = (
        sum(event.confidence >= level for event in candidates) for level in (CERTAIN, DOUBTFUL)
    )
    low = stats.gamma.ppf(0.025, fewest) if fewest else 0.0
    high = stats.gamma.ppf(0.975, most + 1)
    return per_hour(float(low), denominator_s), per_hour(float(high), denominator_s)


def supported(event: Event, sign: str, log_odds: float) -> Event:
    """An event that another sensor speaks for."""
    confidence = float(expit(logit(event.confidence) + log_odds))
    return replace(event, confidence=confidence, rule=f"{event.rule}+{sign}")
