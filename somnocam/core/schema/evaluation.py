"""The type of what `evaluate` returns, and of what `somnocam evaluate --json` prints."""

from typing import NotRequired

from typing_extensions import TypedDict

from somnocam.core.schema.summary import SleepMeasures


class GroupOfFigures(TypedDict, total=False):
    """How many people a group of figures comes from, and their 95% intervals by name."""

    people: int
    intervals: dict[str, list[float]]


class EventScores(GroupOfFigures):
    reference: int
    found: int
    matched: int
    sensitivity: float | None
    precision: float | None
    f1: float | None
    unseen: NotRequired[int]


class EpochAgreement(GroupOfFigures):
    epochs: int
    kappa: float | None
    accuracy: float | None
    labels: list[str]
    confusion: list[list[int]]
    sensitivity: NotRequired[float | None]
    specificity: NotRequired[float | None]


class RateErrors(GroupOfFigures):
    epochs: int
    coverage: float | None
    mean_absolute_error_bpm: float | None
    bias_bpm: float | None
    within_2_bpm: float | None


class BlandAltman(GroupOfFigures):
    nights: int
    bias: float
    lower_limit: float | None
    upper_limit: float | None


class MeasureAgreement(BlandAltman):
    kendall_w: float | None


class MedianAndQuartiles(TypedDict):
    nights: int
    median: float
    quartiles: list[float]


class KappaGroup(MedianAndQuartiles):
    by_stage: dict[str, MedianAndQuartiles | None]


class OdiComparison(GroupOfFigures):
    """Rank correlations with the reference's AHI, for all nights and for those from AHI 15."""

    nights: int
    probability_spearman: float | None
    odi_spearman: float | None
    probability_spearman_from_15: float | None
    odi_spearman_from_15: float | None
    probability_auc_15: float | None
    odi_auc_15: float | None
    spearman_between: float | None


class CalibrationBin(TypedDict):
    predicted: float
    nights: int
    observed: float
    interval: list[float]


class SeverityAgreement(GroupOfFigures):
    nights: int
    labels: list[str]
    confusion: list[list[int]]
    accuracy: float | None
    kappa: float | None
    brier_15: float
    auc_5: float | None
    sensitivity_5: float | None
    specificity_5: float | None
    auc_15: float | None
    sensitivity_15: float | None
    specificity_15: float | None
    auc_30: float | None
    sensitivity_30: float | None
    specificity_30: float | None
    roc: NotRequired[dict[str, list[list[float]]]]
    calibration_15: NotRequired[list[CalibrationBin]]


class ReferenceAgreement(TypedDict):
    """A part is None if the reference or the results have nothing for it."""

    events: EventScores | None
    events_in_sleep: EventScores | None
    sleep: EpochAgreement | None
    stages: EpochAgreement | None
    posture: EpochAgreement | None
    breathing_rate: RateErrors | None
    ahi: BlandAltman | None
    sleep_time_s: BlandAltman | None
    severity: SeverityAgreement | None
    actigraph: EpochAgreement | None
    sleep_measures: dict[str, dict[str, MeasureAgreement]]
    concordance_of_three: dict[str, float | None]
    kappa_by_night: dict[str, dict[str, KappaGroup]]
    odi: OdiComparison | None
    lf_hf: dict[str, dict[str, MedianAndQuartiles | None]]


class EvaluatedNight(TypedDict):
    name: str
    shared_s: float
    usable_s: float
    reference_ahi: float | None
    ahi: float | None
    reference_sleep_time_s: float | None
    sleep_time_s: float | None
    likeliest: str | None
    f1: float | None
    sleep_kappa: float | None
    posture_kappa: float | None
    stage_kappa: float | None
    stage_kappas: dict[str, float | None]
    probability: float | None
    odi: float | None
    sleep_measures: dict[str, SleepMeasures]
    notes: list[str]


class Evaluation(ReferenceAgreement):
    date: str
    nights: int
    people: int
    without_verdict: int
    without_result: list[str]
    repeated: list[str]
    shared_s: float
    usable_s: float
    by_night: list[EvaluatedNight]
    models: list[str]
