"""The types of the sections of `summary.json` that any breathing sensor gives."""

from typing import Literal, TypeAlias

from typing_extensions import TypedDict

Status: TypeAlias = Literal["ok", "provisional", "insufficient_data"]
Sensor: TypeAlias = Literal["camera", "airflow", "effort", "mat"]
Rule: TypeAlias = Literal["estimated", "aasm_1a", "aasm_1b", "as_scored"]
TimeBasis: TypeAlias = Literal["sleep", "likely_sleep", "recording"]


class BreathingSummary(TypedDict):
    """The breathing waveform.

    Attributes
    ----------
    sensor
        "camera", "airflow", "effort" or "mat".
    rate_bpm
        The median number of breaths a minute.
    coverage
        The share of the time in bed that has a waveform.
    floor
        The share of a typical breath that compression can hide.
    too_faint_s
        The time that was too faint to rule events out.
    """

    rate_bpm: float | None
    coverage: float
    floor: float | None
    too_faint_s: float
    sensor: Sensor


class AasmSummary(TypedDict):
    """The index by an AASM rule.

    Attributes
    ----------
    hypopnea_rule, events_per_hour_3, events_per_hour_4
        The chosen rule, and the index by each.
    has_arousals
        Whether a technician scored arousals.
    unconfirmed_count
        The drops in airflow that the rule rejects.
    estimated_per_hour
        The estimate that this index replaces.
    """

    hypopnea_rule: int
    events_per_hour_3: float | None
    events_per_hour_4: float | None
    has_arousals: bool
    unconfirmed_count: int
    estimated_per_hour: float | None


class RespiratorySummary(TypedDict):
    """Apneas and hypopneas.

    Attributes
    ----------
    events_per_hour, events_per_hour_range
        The index, and the range that should hold the AHI nine times in ten.
        They are null without enough signal.
    is_lower_bound
        Whether the index rests on faint breathing. It can then be above its range.
    rule
        "estimated", "aasm_1a" or "aasm_1b".
    event_count, counts
        The listed events, in all and by type.
    apnea_or_hypopnea_count
        How many of the type "apnea" may be hypopneas.
    expected_count
        The sum of all candidates' confidences, each at the weight of its epoch.
    denominator_s, basis, denominator
        The time that counts, whether it is "sleep", "likely_sleep" or "recording", and the same in
        words.
    listing_denominator_s
        The same in whole epochs of sleep, over which a review counts the listed events.
    blind_s, unscored_s
        The usable time left out near gaps, and for lack of a stage.
    events_per_hour_rem, events_per_hour_nrem
        The index by stage.
    arousals_per_hour
        The arousals an hour, judged by movement.
    source, model
        Whether the events are from the "video" or the "psg", and the name of the event scorer.
    """

    event_count: int
    expected_count: float | None
    events_per_hour: float | None
    events_per_hour_range: list[float] | None
    is_lower_bound: bool
    arousals_per_hour: float | None
    events_per_hour_rem: float | None
    events_per_hour_nrem: float | None
    denominator_s: float
    listing_denominator_s: float
    denominator: str
    basis: TimeBasis
    rule: Rule
    aasm: AasmSummary | None
    unscored_s: float
    blind_s: float
    model: str | None
    source: str
    counts: dict[str, int]
    apnea_or_hypopnea_count: int


class OsaSummary(TypedDict):
    """The classifier's result.

    Attributes
    ----------
    status, reason
        "ok", "provisional" or "insufficient_data", and why.
    severity, probability
        The probability of each severity, and of an AHI of 15 or more.
    model, features
        The classifier and its inputs.
    """

    status: Status
    reason: str | None
    probability: float | None
    severity: dict[str, float] | None
    features: dict[str, float] | None
    model: str | None


class Screening(TypedDict):
    """The sections that any breathing sensor gives."""

    breathing: BreathingSummary
    respiratory: RespiratorySummary
    osa: OsaSummary
