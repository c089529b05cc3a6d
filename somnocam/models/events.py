"""From the signs of a dip to the probability that a technician would score it as an event.

The model is two logistic regressions. The first judges each dip by its signs. The second also knows
how many events an hour the first found, because a doubtful dip is more often real in a night that
has many plain ones. The sum of its probabilities is the expected number of events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import optimize
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.counting import CountedTime, EventIndex
from somnocam.core.events import Event
from somnocam.errors import InputError
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.agreement import match_events, scores_of_counts
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD, per_hour_range
from somnocam.signals.breathing.signs import SIGNS

KIND = "events"
TERMS = (*SIGNS, "night", "intercept")

# Judgement: these can only speak for an event. A weight that said otherwise would be fitting noise.
_IN_FAVOUR = {"drop", "salience", "recovery", "movement", "paradox", "cycle_regularity", "night"}
# Judgement: the night's events an hour are held within these limits, so that a quiet night does not
# hide its few events. They are counted over at least this time.
_QUIET_RATE = 10
_BUSY_RATE = 25
_SHORTEST_NIGHT_S = 1800
# Judgement: the penalty on each weight's squared distance from its prior.
_PENALTY = 2.0
_INTERCEPT_PENALTY = 0.01


@dataclass(frozen=True)
class ScoredCandidates:
    """One person's candidates in the time that counts, with a technician's judgement of each.

    Attributes
    ----------
    signs
        Of shape (candidates, signs), in the order of `SIGNS`.
    is_real
        Whether each candidate matches a scored event.
    scored
        The number of scored events, including those that no candidate matches.
    denominator_s
        The length of the time that counts.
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
    def of(cls, person: str, dips: MeasuredDips, scored: Sequence[Event], asleep: Mask) -> Self:
        """Match a night's dips with its scored events.

        `asleep` marks the usable sleep at `RATE_HZ`, from which blind time is taken out.
        """
        time = CountedTime.from_masks(asleep, blind=dips.blind)
        matched = list(match_events(scored, dips.events).values())
        is_real = np.isin(np.arange(len(dips.events)), matched)
        counts = _are_counted(dips, time)
        scored_count = sum(time.contains(event) for event in scored)
        return cls(person, dips.signs[counts], is_real[counts], scored_count, time.seconds)


@dataclass(frozen=True)
class EventScorer:
    """The model that gives each dip its confidence.

    Attributes
    ----------
    weights
        A row for each regression, and a column for each of `TERMS`.
    file
        Where it was read from, or None if it has just been fitted.
    """

    weights: Floats
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "events.npz") -> Self:
        """Read a model's file, which by default is the shipped one."""
        file = read_model(path, KIND)
        weights = file.arrays.get("weights", np.empty(0))
        is_whole = weights.shape == (2, len(TERMS)) and weights.dtype.kind == "f"
        has_our_terms = file.about.get("terms") == list(TERMS)
        if not (is_whole and has_our_terms and np.isfinite(weights).all()):
            raise InputError(f"{path}: this model is damaged or needs other signs. Train it again.")
        return cls(weights, file)

    def write(self, path: Path, **about: Any) -> None:
        """Write the model to a file, with any facts `about` its training."""
        write_model(path, KIND, {"terms": TERMS} | about, {"weights": self.weights})

    def score_dips(self, dips: MeasuredDips, time: CountedTime) -> list[Event]:
        """Return every dip with its confidence. The night's rate is taken over `time`."""
        counted_signs = dips.signs[_are_counted(dips, time)]
        night = _night_term(counted_signs, time.seconds, self.weights[0])
        confidences = _predict(dips.signs, night, self.weights[1])
        return [
            replace(event, confidence=float(confidence))
            for event, confidence in zip(dips.events, confidences, strict=True)
        ]

    def confidences(self, study: ScoredCandidates) -> Floats:
        """Return the confidence of each candidate of a scored night."""
        night = _night_term(study.signs, study.denominator_s, self.weights[0])
        return _predict(study.signs, night, self.weights[1])


