"""The cells of a night's row in the cohort table that come from its result."""

from somnocam.core.constants import SEVERITIES
from somnocam.core.counting import mask_seconds
from somnocam.core.labels import person_of, tags_of
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.pipelines.shared_time import (
    has_stated_wake,
    stored_reference,
    unaided_index,
    unaided_screening,
)
from somnocam.verdict.grading import oximetry_of
from somnocam.verdict.weighing import Verdict

Cell = str | float | None


def result_cells(night: NightData, verdict: Verdict) -> dict[str, Cell]:
    """Return all the cells of a night's row that come from its result."""
    return summary_cells(night.summary, verdict) | shared_time_cells(night)


def shared_time_cells(night: NightData) -> dict[str, Cell]:
    """Return the video's own index and the technician's, over the time that both cover."""
    reference = stored_reference(night) if night.source == "video" else None
    scored = None
    unaided = None
    if reference and reference.has_breathing:
        scored = reference.scored_index()
        if _unaided_cells(night.summary)["unaided_events_per_hour"] is not None:
            unaided = unaided_index(night, reference.shared)
    return {
        "shared_s": mask_seconds(reference.shared) if reference else None,
        "shared_unaided_events_per_hour": unaided.reported if unaided else None,
        "shared_unaided_denominator_s": unaided.seconds if unaided else None,
        "shared_reference_events_per_hour": scored.reported if scored else None,
        "shared_reference_denominator_s": scored.seconds if scored else None,
    }


def summary_cells(summary: Summary, verdict: Verdict) -> dict[str, Cell]:
    """Return the cells that need no more of a result than its summary and its verdict."""
    recording = summary["recording"]
    osa = summary["osa"]
    posture = summary["posture"]
    psg = summary["psg"]
    oxygen = oximetry_of(summary)
    cells: dict[str, Cell] = {
        "verdict": verdict.headline,
        "verdict_source": verdict.source.value,
        "technician_events_per_hour": verdict.technician_events_per_hour,
        "reviewed_events_per_hour": verdict.reviewed_events_per_hour,
        "start": recording["start"],
        "duration_s": recording["duration_s"],
        "usable_s": recording["usable_s"],
        "osa_status": osa["status"],
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "rule": summary["respiratory"]["rule"],
        "denominator": summary["respiratory"]["denominator"],
        "denominator_s": summary["respiratory"]["denominator_s"],
        "sleep_definition": summary["sleep"]["definition"],
        "probability": osa["probability"],
        "breathing_rate_bpm": summary["breathing"]["rate_bpm"],
        "total_sleep_s": summary["sleep"]["total_sleep_s"],
        "dominant_posture": posture["dominant"] if posture else None,
        "supine_fraction": posture["fractions"]["supine"] if posture else None,
        "positional": posture["positional"] if posture else None,  # Rounding makes it 1 or 0.
        "psg_offset_s": psg["offset_s"] if psg else None,
        "odi_3": oxygen["odi_3"] if oxygen else None,
        "snoring_fraction": summary["snoring"]["fraction"] if summary["snoring"] else None,
        "warnings": " ".join(warning["code"] for warning in summary["warnings"]),
        "tags": "; ".join(tags_of(summary)) or None,
    }
    cells |= _unaided_cells(summary)
    cells |= _other_index_cells(summary, verdict)
    if person_of(summary):
        cells["person"] = person_of(summary)
    for band in SEVERITIES:
        cells[f"p_{band}"] = (osa["severity"] or {}).get(band)
    for column, cell in cells.items():
        if isinstance(cell, int | float):
            cells[column] = round(cell, 4)
    return cells


def _unaided_cells(summary: Summary) -> dict[str, Cell]:
    """Return the result by the video alone. Stated times awake may come from a PSG, so bar it."""
    respiratory = unaided_screening(summary)["respiratory"]
    cells: dict[str, Cell] = {
        "unaided_events_per_hour": respiratory["events_per_hour"],
        "unaided_probability": unaided_screening(summary)["osa"]["probability"],
        "unaided_denominator_s": respiratory["denominator_s"],
    }
    if respiratory["source"] != "video" or has_stated_wake(summary):
        return dict.fromkeys(cells)
    return cells


def _other_index_cells(summary: Summary, verdict: Verdict) -> dict[str, Cell]:
    """Return the PSG's own index, and the times of that, the technician's and the review's."""
    scoring = summary["scoring"]
    by_psg = summary["psg"]["belts"] if summary["psg"] else None
    if summary["respiratory"]["source"] == "psg":
        by_psg = summary["respiratory"]
    return {
        "technician_denominator_s": scoring["denominator_s"] if scoring else None,
        "scorer": scoring["scorer"] if scoring else None,
        "psg_events_per_hour": by_psg["events_per_hour"] if by_psg else None,
        "psg_denominator_s": by_psg["denominator_s"] if by_psg else None,
        "reviewed_denominator_s": verdict.review.denominator_s if verdict.review else None,
        "review": verdict.review_name,
    }
