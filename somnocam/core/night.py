"""An analysed night as plain data. The public `Night` adds methods that need higher layers."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from somnocam.core.arrays import Floats, Mask, Picture, Signal
from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.events import Event, Posture
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint

RESULT_FORMAT = 1
_NEARLY_SURE = 0.1  # Judgement: the doubt between sleep and wake that is ignored.


@dataclass(frozen=True)
class Epoch:
    """Thirty seconds of the night. None stands for what could not be measured.

    Attributes
    ----------
    onset_s, usable
        When it begins, and whether at least half of it is usable.
    activity, breathing_rate_bpm, heart_rate_bpm, posture
        The typical value of each.
    sleep_wake, p_sleep
        "sleep" or "wake", and the probability of sleep, by the main sensor and the stated wake.
    cole_kripke, sadeh
        "sleep" or "wake" by movement alone, by those two rules.
    phase
        "rem" or "non_rem".
    stage, eeg_stage
        The stage by the hypnogram in use, and by the stager.
    p_w, p_n1, p_n2, p_n3, p_r
        The stager's probabilities.
    left_out
        Why it is in no index: "unscored" or "lights_on".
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
    p_sleep: float | None = None
    cole_kripke: str | None = None

    @property
    def state(self) -> str | None:
        """Either "sleep" or "wake", by the hypnogram if there is one and otherwise as estimated."""
        if self.left_out:
            return None
        if self.stage:
            return "wake" if self.stage == "W" else "sleep"
        return self.sleep_wake

    @property
    def is_awake(self) -> bool:
        """Whether its `state` is "wake"."""
        return self.state == "wake"

    @property
    def counts(self) -> bool:
        """Whether its usable time belongs in the denominator of an index."""
        return not (self.is_awake or self.left_out)

    @property
    def is_monitored(self) -> bool:
        """Whether it is in the AASM's monitoring time, which a rule's index and the ODI are over.

        Without a hypnogram, only stated wake and an actigraph's wake are taken out of that. Uneven
        breathing is not, so that those indices stay a check on the estimate.
        """
        if self.stage or self.left_out:
            return self.counts
        is_surely_awake = self.sleep_wake == "wake" and not self.p_sleep
        return not is_surely_awake and self.cole_kripke != "wake"

    @property
    def weight(self) -> float:
        """How much its time and its events count in an estimated index, from 0 to 1.

        Without a hypnogram, that is its probability of sleep, stretched so that an epoch which is
        nearly sure counts wholly or not at all. Hours of plain wake then add up to no sleep.
        """
        if self.stage or self.left_out or self.p_sleep is None:
            return float(self.counts)
        stretched = (self.p_sleep - _NEARLY_SURE) / (1 - 2 * _NEARLY_SURE)
        return min(max(stretched, 0), 1)


@dataclass(frozen=True, eq=False)
class WholeStudy:
    """What a lab's report needs of a study that outlasts the night, as it does a short video.

    Attributes
    ----------
    scored
        All of a technician's events, stages and postures, on the night's clock.
    spo2
        The PSG's SpO2 once a second, on the PSG's own clock.
    """

    scored: tuple[Event, ...]
    spo2: Signal | None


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
    whole_study
        The scoring and the SpO2 in full, if the night covers only a part of them.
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
    whole_study: WholeStudy | None = None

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
        own = [event for event in self.events if event.source == self.source]
        return [event for event in own if event.type in RESPIRATORY_TYPES]

    @property
    def blind(self) -> Mask:
        """The usable samples that lie too near a gap or an end for an event to be found there."""
        return self.signals["Blind"].values > 0.5

    def __repr__(self) -> str:
        hours = self.summary["recording"]["duration_s"] / 3600
        status = self.summary["osa"]["status"]
        return f"<Night of {hours:.1f} h, {len(self.events)} events, {status}>"


def count_rows(events: Sized, epochs: Sized, postures: Sized, scored: Sized) -> dict[str, int]:
    """Return how many rows each table of a result must have, by its file's name."""
    return {
        "events.csv": len(events),
        "epochs.csv": len(epochs),
        "postures.csv": len(postures),
        "scored.csv": len(scored),
    }
