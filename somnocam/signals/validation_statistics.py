"""The statistics that a validation study reports, each with its 95% interval.

Every one takes its subjects to be independent, so give it one value for each person.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from somnocam.core.arrays import Floats

RESAMPLES = 500  # Judgement
FEWEST_FOR_BOOTSTRAP = 5  # Judgement
_FEWEST_FOR_SPREAD = 3  # Judgement: limits of agreement and the ICC need this many pairs.
_LIMIT_IN_SD = 1.96  # Bland and Altman 1986

Interval = tuple[float, float]


class Estimate(NamedTuple):
    """A statistic and its 95% interval. Each is None where the data cannot give it."""

    value: float | None = None
    interval: Interval | None = None


class LimitsOfAgreement(NamedTuple):
    """The mean difference of two methods, and the range that holds 95% of the differences."""

    bias: Estimate
    lower_limit: Estimate = Estimate()
    upper_limit: Estimate = Estimate()


def proportion(count: int, total: int) -> Estimate:
    """Return a proportion with Clopper and Pearson's exact interval."""
    if total == 0:
        return Estimate()
    return Estimate(count / total, _exact_interval(count, total, 0.95))


def likelihood_ratio(with_it: int, positives: int, without_it: int, negatives: int) -> Estimate:
    """Return how much likelier a test's outcome is among the positives than among the negatives.

    `with_it` of the positives and `without_it` of the negatives had that outcome. The interval is
    by the log method of Katz. Where that gives none, as for a ratio of 0, it is the ratio of the
    two exact 97.5% intervals, which errs on the wide side. An infinite ratio is None.
    """
    if positives == 0 or without_it == 0:
        return Estimate()
    ratio = stats.contingency.relative_risk(with_it, positives, without_it, negatives)
    is_certain = with_it == positives and without_it == negatives
    if with_it > 0 and not is_certain:
        low, high = ratio.confidence_interval()
        return Estimate(float(ratio.relative_risk), (float(low), float(high)))
    above_low, above_high = _exact_interval(with_it, positives, 0.975)
    below_low, below_high = _exact_interval(without_it, negatives, 0.975)
    return Estimate(float(ratio.relative_risk), (above_low / below_high, above_high / below_low))


def area_under_roc(positives: Floats, negatives: Floats) -> Estimate:
    """Return the AUC of the scores of two classes, with an interval from resampling each class."""
    if len(positives) == 0 or len(negatives) == 0:
        return Estimate()
    area = float(share_in_order(positives, negatives))
    fewer = min(len(positives), len(negatives))
    if fewer < 2 or len(positives) + len(negatives) < FEWEST_FOR_BOOTSTRAP:
        return Estimate(area)
    generator = np.random.default_rng(0)
    drawn = [generator.choice(each, (RESAMPLES, len(each))) for each in (positives, negatives)]
    return Estimate(area, percentile_interval(share_in_order(*drawn)))


def share_in_order(positives: Floats, negatives: Floats) -> Floats:
    """Return the AUC along the last axis, which is Mann and Whitney's U as a share of all pairs."""
    with np.errstate(all="ignore"):  # The test's p, which is not used, is undefined for all ties.
        test = stats.mannwhitneyu(positives, negatives, axis=-1, method="asymptotic")
    return test.statistic / (positives.shape[-1] * negatives.shape[-1])


def percentile_interval(resampled: Floats) -> Interval | None:
    """Return a bootstrap's interval, or None if it has no width, which would claim certainty."""
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return (low, high) if low < high else None


def limits_of_agreement(differences: Floats) -> LimitsOfAgreement:
    """Return the bias and the limits of one or more differences, by Bland and Altman (1986).

    The intervals are by Student's t, and a limit's standard error is SD x sqrt(3 / n).
    """
    count = len(differences)
    bias = float(differences.mean())
    if count < _FEWEST_FOR_SPREAD:
        return LimitsOfAgreement(Estimate(bias))
    deviation = float(differences.std(ddof=1))
    margin = float(stats.t.ppf(0.975, count - 1)) * deviation / math.sqrt(count)

    def around(value: float, reach: float) -> Estimate:
        return Estimate(value, (value - reach, value + reach) if reach > 0 else None)

    return LimitsOfAgreement(
        bias=around(bias, margin),
        lower_limit=around(bias - _LIMIT_IN_SD * deviation, math.sqrt(3) * margin),
        upper_limit=around(bias + _LIMIT_IN_SD * deviation, math.sqrt(3) * margin),
    )


def intraclass_correlation(ratings: Floats) -> Estimate:
    """Return ICC(A,1) of ratings of shape (subjects, raters), which SciPy lacks.

    That is the two-way form for the absolute agreement of single ratings, also called ICC(2,1).
    The interval is McGraw and Wong's, by the F distribution.
    """
    subjects, raters = ratings.shape
    if subjects < _FEWEST_FOR_SPREAD or not np.ptp(ratings, axis=0).any():
        return Estimate()
    of_subjects = ratings.mean(axis=1, keepdims=True)
    of_raters = ratings.mean(axis=0)
    residuals = ratings - of_subjects - of_raters + ratings.mean()
    between_subjects = raters * float(of_subjects.var(ddof=1))
    between_raters = subjects * float(of_raters.var(ddof=1))
    error_freedom = (subjects - 1) * (raters - 1)
    error = float(np.sum(residuals**2)) / error_freedom
    disagreement = raters * between_raters + (raters * subjects - raters - subjects) * error

    def icc_at(f_ratio: float) -> float:
        between = subjects * between_subjects
        return (between - subjects * f_ratio * error) / (between + f_ratio * disagreement)

    icc = icc_at(1)
    if math.isclose(icc, 1) or between_subjects == 0:
        return Estimate(icc)
    # Satterthwaite's degrees of freedom for the raters' and the error's mean squares together.
    weight = raters * icc / (subjects * (1 - icc))
    rater_part = weight * between_raters
    error_part = (1 + weight * (subjects - 1)) * error
    spread = rater_part**2 / (raters - 1) + error_part**2 / error_freedom
    freedom = (rater_part + error_part) ** 2 / spread
    f_high, f_low = stats.f.ppf([0.975, 0.025], subjects - 1, freedom).tolist()
    interval = icc_at(f_high), icc_at(f_low)
    return Estimate(icc, interval if np.isfinite(interval).all() else None)


def _exact_interval(count: int, total: int, confidence: float) -> Interval:
    low, high = stats.binomtest(count, total).proportion_ci(confidence, method="exact")
    return float(low), float(high)
