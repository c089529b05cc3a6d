"""From the signs of a dip to the probability that a technician would score it, and as what.

The model is three logistic regressions. The first judges each dip by its signs. The second also
knows how many events an hour the first found, because a doubtful dip is more often real in a night
that has many plain ones. The sum of its probabilities is the expected number of events. The third
tells apneas from hypopneas, by how plain the first found them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.counting import CountedTime, EventIndex
from somnocam.core.events import OR_HYPOPNEA, Event
from somnocam.errors import InputError
from somnocam.models.osa import OsaModel, rate_features
from somnocam.models.regression import INTERCEPT, Regression, are_weights
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.agreement import match_events, scores_of_counts
from somnocam.signals.breathing.candidates import MeasuredDips, with_type
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.breathing.signs import SIGNS

KIND = "events"
TERMS = (*SIGNS, "night", INTERCEPT)

# Judgement: the penalties, and the terms that can only speak for an event.
_IN_FAVOUR = {"drop", "salience", "recovery", "movement", "paradox", "cycle_regularity", "night"}
_IS_EVENT = Regression(TERMS, 2, in_favour=_IN_FAVOUR)
_IS_APNEA = Regression(("plainness", INTERCEPT), 2, in_favour={"plainness"})
# Judgement: the night's events an hour are held within these limits, so that a quiet night does not
# hide its few events. They are counted over at least this time.
_QUIET_RATE = 10
_BUSY_RATE = 25
_SHORTEST_NIGHT_S = 1800
# Judgement: an event is called a hypopnea under the first chance of being an apnea, and an apnea
# from the second.
_HYPOPNEA_UNDER = 0.4
_APNEA_FROM = 0.6


@dataclass(frozen=True)
class ScoredCandidates:
    """One person's candidates in the time that counts, with a technician's judgement of each.

    Attributes
    ----------
    signs
        Of shape (candidates, signs), in the order of `SIGNS`.
    events
        The candidates, with the types that effort alone gives them.
    scored_types
        The type of the scored event that each candidate matches, or "" if it matches none.
    scored
        The number of scored events, including those that no candidate matches.
    denominator_s
        The length of the time that counts.
    weight
        How much each candidate counts in fitting.
    knows_kinds
        Whether a technician gave those types, so that they can be learned from.
    """

    person: str
    signs: Floats
    events: Sequence[Event]
    scored_types: Sequence[str]
    scored: int
    denominator_s: float
    weight: float = 1.0
    knows_kinds: bool = True

    @classmethod
    def of(cls, person: str, dips: MeasuredDips, scored: Sequence[Event], asleep: Mask) -> Self:
        """Match a night's dips with its scored events.

        `asleep` marks the usable sleep at `RATE_HZ`, from which blind time is taken out.
        """
        time = CountedTime.from_masks(asleep, blind=dips.blind)
        types = {dip: scored[own].type for own, dip in match_events(scored, dips.events).items()}
        counted = [index for index, event in enumerate(dips.events) if time.contains(event)]
        return cls(
            person=person,
            signs=dips.signs[counted],
            events=[dips.events[index] for index in counted],
            scored_types=[types.get(index, "") for index in counted],
            scored=sum(time.contains(event) for event in scored),
            denominator_s=time.seconds,
        )

    @property
    def is_real(self) -> Mask:
        """Whether each candidate matches a scored event."""
        return np.array([bool(name) for name in self.scored_types], bool)


@dataclass(frozen=True)
class EventScorer:
    """The model that gives each dip its confidence, and tells apneas from hypopneas.

    Attributes
    ----------
    weights
        A row for each of the first two regressions, and a column for each of `TERMS`.
    kinds
        The slope and the intercept of the third.
    file
        Where it was read from, or None if it has just been fitted.
    """

    weights: Floats
    kinds: Floats
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "events.npz") -> Self:
        """Read a model's file, which by default is the shipped one.

        One from an earlier release has no kinds, and gets the shipped ones.
        """
        file = read_model(path, KIND)
        weights = file.arrays.get("weights", np.empty(0))
        kinds = file.arrays["kinds"] if "kinds" in file.arrays else cls.read().kinds
        has_our_terms = file.about.get("terms") == list(TERMS)
        if not (
            has_our_terms and are_weights(weights, (2, len(TERMS))) and are_weights(kinds, (2,))
        ):
            raise InputError(f"{path}: this model is damaged or needs other signs. Train it again.")
        return cls(weights, kinds, file)

    def write(self, path: Path, **about: Any) -> None:
        """Write the model to a file, with any facts `about` its training."""
        arrays = {"weights": self.weights, "kinds": self.kinds}
        write_model(path, KIND, {"terms": TERMS} | about, arrays)

    def score_dips(self, dips: MeasuredDips, time: CountedTime) -> list[Event]:
        """Return every dip with its confidence and its kind. The night's rate is over `time`."""
        counts = np.array([time.contains(event) for event in dips.events], bool)
        night = _night_term(dips.signs[counts], time.seconds, self.weights[0])
        return self._score(dips.events, dips.signs, night)

    def score_study(self, study: ScoredCandidates) -> list[Event]:
        """Return each candidate of a scored night with its confidence and its kind."""
        night = _night_term(study.signs, study.denominator_s, self.weights[0])
        return self._score(study.events, study.signs, night)

    def confidences(self, study: ScoredCandidates) -> Floats:
        """Return the confidence of each candidate of a scored night."""
        return np.array([event.confidence for event in self.score_study(study)], float)

    def _score(self, events: Sequence[Event], signs: Floats, night: float) -> list[Event]:
        first, second = self.weights
        confidences = expit(_event_terms(signs, night) @ second)
        apnea_chances = expit(_kind_terms(signs, first) @ self.kinds)
        return [
            replace(_with_kind(event, chance), confidence=float(confidence))
            for event, confidence, chance in zip(events, confidences, apnea_chances, strict=True)
        ]


