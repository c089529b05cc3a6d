"""A review as a report shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from somnocam.core.counting import CountedTime
from somnocam.core.events import Event
from somnocam.core.schema.summary import ReviewTotals


@dataclass(frozen=True)
class ShownReview:
    """A review's name in words, its figures, and the events that it did not reject.

    Attributes
    ----------
    is_complete
        Only a complete review is drawn, since the others change with each key.
    time, counted
        The time that counts after it, and the respiratory events that count in that.
    """

    name: str
    totals: ReviewTotals
    events: Sequence[Event]
    is_complete: bool
    time: CountedTime = field(repr=False)
    counted: Sequence[Event] = field(repr=False)
