"""What the score stage hands to the summarize stage."""

from dataclasses import dataclass

from somnocam.analysis.measurements import Measurements, OximeterTrace, Traces
from somnocam.core.arrays import Mask, Signal
from somnocam.core.constants import RATE_HZ, UNSCORED
from somnocam.core.events import Event
from somnocam.core.night import Epoch
from somnocam.core.schema.summary import OximeterNight
from somnocam.signals.spans import epochs_to_mask, find_runs

_NOTABLY_FAINT = 0.1
_FEW_PIECES = 4


@dataclass(frozen=True)
class Detection:
    """The events that were detected in one sensor's traces, and the time in which they count.

    Attributes
    ----------
    depth
        The depth of breathing, as a share of a typical breath.
    usable
        The samples at which breathing is clear enough to show events, and brief movements among
        them.
    blind
        The usable samples that lie too near a gap or an end for an event to be found there.
    counted
        The usable samples that are not blind, wake or left out by a hypnogram. They are the
        denominator of every rate.
    too_faint
        The samples with breathing that is seen, but too near the sensor's floor to show events.
    empty
        The samples at which the bed is seen to be empty.
    dips
        Every candidate for a respiratory event, in sleep and in wake, with its confidence.
    candidates
        Those that count. The index is the sum of their confidences.
    respiratory
        The likely ones outside wake.
    listed
        The same, and also those that only a hypnogram puts in wake, so that the sensor can be
        judged by itself.
    unusable
        The gaps, artefacts and other spans that explain why time was left out.
    states
        Each second as 1 + its index in `STATES`, or 0 in a gap.
    model
        The name of the event scorer.
    by_rule
        None if the index is estimated. Otherwise every dip has met a rule, and counts as one.
    """

    traces: Traces
    depth: Signal
    usable: Mask
    blind: Mask
    counted: Mask
    too_faint: Mask
    empty: Mask
    epochs: list[Epoch]
    dips: list[Event]
    candidates: list[Event]
    respiratory: list[Event]
    listed: list[Event]
    arousals: list[Event]
    turns: list[Event]
    unusable: list[Event]
    states: Signal
    model: str | None
    by_rule: "ByRule | None" = None

    @property
    def source(self) -> str:
        """The name that results give the sensor: "video", or "psg" for any other."""
        return "video" if self.traces.breathing.sensor == "camera" else "psg"

    @property
    def estimate(self) -> "Detection":
        return self.by_rule.estimate if self.by_rule else self

    @property
    def unscored(self) -> Mask:
        """The usable samples that a hypnogram gives no stage."""
        flags = [epoch.left_out == UNSCORED for epoch in self.epochs]
        return self.usable & epochs_to_mask(flags, len(self.usable))

    @property
    def usable_s(self) -> float:
        return float(self.usable.sum() / RATE_HZ)

    @property
    def denominator_s(self) -> float:
        return float(self.counted.sum() / RATE_HZ)

    @property
    def blind_s(self) -> float:
        return float(self.blind.sum() / RATE_HZ)

    @property
    def too_faint_s(self) -> float:
        return float(self.too_faint.sum() / RATE_HZ)

    @property
    def is_in_clips(self) -> bool:
        """Whether gaps cut the night into pieces so short that most of its breathing is blind."""
        return (
            self.blind_s > self.usable_s / 2 and len(find_runs(self.traces.recorded)) > _FEW_PIECES
        )

    @property
    def is_faint(self) -> bool:
        """Whether a notable share of the breathing that was seen is too faint to show events."""
        return self.too_faint_s > _NOTABLY_FAINT * (self.too_faint_s + self.usable_s)


@dataclass(frozen=True)
class ByRule:
    """How airflow was scored by an AASM hypopnea rule.

    Attributes
    ----------
    counts
        The number of events by each rule, including the one that was not chosen.
    unconfirmed
        The number of drops in airflow that the chosen rule does not count.
    estimate
        What the event scorer found in the same traces.
    """

    rule: int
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
    """`offset_s` is its time at the night's start. `score` is None if it matched no events."""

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
