"""Whose reviews each person may see. Annotators are blind to each other until they finish."""

from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.log import ReviewLog
from somnocam.service.tokens import OWNER


def visible_annotators(log: ReviewLog, who: str) -> list[str]:
    """Return the annotators whose reviews a person may see, which may be only that person."""
    if who in log.reviews and who not in log.finished:
        return [who]
    if who == OWNER:
        return log.annotators
    return log.finished if who in log.finished else [who]


def review_for(log: ReviewLog, who: str) -> ReviewInUse | None:
    """Return the review in use among those that a person may see."""
    with log.lock:
        return log.in_use_among(visible_annotators(log, who))


def may_compare(log: ReviewLog, who: str) -> bool:
    """Return whether a person may compare the finished reviews. An owner with none may."""
    return len(log.finished) > 1 and set(log.finished) <= set(visible_annotators(log, who))
