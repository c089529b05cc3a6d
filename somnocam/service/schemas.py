"""What the API takes and gives."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from somnocam.formats.psg.edf import MAX_DURATION_S
from somnocam.pipelines.review.compare import PairAgreement
from somnocam.pipelines.review.marks import FAMILY_OF
from somnocam.pipelines.review.outcome import Status
from somnocam.schema.summary import ReviewTotals
from somnocam.schema.verdict import VerdictJson
from somnocam.signals.sleep.questionnaire import MAX_EPWORTH
from somnocam.types import Epoch, Event, Posture

MAX_FILES, MAX_NOTE = 50_000, 4000

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S + 60)]
Pixels = Annotated[int, Field(ge=0, le=100_000)]
Key = Annotated[str, Field(min_length=1, max_length=120)]
ActionId = Annotated[
    str | None,
    Field(pattern=r"^[A-Za-z0-9_-]{1,64}$", description="Makes it safe to send this again."),
]
Question = Literal["snoring", "tired", "observed", "pressure", "bmi", "age", "neck", "male"]
State = Literal["uploading", "queued", "running", "cancelling", "cancelled", "failed", "done"]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Problem(BaseModel):
    detail: str


class Options(_Request):
    """The corrections of `somnocam analyze`."""

    start: datetime | None = None
    fps: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    bed: tuple[Pixels, Pixels, Pixels, Pixels] | None = None
    head: Literal["top", "bottom", "left", "right"] | None = None
    offset: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None


class Answers(_Request):
    """STOP-BANG, and an Epworth total. Any may be left open."""

    answers: dict[Question, bool | None] = {}
    epworth: Annotated[int, Field(ge=0, le=MAX_EPWORTH)] | None = None


class NewFile(_Request):
    path: str = Field(min_length=1, max_length=700, description="Relative, with / in it.")
    size: int = Field(ge=0, le=2**53)
    version: str = Field("", max_length=200, description="Tells files apart, as their date does.")


class NewRecording(_Request):
    files: list[NewFile] = Field(min_length=1, max_length=MAX_FILES)
    name: str | None = Field(None, max_length=255)
    options: Options = Options()


class UploadedFile(BaseModel):
    number: int
    path: str
    size: int
    received: int


class Upload(BaseModel):
    id: str
    files: list[UploadedFile]


class Step(BaseModel):
    name: str
    share: float | None


class Reviewer(BaseModel):
    name: str
    decided: int
    to_decide: int
    finished: bool


class Recording(BaseModel):
    id: str
    name: str
    state: State
    reason: str = ""
    step: Step | None = None
    options: Options = Options()
    uploaded: bool = Field(description="Whether deleting it deletes its video.")
    added: str
    has_result: bool = False
    start: str | None = None
    duration_s: float | None = None
    usable_s: float | None = None
    verdict: VerdictJson | None = None
    events_per_hour: float | None = None
    event_count: int | None = None
    technician_events_per_hour: float | None = None
    reviewed_events_per_hour: float | None = Field(
        None, description="By your own review. Without one, by the review that the verdict shows."
    )
    reviewers: list[Reviewer] = []


class SignalInfo(BaseModel):
    label: str
    rate_hz: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class NumberedEvent(Event):
    id: int | None


class Result(BaseModel):
    summary: dict[str, Any] = Field(description="What summary.json holds.")
    events: list[NumberedEvent]
    epochs: list[Epoch]
    postures: list[Posture]
    scored: list[Event] = Field(description="A technician's events and stages.")
    signals: list[SignalInfo]
    breathing_tiles: list[list[float]]
    clip_s: float


class Item(BaseModel):
    key: str
    onset_s: float
    duration_s: float
    type: str
    family: str
    status: Status
    note: str
    detected: NumberedEvent | None


class Standing(BaseModel):
    totals: ReviewTotals
    finished: bool
    can_undo: bool
    can_redo: bool


class Review(Standing):
    annotator: str
    items: list[Item]


class Action(_Request):
    op: Literal["accept", "reject", "edit", "add", "undo", "redo", "finish", "reopen"]
    id: ActionId = None
    key: Key | None = Field(None, description="The item to accept, reject or edit.")
    onset_s: Seconds | None = None
    duration_s: Seconds | None = None
    type: str | None = Field(None, max_length=40, json_schema_extra={"examples": [*FAMILY_OF]})
    note: str | None = Field(None, max_length=MAX_NOTE)


class Saved(Standing):
    key: str | None
    item: Item | None = Field(description="Null if the action took it away.")


class Difference(BaseModel):
    key: str
    versions: dict[str, Item | None]
    settled: Item | None


class Agreement(BaseModel):
    totals: dict[str, ReviewTotals] = Field(description="By each finished annotator.")
    pairs: list[PairAgreement]
    differences: list[Difference]
    settled_totals: ReviewTotals | None = Field(description="Once no difference is left.")


class Settlement(_Request):
    key: Key
    choice: Key = Field(description="The annotator whose version stands.")
    id: ActionId = None
