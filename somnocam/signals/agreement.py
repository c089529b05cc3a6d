"""How far two scorings of one night agree."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from somnocam.core.arrays import Floats
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.events import Span
from somnocam.core.schema.evaluation import EventScores, KappaGroup, MedianAndQuartiles


def match_events(
    first: Sequence[Span], second: Sequence[Span], *, share: float = 0
) -> dict[int, int]:
    """Pair spans that overlap, each at most once, the closest fits first. Returns their indices.

    They must overlap by over `rounded_ratio` of the shorter one.
    """
    onsets, ends = np.array([(span.onset_s, span.end_s) for span in second]).reshape(-1, 2).T
    candidates = []
    for index, span in enumerate(first):
        shared = np.minimum(ends, span.end_s) - np.maximum(onsets, span.onset_s)
        shorter = np.minimum(ends - onsets, span.end_s - span.onset_s)
        for other in np.flatnonzero(shared > share * shorter).tolist():
            union = max(ends[other], span.end_s) - min(onsets[other], span.onset_s)
            candidates.append((-shared[other] / union, index, other))
    pairs, taken = dict[int, int](), set[int]()
    for _, index, other in sorted(candidates):
        if index not in pairs and other not in taken:
            pairs[index] = other
            taken.add(other)
    return pairs


def event_scores(truth: Sequence[Span], found: Sequence[Span]) -> EventScores:
    """Counts, and sensitivity, precision and F1 by any overlap. None where there is no event."""
    return scores_of_counts(len(truth), len(found), len(match_events(truth, found)))


def scores_of_counts(truth: int, found: int, matched: int) -> EventScores:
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
    """Counts of each pair of labels. A pair with any other label is left out."""
    counts, index = np.zeros((len(labels),) * 2, np.int64), {x: i for i, x in enumerate(labels)}
    for row, column in zip(rows, columns, strict=True):
        if row in index and column in index:
            counts[index[row], index[column]] += 1
    return counts


def cohen_kappa(counts: NDArray[np.int64]) -> float | None:
    """Cohen's kappa of a confusion matrix. None where chance alone would agree throughout."""
    total = float(counts.sum())
    by_chance = float(counts.sum(axis=0) @ counts.sum(axis=1))
    return rounded_ratio(total * float(np.trace(counts)) - by_chance, total**2 - by_chance)


def kappas_by_label(counts: NDArray[np.int64]) -> list[float | None]:
    """Return the kappa of each label against all the others, or None if the rows never have it."""
    found = []
    for both, in_rows, in_columns in zip(
        counts.diagonal(), counts.sum(1), counts.sum(0), strict=True
    ):
        neither = counts.sum() - in_rows - in_columns + both
        own = np.array([[both, in_rows - both], [in_columns - both, neither]])
        found.append(cohen_kappa(own) if in_rows else None)
    return found


def kappa_by_night(
    confusions: Sequence[NDArray[np.int64]], ahis: Sequence[float | None], labels: Sequence[str]
) -> dict[str, KappaGroup]:
    """Summarize each night's own kappa, for "all" and for each severity (Kang et al. 2018)."""
    groups = {"all": list(confusions), **{band: [] for band in SEVERITIES}}
    for counts, ahi in zip(confusions, ahis, strict=True):
        if ahi is not None:
            groups[SEVERITIES[np.digitize(ahi, SEVERITY_EDGES)]].append(counts)
    found: dict[str, KappaGroup] = {}
    for name, own in groups.items():
        if overall := median_and_quartiles([cohen_kappa(counts) for counts in own]):
            by_label = zip(labels, zip(*map(kappas_by_label, own), strict=True), strict=True)
            found[name] = {
                **overall,
                "by_stage": {k: median_and_quartiles(values) for k, values in by_label},
            }
    return found


def median_and_quartiles(values: Sequence[float | None]) -> MedianAndQuartiles | None:
    if not (known := [value for value in values if value is not None]):
        return None
    low, middle, high = np.percentile(known, [25, 50, 75]).round(3).tolist()
    return {"nights": len(known), "median": middle, "quartiles": [low, high]}


def kendall_w(ratings: Floats) -> float | None:
    """Kendall's W of shape (subjects, raters), corrected for ties.

    It is 1 if all the raters rank the subjects alike. Two unrelated raters give about 0.5. It is
    None for under three subjects, or if any rater gives them all the same value.
    """
    if len(ratings) < 3 or not np.ptp(ratings, axis=0).all():
        return None
    ranks = stats.rankdata(ratings, axis=0)
    return rounded_ratio(
        float(ranks.sum(axis=1).var()), ratings.shape[1] * float(ranks.var(axis=0).sum())
    )


def rounded_ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None
