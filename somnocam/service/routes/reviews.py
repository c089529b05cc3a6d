"""Reviews. An annotator sees nobody else's until both have finished."""

import secrets
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from somnocam.formats.scoring.writing import WRITERS
from somnocam.pipelines.export import export_labels, prepare_export
from somnocam.pipelines.review import marks, outcome
from somnocam.pipelines.review.compare import ComparedItem, pair_agreement
from somnocam.pipelines.review.edits import MarkChanges
from somnocam.pipelines.review.history import UndoStep
from somnocam.pipelines.review.in_use import ReviewInUse, ReviewState
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.table import review_csv
from somnocam.service.blinding import may_compare, review_for
from somnocam.service.people import download_title, with_entered_labels
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import Anonymous, Id, Service, Who, response_of_type
from somnocam.service.routes.results import download_response, report_response
from somnocam.service.schemas import reviews as schemas
from somnocam.service.tokens import OWNER

router = APIRouter(prefix="/recordings/{recording}", tags=["reviews"])
Settled = Annotated[bool, Query(description="Refuse unless the reviews are settled.")]
Own = Annotated[bool, Query(description="Your own review, in place of the one in use.")]
_MAX_STEPS_SENT = 100


@router.get("/review")
def get_review(recording: Id, service: Service, who: Who) -> schemas.Review:
    """Return the detected events, with your own marks on them."""
    with service.library.lock(recording):
        log = service.library.review_log(recording)
        items = log.items(who)
        undo = log.review(who).undo[-_MAX_STEPS_SENT:]
        redo = log.review(who).redo[-_MAX_STEPS_SENT:]
        return schemas.Review(
            annotator=who,
            notes=log.notes_for([who]),
            items=[_describe_item(item) for item in items],
            replaced=[_describe_item(item.replaced) for item in items if item.replaced],
            undo=_describe_steps(log, undo),
            redo=_describe_steps(log, redo),
            undo_ids=[step.id for step in undo],
            redo_ids=[step.id for step in redo],
            **dict(_describe_standing(log, who)),
        )


@router.post("/review/actions")
def act(recording: Id, action: schemas.Action, service: Service, who: Who) -> schemas.Saved:
    """Save one action. It is on the disk when the answer comes.

    Give it an `id`, and it can be sent again safely.
    """
    changes = action.model_dump(include=set(MarkChanges.__annotations__), exclude_none=True)
    keys = [action.key, *action.keys] if action.key else action.keys
    with service.library.lock(recording):
        log = service.library.review_log(recording)
        action_id = action.id or secrets.token_hex(8)
        saved = log.act(
            who, action.op, action_id, keys, timeline=action.timeline, step=action.step, **changes
        )
        service.library.note_saved_action(recording, log)
        standing = _describe_standing(log, who)
        items = log.items(who)
    item = next((each for each in items if each.key == saved.key), None)
    return schemas.Saved(key=saved.key, item=_describe_if_any(item), **dict(standing))


@router.get("/review/events.csv", response_class=Response, responses=response_of_type("text/csv"))
def download_review(
    recording: Id,
    service: Service,
    who: Who,
    settled: Settled = False,
    own: Own = False,
    anonymous: Anonymous = False,
) -> Response:
    """Return every event of the review in use, with its `status` and whether it `counts`.

    `onset_s` counts from the start of the recording that `clock` names, and `psg_onset_s` from the
    PSG's. `time_of_day` is the time that the page shows, by the clock in `time_of_day_clock`.
    """
    log = service.library.review_log(recording)
    review = _requested_review(log, who, settled=settled, own=own)
    if review and not _may_see_decisions(log, who, review):
        review = None
    night = with_entered_labels(service, recording, log.night)
    labels = export_labels(night, review, anonymous=anonymous)
    table = review_csv(night, review or log.review_by(who), labels)
    title = download_title(service, recording, anonymous=anonymous)
    return download_response(table, f"{title}-{_kind_of_events(review)}.csv", "text/csv")


@router.get("/export/{format}", response_class=Response, responses=response_of_type("*/*"))
def export_events(
    recording: Id,
    format: Literal["csv", "edf", "nsrr", "elan"],
    service: Service,
    who: Who,
    events: Literal["automatic", "reviewed", "settled"] = "automatic",
    own: Own = False,
    anonymous: Anonymous = False,
) -> Response:
    """Return the events for a PSG viewer. Its name says which they are, and on which clock.

    "reviewed" gives the review in use, and "settled" refuses while differences are open.
    """
    log = service.library.review_log(recording)
    is_referee = who == OWNER and who not in log.reviews
    if events == "automatic":
        review = None
    elif events == "settled" and is_referee and log.finished:
        review = log.final_review()  # a lone review needs no settling
    else:
        review = _requested_review(log, who, settled=events == "settled", own=own)
    night = with_entered_labels(service, recording, log.night)
    export = prepare_export(night, review, format, anonymous=anonymous)
    if export.video:  # the file must not name the server's folders
        export = replace(export, video=replace(export.video, path=Path(export.video.path.name)))
    suffix, writer = WRITERS[format]
    title = download_title(service, recording, anonymous=anonymous)
    name = f"{title}-{_kind_of_events(review)}-{export.clock}-clock{suffix}"
    return download_response(writer(export), name, "application/octet-stream")


