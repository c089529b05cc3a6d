"""What a lab makes of many studies: the cohort table, and the agreement with its scoring."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Annotated
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi import APIRouter, Depends, Query, Response

from somnocam.core.schema.evaluation import Evaluation
from somnocam.errors import InputError
from somnocam.formats.tables.spreadsheet import csv_bytes
from somnocam.pipelines.cohort import COLUMNS
from somnocam.pipelines.cohort_cells import Cell, shared_time_cells, summary_cells
from somnocam.pipelines.evaluate.listing import ListedNight
from somnocam.pipelines.evaluate.references import compare_listed
from somnocam.pipelines.evaluate.run import evaluate_comparisons, evaluation_files
from somnocam.report.evaluation import render_evaluation
from somnocam.report.rendering import render_template
from somnocam.results.folder import load_result, read_summary, summary_stamp
from somnocam.service.duplicates import counted_copies
from somnocam.service.people import download_title
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import (
    Anonymous,
    Owner,
    Save,
    SearchWords,
    Service,
    response_of_type,
)
from somnocam.service.routes.results import download_response, html_response
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Recording
from somnocam.service.search import search_recordings, sort_recordings
from somnocam.service.tokens import OWNER
from somnocam.service.wording import message_for_browser

router = APIRouter(tags=["cohorts"])
_ZIP = "application/zip"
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


def _evaluate_recordings(
    chosen: Chosen,
    service: Service,
    by: Annotated[list[str], Query(description="Columns to split by, such as tags.")] = [],  # noqa: B006
    anonymous: Anonymous = False,
) -> Evaluation:
    """Return the evaluation of the chosen studies, with no folder of the server in its texts."""
    if not any(each.has_result for each in chosen):
        raise RefusalError(409, "None of these studies has a result yet.")
    listed = []
    for each in chosen:
        folder = service.library.folder(each.id) if each.has_result else None
        reason = each.reason or "It has no result yet."
        study = ListedNight(each.name, folder, reason, each.patient, each.date)
        try:
            service.archive.check(each.id)
        except RefusalError:  # The archive is away, or a link now leads out of it.
            study = replace(study, may_check_files=False)
        listed.append(study)
    nights = compare_listed(listed)
    for night in nights:
        night.reason = message_for_browser(night.reason)
        night.file_notes = [message_for_browser(note) for note in night.file_notes]
    return evaluate_comparisons(nights, by, anonymous=anonymous)


def _name_evaluation(chosen: Chosen, service: Service, anonymous: Anonymous = False) -> str:
    """Return the name of an evaluation's download. That of one study has its code and date."""
    if len(chosen) > 1 or anonymous or not chosen[0].has_result:
        return "evaluation"
    return download_title(service, chosen[0].id, "evaluation")


Evaluated = Annotated[Evaluation, Depends(_evaluate_recordings)]
EvaluationName = Annotated[str, Depends(_name_evaluation)]


@router.get("/evaluation.html", response_class=Response, responses=response_of_type("text/html"))
def evaluation_page(evaluation: Evaluated, title: EvaluationName, save: Save = False) -> Response:
    """Return a page on how far the automatic results agree with the technicians' scoring."""
    html = utf8_safe(render_evaluation(evaluation))
    return html_response(html, f"{title}.html" if save else None)


@router.get("/evaluation.zip", response_class=Response, responses=response_of_type(_ZIP))
def evaluation_archive(evaluation: Evaluated, title: EvaluationName) -> Response:
    """Return the evaluation's page, with its tidy tables and its figures."""
    content = BytesIO()
    with ZipFile(content, "w", ZIP_DEFLATED) as archive:
        archive.writestr("evaluation.html", utf8_safe(render_evaluation(evaluation)))
        for name, file in evaluation_files(evaluation).items():
            archive.writestr(name, file)
    return download_response(content.getvalue(), f"{title}.zip", _ZIP)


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
