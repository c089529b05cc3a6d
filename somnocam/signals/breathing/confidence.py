"""The confidences of respiratory events, and how far an index that sums them can be trusted.

A confidence is the probability that a technician would score a candidate. Ten candidates at 0.2
count as two events, so the index is not the number of listed events an hour.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logit

from somnocam.core.counting import EventIndex
from somnocam.core.events import Event

AnyEvent = TypeVar("AnyEvent", bound=Event)

# Judgement: with calibrated confidences, F1 is highest at a threshold of half its own value, which
# is 0.6-0.8.
LISTING_THRESHOLD = 0.3

_PERSONAL_LOG_ODDS = 2.0  # Judgement: how far all of one person's confidences may be off together.
_SCORING_SHARE = 0.25  # Judgement: how far two scorings of plain events may differ.


def above_threshold(candidates: Iterable[AnyEvent]) -> list[AnyEvent]:
    """Return the candidates that are likely enough to be listed as events."""
    return [event for event in candidates if event.confidence >= LISTING_THRESHOLD]


def raise_confidence(event: Event, sign: str, log_odds: float) -> Event:
    """Return an event that another sensor speaks for, with higher log odds and that sign."""
    confidence = float(expit(logit(event.confidence) + log_odds))
    return replace(event, confidence=confidence, rule=f"{event.rule}+{sign}")


def per_hour_range(confidences: ArrayLike, denominator_s: float) -> tuple[float, float]:
    """Return the events an hour between which a technician's index of the same time should lie.

    Three errors are added in quadrature: chance in the count (Poisson, 95%), differences between
    scorings, and a shift in all of this person's log odds, which moves doubtful events most. The
    range does not cover change from night to night.
    """
    probabilities = np.asarray(confidences, float)
    count = probabilities.sum()
    doubt = np.sum(probabilities * (1 - probabilities))
    systematic = np.hypot(_SCORING_SHARE * count, _PERSONAL_LOG_ODDS * doubt)
    fewest, most = np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [count, count + 1]))
    low = max(float(count - np.hypot(count - fewest, systematic)), 0)
    high = float(count + np.hypot(most - count, systematic))
    return EventIndex(low, denominator_s).per_hour, EventIndex(high, denominator_s).per_hour
