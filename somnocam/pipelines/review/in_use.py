"""Decide which one of a night's reviews is in use. Every output asks here, and gives its name.

|The reviews that are not empty|State|In use|
|-|-|-|
|There are none||None|
|None is finished|In progress|The gravest|
|One is finished|Finished|That one|
|Several are finished, and they differ|Differences open|The gravest of those|
|Several are finished, and no difference is left|Settled|Their settled review|
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.core.words import format_count
from somnocam.pipelines.review.compare import ComparedItem
from somnocam.pipelines.review.marks import ReviewItem
from somnocam.pipelines.review.outcome import review_totals


class ReviewState(StrEnum):
    """How far a night's reviewing has come."""

    IN_PROGRESS = "in_progress"
    FINISHED = "finished"
    DIFFERENCES_OPEN = "differences_open"
    SETTLED = "settled"


@dataclass(frozen=True)
class ReviewInUse:
    """A review as the outputs use it: one annotator's, or what several were settled to.

    Attributes
    ----------
    by
        The annotators whose review it is.
    is_reopened
        Whether it is in progress after having been finished.
    rivals
        The reviews that have come as far as this one, and were not chosen only for being milder.
    open_differences
        The number of differences from those that are still to be settled.
    """

    state: ReviewState
    by: tuple[str, ...]
    items: Sequence[ReviewItem]
    totals: ReviewTotals
    is_reopened: bool = False
    rivals: tuple["ReviewInUse", ...] = ()
    open_differences: int = 0

    @property
    def name(self) -> str:
        """Its name in words, such as "review by Ann, 40 of 69 decided"."""
        annotators = " and ".join(self.by)
        parts = [f"review by {annotators}"]
        if self.state == ReviewState.SETTLED:
            parts = [f"settled review of {annotators}"]
        if self.undecided:
            parts.append(f"{self.totals['decided']} of {self.totals['to_decide']} decided")
        elif self.state == ReviewState.IN_PROGRESS:
            parts.append("in progress")
        if self.open_differences:
            differences = format_count(self.open_differences, "open difference")
            others = " and ".join(rival.by[0] for rival in self.rivals)
            parts.append(f"with {differences} from {others}")
        return ", ".join(parts)

    @property
    def undecided(self) -> int:
        """The number of detected breathing events that nobody has decided."""
        return self.totals["to_decide"] - self.totals["decided"]

    @property
    def is_complete(self) -> bool:
        """Whether it is finished or settled, with nothing undecided and no open difference."""
        return self.state in (ReviewState.FINISHED, ReviewState.SETTLED) and not self.undecided


def choose_review(reviews: Sequence[ReviewInUse]) -> ReviewInUse | None:
    """Return the one in use among reviews of which at most one is finished, or None of none."""
    finished = [review for review in reviews if review.state == ReviewState.FINISHED]
    return _gravest(finished or reviews) if reviews else None


def combine_reviews(
    night: NightData, finished: Sequence[ReviewInUse], compared: Sequence[ComparedItem]
) -> ReviewInUse:
    """Return the one in use among several finished reviews, given their comparison."""
    outcomes = [each.outcome for each in compared]
    open_differences = outcomes.count(None)
    if open_differences:
        gravest = _gravest(finished)
        return replace(
            gravest, state=ReviewState.DIFFERENCES_OPEN, open_differences=open_differences
        )
    items = [item for item in outcomes if item]
    annotators = tuple(review.by[0] for review in finished)
    return ReviewInUse(ReviewState.SETTLED, annotators, items, review_totals(night, items))


def _gravest(reviews: Sequence[ReviewInUse]) -> ReviewInUse:
    """Return the review with the highest index, with the others as its rivals."""
    gravest = max(reviews, key=lambda review: review.totals["events_per_hour"] or 0)
    return replace(gravest, rivals=tuple(review for review in reviews if review is not gravest))
