"""Measure how far two scorings of one night agree."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from somnocam.core.arrays import Floats
from somnocam.core.constants import SEVERITIES
from somnocam.core.counting import severity_band
from somnocam.core.events import Span
from somnocam.core.schema.evaluation import EventScores, KappaGroup, MedianAndQuartiles


def match_events(
    first: Sequence[Span], second: Sequence[Span], *, share: float = 0
) -> dict[int, int]:
    """Pair spans that overlap, and return each index in `first` with its index in `second`.

    Each span is paired at most once, and the highest intersection over union goes first. A pair
    must overlap by more than `share` of its shorter span.
    """
    onsets_s = np.array([span.onset_s for span in second])
    ends_s = np.array([span.end_s for span in second])
    candidates = []
    for index, span in enumerate(first):
        overlaps_s = np.minimum(ends_s, span.end_s) - np.maximum(onsets_s, span.onset_s)
        shorter_s = np.minimum(ends_s - onsets_s, span.end_s - span.onset_s)
        for other in np.flatnonzero(overlaps_s > share * shorter_s).tolist():
            union_s = max(ends_s[other], span.end_s) - min(onsets_s[other], span.onset_s)
            candidates.append((-overlaps_s[other] / union_s, index, other))

    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for _, index, other in sorted(candidates):
        if index not in pairs and other not in taken:
            pairs[index] = other
            taken.add(other)
    return pairs


def event_scores(truth: Sequence[Span], found: Sequence[Span]) -> EventScores:
    """Return the counts, sensitivity, precision and F1, with events matched by any overlap."""
    return scores_of_counts(len(truth), len(found), len(match_events(truth, found)))


def scores_of_counts(truth: int, found: int, matched: int) -> EventScores:
    """Return the counts with their sensitivity, precision and F1. Each is None without events."""
    return {
        "reference": truth,
        "found": found,
        "matched": matched,
        "sensitivity": rounded_ratio(matched, truth),
        "precision": rounded_ratio(matched, found),
        "f1": rounded_ratio(2 * matched, truth + found),
    }


def confusion_counts(
    rows: Sequence[Hashable], columns: Sequence[Hashable], labels: Sequence[Hashable]
) -> NDArray[np.int64]:
    """Return the confusion matrix, of shape (labels, labels). Other labels are left out."""
    table = stats.contingency.crosstab(
        np.array(rows, object), np.array(columns, object), levels=[list(labels), list(labels)]
    )
    return table.count.astype(np.int64)


def cohen_kappa(counts: NDArray[np.int64]) -> float | None:
    """Return Cohen's kappa of a confusion matrix, or None if chance alone would always agree.

    scikit-learn's takes the labels themselves, and cohorts are pooled by adding their matrices.
    """
    total = float(counts.sum())
    observed = total * float(np.trace(counts))
    by_chance = float(counts.sum(axis=0) @ counts.sum(axis=1))
    return rounded_ratio(observed - by_chance, total**2 - by_chance)


def kappas_by_label(counts: NDArray[np.int64]) -> list[float | None]:
    """Return the kappa of each label against all the others, or None if the rows never have it."""
    kappas: list[float | None] = []
    for label in range(len(counts)):
        both = counts[label, label]
        rows_only = counts[label].sum() - both
        columns_only = counts[:, label].sum() - both
        neither = counts.sum() - both - rows_only - columns_only
        if both + rows_only == 0:
            kappas.append(None)
        else:
            kappas.append(cohen_kappa(np.array([[both, rows_only], [columns_only, neither]])))
    return kappas


def nights_by_severity(ahis: Sequence[float | None]) -> dict[str, list[int]]:
    """Return the indices of "all" the nights, and of those of each severity. Some may be empty."""
    groups = {"all": list(range(len(ahis)))}
    for severity in SEVERITIES:
        groups[severity] = []
    for index, ahi in enumerate(ahis):
        if ahi is not None:
            groups[severity_band(ahi)].append(index)
    return groups


def kappa_by_night(
    confusions: Sequence[NDArray[np.int64]], ahis: Sequence[float | None], labels: Sequence[str]
) -> dict[str, KappaGroup]:
    """Return the median and quartiles of the nights' own kappas, for "all" and for each severity.

    This follows Kang et al. (2018). A night without a stage has no kappa for that stage.
    """
    groups: dict[str, KappaGroup] = {}
    for name, indices in nights_by_severity(ahis).items():
        matrices = [confusions[index] for index in indices]
        overall = median_and_quartiles([cohen_kappa(counts) for counts in matrices])
        if overall is None:
            continue
        each_night = [kappas_by_label(counts) for counts in matrices]
        by_stage = {}
        for column, label in enumerate(labels):
            by_stage[label] = median_and_quartiles([kappas[column] for kappas in each_night])
        groups[name] = {**overall, "by_stage": by_stage}
    return groups


def median_and_quartiles(values: Sequence[float | None]) -> MedianAndQuartiles | None:
    """Return the count, median and quartiles of the known values, or None if there are none."""
    known = [value for value in values if value is not None]
    if not known:
        return None
    lower, median, upper = np.percentile(known, [25, 50, 75]).round(3).tolist()
    return {"nights": len(known), "median": median, "quartiles": [lower, upper]}


def kendall_w(ratings: Floats) -> float | None:
    """Return Kendall's W of ratings of shape (subjects, raters), corrected for ties.

    It is 1 if all the raters rank the subjects alike. Two unrelated raters give about 0.5. It is
    None for under three subjects, or if any rater gives them all the same value.
    """
    if len(ratings) < 3 or not np.ptp(ratings, axis=0).all():
        return None
    ranks = stats.rankdata(ratings, axis=0)
    variance_of_sums = float(ranks.sum(axis=1).var())
    if_all_agreed = ratings.shape[1] * float(ranks.var(axis=0).sum())
    return rounded_ratio(variance_of_sums, if_all_agreed)


def rounded_ratio(part: float, whole: float) -> float | None:
    """Return `part / whole` to four decimals, or None if `whole` is 0."""
    return round(part / whole, 4) if whole else None
