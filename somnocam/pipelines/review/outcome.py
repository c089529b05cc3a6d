"""What a review comes to: its index, its events, and its labels for training."""

from collections.abc import Sequence
from typing import Literal

from somnocam.analysis.summarize.posture import rates_by_posture
from somnocam.analysis.summarize.screening import signal_status
from somnocam.core.constants import RATE_HZ, RESPIRATORY_TYPES
from somnocam.core.counting import CountedTime, nearest_middle_sample, severity_band
from somnocam.core.events import Event, Posture
from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.pipelines.review.marks import ReviewItem, not_rejected, without_double_counts
from somnocam.results.review_log import Mark
from somnocam.signals.spans import spans_to_mask

MarkStatus = Literal["pending", "accepted", "edited", "added", "rejected"]


def review_totals(night: NightData, items: Sequence[ReviewItem]) -> ReviewTotals:
    """Return a review's index. An event that is not decided yet counts as it was detected.

    Respiratory events that overlap count once.
    """
    time, events = counted_time_and_events(night, items)
    status, reason = signal_status(time.usable_s, time.seconds)
    is_enough = status != "insufficient_data"
    rate = time.index(len(events), "as_scored").reported if is_enough else None
    types = [event.type for event in events]
    postures = [*night.postures, *corrected_postures(items)]
    detected = [item for item in items if item.detected and item.original_family == "respiratory"]
    return {
        "decided": sum(item.mark.verdict != "pending" for item in detected),
        "to_decide": len(detected),
        "status": status,
        "reason": reason,
        "event_count": len(events),
        "counts": {name: types.count(name) for name in RESPIRATORY_TYPES},
        "denominator_s": time.seconds,
        "events_per_hour": rate,
        "band": None if rate is None else severity_band(rate),
        "posture": rates_by_posture(postures, time.mask, events, is_enough),
    }


def corrected_postures(items: Sequence[ReviewItem]) -> list[Posture]:
    """Return a review's postures, the longest first, so that one inside another shows."""
    marks = sorted(not_rejected(items, "posture"), key=lambda mark: -mark.duration_s)
    return [Posture(mark.onset_s, mark.duration_s, mark.type, confidence=1) for mark in marks]


def reviewed_events(items: Sequence[ReviewItem]) -> list[Event]:
    """Return the events that were not rejected. An unusable span becomes an artefact."""
    events = []
    for item in without_double_counts(items):
        mark = item.mark
        if mark.verdict == "pending" and item.detected:
            events.append(item.detected)
        elif mark.verdict == "accepted" and item.family not in ("posture", "note"):
            event_type = "artefact" if item.family == "unusable" else mark.type
            source = item.detected.source if item.detected else "video"
            events.append(Event(mark.onset_s, mark.duration_s, event_type, 1, source, "reviewed"))
    return events


def status_name(item: ReviewItem) -> MarkStatus:
    """Return what the annotator has done with an item."""
    mark = item.mark
    if mark.verdict == "rejected":
        return "rejected"
    if mark.verdict != "accepted":
        return "pending"
    if mark.origin is None:
        return "added"
    is_unchanged = mark.origin == (mark.onset_s, mark.duration_s, mark.type)
    return "accepted" if is_unchanged else "edited"


def counted_time_and_events(
    night: NightData, items: Sequence[ReviewItem]
) -> tuple[CountedTime, list[Mark]]:
    """Return the time that counts after a review, and the respiratory events that count in it."""
    time, reasons = _apply_counting_rules(night, items)
    counted = [item for item in items if item.key not in reasons]
    return time, not_rejected(counted, "respiratory")


def reasons_not_counted(night: NightData, items: Sequence[ReviewItem]) -> dict[str, str]:
    """Return why each respiratory event that is not in the index is left out, by its key."""
    _, reasons = _apply_counting_rules(night, items)
    return reasons


def _apply_counting_rules(
    night: NightData, items: Sequence[ReviewItem]
) -> tuple[CountedTime, dict[str, str]]:
    automatic = CountedTime.from_night(night)
    length = len(automatic.mask)
    # Whoever adds an event has seen that span, whatever the detector made of it.
    added = not_rejected([item for item in items if not item.detected], "respiratory")
    vouched = spans_to_mask(added, length, RATE_HZ)
    struck = spans_to_mask(not_rejected(items, "unusable"), length, RATE_HZ)
    time = automatic.after_review(vouched, struck)

    rule = night.summary["respiratory"]["rule"]
    distinct = {item.key for item in without_double_counts(items)}
    reasons = {}
    for item in items:
        if item.family != "respiratory":
            continue
        if item.mark.verdict == "rejected":
            reasons[item.key] = "It was rejected."
        elif item.key not in distinct:
            reasons[item.key] = "It overlaps another breathing event."
        elif struck[nearest_middle_sample(item.mark, length)]:
            reasons[item.key] = "It lies in time that is marked unusable."
        elif not time.is_in_sleep(item.mark, rule):
            reasons[item.key] = "It lies outside sleep."
    return time, reasons
