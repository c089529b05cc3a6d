"""A result as the review page loads it, and the reviews of it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from somnocam.core.events import Event, Posture
from somnocam.core.night import Epoch
from somnocam.core.schema.summary import ReviewTotals
from somnocam.formats.psg.edf import MAX_DURATION_S
from somnocam.pipelines.review.compare import PairAgreement
from somnocam.pipelines.review.in_use import ReviewState
from somnocam.pipelines.review.marks import FAMILY_OF
from somnocam.pipelines.review.outcome import MarkStatus
from somnocam.report.clock import ClockName
from somnocam.service.schemas.base import Strict

MAX_NOTE = 4000  # characters
MAX_KEYS = 500  # in one action

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S + 60)]
Key = Annotated[str, Field(min_length=1, max_length=120)]
ActionId = Annotated[
    str | None,
    Field(pattern=r"^[A-Za-z0-9_-]{1,64}$", description="Makes it safe to send this again."),
]
SeenTimeline = Annotated[
    Key | None,
    Field(description="The review's `timeline` when it was loaded. If that has changed, 409."),
]


class ShownClock(BaseModel):
    """The clock that times of day are shown by.

    A time of the night is `first_s + pace * onset_s` seconds after a midnight on this clock.
    """

    name: ClockName
    title: str
    first_s: float
    pace: float


class SignalInfo(BaseModel):
    """A signal whose values can be fetched by its label."""

    label: str
    rate_hz: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class NumberedEvent(Event):
    """A detected event, with its id in events.csv."""

    id: int | None


class Result(BaseModel):
    """A result, without the values of its signals."""

    summary: dict[str, Any] = Field(description="What summary.json holds.")
    events: list[NumberedEvent]
    epochs: list[Epoch]
    postures: list[Posture]
    scored: list[Event] = Field(description="A technician's events and stages.")
    signals: list[SignalInfo]
    breathing_tiles: list[list[float]]
    clip_s: float
    wall_clock: ShownClock


class Item(BaseModel):
    """A line of a review: a detected event or an added mark."""

    key: str
    onset_s: float
    duration_s: float
    type: str
    family: str
    status: MarkStatus
    note: str
    detected: NumberedEvent | None
    replaces: str | None = Field(None, description="The item that it hides while it stands.")


class InUse(BaseModel):
    """The review that the report and the downloads give, among those that you may see."""

    name: str
    state: ReviewState
    by: list[str]
    events_per_hour: float | None


class Standing(BaseModel):
    """A review's figures, and what can be done to it next."""

    timeline: str = Field(description="It changes when another analysis moves the night's seconds.")
    totals: ReviewTotals
    finished: bool
    can_undo: bool
    can_redo: bool
    not_counted: dict[str, str] = Field(description="Why a breathing event is not in the index.")
    in_use: InUse | None


class Review(Standing):
    """One annotator's whole review."""

    annotator: str
    notes: list[str] = Field(description="What the log holds but is not counted.")
    items: list[Item]
    replaced: list[Item] = Field(description="The items that added marks stand in for.")
    undo: list[dict[str, Item | None]] = Field(description="What the latest steps go back to.")
    redo: list[dict[str, Item | None]]
    undo_ids: list[str] = Field(description="The id of the action that each of those steps is of.")
    redo_ids: list[str]


class Action(Strict):
    """One change to your review."""

    op: Literal["accept", "reject", "edit", "add", "undo", "redo", "finish", "reopen"]
    id: ActionId = None
    timeline: SeenTimeline = None
    key: Key | None = Field(None, description="The item to accept, reject or edit.")
    keys: list[Key] = Field([], max_length=MAX_KEYS, description="Several, as one step to undo.")
    step: Key | None = Field(None, description="The id of the action to undo or redo.")
    replaces: Key | None = Field(None, description="The detected event that a new mark replaces.")
    onset_s: Seconds | None = None
    duration_s: Seconds | None = None
    type: str | None = Field(None, max_length=40, json_schema_extra={"examples": [*FAMILY_OF]})
    note: str | None = Field(None, max_length=MAX_NOTE)


class Saved(Standing):
    """The item that an action changed, and the review's figures after it."""

    key: str | None
    item: Item | None = Field(description="Null if the action took it away.")


class Difference(BaseModel):
    """An event that annotators differ on, with each one's version of it."""

    key: str
    versions: dict[str, Item | None]
    settled: Item | None
    chosen: list[str] = Field(description="The annotators whose version the settlement chose.")


class Agreement(BaseModel):
    """The comparison of the finished reviews."""

    totals: dict[str, ReviewTotals] = Field(description="By each finished annotator.")
    pairs: list[PairAgreement]
    differences: list[Difference]
    settled_totals: ReviewTotals | None = Field(description="Once no difference is left.")
    not_compared: int = Field(description="The breathing events that somebody left undecided.")
    in_use: InUse


class Settlement(Strict):
    """A choice between the versions of a difference."""

    key: Key
    choice: Key = Field(description="The annotator whose version stands.")
    id: ActionId = None
    timeline: SeenTimeline = None
