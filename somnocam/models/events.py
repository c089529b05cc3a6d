"""From the signs of a dip to the probability that a technician would score it as an event.

The model is two logistic regressions. The first judges each dip by its signs. The second also knows
how many events an hour the first found, because a doubtful dip is more often real in a night that
has many plain ones. The sum of its probabilities is the expected number of events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ, SEVERITY_EDGES
from somnocam.core.events import Event
from somnocam.errors import InputError
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.agreement import match_events, scores_of_counts
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD, per_hour, per_hour_range
from somnocam.signals.breathing.signs import SIGNS
from somnocam.signals.spans import inside, is_inside

KIND = "events"
TERMS = (*SIGNS, "night", "intercept")

# These can only speak for an event. A weight that said otherwise would be fitting noise.
_IN_FAVOUR = {"drop", "salience", "recovery", "movement", "paradox", "cycle_regularity", "night"}
# The night's rate is held within these limits, so that a quiet night does not hide its few events.
_NIGHT_RATES, _SHORTEST_NIGHT_S = (10, 25), 1800
_STIFFNESS = 2.0  # the penalty on each weight's squared distance from where fitting starts


@dataclass(frozen=True)
class ScoredCandidates:
    """One person's candidates in the time that counts, with a technician's judgement of each.

    Attributes
    ----------
    is_real
        Whether each candidate matches a scored event.
    scored
        The number of scored events, including those that no candidate matches.
    weight
        How much each candidate counts in fitting.
    """

    person: str
    signs: Floats
    is_real: Mask
    scored: int
    denominator_s: float
    weight: float = 1.0

    @classmethod
    def of(
        cls, person: str, found: MeasuredDips, scored: Sequence[Event], asleep: Mask
    ) -> "ScoredCandidates":
        """`asleep` marks the usable sleep at `RATE_HZ`, from which blind time is taken out."""
        counted = asleep & ~found.blind
        is_real = np.isin(
            np.arange(len(found.events)), list(match_events(scored, found.events).values())
        )
        counts = is_inside(found.events, counted)
        total, denominator_s = len(inside(scored, counted)), float(counted.sum() / RATE_HZ)
        return cls(person, found.signs[counts], is_real[counts], total, denominator_s)


@dataclass(frozen=True)
class EventScorer:
    """`weights` has a row for each regression, and a column for each of `TERMS`."""

    weights: Floats
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "events.npz") -> "EventScorer":
        file = read_model(path, KIND)
        weights = file.arrays.get("weights", np.empty(0))
        is_whole = weights.shape == (2, len(TERMS)) and weights.dtype.kind == "f"
        if not (is_whole and np.isfinite(weights).all() and file.about.get("terms") == [*TERMS]):
            raise InputError(f"{path}: this model is damaged or needs other signs. Train it again.")
        return cls(weights, file)

    def write(self, path: Path, **about: Any) -> None:
        write_model(path, KIND, {"terms": TERMS} | about, {"weights": self.weights})

    def judged(self, found: MeasuredDips, counted: Mask) -> list[Event]:
        """Give every candidate its confidence. The night's rate is taken over `counted`."""
        counts = is_inside(found.events, counted)
        night = _night(found.signs[counts], counted.sum() / RATE_HZ, self.weights[0])
        pairs = zip(found.events, expit(_terms(found.signs, night) @ self.weights[1]), strict=True)
        return [replace(event, confidence=float(confidence)) for event, confidence in pairs]

    def confidences(self, study: ScoredCandidates) -> Floats:
        night = _night(study.signs, study.denominator_s, self.weights[0])
        return expit(_terms(study.signs, night) @ self.weights[1])


def fit_scorer(
    studies: Sequence[ScoredCandidates], start: EventScorer | None = None
) -> EventScorer:
    """Fit by penalised likelihood. Weights that the studies say little about stay near `start`."""
    priors = np.zeros((2, len(TERMS))) if start is None else start.weights
    first = _regression(studies, [0] * len(studies), priors[0])
    nights = [_night(study.signs, study.denominator_s, first) for study in studies]
    return EventScorer(np.array([first, _regression(studies, nights, priors[1])]))


def scorer_agreement(
    studies: Sequence[ScoredCandidates], confidences: Sequence[Floats]
) -> dict[str, float]:
    """Compare each study's confidences with its scoring, event by event and by the index."""
    truth, found, in_range = [], [], []
    for study, own in zip(studies, confidences, strict=True):
        truth.append(per_hour(study.scored, study.denominator_s))
        found.append(per_hour(float(own.sum()), study.denominator_s))
        low, high = per_hour_range(own, study.denominator_s)
        in_range.append(low <= truth[-1] <= high)
    pooled, is_real = np.concatenate(confidences), np.concatenate([s.is_real for s in studies])
    listed, errors = pooled >= LISTING_THRESHOLD, np.subtract(found, truth)
    scored = sum(study.scored for study in studies)
    events = scores_of_counts(scored, int(listed.sum()), int(np.sum(listed & is_real)))
    edge = SEVERITY_EDGES[1]
    scores = {
        "f1": events["f1"] or 0,
        "brier": np.mean((pooled - is_real) ** 2),
        "index_bias": errors.mean(),
        "index_error": np.abs(errors).mean(),
        "right_side_15": np.mean(np.greater_equal(found, edge) == np.greater_equal(truth, edge)),
        "in_range": np.mean(in_range),
    }
    return {name: float(score) for name, score in scores.items()}


def _terms(signs: Floats, night: float) -> Floats:
    return np.column_stack([signs, np.full(len(signs), night), np.ones(len(signs))])


def _night(signs: Floats, denominator_s: float, first: Floats) -> float:
    """The log of the rate by the first regression, which is 0 for a quiet night."""
    rate = per_hour(expit(_terms(signs, 0) @ first).sum(), max(denominator_s, _SHORTEST_NIGHT_S))
    return float(np.log(np.clip(rate, *_NIGHT_RATES) / _NIGHT_RATES[0]))


def _regression(
    studies: Sequence[ScoredCandidates], nights: Sequence[float], prior: Floats
) -> Floats:
    """scikit-learn's regression can neither bound a weight nor shrink it towards a prior."""
    terms = np.vstack([_terms(s.signs, night) for s, night in zip(studies, nights, strict=True)])
    is_real = np.concatenate([study.is_real for study in studies])
    counts = np.concatenate([np.full(len(study.is_real), study.weight) for study in studies])
    stiffness = np.where(np.equal(TERMS, "intercept"), 0.01, _STIFFNESS)

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_odds, moved = terms @ weights, weights - prior
        value = counts @ (np.logaddexp(0, log_odds) - is_real * log_odds) + stiffness @ moved**2 / 2
        return value, (counts * (expit(log_odds) - is_real)) @ terms + stiffness * moved

    bounds = [(0 if name in _IN_FAVOUR else None, None) for name in TERMS]
    return optimize.minimize(loss, prior, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12).x
