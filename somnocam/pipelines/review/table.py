"""Write a review as a table, with a row for each of its items."""

from collections.abc import Iterator

from somnocam.core.night import NightData
from somnocam.formats.scoring.writing import ExportLabels
from somnocam.formats.tables.spreadsheet import csv_bytes
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.outcome import reasons_not_counted, status_name
from somnocam.report.clock import WallClock

_COLUMNS = [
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
    "counts",
    "why_not_counted",
    "settled_for",
]


def review_csv(night: NightData, review: ReviewInUse, labels: ExportLabels) -> bytes:
    """Return a review as CSV, with its rejected items too.

    `clock` names the recording from whose start `onset_s` counts. `counts` says whether a breathing
    event is in the index, and `settled_for` whose version of a difference was chosen.
    """
    cells = labels.as_cells()
    return csv_bytes([*_COLUMNS, *cells], (row | cells for row in _review_rows(night, review)))


def _review_rows(night: NightData, review: ReviewInUse) -> Iterator[dict[str, object]]:
    reasons = reasons_not_counted(night, review.items)
    wall = WallClock.of(night.summary)
    has_time_of_day = wall.name != "elapsed"
    for item in review.items:
        mark = item.mark
        origin = item.detected or mark.origin
        counts = "no" if item.key in reasons else "yes"
        yield {
            "id": item.number,
            "onset_s": mark.onset_s,
            "duration_s": mark.duration_s,
            "type": mark.type,
            "note": mark.note,
            "status": status_name(item),
            "annotator": " and ".join(review.by),
            "detected_onset_s": origin.onset_s if origin else None,
            "detected_duration_s": origin.duration_s if origin else None,
            "detected_type": origin.type if origin else None,
            "confidence": item.detected.confidence if item.detected else None,
            "clock": f"{night.source} clock",
            "psg_onset_s": round(wall.psg.to_psg(mark.onset_s), 2) if wall.psg else None,
            "time_of_day": wall.label(mark.onset_s) if has_time_of_day else None,
            "time_of_day_clock": f"{wall.name} clock" if has_time_of_day else None,
            "counts": counts if item.family == "respiratory" else None,
            "why_not_counted": reasons.get(item.key),
            "settled_for": " and ".join(item.chosen),
        }
