"""What a lab makes of many studies: the cohort table, and the agreement with its scoring."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from somnocam.errors import InputError
from somnocam.formats.tables.spreadsheet import csv_bytes
from somnocam.pipelines.cohort import COLUMNS
from somnocam.pipelines.cohort_cells import Cell, shared_time_cells, summary_cells
from somnocam.pipelines.evaluate.run import evaluate_studies
from somnocam.report.evaluation import render_evaluation
from somnocam.report.rendering import render_template
from somnocam.results.folder import load_result, read_summary, summary_stamp
from somnocam.service.duplicates import counted_copies
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import Owner, Save, SearchWords, Service, response_of_type
from somnocam.service.routes.results import download_response, html_response
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Recording
from somnocam.service.search import search_recordings, sort_recordings
from somnocam.service.tokens import OWNER
from somnocam.service.wording import message_for_browser

router = APIRouter(tags=["cohorts"])
_MANIFEST_COLUMNS = "result", "person", "ahi", "video", "psg", "scoring"
_COLUMNS = [
    "id",
    "patient",
    "night",
    "date",
    "time",
    "time_clock",
    *(name for name in COLUMNS[1:] if name not in _MANIFEST_COLUMNS),
]


def _choose_recordings(
    service: Service,
    who: Owner,
    recording: Annotated[list[str], Query(description="Their ids. By default, all.")] = [],  # noqa: B006
    search: SearchWords = "",
) -> list[Recording]:
    """Return the recordings that a request names or searches for, by patient."""
    ids = set(recording)
    named = [each for each in service.all(who) if not ids or each.id in ids]
    found = search_recordings(named, search)
    if len(named) < len(ids) or not found:
        raise RefusalError(404, "There is no such recording. It may have been deleted.")
    return sort_recordings(found, "patient", who, descending=False)


Chosen = Annotated[list[Recording], Depends(_choose_recordings)]


@router.get("/cohort.csv", response_class=Response, responses=response_of_type("text/csv"))
def cohort_table(chosen: Chosen, service: Service) -> Response:
    """Return a row for each study. `night` is the date of its evening.

    It began on `date` at `time` by `time_clock`, and at `start` by the camera's clock.
    """
    return download_response(
        csv_bytes(_COLUMNS, _cohort_rows(chosen, service)), "cohort.csv", "text/csv"
    )


@router.get("/cohort.html", response_class=Response, responses=response_of_type("text/html"))
def cohort_page(chosen: Chosen, service: Service) -> Response:
    """Return the cohort's table as a page, with each night in it once."""
    counted = counted_copies(chosen, service.outlines())
    nights = [each for each in chosen if counted[each.id] is each]
    html = render_template(
        "cohort.html",
        rows=list(_cohort_rows(nights, service)),
        grades=[each.verdict["grade"] if each.verdict else None for each in nights],
        doubts=[each.verdict["doubts"] if each.verdict else [] for each in nights],
        repeats=[each.name for each in chosen if counted[each.id] is not each],
    )
    return html_response(utf8_safe(html))


@router.get("/evaluation.html", response_class=Response, responses=response_of_type("text/html"))
def evaluation_page(chosen: Chosen, service: Service, save: Save = False) -> Response:
    """Return a page on how far the automatic results agree with the technicians' scoring."""
    for each in chosen:
        service.archive.check(each.id)
    people = {service.library.folder(each.id): each.patient for each in chosen if each.has_result}
    if not people:
        raise RefusalError(409, "None of these studies has a result yet.")
    evaluation = evaluate_studies(people)
    unreadable = [message_for_browser(text) for text in evaluation["without_result"]]
    waiting = [each.name for each in chosen if not each.has_result]
    evaluation["without_result"] = unreadable + waiting
    for night in evaluation["by_night"]:
        night["notes"] = [message_for_browser(note) for note in night["notes"]]
    return html_response(
        utf8_safe(render_evaluation(evaluation)), "evaluation.html" if save else None
    )


def _cohort_rows(chosen: list[Recording], service: RecordingService) -> Iterator[dict[str, Cell]]:
    """Yield a row for each recording. A night that is there twice has figures in only one."""
    counted = counted_copies(chosen, service.outlines())
    for each in chosen:
        day = each.starts_at.date() if each.starts_at else each.date
        row: dict[str, Cell] = dict.fromkeys(_COLUMNS) | {
            "id": each.name,
            "patient": each.patient,
            "night": each.date.isoformat() if each.date else None,
            "date": day.isoformat() if day else None,
            "time": each.time,
            "time_clock": f"{each.clock} clock" if each.time else None,
            "status": "done" if each.has_result else each.state,
            "reason": each.reason,
        }
        if counted[each.id] is not each:
            reason = f"It is the same recording as {counted[each.id].name}."
            row |= {"status": "repeated", "reason": reason}
        elif each.has_result:
            folder = service.library.folder(each.id)
            summary = read_summary(folder)
            row |= summary_cells(summary, service.library.verdict(each.id, OWNER))
            if summary["scoring"] or "scoring" in summary["provenance"]["settings"]:
                row |= _shared_time_cells(folder, summary_stamp(folder))
        yield {column: row[column] for column in _COLUMNS}


@lru_cache(maxsize=10_000)
def _shared_time_cells(folder: Path, stamp: object) -> dict[str, Cell]:
    """Return the cells that need a whole result, which is loaded only once for each `stamp`."""
    try:
        return shared_time_cells(load_result(folder))
    except InputError:
        return {}
