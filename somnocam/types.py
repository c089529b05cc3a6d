"""The types that every layer shares. Time is in seconds from the recording's first frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from somnocam.schema.landmark import Landmark
from somnocam.schema.summary import Sensor, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Annotations
    from pandas import DataFrame

    from somnocam.verdict.weighing import Verdict

Floats: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Picture: TypeAlias = NDArray[np.uint8]
Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height, in pixels."""
Progress: TypeAlias = Callable[[str, float, float | None], None]
"""Called with the name of a step, the amount done and the total, if that is known."""

RATE_HZ = 5  # of activity, breathing and every mask over a night
SHORTEST_NIGHT_S = 20 * 60  # a shorter recording can only test the camera
EPOCH_S = 30
FULL_SLEEP_S = 2 * 3600  # with less sleep than this, an index is provisional
MAX_AHI = 250
HYPOPNEA_RULES = (3, 4)  # the fall of SpO2 that a hypopnea needs; the first is the default
SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_EDGES = (5, 15, 30)
POSTURES = ("supine", "left", "right", "prone", "sitting", "empty")
MIRRORED = (0, 2, 1, 3, 4, 5)  # the index of each posture in a mirror
# For each side of the picture that the head can be on, the direction of the feet.
HEAD_SIDES = {"top": (0, 1), "bottom": (0, -1), "left": (1, 0), "right": (-1, 0)}
UNKNOWN = "unknown"
STATES = ("breathing", "pause", "posture_change", "limb_movement", "out_of_view")
STAGES = ("W", "N1", "N2", "N3", "R")
UNSCORED, LIGHTS_OFF, LIGHTS_ON = "unscored", "lights_off", "lights_on"
RESPIRATORY_TYPES = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea", "hypopnea")


def no_progress(step: str, done: float, total: float | None) -> None:
    """Ignore a report of progress."""


def slot(time_s: float, rate_hz: float) -> int:
    """The sample in which a frame falls. Timestamps are rounded, often to a millisecond."""
    return int(time_s * rate_hz + 0.01)


def rounded(value: float | None, digits: int) -> float | None:
    """Round a figure for storing. One that is not finite becomes None."""
    return round(float(value), digits) if value is not None and np.isfinite(value) else None


class Span(Protocol):
    """Anything that lasts from one time to another."""

    @property
    def onset_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...


@dataclass(frozen=True)
class Still:
    """How the picture looked from `start_s` to `end_s`. `jpeg` fetches it from where it waits."""

    start_s: float
    end_s: float
    jpeg: Callable[[], bytes]


@dataclass(frozen=True, eq=False)
class Signal:
    """An evenly sampled series that starts at time 0. NaN marks missing time."""

    values: Floats
    rate_hz: float
    unit: str = ""

    @property
    def times_s(self) -> Floats:
        return np.arange(len(self.values)) / self.rate_hz

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz


@dataclass(frozen=True)
class Event:
    """Something that happened in the night, with the rule that admitted it.

    Movements also carry `size`, the share of the picture that moved, and `direction_deg`,
    anticlockwise from the picture's right. For a drop in airflow, `size` is the share lost.
    """

    onset_s: float
    duration_s: float
    type: str
    confidence: float = 1.0
    source: str = "video"
    rule: str = ""
    size: float | None = None
    direction_deg: float | None = None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True, kw_only=True)
class Activity:
    """The sleeper's movements, from any sensor that feels them.

    Attributes
    ----------
    level
        How much moved at each sample. It is NaN in a gap.
    movements
        Events of type "body_movement" or "limb_movement".
    artefacts
        Changes that are not the sleeper's, as events.
    too_slow
        Where samples came too seldom to follow breathing. It is None for an evenly sampled sensor.
    """

    level: Signal
    movements: Sequence[Event]
    artefacts: Sequence[Event] = ()
    too_slow: Mask | None = None

    @property
    def disturbances(self) -> list[Event]:
        """Everything other than a gap that interrupts a quiet spell."""
        return [*self.movements, *self.artefacts]


@dataclass(frozen=True, kw_only=True)
class Breathing:
    """A night's breathing, from any sensor. What that sensor cannot give is None.

    Attributes
    ----------
    sensor
        "effort" stands for belts, and "mat" for a mat that is the only breathing channel.
    whole
        The waveform. Inhalation points up, and a typical breath spans 1. It is NaN where no
        breathing is seen, and during movements.
    restarts_s
        The times at which its scale starts anew, so that depths on either side do not compare.
    regions
        Two parts of the body, such as chest and abdomen. They are NaN while only one shows.
        Beside airflow, they are the belts.
    thermal
        A thermistor's airflow, where `whole` is that of another sensor.
    floor
        The depth of breath that the sensor can hide, on the waveform's scale.
    too_faint
        Where breathing gives a rate, but is too near the floor to show events.
    quality
        From 0 (none seen) to 1, once a second.
    rates_bpm
        The tracked rate of a sensor whose breaths are too faint to be counted one by one.
    """

    sensor: Sensor
    whole: Signal
    restarts_s: Sequence[float]
    regions: tuple[Signal, Signal] | None = None
    thermal: Signal | None = None
    floor: Signal | None = None
    too_faint: Mask | None = None
    quality: Signal | None = None
    rates_bpm: Signal | None = None


