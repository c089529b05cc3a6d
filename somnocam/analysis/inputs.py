"""What the measure stage is given: the opened files, and how to decode them."""

from dataclasses import dataclass
from pathlib import Path

from somnocam.core.progress import Progress, no_progress
from somnocam.core.threads import MapFunction
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.scoring.data import ScoringData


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
    chunk_folder
        A folder that holds this very recording's chunks, or some of them. It is used in place of
        `scratch` and the cache, and is left as it is afterwards.
    map_pieces
        What runs the pieces of the later steps. By default they are shared among the workers.
    """

    scratch: Path | None = None
    cache: bool = False
    workers: int | None = None
    progress: Progress = no_progress
    chunk_folder: Path | None = None
    map_pieces: MapFunction | None = None


@dataclass(frozen=True)
class Inputs:
    """A night's files, opened and checked. There is a video, or sensors, or both.

    Attributes
    ----------
    sensors
        The channels of a PSG or of a bed sensor.
    oximeter
        The channels of a home oximeter, on its own clock.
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
