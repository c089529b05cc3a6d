"""Gather the evidence in a result folder, reviews included, and keep its report up to date."""

from contextlib import suppress
from dataclasses import replace

from somnocam.errors import InputError, OutputError
from somnocam.formats.result.folder import read_report, rewrite_report
from somnocam.pipelines.review.book import Book
from somnocam.report.page import with_verdict
from somnocam.types import Night
from somnocam.verdict.evidence import (
    Evidence,
    Grade,
    Source,
    of_review,
    per_hour_of,
    stored_evidence,
)
from somnocam.verdict.weighing import Verdict, weigh


def verdict_of(night: Night) -> Verdict:
    """Weigh a night with the reviews that its folder holds now.

    Reviews that cannot be read may be the graver evidence, so they withdraw any reassurance.
    """
    try:
        reviews = review_evidence(Book(night)) if night.path else []
    except InputError as error:
        reviews = [Evidence(Source.REVIEW, Grade.UNCLEAR, reason=str(error))]
    return weigh([*stored_evidence(night.summary, night.scored), *reviews])


def review_evidence(book: Book) -> list[Evidence]:
    """Grade each annotator's review, and the settled one once no difference is left."""
    with book.lock:
        found = [
            of_review(book.totals(who), [who], is_finished=review.is_finished)
            for who, review in sorted(book.reviews.items())
        ]
        if book.settled_totals:
            found.append(of_review(book.settled_totals, book.finished, is_finished=True))
    counted = per_hour_of(book.night.summary["respiratory"])
    return [replace(each, per_hour_of=counted) for each in found]


def refresh_report(night: Night, verdict: Verdict) -> None:
    """Put a changed verdict into the stored report, which people open without the service.

    A report that cannot be rewritten, as on a read-only disk, must not fail the caller's own work.
    """
    if night.path is None:
        return
    with suppress(InputError, OutputError):
        stored = read_report(night.path)
        if (report := with_verdict(stored, night.summary, verdict)) != stored:
            rewrite_report(report, night.path)