@dataclass(frozen=True)
class Epoch:
    """Thirty seconds of the night. None stands for what could not be measured.

    Attributes
    ----------
    stage, eeg_stage
        By the hypnogram in use, and by the stager whether or not that is the one.
    left_out
        Why a night's hypnogram leaves this epoch out of every index: "unscored" or "lights_on".
    """

    onset_s: float
    usable: bool
    activity: float | None
    breathing_rate_bpm: float | None
    posture: str | None
    sleep_wake: str | None
    stage: str | None = None
    p_w: float | None = None
    p_n1: float | None = None
    p_n2: float | None = None
    p_n3: float | None = None
    p_r: float | None = None
    heart_rate_bpm: float | None = None
    phase: str | None = None
    sadeh: str | None = None
    eeg_stage: str | None = None
    left_out: str | None = None

    @property
    def state(self) -> str | None:
        """Either "sleep" or "wake", by the hypnogram if there is one and otherwise by movement."""
        if self.left_out:
            return None
        if self.stage:
            return "wake" if self.stage == "W" else "sleep"
        return self.sleep_wake

    @property
    def is_awake(self) -> bool:
        return self.state == "wake"

    @property
    def counts(self) -> bool:
        """Whether its usable time belongs in the denominator of an index."""
        return not (self.is_awake or self.left_out)


@dataclass(frozen=True)
class Posture:
    """A stretch of the night in one posture, or "unknown", with the chance that it is right.

    `p_supine` is the probability that a sleeper in the bed lies on the back, which a camera can
    often give where it cannot tell left from right. It is None where there is no such estimate.
    """

    onset_s: float
    duration_s: float
    posture: str
    confidence: float | None
    p_supine: float | None = None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True, eq=False, repr=False)
class Night:
    """One analysed recording: the contents of a result folder.

    Attributes
    ----------
    summary
        What `summary.json` holds.
    events
        In order of onset.
    epochs
        One for every 30 s.
    signals
        By their labels in `signals.edf`, such as "Activity", "Breathing" and "Usable".
    maps
        Values on the picture's grid of tiles: "brightness" and "breathing".
    path
        The result folder, or None if the night was not saved.
    postures
        In order, covering all the time that has pictures.
    scored
        A technician's events, stages and postures, on this night's clock.
    stills
        A picture of the sleeper in each posture, if they were asked for.
    landmarks
        Where in the video files the keyframes lie.
    """

    summary: Summary
    events: tuple[Event, ...]
    epochs: tuple[Epoch, ...]
    signals: dict[str, Signal]
    maps: dict[str, Floats]
    path: Path | None = None
    postures: tuple[Posture, ...] = ()
    scored: tuple[Event, ...] = ()
    stills: dict[str, Picture] = field(default_factory=dict)
    landmarks: Sequence[Landmark] = ()

    @property
    def start(self) -> datetime | None:
        """The clock time at which the recording begins, if it is known."""
        start = self.summary["recording"]["start"]
        return datetime.fromisoformat(start) if start else None

    @property
    def source(self) -> str:
        """The source of the events behind the index: "video", or "psg" without one."""
        return self.summary["respiratory"]["source"]

    @property
    def respiratory(self) -> list[Event]:
        """The apneas and hypopneas from that source."""
        return [e for e in self.events if e.type in RESPIRATORY_TYPES and e.source == self.source]

    @property
    def blind(self) -> Mask:
        """The usable samples that lie too near a gap or an end for an event to be found there."""
        if "Blind" not in self.signals:  # version 0.2.0 counted them
            return np.zeros(len(self.signals["Usable"].values), bool)
        return self.signals["Blind"].values > 0.5

    # The methods below need the higher layers, so each imports its work on first use.

    @property
    def verdict(self) -> "Verdict":
        """What all the evidence comes to, including the reviews that the folder holds now."""
        from somnocam.pipelines.verdicts import verdict_of

        return verdict_of(self)

    def events_dataframe(self) -> "DataFrame":
        """Return the events with the columns and ids of `events.csv`. This needs pandas."""
        from somnocam.notebook import events_dataframe

        return events_dataframe(self)

    def epochs_dataframe(self) -> "DataFrame":
        """Return a row for each epoch, with the columns of `epochs.csv`. This needs pandas."""
        from somnocam.notebook import epochs_dataframe

        return epochs_dataframe(self)

    def to_annotations(
        self, *, clock: str = "psg", reviewed: bool = False, annotator: str | None = None
    ) -> "Annotations":
        """Return what `export` would write as annotations for MNE, which this needs.

        Parameters
        ----------
        clock
            With "psg", times count from the start of the PSG if there is one, and events outside
            it are left out. With "video" they count from the start of this night, as in
            `signals.edf`.
        reviewed, annotator
            As in `export`.
        """
        from somnocam.notebook import to_annotations

        return to_annotations(self, clock=clock, reviewed=reviewed, annotator=annotator)

    def plot(self) -> "Figure":
        """Draw the night's events, posture, breathing and activity in a new pyplot figure."""
        from somnocam.notebook import plot

        return plot(self)

    def _repr_html_(self) -> str:
        from somnocam.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        hours = self.summary["recording"]["duration_s"] / 3600
        return (
            f"<Night of {hours:.1f} h, {len(self.events)} events, {self.summary['osa']['status']}>"
        )
