"""The facts about a result that the list shows to everybody alike."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from somnocam.core.labels import night_date, person_of, tags_of
from somnocam.core.schema.summary import Summary
from somnocam.report.clock import WallClock
from somnocam.results.folder import SUMMARY
from somnocam.service.schemas.base import utf8_safe
from somnocam.verdict.grading import is_test_clip


def result_facts(folder: Path, summary: Summary) -> dict[str, Any]:
    """Return the fields of a `Recording` that do not depend on who asks."""
    recording = summary["recording"]
    clock = WallClock.of(summary)
    written = datetime.fromtimestamp((folder / SUMMARY).stat().st_mtime, UTC)
    day = night_date(summary)
    if is_test_clip(summary) and clock.start:  # It is no night, and belongs to no evening.
        day = clock.start.date()
    starts_at = clock.start.replace(tzinfo=None) if clock.start else None
    time_of_day = None if clock.name == "elapsed" else clock.label(0)
    unused = [each["message"] for each in summary["warnings"] if each["code"] == "unused_files"]
    return {
        "has_result": True,
        "added": f"{written:%Y-%m-%dT%H:%M:%S.%fZ}",
        "patient": person_of(summary) or "",
        "tags": tags_of(summary),
        "date": day.isoformat() if day else None,
        "has_answers": bool(summary["questionnaire"]),
        "time": f"{starts_at:%H:%M:%S}" if starts_at else time_of_day,
        "starts_at": starts_at.isoformat(timespec="seconds") if starts_at else None,
        "clock": clock.name,
        "is_test_clip": is_test_clip(summary),
        "unused": utf8_safe(" ".join(unused)),
        "start": recording["start"],
        "duration_s": recording["duration_s"],
        "usable_s": recording["usable_s"],
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "event_count": summary["respiratory"]["event_count"],
    }
