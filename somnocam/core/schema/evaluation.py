"""The type of what `evaluate` returns, and of what `somnocam evaluate --json` prints."""

from typing import NotRequired

from typing_extensions import TypedDict

from somnocam.core.schema.summary import SleepMeasures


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


class SeverityAgreement(GroupOfFigures):
    """The agreement on severity. A key that ends in 5, 15 or 30 is for that AHI or more.

    Attributes
    ----------
    labels, confusion, accuracy, kappa
        As in `EpochAgreement`, but over nights.
    roc
        For each of those thresholds, the points of the ROC curve.
    """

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
    """The figures of an evaluation. A part is None if there was nothing to compare.

    Attributes
    ----------
    events, events_in_sleep
        The sensitivity, precision and F1 of breathing events, overall and in the reference's sleep.
    sleep, stages, posture, actigraph
        Kappa, accuracy and confusion, by epoch.
    kappa_by_night, lf_hf
        The median and quartiles of single nights' kappa and LF/HF, by severity and stage.
    breathing_rate
        The error against the belts.
    ahi, sleep_time_s, sleep_measures
        Bland-Altman bias and limits.
    concordance_of_three
        Kendall's W among video, PSG and actigraph.
    severity
        Confusion, AUC, ROC curves and calibration.
    odi
        How well the probability and the ODI each rank the nights.
    """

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
    """One night's figures, beside those of its reference.

    Attributes
    ----------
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
    """The agreement of results with their references.

    Attributes
    ----------
    date, models
        When the evaluation was made, and the models behind the results.
    nights, people, shared_s, usable_s
        The number of nights and of people, the time that both sides cover, and its usable part.
    without_verdict, without_result, repeated
        The nights with too little signal, with an error, or given twice.
    by_night
        A row for each night.
    """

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
