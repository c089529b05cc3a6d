"""An analysed night as plain data. The public `Night` adds methods that need higher layers."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats, Mask, Picture, Signal
from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.events import Event, Posture
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint

RESULT_FORMAT = 1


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


@dataclass(frozen=True, eq=False, repr=False)
class NightData:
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
    landmarks: Sequence[SeekPoint] = ()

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

    def __repr__(self) -> str:
        hours = self.summary["recording"]["duration_s"] / 3600
        return (
            f"<Night of {hours:.1f} h, {len(self.events)} events, {self.summary['osa']['status']}>"
        )


def count_rows(events: Sized, epochs: Sized, postures: Sized, scored: Sized) -> dict[str, int]:
    """Return how many rows each table of a result must have, by its file's name."""
    return {
        "events.csv": len(events),
        "epochs.csv": len(epochs),
        "postures.csv": len(postures),
        "scored.csv": len(scored),
    }
