"""How far two scorings of one night agree."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from somnocam.schema.evaluation import EventScores
from somnocam.types import Span


def match(first: Sequence[Span], second: Sequence[Span], *, share: float = 0) -> dict[int, int]:
    """Pair spans that overlap, each at most once, the closest fits first. Returns their indices.

    They must overlap by over `share` of the shorter one.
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
    return scores_of_counts(len(truth), len(found), len(match(truth, found)))


def scores_of_counts(truth: int, found: int, matched: int) -> EventScores:
    return {
        "reference": truth,
        "found": found,
        "matched": matched,
        "sensitivity": share(matched, truth),
        "precision": share(matched, found),
        "f1": share(2 * matched, truth + found),
    }


def confusion(
    rows: Sequence[Hashable], columns: Sequence[Hashable], labels: Sequence[Hashable]
) -> NDArray[np.int64]:
    """Counts of each pair of labels. A pair with any other label is left out."""
    counts, index = np.zeros((len(labels),) * 2, np.int64), {x: i for i, x in enumerate(labels)}
    for row, column in zip(rows, columns, strict=True):
        if row in index and column in index:
            counts[index[row], index[column]] += 1
    return counts


def kappa(counts: NDArray[np.int64]) -> float | None:
    """Cohen's kappa of a confusion matrix. None where chance alone would agree throughout."""
    total = float(counts.sum())
    by_chance = float(counts.sum(axis=0) @ counts.sum(axis=1))
    return share(total * float(np.trace(counts)) - by_chance, total**2 - by_chance)


def share(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None
