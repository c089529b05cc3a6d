"""What the score stage hands to the summarize stage."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from somnocam.analysis.measurements import Measurements, OximeterTrace, Traces
from somnocam.core.arrays import Mask, Signal
from somnocam.core.constants import UNSCORED
from somnocam.core.counting import (
    AASM_RULES,
    CountedTime,
    EventIndex,
    epochs_to_mask,
    mask_seconds,
)
from somnocam.core.events import Event, expected_count
from somnocam.core.night import Epoch
from somnocam.core.schema.breathing import Rule
from somnocam.core.schema.psg import OximeterNight
from somnocam.signals.breathing.confidence import above_threshold
from somnocam.signals.spans import find_runs

_NOTABLY_FAINT = 0.1  # Judgement: a share of the breathing that was seen.
_FEW_PIECES = 4  # Judgement: a recording in more pieces than this may be made of clips.


@dataclass(frozen=True, kw_only=True)
class DetectedEvent(Event):
    """A possible apnea or hypopnea, with its confidence and whether it counts.

    Attributes
    ----------
    weight
        The share of its confidence that is part of the index. It is 0 if the event does not count.
    in_sleep
        Whether it belongs to sleep. One in blind or unusable time does, but adds to no estimate,
        because that time is not in the denominator.
    """

    weight: float
    in_sleep: bool

    @classmethod
    def from_event(cls, event: Event, time: CountedTime, rule: Rule) -> Self:
        """Return an event with whether it counts in `time`, for an index by `rule`."""
        in_sleep = time.is_in_sleep(event, rule)
        weight = time.weight_at(event) if rule == "estimated" else float(in_sleep)
        return cls(**vars(as_plain_event(event)), weight=weight, in_sleep=in_sleep)


@dataclass(frozen=True, kw_only=True)
class Detection:
    """The events that were detected in one sensor's traces, and the time in which they count.

    Masks are sampled at `RATE_HZ`.

    Attributes
    ----------
    depth
        The depth of breathing, as a share of a typical breath.
    time
        The usable time, and the part of it that is the denominator of every rate.
    blind
        The usable samples that lie too near a gap or an end for an event to be found there.
    too_faint
        The samples with breathing that is seen, but too near the sensor's floor to rule events out.
        They are usable only if they show apnea.
    empty
        The samples at which the bed is seen to be empty.
    events
        Every possible respiratory event, likely or not, in sleep and in wake.
    if_asleep
        The candidates, with the confidences that they would have if all the night were sleep.
    unusable
        The gaps, artefacts and other spans that explain why time was left out.
    states
        Each second as 1 + its index in `STATES`, or 0 in a gap.
    model
        The name of the event scorer.
    aasm
        None if the index is estimated. Otherwise every event has met a rule, and counts as one.
    """

    traces: Traces
    depth: Signal
    time: CountedTime
    blind: Mask
    too_faint: Mask
    empty: Mask
    epochs: list[Epoch]
    events: list[DetectedEvent]
    if_asleep: list[Event]
    arousals: list[Event]
    turns: list[Event]
    unusable: list[Event]
    states: Signal
    model: str | None
    aasm: "AasmScoring | None" = None

    @property
    def source(self) -> str:
        """The name that results give the sensor: "video", or "psg" for any other."""
        return "video" if self.traces.breathing.sensor == "camera" else "psg"

    @property
    def estimate(self) -> "Detection":
        """The event scorer's detection, which is this one unless an AASM rule was applied."""
        return self.aasm.estimate if self.aasm else self

    @property
    def counted_events(self) -> list[DetectedEvent]:
        """The events that count, with their weighted confidences, which add up to the index."""
        counted = [event for event in self.events if event.weight > 0]
        return [replace(event, confidence=event.weight * event.confidence) for event in counted]

    @property
    def respiratory(self) -> list[DetectedEvent]:
        """The likely events in sleep, which are those that a report counts one by one."""
        return likely_in_sleep(self.events)

    @property
    def rule(self) -> Rule:
        """How the events were scored."""
        return AASM_RULES[self.aasm.hypopnea_rule] if self.aasm else "estimated"

    @property
    def index(self) -> EventIndex:
        """The respiratory events over the time that counts."""
        return self.time.index(expected_count(self.counted_events), self.rule)

    @property
    def usable(self) -> Mask:
        """The samples at which breathing is clear enough to show events."""
        return self.time.usable

    @property
    def in_bed(self) -> Mask:
        """The recorded samples at which the bed is not seen to be empty."""
        return self.traces.recorded & ~self.empty

    @property
    def unscored(self) -> Mask:
        """The usable samples that a hypnogram gives no stage."""
        flags = [epoch.left_out == UNSCORED for epoch in self.epochs]
        return self.usable & epochs_to_mask(flags, len(self.usable))

    @property
    def too_faint_s(self) -> float:
        """How long breathing was too faint to rule events out."""
        return mask_seconds(self.too_faint)

    @property
    def is_lower_bound(self) -> bool:
        """Whether the index rests on notably much faint breathing, in which events are missed."""
        return self.is_faint and bool((self.too_faint & self.usable).any())

    @property
    def is_in_clips(self) -> bool:
        """Whether gaps cut the night into pieces so short that most of its breathing is blind."""
        is_mostly_blind = mask_seconds(self.blind) > self.time.usable_s / 2
        return is_mostly_blind and len(find_runs(self.traces.recorded)) > _FEW_PIECES

    @property
    def is_faint(self) -> bool:
        """Whether a notable share of the breathing that was seen is too faint to reassure."""
        seen_s = mask_seconds(self.too_faint | self.usable)
        return self.too_faint_s > _NOTABLY_FAINT * seen_s


