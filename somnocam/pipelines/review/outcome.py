"""What a review comes to: its index, its table of events, and its labels for training."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from somnocam.analysis.summarize.posture import rates_by_posture
from somnocam.analysis.summarize.screening import signal_status
from somnocam.core.constants import RATE_HZ, RESPIRATORY_TYPES, SEVERITIES, SEVERITY_EDGES
from somnocam.core.events import Event, Posture
from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.pipelines.review.marks import ReviewItem, not_rejected, without_double_counts
from somnocam.report.clock import WallClock
from somnocam.report.page import ShownReview, render_report
from somnocam.signals.breathing.confidence import per_hour
from somnocam.signals.spans import epoch_of, epochs_to_mask, spans_to_mask, touches_sleep
from somnocam.verdict.weighing import Verdict

MarkStatus = Literal["pending", "accepted", "edited", "added", "rejected"]
COLUMNS = [
    *("id", "onset_s", "duration_s", "type", "status", "note", "annotator"),
    *("detected_onset_s", "detected_duration_s", "detected_type", "confidence"),
    *("clock", "psg_onset_s", "time_of_day", "time_of_day_clock"),
]


def review_totals(night: NightData, items: Sequence[ReviewItem]) -> ReviewTotals:
    """Work out a review's index. An event that is not decided yet counts as it was detected.

    Respiratory events that overlap count once.
    """
    length = len(night.signals["Usable"].values)
    struck = spans_to_mask(not_rejected(items, "unusable"), length, RATE_HZ)
    # Whoever adds an event has seen that span, whatever the detector made of it.
    vouched = spans_to_mask(
        not_rejected([i for i in items if not i.detected], "respiratory"), length, RATE_HZ
    )
    asleep = epochs_to_mask([epoch.counts for epoch in night.epochs], length)
    is_by_rule = bool(night.summary["respiratory"]["aasm"])
    usable = ((night.signals["Usable"].values > 0.5) | vouched) & ~struck
    counted = usable & (asleep & ~night.blind | vouched)
    events = [
        mark
        for mark in not_rejected(without_double_counts(items), "respiratory")
        if not struck[middle := min(int((mark.onset_s + mark.end_s) / 2 * RATE_HZ), length - 1)]
        and (
            counted[middle]
            or epoch_of(mark, night.epochs).counts
            or (is_by_rule and touches_sleep(mark, night.epochs))
        )
    ]
    status, reason = signal_status(usable.sum() / RATE_HZ, denominator_s := counted.sum() / RATE_HZ)
    is_enough = status != "insufficient_data"
    rate = float(round(per_hour(len(events), denominator_s), 1)) if is_enough else None
    postures = [*night.postures, *corrected_postures(items)]
    detected = [item for item in items if item.detected and item.first_family == "respiratory"]
    return {
        "decided": sum(item.mark.verdict != "pending" for item in detected),
        "to_decide": len(detected),
        "status": status,
        "reason": reason,
        "event_count": len(events),
        "counts": {name: sum(e.type == name for e in events) for name in RESPIRATORY_TYPES},
        "denominator_s": float(denominator_s),
        "events_per_hour": rate,
        "band": None if rate is None else SEVERITIES[np.digitize(rate, SEVERITY_EDGES)],
        "posture": rates_by_posture(postures, counted, events, is_enough),
    }


def corrected_postures(items: Sequence[ReviewItem]) -> list[Posture]:
    """The longest come first, so that a correction inside another one shows."""
    marks = sorted(not_rejected(items, "posture"), key=lambda mark: -mark.duration_s)
    return [Posture(mark.onset_s, mark.duration_s, mark.type, 1) for mark in marks]


def reviewed_events(items: Sequence[ReviewItem]) -> list[Event]:
    """Return the events that stand. An unusable span becomes an artefact."""
    events = []
    for item in without_double_counts(items):
        mark = item.mark
        if mark.verdict == "pending" and item.detected:
            events.append(item.detected)
        elif mark.verdict == "accepted" and item.family not in ("posture", "note"):
            name = "artefact" if item.family == "unusable" else mark.type
            source = item.detected.source if item.detected else "video"
            events.append(Event(mark.onset_s, mark.duration_s, name, 1, source, "reviewed"))
    return events


def reviewed_report(
    night: NightData, verdict: Verdict, items: Sequence[ReviewItem], by: str
) -> str:
    review = ShownReview(by, review_totals(night, items), reviewed_events(items))
    return render_report(night, verdict, review=review)


def review_rows(
    night: NightData, items: Sequence[ReviewItem], annotator: str
) -> Iterator[dict[str, object]]:
    """Yield a row of `COLUMNS` for each item, including the rejected ones.

    `clock` names the recording from whose start `onset_s` counts.
    """
    wall = WallClock.of(night.summary)
    for item in items:
        mark, origin = item.mark, item.detected or item.mark.origin
        yield {
            "id": item.number,
            **{name: getattr(mark, name) for name in ("onset_s", "duration_s", "type", "note")},
            "status": status_name(item),
            "annotator": annotator,
            **{
                f"detected_{name}": origin and getattr(origin, name)
                for name in ("onset_s", "duration_s", "type")
            },
            "confidence": item.detected and item.detected.confidence,
            "clock": f"{night.source} clock",
            "psg_onset_s": wall.psg and round(wall.psg.to_psg(mark.onset_s), 2),
            "time_of_day": None if wall.name == "elapsed" else wall.label(mark.onset_s),
            "time_of_day_clock": None if wall.name == "elapsed" else f"{wall.name} clock",
        }


def status_name(item: ReviewItem) -> MarkStatus:
    mark = item.mark
    if mark.verdict != "accepted":
        return "rejected" if mark.verdict == "rejected" else "pending"
    if mark.origin is None:
        return "added"
    return "accepted" if mark.origin == (mark.onset_s, mark.duration_s, mark.type) else "edited"
