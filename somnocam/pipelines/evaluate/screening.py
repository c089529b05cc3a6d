"""Judge the index and the classifier's probabilities as tests for sleep apnea.

Each figure takes one night of each person.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.counting import severity_band
from somnocam.core.schema.evaluation import (
    BandAgreement,
    CalibrationBin,
    OdiComparison,
    ScreeningAccuracy,
    SeverityAgreement,
)
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.pipelines.evaluate.people import (
    Nights,
    bootstrap_intervals,
    first_nights,
    pooled_with_intervals,
    rounded_intervals,
    rounded_value,
)
from somnocam.signals.agreement import cohen_kappa, confusion_counts
from somnocam.signals.validation_statistics import (
    Estimate,
    area_under_roc,
    likelihood_ratio,
    proportion,
    share_in_order,
)

Measure = Literal["index", "probability"]
_MEASURES: tuple[Measure, ...] = "index", "probability"
_CALIBRATION_EDGES = np.linspace(0, 1, 6)  # Judgement: five bins suit a cohort of dozens
_LIKELY = 0.5  # From this probability on, the classifier's test is positive.
_MODERATE_AHI = SEVERITY_EDGES[1]


def screening_accuracies(nights: Nights) -> list[ScreeningAccuracy]:
    """Return how well the index, and then the probability, screen for each edge of the AHI."""
    if all(night.known_ahi is None for night in nights):
        return []
    return [_accuracy(nights, measure, edge) for measure in _MEASURES for edge in SEVERITY_EDGES]


def bands_by_index(nights: Nights) -> BandAgreement | None:
    """Return the confusion of the reference's band with that in which the index lies."""
    firsts = first_nights(nights, lambda night: night.has_both_indices)
    return _band_agreement(firsts, lambda night: severity_band(night.ahi[1] or 0))


def severity_agreement(
    nights: Nights, accuracies: list[ScreeningAccuracy]
) -> SeverityAgreement | None:
    """Return the confusion with the likeliest band, its calibration, and its `accuracies`."""
    firsts = first_nights(nights, partial(_has_score, "probability"))
    bands = _band_agreement(firsts, lambda night: night.likeliest)
    if bands is None:
        return None
    at_5, at_15, at_30 = (each for each in accuracies if each["measure"] == "probability")
    curves = {}
    for accuracy in (at_5, at_15, at_30):
        edge = accuracy["threshold"]
        if accuracy["roc"]:
            curves[str(edge)] = accuracy["roc"]
        for name in accuracy["intervals"].keys() & {"auc", "sensitivity", "specificity"}:
            bands["intervals"][f"{name}_{edge}"] = accuracy["intervals"][name]
    brier = bootstrap_intervals(firsts, lambda drawn: {"brier": _brier_score(drawn)}).get("brier")
    bands["intervals"] |= rounded_intervals({"brier_15": Estimate(None, brier)})
    bands["intervals"] = dict(sorted(bands["intervals"].items()))
    return {
        **bands,
        "brier_15": round(_brier_score(firsts), 4),
        "auc_5": at_5["auc"],
        "sensitivity_5": at_5["sensitivity"],
        "specificity_5": at_5["specificity"],
        "auc_15": at_15["auc"],
        "sensitivity_15": at_15["sensitivity"],
        "specificity_15": at_15["specificity"],
        "auc_30": at_30["auc"],
        "sensitivity_30": at_30["sensitivity"],
        "specificity_30": at_30["specificity"],
        "roc": curves,
        "calibration_15": _calibration_bins(firsts),
    }


def compare_with_odi(nights: Nights) -> OdiComparison | None:
    """Return how well the classifier's probability and the ODI each follow the reference's AHI.

    Gederi and Clifford (2012) make this comparison. Here it is by rank correlation and by AUC.
    """
    with_odi = [night for night in nights if night.odi is not None]
    firsts = first_nights(with_odi, partial(_has_score, "probability"))
    return pooled_with_intervals(firsts, _odi_figures)


def _accuracy(nights: Nights, measure: Measure, edge: int) -> ScreeningAccuracy:
    """Return the accuracy of one test for an AHI of `edge` or more."""
    firsts = first_nights(nights, partial(_has_score, measure))
    scores, has_it = _scores_and_truth(firsts, measure, edge)
    is_positive = scores >= (edge if measure == "index" else _LIKELY)
    true_positives = int(np.sum(is_positive & has_it))
    false_positives = int(np.sum(is_positive & ~has_it))
    false_negatives = int(np.sum(~is_positive & has_it))
    true_negatives = int(np.sum(~is_positive & ~has_it))
    positives = true_positives + false_negatives
    negatives = true_negatives + false_positives

    tested = {night.person for night in firsts}
    untested = [night for night in nights if night.person not in tested]
    without_result = first_nights(untested, partial(_gave_no_result, measure))
    more_positives = sum((night.known_ahi or 0) >= edge for night in without_result)
    more_negatives = len(without_result) - more_positives
    estimates = {
        "sensitivity": proportion(true_positives, positives),
        "specificity": proportion(true_negatives, negatives),
        "ppv": proportion(true_positives, true_positives + false_positives),
        "npv": proportion(true_negatives, true_negatives + false_negatives),
        "lr_positive": likelihood_ratio(true_positives, positives, false_positives, negatives),
        "lr_negative": likelihood_ratio(false_negatives, positives, true_negatives, negatives),
        "auc": area_under_roc(scores[has_it], scores[~has_it]),
        "sensitivity_of_all": proportion(true_positives, positives + more_positives),
        "specificity_of_all": proportion(true_negatives, negatives + more_negatives),
    }
    values = {name: rounded_value(estimate) for name, estimate in estimates.items()}
    return {
        "measure": measure,
        "threshold": edge,
        "people": len(firsts),
        "true_positives": true_positives,
        "false_positives": false_positives,
        "false_negatives": false_negatives,
        "true_negatives": true_negatives,
        "positives_without_result": more_positives,
        "negatives_without_result": more_negatives,
        "sensitivity": values["sensitivity"],
        "specificity": values["specificity"],
        "ppv": values["ppv"],
        "npv": values["npv"],
        "lr_positive": values["lr_positive"],
        "lr_negative": values["lr_negative"],
        "auc": values["auc"],
        "sensitivity_of_all": values["sensitivity_of_all"],
        "specificity_of_all": values["specificity_of_all"],
        "intervals": rounded_intervals(estimates),
        "roc": _roc_points(scores, has_it),
    }


