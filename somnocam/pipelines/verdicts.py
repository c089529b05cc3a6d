"""Gather the evidence in a result folder, reviews included."""

from collections.abc import Collection
from dataclasses import replace

from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.pipelines.review.in_use import ReviewInUse, ReviewState
from somnocam.pipelines.review.log import ReviewLog
from somnocam.verdict.evidence import Evidence, Grade, Source
from somnocam.verdict.grading import (
    grade_review,
    per_hour_of,
    review_notes_evidence,
    stored_evidence,
)
from somnocam.verdict.weighing import Verdict, weigh_evidence


def verdict_of(night: NightData) -> Verdict:
    """Weigh a night with the reviews that its folder holds now.

    Reviews that cannot be read may be the graver evidence, so they withdraw any reassurance.
    """
    try:
        reviews = review_evidence(ReviewLog(night)) if night.path else []
    except InputError as error:
        reviews = [Evidence(Source.REVIEW, Grade.UNCLEAR, reason=str(error))]
    return weigh_evidence([*stored_evidence(night.summary), *reviews])


def review_in_use(night: NightData) -> ReviewInUse | None:
    """Return a night's review in use. The verdict says so if its reviews cannot be read."""
    try:
        return ReviewLog(night).in_use if night.path else None
    except InputError:
        return None


def review_evidence(log: ReviewLog, annotators: Collection[str] | None = None) -> list[Evidence]:
    """Grade the review in use, and every other that it does not replace.

    With `annotators`, only their reviews are seen.
    """
    with log.lock:
        names = [who for who in log.annotators if annotators is None or who in annotators]
        found = []
        in_use = log.in_use_among(names)
        if in_use:
            found.append(replace(_grade(in_use), is_in_use=True))
            found += [_grade(log.review_by(who)) for who in names if who not in in_use.by]
        readers: list[list[str]] = [[]]  # The empty list stands for the notes on the whole log.
        readers += [[who] for who in names]
        for reader in readers:
            notes = log.notes_for(reader)
            if notes:
                found.append(review_notes_evidence(notes, reader))
    counted = per_hour_of(log.night.summary["respiratory"])
    return [replace(each, per_hour_of=counted) for each in found]


def _grade(review: ReviewInUse) -> Evidence:
    is_finished = review.state != ReviewState.IN_PROGRESS
    return replace(
        grade_review(review.totals, review.by, is_finished=is_finished),
        review_name=review.name,
        is_reopened=review.is_reopened,
        has_undecided=review.undecided > 0,
    )
