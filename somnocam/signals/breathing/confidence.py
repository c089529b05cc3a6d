"""The confidences of respiratory events.

A confidence is the probability that a technician would score a candidate. Ten candidates at 0.2
count as two events, so the index is not the number of listed events an hour.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from scipy.special import expit, logit

from somnocam.core.events import Event

AnyEvent = TypeVar("AnyEvent", bound=Event)

# Judgement: with calibrated confidences, F1 is highest at a threshold of half its own value, which
# is 0.6-0.8.
LISTING_THRESHOLD = 0.3


def above_threshold(candidates: Iterable[AnyEvent]) -> list[AnyEvent]:
    """Return the candidates that are likely enough to be listed as events."""
    return [event for event in candidates if event.confidence >= LISTING_THRESHOLD]


def raise_confidence(event: Event, sign: str, log_odds: float) -> Event:
    """Return an event that another sensor speaks for, with higher log odds and that sign."""
    confidence = float(expit(logit(event.confidence) + log_odds))
    return replace(event, confidence=confidence, rule=f"{event.rule}+{sign}")
