"""What the measure stage is given: the opened files, and how to decode them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.core.progress import Progress, no_progress
from somnocam.core.workers import Workers
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.video.packets import VideoSegment


@dataclass(frozen=True)
class PartialAnalysis:
    """What a recorder has worked out while its night went on.

    `folder` holds the chunks of these segments at this size, and `workers` remember the rest.
    """

    segments: Sequence[VideoSegment]
    frame_size: tuple[int, int]
    folder: Path
    workers: Workers

    def fits(self, recording: VideoRecording) -> bool:
        """Whether a recording has the same files in the same places."""
        ours, theirs = ([each[:3] for each in own] for own in (self.segments, recording.segments))
        return ours == theirs and self.frame_size == recording.frame_size


@dataclass(frozen=True, kw_only=True)
class DecodeOptions:
    """How video is decoded. None of this changes a result.

    Attributes
    ----------
    scratch
        A folder, which need not exist yet, on the disk that takes the decoded chunks. By default
        they go to the system's temporary folder.
    cache
        Whether the chunks are kept in the user's cache instead.
    workers
        How many threads decode. By default there is one a core.
    """

    scratch: Path | None = None
    cache: bool = False
    workers: int | None = None
    progress: Progress = no_progress
    head_start: PartialAnalysis | None = None


@dataclass(frozen=True)
class Inputs:
    """A night's files, opened and checked. There is a video, or sensors, or both.

    Attributes
    ----------
    sensors
        The channels of a PSG or of a bed sensor.
    scoring
        A technician's events and stages, on their own clock.
    identities
        The identity of each file of the main sensor.
    """

    video: VideoRecording | None
    sensors: SensorRecording | None
    oximeter: SensorRecording | None
    scoring: ScoringData | None
    identities: list[str | None]
