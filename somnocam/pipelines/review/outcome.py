"""What a review comes to: its index, its table of events, and its labels for training."""

from collections.abc import Iterator, Sequence
from typing import Literal

from somnocam.analysis.summarize.posture import rates_by_posture
from somnocam.analysis.summarize.screening import signal_status
from somnocam.core.constants import RATE_HZ, RESPIRATORY_TYPES
from somnocam.core.counting import CountedTime, nearest_middle_sample, severity_band
from somnocam.core.events import Event, Posture
from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.pipelines.review.marks import ReviewItem, not_rejected, without_double_counts
from somnocam.report.clock import WallClock
from somnocam.results.review_log import Mark
from somnocam.signals.spans import spans_to_mask

MarkStatus = Literal["pending", "accepted", "edited", "added", "rejected"]
COLUMNS = [
    "id",
    "onset_s",
    "duration_s",
    "type",
    "status",
    "note",
    "annotator",
    "detected_onset_s",
    "detected_duration_s",
    "detected_type",
    "confidence",
    "clock",
    "psg_onset_s",
    "time_of_day",
    "time_of_day_clock",
]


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


def review_rows(
    night: NightData, items: Sequence[ReviewItem], annotator: str
) -> Iterator[dict[str, object]]:
    """Yield a row of `COLUMNS` for each item, including the rejected ones.

    `clock` names the recording from whose start `onset_s` counts.
    """
    wall = WallClock.of(night.summary)
    has_time_of_day = wall.name != "elapsed"
    for item in items:
        mark = item.mark
        origin = item.detected or mark.origin
        yield {
            "id": item.number,
            "onset_s": mark.onset_s,
            "duration_s": mark.duration_s,
            "type": mark.type,
            "note": mark.note,
            "status": status_name(item),
            "annotator": annotator,
            "detected_onset_s": origin.onset_s if origin else None,
            "detected_duration_s": origin.duration_s if origin else None,
            "detected_type": origin.type if origin else None,
            "confidence": item.detected.confidence if item.detected else None,
            "clock": f"{night.source} clock",
            "psg_onset_s": round(wall.psg.to_psg(mark.onset_s), 2) if wall.psg else None,
            "time_of_day": wall.label(mark.onset_s) if has_time_of_day else None,
            "time_of_day_clock": f"{wall.name} clock" if has_time_of_day else None,
        }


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
    automatic = CountedTime.from_night(night)
    length = len(automatic.mask)
    # Whoever adds an event has seen that span, whatever the detector made of it.
    added = not_rejected([item for item in items if not item.detected], "respiratory")
    vouched = spans_to_mask(added, length, RATE_HZ)
    struck = spans_to_mask(not_rejected(items, "unusable"), length, RATE_HZ)
    time = automatic.after_review(vouched, struck)

    rule = night.summary["respiratory"]["rule"]
    events = []
    for mark in not_rejected(without_double_counts(items), "respiratory"):
        is_struck = struck[nearest_middle_sample(mark, length)]
        if not is_struck and time.is_in_sleep(mark, rule):
            events.append(mark)
    return time, events