def fit_scorer(
    studies: Sequence[ScoredCandidates], start: EventScorer | None = None
) -> EventScorer:
    """Fit by penalised likelihood. Weights that the studies say little about stay near `start`."""
    priors = np.zeros((2, len(TERMS))) if start is None else start.weights
    first = _fit_regression(studies, [0] * len(studies), priors[0])
    nights = [_night_term(study.signs, study.denominator_s, first) for study in studies]
    second = _fit_regression(studies, nights, priors[1])
    return EventScorer(np.array([first, second]))


def scorer_agreement(
    studies: Sequence[ScoredCandidates], confidences: Sequence[Floats]
) -> dict[str, float]:
    """Return how well each study's confidences agree with its scoring, by event and by index."""
    scored_rates = []
    estimated_rates = []
    in_range = []
    for study, own in zip(studies, confidences, strict=True):
        scored_rate = EventIndex(study.scored, study.denominator_s, "as_scored").per_hour
        estimated_rate = EventIndex(float(own.sum()), study.denominator_s, "estimated").per_hour
        low, high = per_hour_range(own, study.denominator_s)
        scored_rates.append(scored_rate)
        estimated_rates.append(estimated_rate)
        in_range.append(low <= scored_rate <= high)
    errors = np.subtract(estimated_rates, scored_rates)
    moderate = SEVERITY_EDGES[1]
    is_same_side = (np.array(estimated_rates) >= moderate) == (np.array(scored_rates) >= moderate)

    pooled = np.concatenate(confidences)
    is_real = np.concatenate([study.is_real for study in studies])
    is_listed = pooled >= LISTING_THRESHOLD
    scored_count = sum(study.scored for study in studies)
    by_event = scores_of_counts(
        scored_count, int(is_listed.sum()), int(np.sum(is_listed & is_real))
    )
    return {
        "f1": float(by_event["f1"] or 0),
        "brier": float(np.mean((pooled - is_real) ** 2)),
        "index_bias": float(errors.mean()),
        "index_error": float(np.abs(errors).mean()),
        "right_side_15": float(is_same_side.mean()),
        "in_range": float(np.mean(in_range)),
    }


def _are_counted(dips: MeasuredDips, time: CountedTime) -> Mask:
    return np.array([time.contains(event) for event in dips.events], bool)


def _design_matrix(signs: Floats, night: float) -> Floats:
    """Return an array of shape (candidates, terms), in the order of `TERMS`."""
    return np.column_stack([signs, np.full(len(signs), night), np.ones(len(signs))])


def _predict(signs: Floats, night: float, weights: Floats) -> Floats:
    """Return each candidate's probability by one regression."""
    return expit(_design_matrix(signs, night) @ weights)


def _night_term(signs: Floats, denominator_s: float, first_weights: Floats) -> float:
    """Return the log of the night's rate by the first regression, which is 0 for a quiet night."""
    count = _predict(signs, 0, first_weights).sum()
    rate = EventIndex(count, max(denominator_s, _SHORTEST_NIGHT_S), "estimated").per_hour
    return float(np.log(np.clip(rate, _QUIET_RATE, _BUSY_RATE) / _QUIET_RATE))


def _fit_regression(
    studies: Sequence[ScoredCandidates], nights: Sequence[float], prior: Floats
) -> Floats:
    """Return the weights of one logistic regression, given each study's `_night_term`.

    scikit-learn's regression can neither bound a weight nor shrink it towards a prior.
    """
    pairs = zip(studies, nights, strict=True)
    terms = np.vstack([_design_matrix(study.signs, night) for study, night in pairs])
    is_real = np.concatenate([study.is_real for study in studies])
    sample_weights = np.concatenate([np.full(len(each.is_real), each.weight) for each in studies])
    penalties = np.full(len(TERMS), _PENALTY)
    penalties[TERMS.index("intercept")] = _INTERCEPT_PENALTY

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        log_odds = terms @ weights
        distances = weights - prior
        log_losses = np.logaddexp(0, log_odds) - is_real * log_odds
        residuals = expit(log_odds) - is_real
        loss = sample_weights @ log_losses + penalties @ distances**2 / 2
        gradient = (sample_weights * residuals) @ terms + penalties * distances
        return loss, gradient

    bounds = [(0 if name in _IN_FAVOUR else None, None) for name in TERMS]
    fit = optimize.minimize(
        loss_and_gradient, prior, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12
    )
    return fit.x