def fit_scorer(
    studies: Sequence[ScoredCandidates], start: EventScorer | None = None
) -> EventScorer:
    """Fit by penalised likelihood. Weights that the studies say little about stay near `start`."""
    if start is None:
        start = EventScorer(np.zeros((2, len(TERMS))), np.zeros(2))
    is_real = np.concatenate([study.is_real for study in studies])
    weights = np.concatenate([np.full(len(study.signs), study.weight) for study in studies])
    terms = np.vstack([_event_terms(study.signs, 0) for study in studies])
    first = _IS_EVENT.fit(terms, is_real, weights, start.weights[0])
    nights = [_night_term(study.signs, study.denominator_s, first) for study in studies]
    terms[:, TERMS.index("night")] = np.repeat(nights, [len(study.signs) for study in studies])
    second = _IS_EVENT.fit(terms, is_real, weights, start.weights[1])
    return EventScorer(np.array([first, second]), _fit_kinds(studies, first, start.kinds))


def scorer_agreement(
    studies: Sequence[ScoredCandidates], scored_dips: Sequence[Sequence[Event]]
) -> dict[str, float]:
    """Return how well each study's scored candidates agree with its scoring.

    That is by event, by index and by kind. "apneas_as_hypopneas" is the share of the scored apneas
    among the listed events that are called hypopneas.
    """
    confidences = [np.array([dip.confidence for dip in dips], float) for dips in scored_dips]
    by_rate = OsaModel.read(WEIGHTS_FOLDER / "osa_by_rate.npz")
    scored_rates = []
    estimated_rates = []
    in_range = []
    for study, own in zip(studies, confidences, strict=True):
        scored_rate = EventIndex(study.scored, study.denominator_s, "as_scored").per_hour
        estimate = EventIndex(float(own.sum()), study.denominator_s, "estimated")
        low, high = by_rate.distribution(rate_features(estimate)).range_around(estimate.per_hour)
        scored_rates.append(scored_rate)
        estimated_rates.append(estimate.per_hour)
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
    is_found_apnea = is_listed & np.concatenate([_is_scored_apnea(study) for study in studies])
    is_hypopnea = np.array([dip.type == "hypopnea" for dips in scored_dips for dip in dips], bool)
    misnamed_share = np.sum(is_found_apnea & is_hypopnea) / max(is_found_apnea.sum(), 1)
    return {
        "f1": float(by_event["f1"] or 0),
        "brier": float(np.mean((pooled - is_real) ** 2)),
        "index_bias": float(errors.mean()),
        "index_error": float(np.abs(errors).mean()),
        "right_side_15": float(is_same_side.mean()),
        "in_range": float(np.mean(in_range)),
        "apneas_as_hypopneas": float(misnamed_share),
    }


def _with_kind(dip: Event, apnea_chance: float) -> Event:
    """Return a dip with its kind. One that effort shows to be an apnea stays what it is."""
    if dip.type != "hypopnea" or apnea_chance < _HYPOPNEA_UNDER:
        return dip
    return with_type(dip, "apnea", "like_apnea" if apnea_chance >= _APNEA_FROM else OR_HYPOPNEA)


def _event_terms(signs: Floats, night: float) -> Floats:
    """Return an array of shape (candidates, terms), in the order of `TERMS`."""
    return np.column_stack([signs, np.full(len(signs), night), np.ones(len(signs))])


def _night_term(signs: Floats, denominator_s: float, first_weights: Floats) -> float:
    """Return the log of the night's rate by the first regression, which is 0 for a quiet night."""
    count = expit(_event_terms(signs, 0) @ first_weights).sum()
    rate = EventIndex(count, max(denominator_s, _SHORTEST_NIGHT_S), "estimated").per_hour
    return float(np.log(np.clip(rate, _QUIET_RATE, _BUSY_RATE) / _QUIET_RATE))


def _kind_terms(signs: Floats, first_weights: Floats) -> Floats:
    return np.column_stack([_event_terms(signs, 0) @ first_weights, np.ones(len(signs))])


def _is_scored_apnea(study: ScoredCandidates) -> Mask:
    return np.array([name not in ("", "hypopnea") for name in study.scored_types], bool)


def _fit_kinds(studies: Sequence[ScoredCandidates], first_weights: Floats, prior: Floats) -> Floats:
    """Return the third regression's weights.

    People differ widely in their share of apneas. So in each study, the apneas together count as
    much as the hypopneas do, and what is learned is what effort itself says.
    """
    tables: list[Floats] = [np.empty((0, 2))]
    labels = [np.empty(0, bool)]
    weights = [np.empty(0)]
    for study in studies:
        is_apnea = _is_scored_apnea(study)[study.is_real]
        counts = np.bincount(is_apnea, minlength=2)
        if study.knows_kinds and counts.all():
            tables.append(_kind_terms(study.signs[study.is_real], first_weights))
            labels.append(is_apnea)
            weights.append(study.weight * counts.min() / counts[is_apnea.astype(int)])
    return _IS_APNEA.fit(np.vstack(tables), np.concatenate(labels), np.concatenate(weights), prior)
