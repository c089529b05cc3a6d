"""Listing, labelling, analysing and deleting recordings."""

from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Query, Response

from somnocam.pipelines.page_updates import redraw_pages
from somnocam.service import people
from somnocam.service.routes.dependencies import Id, Owner, SearchWords, Service, Who
from somnocam.service.schemas.recordings import Label, NightLabels, Options, Order, Recording
from somnocam.service.schemas.studies import Addition, Study
from somnocam.service.search import search_recordings, sort_recordings
from somnocam.service.studies import describe_study

router = APIRouter(prefix="/recordings", tags=["recordings"])


@router.get("")
def list_recordings(
    service: Service,
    who: Who,
    response: Response,
    search: SearchWords = "",
    order: Order = "added",
    descending: bool = True,
    limit: Annotated[int | None, Query(ge=1)] = None,
) -> list[Recording]:
    """List the recordings. The header X-Total-Count says how many match, whatever the `limit`."""
    found = search_recordings(service.all(who), search)
    found = sort_recordings(found, order, who, descending=descending)
    response.headers["x-total-count"] = str(len(found))
    return found[:limit]


@router.get("/{recording}")
def get_recording(recording: Id, service: Service, who: Who) -> Recording:
    """Return a recording. Its `state` is that of its latest analysis, even if it has a result."""
    return service.get(recording, who)


@router.patch("/{recording}")
def change_labels(recording: Id, labels: NightLabels, service: Service, who: Owner) -> Recording:
    """Change its person, who replaces any patient code, or its tags. Nothing is analysed."""
    people.change_labels(service, recording, labels)
    return service.get(recording, who)


@router.delete("/{recording}", status_code=204)
def delete_recording(recording: Id, service: Service, who: Owner) -> None:
    """Delete its result, reviews, clips and stills, and any uploaded or recorded files."""
    service.delete(recording, who)


@router.get("/{recording}/study")
def get_study(recording: Id, service: Service, who: Owner) -> Study:
    """Return its files and their uses, its channels and sync, and the camera's set-up."""
    return describe_study(service, service.get(recording, who), who)


@router.delete("/{recording}/additions/{addition}", status_code=202)
def remove_addition(
    recording: Id, addition: Addition, service: Service, who: Owner, afterwards: BackgroundTasks
) -> Recording:
    """Take something away from a night. For all but the answers, it is analysed again."""
    if addition == "questionnaire":
        followers = people.store_answers(service, recording, None)
        afterwards.add_task(redraw_pages, followers)
    else:
        service.remove_addition(recording, who, addition)
    return service.get(recording, who)


@router.put("/{recording}/label")
def put_label(recording: Id, label: Label, service: Service, who: Owner) -> Recording:
    """Give it a patient code, which stays out of its result, and a date."""
    whole = Label(patient=label.patient, date=label.date)
    return change_label(recording, whole, service, who)


@router.patch("/{recording}/label")
def change_label(recording: Id, label: Label, service: Service, who: Owner) -> Recording:
    """Change its patient code or its date. What is left out stays as it was."""
    people.change_label(service, recording, label)
    return service.get(recording, who)


@router.post("/{recording}/analysis", status_code=202)
def analyse(
    recording: Id, service: Service, who: Owner, options: Options | None = None
) -> Recording:
    """Analyse it again. Whatever the options leave out stays as in its result, reviews too."""
    service.analyse(recording, who, options)
    return service.get(recording, who)


@router.delete("/{recording}/analysis", status_code=202)
def cancel_analysis(recording: Id, service: Service, who: Owner) -> Recording:
    """Stop an analysis or an upload of further files, or dismiss the error beside a result.

    A first upload is ended by deleting the recording.
    """
    service.cancel(recording, who)
    return service.get(recording, who)
