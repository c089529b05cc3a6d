"""Make a night's report with its review in use. Every report of a saved night is made here."""

from somnocam.core.night import NightData
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.outcome import reviewed_events
from somnocam.report.page import ShownReview, render_report, shows_verdict
from somnocam.verdict.weighing import Verdict


def night_report(night: NightData, verdict: Verdict, review: ReviewInUse | None) -> str:
    """Return the HTML of a night's report, with a review beside the automatic result."""
    return render_report(night, verdict, review=_shown_review(review))


def is_report_current(report: str, verdict: Verdict, review: ReviewInUse | None) -> bool:
    """Return whether a report's HTML was made for this verdict and this review."""
    return shows_verdict(report, verdict, _shown_review(review))


def _shown_review(review: ReviewInUse | None) -> ShownReview | None:
    if review is None:
        return None
    events = reviewed_events(review.items)
    return ShownReview(review.name, review.totals, events, review.is_complete)
