"""Reviews. An annotator sees nobody else's until both have finished."""

import secrets
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from somnocam.formats.scoring.writing import WRITERS
from somnocam.formats.tables.spreadsheet import csv_bytes
from somnocam.pipelines.export import exported_events, on_psg_clock
from somnocam.pipelines.review import marks, outcome
from somnocam.pipelines.review.compare import pair_agreement
from somnocam.pipelines.review.log import ReviewLog, UndoStep
from somnocam.service.refusal import RefusalError
from somnocam.service.routes.dependencies import Id, Service, Who, response_of_type
from somnocam.service.routes.results import download_response, html_response
from somnocam.service.schemas import reviews as schemas
from somnocam.service.tokens import OWNER

router = APIRouter(prefix="/recordings/{recording}", tags=["reviews"])
Settled = Annotated[bool, Query(description="Everyone's settled review, in place of your own.")]
_CHANGES = {"onset_s", "duration_s", "type", "note"}
_STEPS_SENT = 100


@router.get("/review")
def get_review(recording: Id, service: Service, who: Who) -> schemas.Review:
    """The detector's events, with your own marks on them."""
    with service.library.lock(recording):
        book = service.library.book(recording)
        items = book.items(who)
        return schemas.Review(
            annotator=who,
            notes=book.notes_for([who]),
            items=[_item(item) for item in items],
            replaced=[_item(item.replaced) for item in items if item.replaced],
            undo=_history(book, book.review(who).undo),
            redo=_history(book, book.review(who).redo),
            **dict(_standing(book, who)),
        )


@router.post("/review/actions")
def act(recording: Id, action: schemas.Action, service: Service, who: Who) -> schemas.Saved:
    """Save one action. It is on the disk when the answer comes."""
    changes = action.model_dump(include={*_CHANGES, "replaces"}, exclude_none=True)
    keys = [*filter(None, [action.key]), *action.keys]
    with service.library.lock(recording):
        book = service.library.book(recording)
        action_id = action.id or secrets.token_hex(8)
        key = book.act(who, action.op, action_id, keys, timeline=action.timeline, **changes).key
        service.library.saved(recording, book)
        standing = _standing(book, who)
        items = book.items(who)
    item = next((_item(item) for item in items if item.key == key), None)
    return schemas.Saved(key=key, item=item, **dict(standing))


@router.get("/review/events.csv", response_class=Response, responses=response_of_type("text/csv"))
def download_review(
    recording: Id, service: Service, who: Who, settled: Settled = False
) -> Response:
    book = service.library.book(recording)
    items, by = _chosen(book, who, settled)
    name = f"{service.get(recording, who).name}-{'settled' if settled else 'reviewed'}.csv"
    return download_response(
        csv_bytes(outcome.COLUMNS, outcome.review_rows(book.night, items, by)), name, "text/csv"
    )


@router.get("/export/{format}", response_class=Response, responses=response_of_type("*/*"))
def export_events(
    recording: Id,
    format: Literal["csv", "edf", "nsrr", "elan"],
    service: Service,
    who: Who,
    events: Literal["automatic", "reviewed", "settled"] = "automatic",
) -> Response:
    """The events for a PSG viewer, on the PSG's clock if there is one. Its name says which."""
    book = service.library.book(recording)
    if events == "settled" and who == OWNER and who not in book.reviews and book.finished:
        review: list[marks.ReviewItem] | None = (
            book.final_items()
        )  # a lone review needs no settling
    else:
        review = None if events == "automatic" else _chosen(book, who, events == "settled")[0]
    made = on_psg_clock(book.night, exported_events(book.night, review))
    made = replace(made, video=made.video and (Path(made.video[0].name), made.video[1]))
    suffix, writer = WRITERS[format]
    name = f"{service.get(recording, who).name}-{events}-{made.clock}-clock{suffix}"
    return download_response(writer(made), name, "application/octet-stream")


