"""A review as a report shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from somnocam.core.counting import CountedTime
from somnocam.core.events import Event
from somnocam.core.schema.summary import ReviewTotals


@dataclass(frozen=True)
class ReviewedEvents:
    """The events that a review did not reject, the time that counts, and the events that count."""

    listed: Sequence[Event]
    time: CountedTime = field(repr=False)
    counted: Sequence[Event] = field(repr=False)


@dataclass(frozen=True)
class ShownReview:
    """A review's name in words and its figures.

    Only a complete review has `events`, and is drawn, since the others change with each key.
    """

    name: str
    totals: ReviewTotals
    events: ReviewedEvents | None = None
