"""What the measure stage hands to the score stage. Times are on the night's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from somnocam.analysis.alignment import AlignedScoring
from somnocam.core.arrays import Floats, Mask, Picture, Signal
from somnocam.core.clocks import Clock, StartTime
from somnocam.core.events import Event, Posture
from somnocam.core.schema.sources import SourceSummary
from somnocam.core.schema.summary import BedSummary, ResultWarning
from somnocam.core.seek_point import SeekPoint
from somnocam.core.traces import Activity, Breathing


@dataclass(frozen=True)
class Traces:
    """The sleeper as a camera, a set of belts or a mat recorded them, sampled at `RATE_HZ`.

    Attributes
    ----------
    recorded
        False during gaps in the recording.
    activity
        None if the sensor cannot feel movement, as belts cannot.
    spare_airflow
        Airflow that is missing too often to be followed, so that `breathing` is from the belts.
    """

    recorded: Mask
    breathing: Breathing
    activity: Activity | None
    postures: Sequence[Posture] = ()
    spare_airflow: Signal | None = None

    @property
    def movements(self) -> Sequence[Event]:
        """The movements, of which there are none without `activity`."""
        return self.activity.movements if self.activity else ()

    @property
    def artefacts(self) -> Sequence[Event]:
        """The artefacts, of which there are none without `activity`."""
        return self.activity.artefacts if self.activity else ()


@dataclass(frozen=True)
class RecordedTime:
    """When the night was recorded, in which files, and for how long.

    Attributes
    ----------
    sources, source_starts_s
        The main sensor's files, and the time in the night at which each begins.
    start, start_source
        When the night began and what told us so, if that is known.
    duration_s, analysed_s
        The night's length with its gaps, and without them.
    skipped_s
        How much of the first file lies before the night.
    corrected_fps
        Each file's true frame rate, if the ones that they declare were found to be wrong.
    passed_over
        How many files were left out, by the reason.
    time_of_day_s
        When a sensor's recording began, which may be known where its date is not.
    """

    sources: Sequence[Path]
    start: datetime | None
    start_source: str | None
    duration_s: float
    analysed_s: float
    skipped_s: float = 0.0
    corrected_fps: Sequence[float | None] = ()
    passed_over: Mapping[str, int] = field(default_factory=dict)
    source_starts_s: Sequence[float] = ()
    time_of_day_s: float | None = None

    @property
    def start_time(self) -> StartTime:
        """As much as is known of when the night began."""
        return StartTime.of(self.start) if self.start else StartTime(None, self.time_of_day_s)


@dataclass(frozen=True)
class CameraView:
    """Facts about the picture, which only a night with video has.

    Attributes
    ----------
    frame_size
        The width and height in pixels.
    brightness
        The grey level that a twentieth of the picture exceeds.
    width_m
        How much of the room the picture spans at the bed.
    frozen
        The share of the time in which the encoder left the picture unchanged.
    sources
        The sleepers, and whatever else moved.
    maps
        Each tile's "brightness", and its share of the time in which "breathing" was followed. Both
        have the shape (rows, columns).
    stills
        A picture of the sleeper in each posture, if the user asked for them.
    landmarks
        The keyframes from which the video can be read again.
    """

    frame_size: tuple[int, int]
    frame_rate_hz: float
    brightness: float
    width_m: float | None
    frozen: float
    bed: BedSummary | None
    sources: list[SourceSummary]
    maps: dict[str, Floats]
    stills: dict[str, Picture]
    landmarks: Sequence[SeekPoint]

    @property
    def is_shared(self) -> bool:
        """Whether a sleeper is in view whom the result does not describe."""
        return any(each["kind"] == "sleeper" and not each["is_followed"] for each in self.sources)

    @property
    def follows_nobody(self) -> bool:
        """Whether it is not clear which sleeper is meant, so that none was measured."""
        return self.is_shared and not any(each["is_followed"] for each in self.sources)


@dataclass(frozen=True)
class SoundMeasurements:
    """What the video's sound track holds.

    Attributes
    ----------
    snores
        The sounds that are like snores. They may be anyone's.
    level
        The sound level in dB, at `RATE_HZ`.
    voices
        The pitch and three formants, in Hz, of a sample of the snores.
    """

    snores: list[Event]
    level: Signal
    voices: dict[Event, list[float]]


@dataclass(frozen=True)
class HeartMeasurements:
    """The heart rate once a second, from the channel whose role is `source`.

    Attributes
    ----------
    beats_s
        The time of each beat. It is None if the channel gives a rate but no single beats.
    pulse_arrival_s
        The time from an R wave to its pulse, if there are both an ECG and a plethysmogram.
    breathing
        The breathing that shows in the size of the beats, if they come from an ECG.
    derived
        The waveforms in which breathing may show, by their source: "qrs", "rsa" or "ppg".
    """

    source: str
    rate: Signal
    beats_s: Floats | None
    pulse_arrival_s: float | None
    breathing: Signal | None
    derived: dict[str, list[Signal]]


@dataclass(frozen=True)
class EegBands:
    """The band levels of every epoch of the whole PSG, on its own clock."""

    levels: Floats
    in_microvolts: bool


@dataclass(frozen=True)
class PsgSync:
    """How the PSG's clock runs against the night's, and how well their breathing matches.

    `confidence` and `correlation` are None if the user gave the offset.
    """

    clock: Clock
    confidence: float | None = None
    correlation: float | None = None


@dataclass(frozen=True)
class PsgMeasurements:
    """The channels of a PSG or a bed sensor, over the time that they share with the night.

    Attributes
    ----------
    channels
        The name of the channel that serves each role.
    belts
        The PSG's own breathing beside a video. Without a video, that is the night's main trace.
    waveforms
        The breathing channels behind `belts`, by role.
    unused
        The likely channels that serve no role, with the role that each could have.
    whole_spo2
        All of the SpO2 on the PSG's own clock, if the night holds only a part of it.
    notes
        What the user should know about channels that were left out.
    """

    files: Sequence[Path]
    start: datetime | None
    time_of_day_s: float | None
    duration_s: float
    sync: PsgSync
    channels: dict[str, str]
    unused: dict[str, str | None]
    belts: Traces | None
    waveforms: dict[str, Signal]
    spo2: Signal | None
    pulse: Signal | None
    heart: HeartMeasurements | None
    eeg: EegBands | None
    notes: list[str]
    whole_spo2: Signal | None = None


@dataclass(frozen=True)
class OximeterTrace:
    """A home oximeter's whole recording, on its own clock, which the score stage corrects.

    Attributes
    ----------
    stated_offset_s
        Its time at the night's start, if both have a clock and both are believed.
    """

    files: Sequence[Path]
    spo2: Signal
    pulse: Signal | None
    start: datetime | None
    notes: list[str]
    stated_offset_s: float | None = None


@dataclass(frozen=True)
class Measurements:
    """Everything that was measured in a night. What was not recorded is None.

    `traces` come from the main sensor, which is the camera if there is one. `warnings` are about
    the video file.
    """

    timeline: RecordedTime
    traces: Traces
    view: CameraView | None = None
    sound: SoundMeasurements | None = None
    psg: PsgMeasurements | None = None
    oximeter: OximeterTrace | None = None
    scoring: AlignedScoring | None = None
    warnings: Sequence[ResultWarning] = ()
