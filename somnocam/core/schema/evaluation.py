"""The type of what `evaluate` returns, and of what `somnocam evaluate --json` prints."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from somnocam.core.schema.evaluation_rows import EvaluatedEvent, EvaluatedNight


class GroupOfFigures(TypedDict, total=False):
    """What every group of figures may have.

    Attributes
    ----------
    people, intervals
        How many people the figures come from, and their 95% intervals by name.
    """

    people: int
    intervals: dict[str, list[float]]


class EventScores(GroupOfFigures):
    """The agreement on breathing events, which match one to one if they overlap.

    Attributes
    ----------
    reference, found, matched
        The number of events that were scored, that were detected, and that match.
    sensitivity, precision, f1
        The matches as a share of the scored and of the detected events, and the harmonic mean of
        those.
    unseen
        The number of further events that were scored in unusable time.
    """

    reference: int
    found: int
    matched: int
    sensitivity: float | None
    precision: float | None
    f1: float | None
    unseen: NotRequired[int]


class EpochAgreement(GroupOfFigures):
    """The agreement on a label for each epoch.

    Attributes
    ----------
    epochs, kappa, accuracy
        The number of epochs, Cohen's kappa, and the share that agree.
    labels, confusion
        The confusion matrix, with a row for each label of the reference.
    sensitivity, specificity
        For sleep against wake, those of finding sleep.
    """

    epochs: int
    kappa: float | None
    accuracy: float | None
    labels: list[str]
    confusion: list[list[int]]
    sensitivity: NotRequired[float | None]
    specificity: NotRequired[float | None]


class RateErrors(GroupOfFigures):
    """The errors of the breathing rate, against that of the belts.

    Attributes
    ----------
    epochs, coverage
        The number of epochs with a rate from the belts, and the share of them that got a rate.
    mean_absolute_error_bpm, bias_bpm, within_2_bpm
        The errors in breaths a minute, and the share of epochs that are right within 2.
    """

    epochs: int
    coverage: float | None
    mean_absolute_error_bpm: float | None
    bias_bpm: float | None
    within_2_bpm: float | None


class BlandAltman(GroupOfFigures):
    """The mean difference from the reference over some nights, and the limits of agreement."""

    nights: int
    bias: float
    lower_limit: float | None
    upper_limit: float | None


class IndexAgreement(BlandAltman):
    """The agreement on the index, with ICC(A,1) and the mean size of the errors."""

    icc: float | None
    mean_absolute_error: float


class MeasureAgreement(BlandAltman):
    """The agreement on one sleep measure, with Kendall's W for the ranking of the nights."""

    kendall_w: float | None


class MedianAndQuartiles(TypedDict):
    """The median and the quartiles of a figure over some nights."""

    nights: int
    median: float
    quartiles: list[float]


class KappaGroup(MedianAndQuartiles):
    """The kappas of a group of single nights, for all stages and for each stage."""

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
    """Nights with a like probability: its mean, and the share that had it come true."""

    predicted: float
    nights: int
    observed: float
    interval: list[float]


class ScreeningAccuracy(GroupOfFigures):
    """How well the index or the probability tells an AHI of `threshold` or more.

    Attributes
    ----------
    positives_without_result, negatives_without_result
        The further people whose AHI is known, but who got no result.
    sensitivity_of_all, specificity_of_all
        The proportions if those people count as wrong answers.
    ppv, npv, lr_positive, lr_negative
        The predictive values and the likelihood ratios. An infinite ratio is None.
    roc
        The points (1 - specificity, sensitivity).
    """

    measure: Literal["index", "probability"]
    threshold: int
    true_positives: int
    false_positives: int
    false_negatives: int
    true_negatives: int
    positives_without_result: int
    negatives_without_result: int
    sensitivity: float | None
    specificity: float | None
    ppv: float | None
    npv: float | None
    lr_positive: float | None
    lr_negative: float | None
    auc: float | None
    sensitivity_of_all: float | None
    specificity_of_all: float | None
    roc: list[list[float]]