def _score(night: NightComparison, measure: Measure, edge: int = _MODERATE_AHI) -> float | None:
    return night.ahi[1] if measure == "index" else night.probability_from(edge)


def _has_score(measure: Measure, night: NightComparison) -> bool:
    return night.ahi[0] is not None and _score(night, measure) is not None


def _gave_no_result(measure: Measure, night: NightComparison) -> bool:
    return night.known_ahi is not None and _score(night, measure) is None


def _scores_and_truth(nights: Nights, measure: Measure, edge: int) -> tuple[Floats, Mask]:
    """Return each night's score, and whether its reference's AHI is `edge` or more."""
    scores = np.array([_score(night, measure, edge) for night in nights], float)
    return scores, np.array([night.ahi[0] for night in nights], float) >= edge


def _roc_points(scores: Floats, has_it: Mask) -> list[list[float]]:
    """Return the points (1 - specificity, sensitivity), or none without both classes."""
    from sklearn.metrics import roc_curve

    if has_it.all() or not has_it.any():
        return []
    false_rate, true_rate, _ = roc_curve(has_it, scores)
    return np.column_stack([false_rate, true_rate]).round(4).tolist()


def _band_agreement(
    nights: Nights, band_of: Callable[[NightComparison], str | None]
) -> BandAgreement | None:
    if not nights:
        return None

    def counts_of(some: Nights) -> NDArray[np.int64]:
        scored = [severity_band(night.ahi[0] or 0) for night in some]
        return confusion_counts(scored, [band_of(night) for night in some], SEVERITIES)

    counts = counts_of(nights)
    accuracy = proportion(int(counts.trace()), len(nights))
    resampled = bootstrap_intervals(nights, lambda drawn: {"kappa": cohen_kappa(counts_of(drawn))})
    kappa = Estimate(cohen_kappa(counts), resampled.get("kappa"))
    return {
        "nights": len(nights),
        "people": len(nights),
        "labels": list(SEVERITIES),
        "confusion": counts.tolist(),
        "accuracy": rounded_value(accuracy),
        "kappa": kappa.value,
        "intervals": rounded_intervals({"accuracy": accuracy, "kappa": kappa}),
    }


def _brier_score(nights: Nights) -> float:
    probability, has_15 = _scores_and_truth(nights, "probability", _MODERATE_AHI)
    return float(np.mean((probability - has_15) ** 2))


def _calibration_bins(nights: Nights) -> list[CalibrationBin]:
    """Return the predicted and the observed share with an AHI of 15 or more, in each used bin."""
    probability, has_15 = _scores_and_truth(nights, "probability", _MODERATE_AHI)
    bin_of_night = np.digitize(probability, _CALIBRATION_EDGES[1:-1], right=True)
    bins = []
    for index in np.unique(bin_of_night):
        in_bin = bin_of_night == index
        observed = proportion(int(has_15[in_bin].sum()), int(in_bin.sum()))
        bins.append(
            CalibrationBin(
                predicted=round(float(probability[in_bin].mean()), 4),
                nights=int(in_bin.sum()),
                observed=rounded_value(observed) or 0.0,
                interval=rounded_intervals({"observed": observed})["observed"],
            )
        )
    return bins


def _odi_figures(nights: Nights) -> OdiComparison:
    ahi, probability, odi = np.array([(n.ahi[0], n.probability, n.odi) for n in nights], float).T
    has_15 = ahi >= _MODERATE_AHI
    return {
        "nights": len(ahi),
        "probability_spearman": _spearman(probability, ahi),
        "odi_spearman": _spearman(odi, ahi),
        "probability_spearman_from_15": _spearman(probability[has_15], ahi[has_15]),
        "odi_spearman_from_15": _spearman(odi[has_15], ahi[has_15]),
        "probability_auc_15": _auc(probability, has_15),
        "odi_auc_15": _auc(odi, has_15),
        "spearman_between": _spearman(probability, odi),
    }


def _auc(scores: Floats, has_it: Mask) -> float | None:
    if has_it.all() or not has_it.any():
        return None
    return round(float(share_in_order(scores[has_it], scores[~has_it])), 4)


def _spearman(first: Floats, second: Floats) -> float | None:
    """Return the rank correlation, or None for under three nights or a constant."""
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    return round(float(stats.spearmanr(first, second).statistic), 4)
