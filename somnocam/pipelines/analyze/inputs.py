"""What the user asks for, and what the open stage hands to the measure stage."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.formats.cards.card import Card
from somnocam.formats.cards.segments import Recording
from somnocam.formats.psg.channels import Sensors
from somnocam.formats.scoring.scored import Scored
from somnocam.formats.video.packets import Segment
from somnocam.models.selection import Models
from somnocam.schema.summary import Questionnaire
from somnocam.settings import NightSettings
from somnocam.types import Progress, no_progress
from somnocam.workers import Workers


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
    `remove` names what is taken away from the night, if `output` holds its result already.
    A batch renews the pages beside its results itself, once they are all there.
    """

    paths: Sequence[Path]
    output: Path | None
    settings: NightSettings
    models: Sequence[Path]
    workers: int | None
    cache: bool
    questionnaire: Path | None = None
    remove: Collection[str] = ()
    progress: Progress = no_progress
    card: Card | None = None
    unused: Sequence[str] = ()
    head_start: HeadStart | None = None
    earlier_answers: Questionnaire | None = None
    renews_pages: bool = True


@dataclass(frozen=True)
class Context:
    """What every stage passes on unchanged. The last two fields are as in the provenance."""

    request: Request
    models: Models
    questionnaire: Questionnaire | None
    identities: list[str | None]
    added: dict[str, list[str | None]]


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
