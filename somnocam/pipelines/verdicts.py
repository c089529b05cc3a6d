"""Gather the evidence in a result folder, reviews included, and keep its report up to date."""

from contextlib import suppress

from somnocam.errors import InputError, OutputError
from somnocam.formats.result.folder import read_report, rewrite_report
from somnocam.pipelines.review.book import Book
from somnocam.pipelines.review.outcome import totals
from somnocam.report.page import with_verdict
from somnocam.types import Night
from somnocam.verdict.evidence import Evidence, Grade, Source, of_review, stored_evidence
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
            of_review(totals(book.night, book.items(who)), [who], is_finished=review.is_finished)
            for who, review in sorted(book.reviews.items())
        ]
        if len(book.finished) > 1 and (settled := book.settled_items()) is not None:
            found.append(of_review(totals(book.night, settled), book.finished, is_finished=True))
    return found


def refresh_report(night: Night, verdict: Verdict) -> None:
    """Put a changed verdict into the stored report, which people open without the service.

    This is a courtesy that must not fail the caller's own work, as on a disk that is read-only.
    """
    with suppress(InputError, OutputError):
        if night.path and (old := read_report(night.path)) != (
            new := with_verdict(old, night.summary, verdict)
        ):
            rewrite_report(new, night.path)
