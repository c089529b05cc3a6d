"""What the user asks for, and what the open stage hands to the measure stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from somnocam.formats.cards.card import Card
from somnocam.formats.cards.segments import Recording
from somnocam.formats.cards.window import ALL, Window
from somnocam.formats.psg.channels import Sensors
from somnocam.formats.scoring.scored import Scored
from somnocam.formats.video.packets import Segment
from somnocam.models.selection import Models
from somnocam.schema.summary import Questionnaire, Settings, Summary
from somnocam.types import Box, Progress, no_progress
from somnocam.workers import Workers


@dataclass(frozen=True)
class Options:
    """The arguments of `analyze` that change a result, and that the result therefore records."""

    start: datetime | None = None
    fps: float | None = None
    bed: Box | None = None
    head: str | None = None
    psg: Sequence[Path] = ()
    offset: float | None = None
    scoring: Sequence[Path] = ()
    channels: Mapping[str, str] | None = None
    oximeter: Path | None = None
    window: Window = ALL
    timezone: str | None = None
    hypopnea_rule: int | None = None

    def recorded(self) -> Settings:
        settings = Settings(
            start=self.start.isoformat() if self.start else None,
            fps=self.fps,
            bed=None if self.bed is None else [int(number) for number in self.bed],
            head=self.head,
        )
        if self.psg:
            settings["psg"] = str(self.psg[0].absolute())
        if more := [str(path.absolute()) for path in self.psg[1:]]:
            settings["more_psg"] = more
        if self.offset is not None:
            settings["offset"] = self.offset
        if self.scoring:
            settings["scoring"] = str(self.scoring[0].absolute())
        if more := [str(path.absolute()) for path in self.scoring[1:]]:
            settings["more_scoring"] = more
        if self.hypopnea_rule:
            settings["hypopnea_rule"] = self.hypopnea_rule
        if self.channels:
            settings["channels"] = dict(self.channels)
        if self.oximeter:
            settings["oximeter"] = str(self.oximeter.absolute())
        if self.window.since is not None:
            settings["since"] = self.window.since.isoformat()
        if self.window.until is not None:
            settings["until"] = self.window.until.isoformat()
        if self.timezone:
            settings["timezone"] = self.timezone
        return settings


@dataclass(frozen=True)
class HeadStart:
    """What a recorder has worked out while its night went on.

    `folder` holds the chunks of these segments at this size, and `workers` remember the rest.
    """

    segments: Sequence[Segment]
    frame_size: tuple[int, int]
    folder: Path
    workers: Workers

    def fits(self, recording: Recording) -> bool:
        """Whether a recording has the same files in the same places."""
        ours, theirs = ([each[:3] for each in own] for own in (self.segments, recording.segments))
        return ours == theirs and self.frame_size == recording.frame_size


@dataclass(frozen=True)
class Request:
    """The arguments of `analyze`, not yet checked.

    A batch that has listed and dated the `paths` already passes them on as a `card`. `unused`
    are the names of files that came with the night but are left out, for the result to name.
    """

    paths: Sequence[Path]
    output: Path | None
    options: Options
    models: Sequence[Path]
    workers: int | None
    cache: bool
    questionnaire: Path | None = None
    stills: bool = False
    progress: Progress = no_progress
    card: Card | None = None
    unused: Sequence[str] = ()
    head_start: HeadStart | None = None


@dataclass(frozen=True)
class Context:
    """What every stage passes on unchanged. The fingerprints identify the files analysed.

    `earlier` is the summary of the result that this one replaces.
    """

    request: Request
    models: Models
    questionnaire: Questionnaire | None
    earlier: Summary | None
    fingerprint: str
    lab_fingerprint: str | None


@dataclass(frozen=True)
class Inputs:
    """A night's files, opened and checked. There is a video, or sensors, or both.

    Attributes
    ----------
    sensors
        The channels of a PSG or of a bed sensor.
    scoring
        A technician's events and stages, on their own clock.
    """

    context: Context
    video: Recording | None
    sensors: Sensors | None
    oximeter: Sensors | None
    scoring: Scored | None
