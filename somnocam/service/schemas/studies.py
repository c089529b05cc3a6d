"""The nights on a card, the archive's folders, and all that is known of one study."""

from datetime import datetime, time
from typing import Annotated, Literal

from pydantic import BaseModel, Field, NaiveDatetime

from somnocam.core.constants import Side
from somnocam.core.schema.sources import SourceKind
from somnocam.core.schema.summary import BedSummary
from somnocam.formats.recognise import FileUse
from somnocam.service.schemas.base import Strict, Text
from somnocam.service.schemas.recordings import RelativePath, Short, Timestamp

MAX_LISTED = 150_000  # files of one card

Place = Literal["uploaded", "archive", "found"]
Addition = Literal["scoring", "psg", "oximeter", "bed", "side", "stills", "questionnaire"]


class ListedFile(Strict):
    """What a browser knows of a file before it is uploaded."""

    path: RelativePath
    size: int = Field(ge=0, le=2**53)
    written: Timestamp | None = None
    created: Timestamp | None = Field(None, description="From the header of an MP4.")
    duration_s: Annotated[float, Field(gt=0, le=1e7)] | None = None
    identity: Annotated[str, Field(pattern=r"^[0-9]{1,16}-[0-9a-f]{16}$")] | None = Field(
        None, description="As in a result's provenance. It shows which nights were added before."
    )


class Listing(Strict):
    """Files that were chosen, without their content."""

    files: list[ListedFile] = Field(min_length=1, max_length=MAX_LISTED)
    timezone: Short | None = None
    bedtime: time = Field(
        time(21),
        description="For a camera that records round the clock. With 12:00 here and as `rising`, "
        "the nights are whole days, to be uploaded with the option `find_time_in_bed`.",
    )
    rising: time = time(9)


class PlannedNight(BaseModel):
    """A night that was found. Its files are given by their places in the listing."""

    name: str
    files: list[int]
    size: int
    start: NaiveDatetime | None = None
    end: NaiveDatetime | None = None
    since: datetime | None = None
    until: datetime | None = None
    timezone: str | None = None
    group: int | None = Field(None, description="Nights of one group may be the parts of one.")
    is_added: bool = Field(False, description="Whether its files have been added before.")


class SideFile(BaseModel):
    """What may be a PSG, a scoring or an oximeter's file, and the night that it seems to be of."""

    file: int
    night: int | None


class Plan(BaseModel):
    """The nights in a listing, and what becomes of its other files."""

    nights: list[PlannedNight]
    side_files: list[SideFile]
    left_out: list[int]
    is_round_the_clock: bool


class ArchiveEntry(BaseModel):
    """A file or a folder of the archive."""

    path: Text
    size: int | None = Field(description="Null for a folder.")


class StudyFile(BaseModel):
    """One of a recording's files, and what it is used as."""

    name: Text
    size: int | None = Field(description="Null if it is missing.")
    place: Place
    use: FileUse
    recognised_as: FileUse
    note: Text = Field(description="Why it is not used, if it is not.")
    has_changed: bool = Field(False, description="Whether the result is of an earlier version.")


class Sync(BaseModel):
    """How the PSG's clock runs against the video's."""

    offset_s: float
    drift_ppm: float
    confidence: float | None = Field(description="Null if the offset was given.")


class SourceInView(BaseModel):
    """A sleeper or something else that moved, as under `in_view` in summary.json."""

    kind: SourceKind
    is_followed: bool
    side: Side | None
    centre: list[int]
    outline: list[list[int]]
    description: Text


class Study(BaseModel):
    """What a recording's own page shows, beyond its line in the list."""

    files: list[StudyFile]
    channels: list[Text] = Field(description="All that its PSG has.")
    roles: dict[str, str | None] = Field(description="The channel that was taken for each role.")
    download_title: Text = Field("", description="What the names of its downloads begin with.")
    sync: Sync | None = None
    reason: Text | None = Field(None, description="Why the verdict falls short of a full one.")
    figures: list[tuple[str, Text]] = []
    conflicts: list[Text] = Field(
        [], description="What may be another patient's, or has changed since the analysis."
    )
    may_read_changed_files: bool = Field(
        False, description="Whether an analysis with `read_changed_files` would take in changes."
    )
    warnings: list[Text] = []
    camera_changes: list[Text] = []
    frame_size: list[int] | None = None
    brightness: int | None = None
    bed: BedSummary | None = None
    in_view: list[SourceInView] = Field([], description="All that moved in the picture.")
    side: Side | None = Field(None, description="The side that its result was analysed with.")
    remembered_side: str | None = Field(
        None, description="A sentence that says so, if that side was chosen on another night."
    )
    is_study: bool = False
    is_unmeasured: bool = Field(False, description="Whether it is not clear who is meant.")
    additions: list[Addition] = Field([], description="What its result has that can be removed.")
    same_as: Text | None = Field(None, description="The name of a copy that counts in its place.")
    is_recorded: bool = Field(False, description="Whether it has video that somnocam recorded.")
    same_patient: list[str] = Field([], description="The nights for its patient's doctor.")
    night_count: int = Field(1, description="How many different recordings those are.")
    overlapping: list[Text] = Field(
        [], description="The names of other nights with its patient's code, made at the same time."
    )
