"""Where a night's files lie on a result's clock. The review log keeps one for each analysis."""

from dataclasses import dataclass
from typing import NamedTuple

from somnocam.results.sleepers import SleeperPlace


class Keyframe(NamedTuple):
    """A frame's time on the result's clock, with its number and its PTS in its own file."""

    time_s: float
    number: int
    stamp: int


@dataclass(frozen=True)
class PlacedFile:
    """One file of the recording.

    Attributes
    ----------
    start_s
        The time of its first frame, which is negative if its beginning was left out.
    shown_from_s
        The time from which the result shows this file, until the next takes over.
    fps
        The frame rate that was used in place of its timestamps, if any.
    keyframes
        Enough of them that the others lie on straight lines between these.
    """

    identity: str
    name: str
    start_s: float
    shown_from_s: float
    fps: float | None
    keyframes: tuple[Keyframe, ...]


@dataclass(frozen=True)
class PlacedDevice:
    """A PSG or an oximeter, with a clock of its own that reads `offset_s` at the result's start."""

    identities: tuple[str, ...]
    start: str | None
    duration_s: float
    offset_s: float
    drift_ppm: float
    has_eeg: bool


@dataclass(frozen=True)
class AnalysisTimeline:
    """The clock of one analysis, and whom it measured. Its `id` changes with either.

    `unplaced` are the identities of files whose start was not stored. Each counts as a part of
    the file before it. Without video, `files` and `psg` describe the same study.
    """

    id: str
    duration_s: float
    is_video: bool
    frame_rate_hz: float | None
    files: tuple[PlacedFile, ...]
    unplaced: tuple[str, ...]
    psg: PlacedDevice | None
    oximeter: PlacedDevice | None
    sleeper: SleeperPlace | None = None