class BandAgreement(GroupOfFigures):
    """The agreement on the four bands of severity, as in `EpochAgreement` but over nights."""

    nights: int
    labels: list[str]
    confusion: list[list[int]]
    accuracy: float | None
    kappa: float | None


class SeverityAgreement(BandAgreement):
    """The agreement of the classifier. A key that ends in 5, 15 or 30 is for that AHI or more.

    Attributes
    ----------
    roc
        For each of those thresholds, the points of the ROC curve.
    """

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


class NightCounts(TypedDict):
    """What became of the listed nights. Each is in one of the counts after `people`.

    Attributes
    ----------
    without_index
        Those that were compared, but lack scored breathing or ten shared minutes of sleep.
    """

    listed: int
    people: int
    with_both_indices: int
    without_index: int
    too_little_signal: int
    failed: int
    no_reference: int
    repeated: int


class MainAgreement(TypedDict):
    """The figures on sleep apnea. A part is None if there was nothing to compare.

    Attributes
    ----------
    counts
        What became of the listed nights.
    ahi
        Bland-Altman bias and limits, and the ICC.
    screening
        Sensitivity, specificity, predictive values, likelihood ratios and ROC at 5, 15 and 30.
    severity_by_index, severity
        The confusion of the bands by the index, and by the classifier with its calibration.
    events
        The sensitivity, precision and F1 of breathing events.
    """

    counts: NightCounts
    ahi: IndexAgreement | None
    screening: list[ScreeningAccuracy]
    severity_by_index: BandAgreement | None
    severity: SeverityAgreement | None
    events: EventScores | None


class GroupAgreement(MainAgreement):
    """The figures of the nights that are in one group of a column."""

    column: str
    group: str


class ReferenceAgreement(MainAgreement):
    """All the figures of an evaluation.

    Attributes
    ----------
    events_in_sleep
        As `events`, in the reference's sleep.
    sleep, stages, posture, actigraph
        Kappa, accuracy and confusion, by epoch.
    kappa_by_night, lf_hf
        The median and quartiles of single nights' kappa and LF/HF, by severity and stage.
    breathing_rate
        The error against the belts.
    sleep_time_s, sleep_measures
        Bland-Altman bias and limits.
    concordance_of_three
        Kendall's W among video, PSG and actigraph.
    odi
        How well the probability and the ODI each rank the nights.
    """

    events_in_sleep: EventScores | None
    sleep: EpochAgreement | None
    stages: EpochAgreement | None
    posture: EpochAgreement | None
    breathing_rate: RateErrors | None
    sleep_time_s: BlandAltman | None
    actigraph: EpochAgreement | None
    sleep_measures: dict[str, dict[str, MeasureAgreement]]
    concordance_of_three: dict[str, float | None]
    kappa_by_night: dict[str, dict[str, KappaGroup]]
    odi: OdiComparison | None
    lf_hf: dict[str, dict[str, MedianAndQuartiles | None]]


class Evaluation(ReferenceAgreement):
    """The agreement of results with their references.

    Attributes
    ----------
    date, models
        When the evaluation was made, and the models behind the results.
    nights, people, shared_s, usable_s
        The number of nights and of people, the time that both sides cover, and its usable part.
    without_verdict, without_result, repeated
        The nights with too little signal, with an error, or given twice.
    groups
        The first five parts for each group of a split.
    by_night, not_evaluated, by_event
        A row for each compared night, each other night, and each event.
    """

    date: str
    nights: int
    people: int
    without_verdict: int
    without_result: list[str]
    repeated: list[str]
    shared_s: float
    usable_s: float
    groups: list[GroupAgreement]
    by_night: list[EvaluatedNight]
    not_evaluated: list[EvaluatedNight]
    by_event: list[EvaluatedEvent]
    models: list[str]