@router.get("/review/report.html", response_class=Response, responses=response_of_type("text/html"))
def reviewed_report(
    recording: Id, service: Service, who: Who, settled: Settled = False
) -> Response:
    """The report, with the review's figures before the automatic ones."""
    book = service.library.book(recording)
    verdict = service.library.verdict(recording, who)
    report = outcome.reviewed_report(book.night, verdict, *_chosen(book, who, settled))
    return html_response(report.encode(errors="replace"))


@router.get("/review/log")
def get_log(recording: Id, service: Service, who: Who) -> list[dict[str, Any]]:
    """Who did what and when: your own actions, and the others' once you may compare.

    A mark has the seconds of the analysis that it was made on.
    """
    with service.library.lock(recording):
        book = service.library.book(recording)
        seen = {who, *(book.finished if _may_compare(book, who) else ())}
        return [
            action.as_json()
            for action in book.actions.values()
            if action.who in seen or (action.op == "settle" and len(seen) > 1)
        ]


@router.get("/agreement")
def get_agreement(recording: Id, service: Service, who: Who) -> schemas.Agreement:
    """How far the finished reviews agree, and where they differ."""
    with service.library.lock(recording):
        return _agreement(service.library.book(recording), who)


@router.post("/agreement/settlements")
def settle(
    recording: Id, settlement: schemas.Settlement, service: Service, who: Who
) -> schemas.Agreement:
    """Choose whose version of a difference stands. Both reviews stay as they are."""
    with service.library.lock(recording):
        book = service.library.book(recording)
        _check_may_compare(book, who)
        action_id = settlement.id or secrets.token_hex(8)
        book.settle(who, action_id, settlement.key, settlement.choice, timeline=settlement.timeline)
        service.library.saved(recording, book)
        return _agreement(book, who)


def _agreement(book: ReviewLog, who: str) -> schemas.Agreement:
    _check_may_compare(book, who)
    topics = book.topics()
    return schemas.Agreement(
        totals={name: book.totals(name) for name in book.finished},
        pairs=[pair_agreement(topics, *pair) for pair in combinations(book.finished, 2)],
        differences=[
            schemas.Difference(
                key=topic.key,
                versions={
                    name: _item(item) if item else None for name, item in topic.versions.items()
                },
                settled=_item(topic.settled) if topic.settled else None,
            )
            for topic in topics
            if topic.is_disputed
        ],
        settled_totals=book.settled_totals,
    )


def _may_compare(book: ReviewLog, who: str) -> bool:
    """An owner with no review of their own is the referee."""
    is_done = who in book.finished or (who == OWNER and who not in book.reviews)
    return is_done and len(book.finished) > 1


def _check_may_compare(book: ReviewLog, who: str) -> None:
    if not _may_compare(book, who):
        raise RefusalError(403, "Reviews stay hidden until yours and another are both finished.")


def _chosen(book: ReviewLog, who: str, settled: bool) -> tuple[list[marks.ReviewItem], str]:
    if not settled:
        return book.items(who), who
    _check_may_compare(book, who)
    return book.final_items(), " and ".join(book.finished)


def _standing(book: ReviewLog, who: str) -> schemas.Standing:
    review = book.review(who)
    return schemas.Standing(
        timeline=book.timeline,
        totals=book.totals(who),
        finished=review.is_finished,
        can_undo=bool(review.undo),
        can_redo=bool(review.redo),
    )


def _history(book: ReviewLog, steps: list[UndoStep]) -> list[dict[str, schemas.Item | None]]:
    """Return the latest steps, so that a page can undo them without waiting for the service."""
    return [
        {key: _item(item) if item else None for key, item in book.items_after(step).items()}
        for step in steps[-_STEPS_SENT:]
    ]


def _item(item: marks.ReviewItem) -> schemas.Item:
    event = item.detected
    return schemas.Item(
        key=item.key,
        family=item.family,
        status=outcome.status_name(item),
        detected=schemas.NumberedEvent(id=item.number, **vars(event)) if event else None,
        replaces=item.replaced.key if item.replaced else item.mark.replaces,
        **{name: getattr(item.mark, name) for name in _CHANGES},
    )