@router.get("/review/report.html", response_class=Response, responses=response_of_type("text/html"))
def reviewed_report(
    recording: Id,
    service: Service,
    who: Who,
    settled: Settled = False,
    own: Own = False,
    anonymous: Anonymous = False,
) -> Response:
    """Return the report, with the figures of the review in use before the automatic ones."""
    log = service.library.review_log(recording)
    review = _requested_review(log, who, settled=settled, own=own)
    return report_response(service, recording, who, review, anonymous=anonymous)


@router.get("/review/log")
def get_log(recording: Id, service: Service, who: Who) -> list[dict[str, Any]]:
    """Return who did what and when: your own actions, and the others' once you may compare.

    A mark has the seconds of the analysis that it was made on.
    """
    with service.library.lock(recording):
        log = service.library.review_log(recording)
        sees_others = may_compare(log, who)
        visible = {who, *log.finished} if sees_others else {who}
        return [
            action.as_json()
            for action in log.actions.values()
            if action.who in visible or (sees_others and action.op == "settle")
        ]


@router.get("/agreement")
def get_agreement(recording: Id, service: Service, who: Who) -> schemas.Agreement:
    """Return how far the finished reviews agree, and where they differ."""
    with service.library.lock(recording):
        return _describe_agreement(service.library.review_log(recording), who)


@router.post("/agreement/settlements")
def settle(
    recording: Id, settlement: schemas.Settlement, service: Service, who: Who
) -> schemas.Agreement:
    """Choose whose version of a difference stands. Both reviews stay as they are."""
    with service.library.lock(recording):
        log = service.library.review_log(recording)
        _check_may_compare(log, who)
        action_id = settlement.id or secrets.token_hex(8)
        log.settle(who, action_id, settlement.key, settlement.choice, timeline=settlement.timeline)
        service.library.note_saved_action(recording, log)
        return _describe_agreement(log, who)


def _describe_agreement(log: ReviewLog, who: str) -> schemas.Agreement:
    _check_may_compare(log, who)
    compared = log.compare_finished()
    review = log.in_use
    assert review is not None
    events = [each for each in compared if each.first.original_family == "respiratory"]
    pairs = combinations(log.finished, 2)
    return schemas.Agreement(
        totals={name: log.totals(name) for name in log.finished},
        pairs=[pair_agreement(compared, first, second) for first, second in pairs],
        differences=[_describe_difference(each) for each in compared if each.is_disputed],
        settled_totals=review.totals if review.state == ReviewState.SETTLED else None,
        not_compared=sum(not each.is_compared for each in events),
        in_use=_describe_in_use(review),
    )


def _describe_difference(difference: ComparedItem) -> schemas.Difference:
    return schemas.Difference(
        key=difference.key,
        versions={name: _describe_if_any(item) for name, item in difference.versions.items()},
        settled=_describe_if_any(difference.settled),
        chosen=difference.chosen,
    )


def _check_may_compare(log: ReviewLog, who: str) -> None:
    if not may_compare(log, who):
        raise RefusalError(403, "Reviews stay hidden until yours and another are both finished.")


def _requested_review(log: ReviewLog, who: str, *, settled: bool, own: bool) -> ReviewInUse | None:
    """Return the review in use as a person may see it, or else the one that they ask for."""
    if settled:
        _check_may_compare(log, who)
        return log.final_review()
    return log.in_use_among([who]) if own else review_for(log, who)


def _kind_of_events(review: ReviewInUse | None) -> str:
    """Return the word by which a download's name says which events it holds."""
    if review is None:
        return "automatic"
    return "settled" if review.state == ReviewState.SETTLED else "reviewed"


def _may_see_decisions(log: ReviewLog, who: str, review: ReviewInUse) -> bool:
    """Return whether a person may see each decision of a review, and not only its figures.

    An owner may yet be the second annotator, so theirs stay hidden while reviewing goes on.
    """
    return who in review.by or may_compare(log, who) or log.finished == log.annotators


def _describe_standing(log: ReviewLog, who: str) -> schemas.Standing:
    review = log.review(who)
    in_use = review_for(log, who)
    return schemas.Standing(
        timeline=log.timeline,
        totals=log.totals(who),
        finished=review.is_finished,
        can_undo=bool(review.undo),
        can_redo=bool(review.redo),
        not_counted=outcome.reasons_not_counted(log.night, log.review_by(who).items),
        in_use=_describe_in_use(in_use) if in_use else None,
    )


def _describe_in_use(review: ReviewInUse) -> schemas.InUse:
    rate = review.totals["events_per_hour"]
    return schemas.InUse(
        name=review.name, state=review.state, by=list(review.by), events_per_hour=rate
    )


def _describe_steps(log: ReviewLog, steps: list[UndoStep]) -> list[dict[str, schemas.Item | None]]:
    """Return some steps, so that a page can undo them without waiting for the service."""
    return [
        {key: _describe_if_any(item) for key, item in log.items_after(step).items()}
        for step in steps
    ]


def _describe_item(item: marks.ReviewItem) -> schemas.Item:
    event = item.detected
    return schemas.Item(
        key=item.key,
        family=item.family,
        status=outcome.status_name(item),
        detected=schemas.NumberedEvent(id=item.number, **vars(event)) if event else None,
        replaces=item.replaced.key if item.replaced else item.mark.replaces,
        onset_s=item.mark.onset_s,
        duration_s=item.mark.duration_s,
        type=item.mark.type,
        note=item.mark.note,
    )


def _describe_if_any(item: marks.ReviewItem | None) -> schemas.Item | None:
    return _describe_item(item) if item else None
