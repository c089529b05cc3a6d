"""The facts about a result that the list shows to everybody alike."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from somnocam.core.labels import night_date, person_of, tags_of
from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError
from somnocam.formats.psg.edf import is_edf, open_edf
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
    unused = [each["message"] for each in summary["warnings"] if each["code"] == "unused_files"]
    return {
        "has_result": True,
        "added": f"{written:%Y-%m-%dT%H:%M:%S.%fZ}",
        "patient": person_of(summary) or _read_patient_code(summary),
        "tags": tags_of(summary),
        "date": day.isoformat() if day else None,
        "has_answers": bool(summary["questionnaire"]),
        "time": None if clock.name == "elapsed" else clock.label(0),
        "clock": clock.name,
        "is_test_clip": is_test_clip(summary),
        "unused": utf8_safe(" ".join(unused)),
        "start": recording["start"],
        "duration_s": recording["duration_s"],
        "usable_s": recording["usable_s"],
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "event_count": summary["respiratory"]["event_count"],
    }


def _read_patient_code(summary: Summary) -> str:
    """Return the code in the header of a result's PSG, or "".

    It is read from the PSG itself, because a result keeps nothing of that header's patient field.
    """
    if summary["psg"] is None:
        return ""
    path = Path(summary["psg"]["file"])
    with suppress(InputError):
        if is_edf(path):
            return utf8_safe(open_edf(path).patient_code)
    return ""
