"""The types of an evaluation's rows: one for each night, and one for each event."""

from typing import Literal, TypeAlias

from typing_extensions import TypedDict

from somnocam.core.schema.summary import SleepMeasures

NightStatus: TypeAlias = Literal[
    "evaluated", "too_little_signal", "failed", "no_reference", "repeated"
]
ReferenceKind: TypeAlias = Literal["technician", "device", "manifest", "review"]
EventOutcome: TypeAlias = Literal["matched", "missed", "extra", "unseen"]


class EvaluatedNight(TypedDict):
    """One night's figures, beside those of its reference.

    Attributes
    ----------
    patient, date, person
        Its code and date, unless the evaluation is anonymous, and its person's number.
    is_first_night
        Whether it stands for its person in the figures on the index.
    has_stated_wake
        Whether times awake were given, which helped its index and its sleep.
    sensor, reference, review
        Whether the "video" or a "psg" is judged, against what, and the name of any such review.
    reference_ahi, ahi, reference_denominator_s, denominator_s
        Both indices in the shared time, and the time that each is counted over.
    whole_study_ahi
        The reference's index over the whole study.
    columns
        The manifest's own cells, and the night's group in each split.
    shared_s, usable_s
        The time that the result and the reference both cover, and its usable part.
    likeliest, probability
        The likeliest severity, and the probability of an AHI of 15 or more.
    odi
        The desaturations of 4% an hour.
    sleep_measures
        The measures by "video", "psg" and "actigraph".
    notes
        What the reader should know of how this night was compared.
    """

    name: str
    patient: str | None
    date: str | None
    person: int
    is_first_night: bool
    status: NightStatus
    reason: str | None
    sensor: str | None
    has_stated_wake: bool
    reference: ReferenceKind | None
    review: str | None
    shared_s: float
    usable_s: float
    reference_ahi: float | None
    ahi: float | None
    reference_denominator_s: float | None
    denominator_s: float | None
    whole_study_ahi: float | None
    reference_sleep_time_s: float | None
    sleep_time_s: float | None
    likeliest: str | None
    severity: dict[str, float] | None
    f1: float | None
    sleep_kappa: float | None
    posture_kappa: float | None
    stage_kappa: float | None
    stage_kappas: dict[str, float | None]
    probability: float | None
    odi: float | None
    sleep_measures: dict[str, SleepMeasures]
    notes: list[str]
    columns: dict[str, str | float | None]


class EvaluatedEvent(TypedDict):
    """A scored event, a detected one, or a matched pair. Times are on the result's clock.

    Attributes
    ----------
    name, patient, date, person, reference
        As in its `EvaluatedNight`.
    outcome
        A scored event is "matched", "missed", or "unseen" in unusable time. A detected one that
        matches none is "extra".
    """

    name: str
    patient: str | None
    date: str | None
    person: int
    reference: ReferenceKind | None
    outcome: EventOutcome
    reference_onset_s: float | None
    reference_duration_s: float | None
    reference_type: str | None
    onset_s: float | None
    duration_s: float | None
    type: str | None
