"""Judge the classifier's probabilities of severity against the reference's AHI."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.counting import severity_band
from somnocam.core.schema.evaluation import CalibrationBin, OdiComparison, SeverityAgreement
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.signals.agreement import cohen_kappa, confusion_counts, rounded_ratio

_CALIBRATION_EDGES = np.linspace(0, 1, 6)  # Judgement: five bins suit a cohort of dozens
_MILD = SEVERITIES.index("mild")
_MODERATE = SEVERITIES.index("moderate")
_SEVERE = SEVERITIES.index("severe")


class _Screening(NamedTuple):
    auc: float | None
    sensitivity: float | None
    specificity: float | None


class _Predictions(NamedTuple):
    """The reference's severity (nights,), and the classifier's probabilities (nights, 4)."""

    severities: Indices
    probabilities: Floats

    def at_least(self, severity: int) -> tuple[Floats, Mask]:
        """Return each night's probability of this severity or worse, and whether it has that."""
        return self.probabilities[:, severity:].sum(axis=1), self.severities >= severity


def severity_agreement(nights: Sequence[NightComparison]) -> SeverityAgreement | None:
    """Return the confusion of the severities, and how well each edge of the AHI is screened for."""
    predictions = _predictions(nights)
    count = len(predictions.severities)
    if count == 0:
        return None
    likeliest = predictions.probabilities.argmax(axis=1)
    counts = confusion_counts(
        predictions.severities.tolist(), likeliest.tolist(), range(len(SEVERITIES))
    )
    probability_15, has_15 = predictions.at_least(_MODERATE)
    at_5 = _screening_scores(*predictions.at_least(_MILD))
    at_15 = _screening_scores(probability_15, has_15)
    at_30 = _screening_scores(*predictions.at_least(_SEVERE))
    return {
        "nights": count,
        "labels": list(SEVERITIES),
        "confusion": counts.tolist(),
        "accuracy": rounded_ratio(float(counts.trace()), count),
        "kappa": cohen_kappa(counts),
        "brier_15": round(float(np.mean((probability_15 - has_15) ** 2)), 4),
        "auc_5": at_5.auc,
        "sensitivity_5": at_5.sensitivity,
        "specificity_5": at_5.specificity,
        "auc_15": at_15.auc,
        "sensitivity_15": at_15.sensitivity,
        "specificity_15": at_15.specificity,
        "auc_30": at_30.auc,
        "sensitivity_30": at_30.sensitivity,
        "specificity_30": at_30.specificity,
    }


def compare_with_odi(nights: Sequence[NightComparison]) -> OdiComparison | None:
    """Return how well the classifier's probability and the ODI each follow the reference's AHI.

    Gederi and Clifford (2012) make this comparison. Here it is by rank correlation and by AUC.
    """
    rows = [(night.ahi[0], night.probability, night.odi) for night in nights]
    known = [row for row in rows if None not in row]
    if not known:
        return None
    ahi, probability, odi = np.array(known, float).T
    has_15 = ahi >= SEVERITY_EDGES[1]
    return {
        "nights": len(ahi),
        "probability_spearman": _spearman(probability, ahi),
        "odi_spearman": _spearman(odi, ahi),
        "probability_spearman_from_15": _spearman(probability[has_15], ahi[has_15]),
        "odi_spearman_from_15": _spearman(odi[has_15], ahi[has_15]),
        "probability_auc_15": _screening_scores(probability, has_15).auc,
        "odi_auc_15": _screening_scores(odi, has_15).auc,
        "spearman_between": _spearman(probability, odi),
    }


def roc_curves(nights: Sequence[NightComparison]) -> dict[str, list[list[float]]]:
    """Return the points (1 - specificity, sensitivity) for each edge with nights on both sides."""
    from sklearn.metrics import roc_curve

    predictions = _predictions(nights)
    curves = {}
    for severity, edge in enumerate(SEVERITY_EDGES, start=_MILD):
        probability, is_positive = predictions.at_least(severity)
        if is_positive.any() and not is_positive.all():
            false_rate, true_rate, _ = roc_curve(is_positive, probability)
            curves[str(edge)] = np.column_stack([false_rate, true_rate]).round(4).tolist()
    return curves


def calibration_bins(nights: Sequence[NightComparison]) -> list[CalibrationBin]:
    """Return the predicted and the observed share with an AHI of 15 or more, in each used bin."""
    probability, has_15 = _predictions(nights).at_least(_MODERATE)
    bin_of_night = np.digitize(probability, _CALIBRATION_EDGES[1:-1])
    bins = []
    for index in np.unique(bin_of_night):
        in_bin = bin_of_night == index
        count = int(in_bin.sum())
        positives = int(has_15[in_bin].sum())
        bins.append(
            CalibrationBin(
                predicted=round(float(probability[in_bin].mean()), 3),
                nights=count,
                observed=round(positives / count, 4),
                interval=wilson_interval(positives, count),
            )
        )
    return bins


def wilson_interval(count: int, total: int) -> list[float]:
    """Return the ends of Wilson's 95% interval for a proportion."""
    interval = stats.binomtest(count, total).proportion_ci(method="wilson")
    return [round(float(end), 3) for end in interval]


def _predictions(nights: Sequence[NightComparison]) -> _Predictions:
    """Return the severities and probabilities of the nights that have both."""
    severities = []
    probabilities = []
    for night in nights:
        reference_ahi = night.ahi[0]
        if reference_ahi is not None and night.severity:
            severities.append(SEVERITIES.index(severity_band(reference_ahi)))
            probabilities.append([night.severity[name] for name in SEVERITIES])
    table = np.reshape(probabilities, (-1, len(SEVERITIES)))
    return _Predictions(np.array(severities, int), table)


def _screening_scores(scores: Floats, is_positive: Mask) -> _Screening:
    """Return the AUC, and the sensitivity and specificity at a score of 0.5.

    The bootstrap calls this thousands of times, often with one class alone. scikit-learn's metrics
    would spend seconds on checking those inputs, so the AUC is counted here as the share of pairs
    in the right order.
    """
    positives = scores[is_positive]
    negatives = scores[~is_positive]
    wins = np.sign(np.subtract.outer(positives, negatives)) / 2 + 0.5
    return _Screening(
        auc=rounded_ratio(float(wins.sum()), wins.size),
        sensitivity=rounded_ratio(int(np.sum(positives >= 0.5)), len(positives)),
        specificity=rounded_ratio(int(np.sum(negatives < 0.5)), len(negatives)),
    )


def _spearman(first: Floats, second: Floats) -> float | None:
    """Return the rank correlation, or None for under three nights or a constant."""
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    return round(float(stats.spearmanr(first, second).statistic), 4)
