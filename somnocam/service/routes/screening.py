"""What someone screening at home adds to their nights, and takes to a doctor."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from somnocam.core.schema.summary import Questionnaire
from somnocam.core.schema.trends import Trends
from somnocam.pipelines.trends.run import MAX_NIGHTS, gather_trends
from somnocam.report.trends import render_trends
from somnocam.results.folder import read_summary
from somnocam.service.routes.dependencies import Id, Owner, Save, Service, Who, response_of_type
from somnocam.service.routes.results import html_response
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Answers
from somnocam.signals.sleep.questionnaire import QUESTIONS, score_questionnaire

router = APIRouter(tags=["screening"])
Nights = Annotated[
    list[str],
    Query(min_length=1, max_length=MAX_NIGHTS, description="The ids of one person's nights."),
]


@router.get("/recordings/{recording}/questionnaire")
def get_questionnaire(recording: Id, service: Service, _: Owner) -> dict[str, Any]:
    """Return the questions' wording, and any answers."""
    summary = read_summary(service.library.folder(recording))
    if not summary["questionnaire"]:
        return {"questions": QUESTIONS, "answers": {}}
    return {"questions": QUESTIONS, **summary["questionnaire"]}


@router.put("/recordings/{recording}/questionnaire")
def answer(recording: Id, answers: Answers, service: Service, _: Owner) -> Questionnaire:
    """Store answers with the result, and return them with their scores."""
    given: dict[str, Any] = {str(name): value for name, value in answers.answers.items()}
    assessed = score_questionnaire(given | {"epworth": answers.epworth})
    service.store_answers(recording, assessed)
    return assessed


@router.get("/trends")
def get_trends(recording: Nights, service: Service, who: Who) -> Trends:
    """Return one person's nights, and what they come to together."""
    library = service.library
    verdicts = {library.folder(each): library.verdict(each, who) for each in recording}
    return gather_trends(list(verdicts), verdicts)[0]


@router.get("/trends.html", response_class=Response, responses=response_of_type("text/html"))
def trends_page(recording: Nights, service: Service, who: Who, save: Save = False) -> Response:
    """Return one page to print for a doctor."""
    html = utf8_safe(render_trends(get_trends(recording, service, who)))
    return html_response(html, "page-for-the-doctor.html" if save else None)
