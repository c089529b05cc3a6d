"""The few types that every layer shares. Time is seconds from the recording's first frame."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Picture: TypeAlias = NDArray[np.uint8]
Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height, in pixels."""
Progress: TypeAlias = Callable[[str, float, float | None], None]
"""Called with the name of a step, the amount done and the total, if that is known."""

EPOCH_S = 30
MAX_AHI = 250
SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_EDGES = (5, 15, 30)
POSTURES = ("supine", "left", "right", "prone", "sitting", "empty")
MIRRORED = (0, 2, 1, 3, 4, 5)  # the index of each posture in a mirror
UNKNOWN = "unknown"
STATES = ("breathing", "pause", "posture_change", "limb_movement", "out_of_view")
STAGES = ("W", "N1", "N2", "N3", "R")
RESPIRATORY_TYPES = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea", "hypopnea")


def slot(time_s: float, rate_hz: float) -> int:
    """The sample in which a frame falls. Timestamps are rounded, often to a millisecond."""
    return int(time_s * rate_hz + 0.01)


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
    anticlockwise from the picture's right.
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


@dataclass(frozen=True)
class Epoch:
    """Thirty seconds of the night. None stands for what could not be measured."""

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

    @property
    def is_awake(self) -> bool:
        """By the hypnogram where there is one, and else by movement."""
        return self.stage == "W" if self.stage else self.sleep_wake == "wake"


@dataclass(frozen=True)
class Posture:
    """A stretch of the night in one posture, or "unknown", with the chance that it is right."""

    onset_s: float
    duration_s: float
    posture: str
    confidence: float | None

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
    """

    summary: dict[str, Any]
    events: tuple[Event, ...]
    epochs: tuple[Epoch, ...]
    signals: dict[str, Signal]
    maps: dict[str, Floats]
    path: Path | None = None
    postures: tuple[Posture, ...] = ()
    scored: tuple[Event, ...] = ()

    @property
    def source(self) -> str:
        """The source of the events that the index counts: "video", or "psg" without one."""
        return str(self.summary["respiratory"].get("source", "video"))

    @property
    def respiratory(self) -> list[Event]:
        """The apneas and hypopneas from that source."""
        return [e for e in self.events if e.type in RESPIRATORY_TYPES and e.source == self.source]

    def __repr__(self) -> str:
        hours = self.summary["recording"]["duration_s"] / 3600
        return (
            f"<Night of {hours:.1f} h, {len(self.events)} events, {self.summary['osa']['status']}>"
        )
