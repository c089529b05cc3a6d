"""A recording, its files, and the options of its analysis."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from somnocam.core.labels import MAX_TAGS
from somnocam.core.schema.summary import Summary
from somnocam.core.schema.verdict import VerdictJson
from somnocam.core.settings import AnalysisOptions, NightSettings
from somnocam.formats.recognise import FileUse
from somnocam.pipelines.sources import analysed_window, start_of_sources
from somnocam.report.clock import ClockName
from somnocam.service.schemas.base import Strict, Text
from somnocam.signals.sleep.questionnaire import MAX_EPWORTH

MAX_FILES = 50_000  # in one upload
MAX_LINKS = 1000  # files and folders of the archive in one request

RelativePath = Annotated[
    str, Field(min_length=1, max_length=700, description="Relative, with / in it.")
]
Timestamp = Annotated[float, Field(ge=0, le=7e9, description="Seconds since 1970.")]
Short = Annotated[str, Field(max_length=120)]
Question = Literal["snoring", "tired", "observed", "pressure", "bmi", "age", "neck", "male"]
State = Literal["uploading", "queued", "running", "cancelling", "cancelled", "failed", "done"]
Order = Literal["added", "name", "patient", "date", "verdict", "rate", "review"]


class Options(AnalysisOptions):
    """A night's settings. What a request leaves out stays as it was, and null removes it."""

    model_config = ConfigDict(allow_inf_nan=False, str_max_length=700)

    uses: dict[RelativePath, FileUse] = Field({}, description="By name, where not as recognised.")
    replace_scoring: bool | None = Field(
        None, description="Whether a new scoring replaces the study's scoring, or is added to it."
    )
    read_changed_files: bool = Field(
        False, description="Whether files that have changed since the last analysis may be read."
    )
    find_time_in_bed: bool = Field(
        False, description="For a whole day's video: analyse only its longest time in bed."
    )
    is_side_remembered: bool = Field(
        False, description="Set by the service while it applies a side from another night."
    )

    def choices(self) -> dict[str, Any]:
        """Return the settings that were given, by name. None stands for one that is removed."""
        given = self.model_fields_set & AnalysisOptions.model_fields.keys()
        return {name: getattr(self, name) for name in given}

    def after(self, earlier: "Options") -> "Options":
        """Return the earlier options, changed by these."""
        choices = earlier.choices() | self.choices()
        uses = earlier.uses | self.uses
        return Options(
            **choices,
            uses=uses,
            replace_scoring=self.replace_scoring,
            read_changed_files=self.read_changed_files,
            find_time_in_bed=self.find_time_in_bed or earlier.find_time_in_bed,
            is_side_remembered=self.is_side_remembered,
        )

    def with_uses(self, uses: Mapping[str, FileUse]) -> "Options":
        """Return these options with other uses of the files."""
        return self.model_copy(update={"uses": dict(uses)})


def options_of(summary: Summary) -> Options:
    """Return the options that would make a result again from its sources."""
    given = NightSettings.of(summary).given()
    if "start" in given and not analysed_window(summary).is_open:
        given["start"] = start_of_sources(summary)
    choices = {name: value for name, value in given.items() if name in AnalysisOptions.model_fields}
    return Options(**choices)


class Label(Strict):
    """What a study is found by. Where it is null, the PSG's header or the video gives it."""

    patient: Short | None = None
    date: dt.date | None = None


class NightLabels(Strict):
    """Whose night it is, and what was different about it. What is left out stays as it was."""

    person: Short | None = None
    tags: list[Short] | None = Field(None, max_length=MAX_TAGS, description="In place of any.")


class Person(BaseModel):
    """Somebody who has recordings."""

    name: Text
    nights: list[str] = Field(description="The ids for their trends, from the newest.")
    night_count: int = Field(description="A night that is there twice counts once.")
    tags: dict[str, int] = Field(description="The number of their nights with each tag.")
    has_answers: bool


class Answers(Strict):
    """STOP-BANG, and an Epworth total. Any may be left open."""

    answers: dict[Question, bool | None] = Field({})
    epworth: Annotated[int, Field(ge=0, le=MAX_EPWORTH)] | None = None


class NewFile(Strict):
    """A file that is about to be uploaded."""

    path: RelativePath
    size: int = Field(ge=0, le=2**53)
    version: str = Field("", max_length=200, description="Tells files apart, as their date does.")
    written: Timestamp | None = None


class NewFiles(Strict):
    """Files for a night, and any changes to its options."""

    files: list[NewFile] = Field([], max_length=MAX_FILES, description="Those to be uploaded.")
    in_place: list[RelativePath] = Field(
        [], max_length=MAX_LINKS, description="Files and folders of the archive."
    )
    options: Options = Options()


class NewRecording(NewFiles, Label):
    """A new night: its files, its label and its options."""

    name: str | None = Field(None, max_length=255)
    since: dt.datetime | None = Field(None, description="Where the night begins in its files.")
    until: dt.datetime | None = None


class UploadedFile(BaseModel):
    """One file of an upload, and how many of its bytes have arrived."""

    number: int
    path: str
    size: int
    received: int


class Upload(BaseModel):
    """A recording's id, and the files that are to be sent for it."""

    id: str
    files: list[UploadedFile]


class Step(BaseModel):
    """What is being done, and the share of it that is done if that is known."""

    name: str
    share: float | None


class Reviewer(BaseModel):
    """How far an annotator has got with the detected respiratory events."""

    name: str
    decided: int
    to_decide: int
    finished: bool


class Recording(BaseModel):
    """A line of the list: a night, the state of its analysis, and any result's main figures."""

    id: str
    name: Text
    state: State = Field(
        description="Of its latest analysis. An earlier result outlasts a failure."
    )
    reason: Text = ""
    step: Step | None = None
    options: Options = Options()
    uploaded: bool = Field(description="Whether deleting it deletes files that were uploaded.")
    added: str
    is_first_upload: bool = Field(False, description="Whether its first files are still arriving.")
    patient: Text = Field("", description="Its patient code, or else its person's name.")
    tags: list[Text] = []
    date: dt.date | None = Field(None, description="That of the evening, unless it was corrected.")
    time: str | None = Field(None, description="The time of day at which it starts, by `clock`.")
    starts_at: dt.datetime | None = Field(
        None, description="That time with its own date, which after midnight is not `date`."
    )
    clock: ClockName = "elapsed"
    has_result: bool = False
    has_answers: bool = False
    is_test_clip: bool = False
    unused: Text = Field("", description="A sentence that names any files which were not used.")
    same_as: Text | None = Field(None, description="In a list, the copy that counts in its place.")
    start: str | None = None
    duration_s: float | None = None
    usable_s: float | None = None
    verdict: VerdictJson | None = None
    events_per_hour: float | None = None
    event_count: int | None = None
    technician_events_per_hour: float | None = None
    reviewed_events_per_hour: float | None = Field(
        None, description="By the review in use, which the verdict names."
    )
    has_undecided_events: bool = Field(False, description="Whether that review leaves any.")
    reviewers: list[Reviewer] = []