@dataclass(frozen=True)
class AasmScoring:
    """How airflow was scored by an AASM hypopnea rule.

    Attributes
    ----------
    hypopnea_rule
        The fall of SpO2, in percent, that the chosen rule asks for.
    counts
        The number of events by each rule, including the one that was not chosen.
    has_arousals
        Whether a technician scored any arousals.
    unconfirmed
        The number of drops in airflow that the chosen rule does not count.
    estimate
        What the event scorer found in the same traces.
    """

    hypopnea_rule: int
    counts: dict[int, int]
    has_arousals: bool
    unconfirmed: int
    estimate: Detection


@dataclass(frozen=True)
class MatFindings:
    """The runs of shallow and of deep breaths that Nam et al. (2016) look for on a mat."""

    shallow: list[Event]
    arousals: list[Event]


@dataclass(frozen=True)
class SnoringFindings:
    """The sleeper's snores, and the snores that were left out. A breath has at most one.

    Attributes
    ----------
    by_sound_alone
        How many of `snores` could not be checked against the breathing.
    out_of_step
        Those that did not keep time with the breathing that was seen.
    """

    snores: list[Event]
    by_sound_alone: int
    out_of_step: list[Event]


@dataclass(frozen=True)
class PlacedOximeter:
    """A home oximeter's file, and where it lies against the night.

    Attributes
    ----------
    offset_s
        Its time at the night's start.
    score
        How well its desaturations match the events, or None if they match none.
    night
        Whether it was recorded in this night.
    """

    oximeter: OximeterTrace
    offset_s: int
    score: float | None
    night: OximeterNight


@dataclass(frozen=True)
class Findings:
    """Everything that was found in a night.

    Attributes
    ----------
    detection
        From the main sensor, with whatever help a PSG, a scoring or an oximeter gave.
    unaided
        The same without that help, or None if there was none.
    belts
        From the PSG's own breathing channels beside a video.
    hypnogram
        Where the stages came from: "scoring", "stager" or None.
    phases_by
        What told REM from non-REM: "hypnogram", "heart_rate", "breathing" or None.
    spo2, desaturations
        From the PSG or the oximeter, on the night's clock. A desaturation is 3 points or more.
    long_pauses
        The pauses that are too long to be events, from the sensor that shows most of them.
    cheyne_stokes
        The runs of waxing and waning, or None without a PSG channel that shows breathing.
    """

    measurements: Measurements
    detection: Detection
    unaided: Detection | None
    belts: Detection | None
    hypnogram: str | None
    phases_by: str | None
    oximeter: PlacedOximeter | None
    spo2: Signal | None
    desaturations: list[Event]
    long_pauses: list[Event]
    cheyne_stokes: list[Event] | None
    mat: MatFindings | None
    snoring: SnoringFindings | None


def likely_in_sleep(events: Sequence[DetectedEvent]) -> list[DetectedEvent]:
    """Return the events that are likely enough to be listed, and belong to sleep."""
    return [event for event in above_threshold(events) if event.in_sleep]


def as_plain_event(event: Event) -> Event:
    """Return an event with only the fields that a result stores."""
    return Event(**{field.name: getattr(event, field.name) for field in fields(Event)})
