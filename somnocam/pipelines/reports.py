"""Make a night's report with its review in use. Every report of a saved night is made here."""

from copy import deepcopy
from dataclasses import replace

from somnocam.core.counting import mask_seconds
from somnocam.core.labels import without_labels
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.warning_codes import WarningCode
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.outcome import counted_time_and_events, reviewed_events
from somnocam.pipelines.shared_time import (
    comparable_events,
    stored_reference,
    unaided_index,
    unaided_screening,
)
from somnocam.pipelines.signatures import shown_sign_off
from somnocam.report.page import render_report, shows_verdict
from somnocam.report.shown_review import ReviewedEvents, ShownReview
from somnocam.report.study.page import ShownSignOff, VideoAgreement
from somnocam.signals.agreement import event_scores
from somnocam.signals.scored_index import respiratory_spans
from somnocam.verdict.evidence import Evidence
from somnocam.verdict.weighing import Verdict


def night_report(
    night: NightData,
    verdict: Verdict,
    review: ReviewInUse | None,
    sign_off: ShownSignOff | None = None,
) -> str:
    """Return the HTML of a night's report. By default it has the signatures in its folder."""
    return render_report(
        night,
        verdict,
        review=_shown_review(night, review),
        agreement=_video_agreement(night),
        sign_off=sign_off or shown_sign_off(night, verdict, review),
    )


def anonymous_report(night: NightData, verdict: Verdict, review: ReviewInUse | None) -> str:
    """Return a report without the patient's code, dates, files' names, stills or signatures.

    A warning may name any of those, so each is given in its general words.
    """
    night = replace(night, summary=_anonymous_summary(night.summary), stills={})
    evidence = tuple(map(_with_general_doubts, verdict.evidence))
    verdict = replace(verdict, decisive=_with_general_doubts(verdict.decisive), evidence=evidence)
    return night_report(night, verdict, review, ShownSignOff())


def is_report_current(
    report: str, night: NightData, verdict: Verdict, review: ReviewInUse | None
) -> bool:
    """Return whether a report's HTML was made for this verdict and this review."""
    return shows_verdict(report, verdict, _shown_review(night, review))


def _shown_review(night: NightData, review: ReviewInUse | None) -> ShownReview | None:
    if review is None:
        return None
    if not review.is_complete:
        return ShownReview(review.name, review.totals)
    listed = reviewed_events(review.items)
    time, marks = counted_time_and_events(night, review.items)
    counted_spans = {(mark.onset_s, mark.duration_s) for mark in marks}
    counted = [event for event in listed if (event.onset_s, event.duration_s) in counted_spans]
    events = ReviewedEvents(listed, time, respiratory_spans(counted))
    return ShownReview(review.name, review.totals, events)


def _video_agreement(night: NightData) -> VideoAgreement | None:
    """Return how the video alone agrees with the scoring, as `evaluate` would measure it."""
    reference = stored_reference(night) if night.source == "video" else None
    if reference is None or not reference.has_breathing or not reference.shared.any():
        return None
    video_per_hour = None
    if unaided_screening(night.summary)["osa"]["severity"]:
        video_per_hour = unaided_index(night, reference.shared).reported
    events = event_scores(*comparable_events(night, reference))
    return VideoAgreement(
        mask_seconds(reference.shared), reference.scored_index(), video_per_hour, events
    )


def _anonymous_summary(summary: Summary) -> Summary:
    summary = deepcopy(without_labels(summary))
    summary["recording"]["start"] = None
    summary["recording"]["sources"] = ["anonymous recording"]
    if summary["psg"]:
        summary["psg"]["start"] = None
    for warning in summary["warnings"]:
        warning["message"] = WarningCode.named(warning["code"]).description
    return summary


def _with_general_doubts(evidence: Evidence) -> Evidence:
    doubts = [replace(doubt, message=doubt.code.description) for doubt in evidence.doubts]
    return replace(evidence, doubts=tuple(doubts))
