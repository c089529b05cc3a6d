"""What someone screening at home adds to their nights, and takes to a doctor."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, BackgroundTasks, Query, Response

from somnocam.core.labels import MAX_TAG_LENGTH, parse_tags
from somnocam.core.schema.summary import Questionnaire
from somnocam.core.schema.trends import Trends
from somnocam.pipelines.page_updates import redraw_pages
from somnocam.pipelines.trends.run import MAX_NIGHTS, gather_trends
from somnocam.report.trends import TrendsContent, render_trends
from somnocam.results.folder import read_summary
from somnocam.results.trends_pages import TrendsChoices
from somnocam.service import people
from somnocam.service.recordings import RecordingService
from somnocam.service.routes.dependencies import Id, Owner, Save, Service, Who, response_of_type
from somnocam.service.routes.results import html_response
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Answers, Person
from somnocam.signals.sleep.questionnaire import QUESTIONS, score_questionnaire

router = APIRouter(tags=["screening"])
Nights = Annotated[
    list[str],
    Query(min_length=1, max_length=MAX_NIGHTS, description="The ids of one person's nights."),
]
Compare = Annotated[
    str | None,
    Query(max_length=MAX_TAG_LENGTH, description="A tag, whose nights are compared with the rest."),
]


@router.get("/people")
def list_people(service: Service, who: Owner) -> list[Person]:
    """List the names and patient codes that have recordings, from the one last added to."""
    return people.list_people(service, who)


@router.get("/recordings/{recording}/questionnaire")
def get_questionnaire(recording: Id, service: Service, _: Owner) -> dict[str, Any]:
    """Return the questions' wording, and any answers."""
    summary = read_summary(service.library.folder(recording))
    if not summary["questionnaire"]:
        return {"questions": QUESTIONS, "answers": {}}
    return {"questions": QUESTIONS, **summary["questionnaire"]}


@router.put("/recordings/{recording}/questionnaire")
def answer(
    recording: Id, answers: Answers, service: Service, _: Owner, afterwards: BackgroundTasks
) -> Questionnaire:
    """Store answers with the night and its person's others, and return them with their scores."""
    given: dict[str, Any] = {str(name): value for name, value in answers.answers.items()}
    assessed = score_questionnaire(given | {"epworth": answers.epworth})
    followers = people.store_answers(service, recording, assessed)
    afterwards.add_task(redraw_pages, followers)
    return assessed


@router.get("/trends")
def get_trends(recording: Nights, service: Service, who: Who, compare: Compare = None) -> Trends:
    """Return one person's nights, and what they come to together."""
    return _gather(recording, service, who, compare).figures


@router.get("/trends.html", response_class=Response, responses=response_of_type("text/html"))
def trends_page(
    recording: Nights, service: Service, who: Who, compare: Compare = None, save: Save = False
) -> Response:
    """Return the page to print for a doctor."""
    html = utf8_safe(render_trends(_gather(recording, service, who, compare)))
    if not save:
        return html_response(html)
    latest = max(recording, key=lambda each: str(service.get(each, who).date or ""))
    return html_response(html, people.download_title(service, latest, "page-for-the-doctor.html"))


def _gather(
    recordings: list[str], service: RecordingService, who: str, compare: str | None
) -> TrendsContent:
    """Return the trends of some nights, under the names and dates that the list gives them."""
    verdicts = {}
    labels: dict[Path, dict[str, object]] = {}
    for recording in recordings:
        folder = service.library.folder(recording)
        verdicts[folder] = service.library.verdict(recording, who)
        labels[folder] = {"person": service.get(recording, who).patient}
        day = service.labels.get(recording).date
        if day:
            labels[folder]["night_date"] = day.isoformat()
    choices = TrendsChoices(compare=next(iter(parse_tags(compare)), None))
    return gather_trends(list(verdicts), choices, verdicts, labels)
