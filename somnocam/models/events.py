"""From the signs of a dip to the probability that a technician would score it, and as what.

The model is three logistic regressions. The first judges each dip by its signs. The second also
knows how many events an hour the first found, nearby and in the whole night, because a doubtful dip
is more often real among plain ones. The sum of its probabilities is the expected number of events.
The third tells apneas from hypopneas, by how plain the first found them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import ndimage
from scipy.special import expit

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import EPOCH_S, RATE_HZ, SEVERITY_EDGES
from somnocam.core.counting import HOUR_S, CountedTime, EventIndex, middle_sample
from somnocam.core.events import OR_HYPOPNEA, Event, kind_of
from somnocam.errors import InputError
from somnocam.models.osa import OsaModel, rate_features
from somnocam.models.regression import INTERCEPT, Regression
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.agreement import match_events, scores_of_counts
from somnocam.signals.breathing.candidates import MeasuredDips, with_type
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.breathing.signs import SIGNS
from somnocam.signals.spans import EPOCH_SAMPLES, block_means

KIND = "events"
TERMS = (*SIGNS, "nearby", "night", INTERCEPT)
_EARLIER_TERMS = [term for term in TERMS if term != "nearby"]

# Judgement: the penalties, and the terms that can only speak for an event.
_IN_FAVOUR = {"drop", "salience", "recovery", "movement", "paradox", "cycle_regularity"}
_IS_EVENT = Regression(TERMS, 2, in_favour={*_IN_FAVOUR, "nearby", "night"})
_IS_APNEA = Regression(("plainness", INTERCEPT), 2, in_favour={"plainness"})
# Judgement: the night's events an hour are held within these limits, so that a quiet night does not
# hide its few events. They are counted over at least this time.
_QUIET_RATE = 10
_BUSY_RATE = 25
_SHORTEST_NIGHT_S = 1800
# Fit: the SD of the window in which nearby events are counted, and what is added to their rate.
_NEARBY_S = 300
_NEARBY_OFFSET = 3
# Judgement: an event is called a hypopnea under the first chance of being an apnea, and an apnea
# from the second. The milder word needs more evidence.
_HYPOPNEA_UNDER = 0.3
_APNEA_FROM = 0.6


@dataclass(frozen=True)
class _Surroundings:
    """Where some candidates lie in the time that counts.

    Attributes
    ----------
    epochs, counts
        The index of each candidate's epoch, and whether it is in that time.
    counted_s
        The seconds of that time in each epoch of the night.
    """

    epochs: Indices
    counts: Mask
    counted_s: Floats

    @classmethod
    def of(cls, events: Sequence[Event], time: CountedTime) -> Self:
        middles = np.array([middle_sample(event) for event in events], int)
        middles = middles.clip(0, len(time.mask) - 1)
        padded = np.pad(time.mask, (0, -len(time.mask) % EPOCH_SAMPLES))
        counted_s = EPOCH_SAMPLES / RATE_HZ * block_means(padded, EPOCH_SAMPLES)
        return cls(middles // EPOCH_SAMPLES, time.mask[middles], counted_s)

    def rate_terms(self, probabilities: Floats) -> tuple[Floats, float]:
        """Return the terms "nearby" and "night", which are logs of the events an hour."""
        counted = probabilities * self.counts
        night_rate = HOUR_S * counted.sum() / max(self.counted_s.sum(), _SHORTEST_NIGHT_S)
        night = np.log(np.clip(night_rate, _QUIET_RATE, _BUSY_RATE) / _QUIET_RATE)

        def around(by_epoch: Floats) -> Floats:
            sigma = _NEARBY_S / EPOCH_S
            means = ndimage.gaussian_filter1d(by_epoch, sigma, mode="constant")
            return np.sqrt(2 * np.pi) * sigma * means[self.epochs]

        by_epoch = np.bincount(self.epochs, counted, len(self.counted_s)).astype(float)
        others = np.maximum(around(by_epoch) - counted, 0)
        nearby_rates = HOUR_S * others / np.maximum(around(self.counted_s), _NEARBY_S)
        return np.log((nearby_rates + _NEARBY_OFFSET) / _QUIET_RATE), float(night)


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
    surroundings: _Surroundings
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
        events = [dips.events[index] for index in counted]
        return cls(
            person=person,
            signs=dips.signs[counted],
            events=events,
            scored_types=[types.get(index, "") for index in counted],
            scored=sum(time.contains(event) for event in scored),
            surroundings=_Surroundings.of(events, time),
        )

    @property
    def is_real(self) -> Mask:
        """Whether each candidate matches a scored event."""
        return np.array([bool(name) for name in self.scored_types], bool)

    @property
    def denominator_s(self) -> float:
        """The length of the time that counts."""
        return round(float(self.surroundings.counted_s.sum()), 1)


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

        One from an earlier release gives the same confidences as it did, and the shipped kinds.
        """
        file = read_model(path, KIND)
        weights = file.arrays.get("weights", np.empty(0))
        kinds = file.arrays.get("kinds", np.empty(0))
        terms = file.about.get("terms")
        if terms == _EARLIER_TERMS and weights.shape == (2, len(terms)):
            weights = np.insert(weights, TERMS.index("nearby"), 0, axis=1)
            kinds = cls.read().kinds
            terms = list(TERMS)
        is_whole = weights.shape == (2, len(TERMS)) and kinds.shape == (2,)
        has_numbers = all(
            each.dtype.kind == "f" and np.isfinite(each).all() for each in (weights, kinds)
        )
        if not (is_whole and has_numbers and terms == list(TERMS)):
            raise InputError(f"{path}: this model is damaged or needs other signs. Train it again.")
        return cls(weights, kinds, file)

    def write(self, path: Path, **about: Any) -> None:
        """Write the model to a file, with any facts `about` its training."""
        arrays = {"weights": self.weights, "kinds": self.kinds}
        write_model(path, KIND, {"terms": TERMS} | about, arrays)

    def score_dips(self, dips: MeasuredDips, time: CountedTime) -> list[Event]:
        """Return every dip with its confidence and its kind. Rates are taken over `time`."""
        return self._score(dips.events, dips.signs, _Surroundings.of(dips.events, time))

    def score_study(self, study: ScoredCandidates) -> list[Event]:
        """Return each candidate of a scored night with its confidence and its kind."""
        return self._score(study.events, study.signs, study.surroundings)

    def confidences(self, study: ScoredCandidates) -> Floats:
        """Return the confidence of each candidate of a scored night."""
        return np.array([event.confidence for event in self.score_study(study)], float)

    def _score(
        self, events: Sequence[Event], signs: Floats, surroundings: _Surroundings
    ) -> list[Event]:
        first, second = self.weights
        confidences = expit(_second_terms(signs, surroundings, first) @ second)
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
    first_terms = np.vstack([_first_terms(study.signs) for study in studies])
    first = _IS_EVENT.fit(first_terms, is_real, weights, start.weights[0])
    second_terms = np.vstack(
        [_second_terms(each.signs, each.surroundings, first) for each in studies]
    )
    second = _IS_EVENT.fit(second_terms, is_real, weights, start.weights[1])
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
    is_called_hypopnea = [kind_of(dip) == "hypopnea" for dips in scored_dips for dip in dips]
    return {
        "f1": float(by_event["f1"] or 0),
        "brier": float(np.mean((pooled - is_real) ** 2)),
        "index_bias": float(errors.mean()),
        "index_error": float(np.abs(errors).mean()),
        "right_side_15": float(is_same_side.mean()),
        "in_range": float(np.mean(in_range)),
        "apneas_as_hypopneas": np.sum(is_found_apnea & is_called_hypopnea)
        / max(is_found_apnea.sum(), 1),
    }


def _with_kind(dip: Event, apnea_chance: float) -> Event:
    """Return a dip with its kind. One that effort shows to be an apnea stays what it is."""
    if dip.type != "hypopnea" or apnea_chance < _HYPOPNEA_UNDER:
        return dip
    return with_type(dip, "apnea", "like_apnea" if apnea_chance >= _APNEA_FROM else OR_HYPOPNEA)


def _first_terms(signs: Floats) -> Floats:
    """Return an array of shape (candidates, terms), in the order of `TERMS`, with rates of 0."""
    return np.column_stack([signs, np.zeros((len(signs), 2)), np.ones(len(signs))])


def _second_terms(signs: Floats, surroundings: _Surroundings, first_weights: Floats) -> Floats:
    terms = _first_terms(signs)
    nearby, night = surroundings.rate_terms(expit(terms @ first_weights))
    terms[:, TERMS.index("nearby")] = nearby
    terms[:, TERMS.index("night")] = night
    return terms


def _kind_terms(signs: Floats, first_weights: Floats) -> Floats:
    return np.column_stack([_first_terms(signs) @ first_weights, np.ones(len(signs))])


def _is_scored_apnea(study: ScoredCandidates) -> Mask:
    return np.array([name not in ("", "hypopnea") for name in study.scored_types], bool)


def _fit_kinds(studies: Sequence[ScoredCandidates], first_weights: Floats, prior: Floats) -> Floats:
    """Return the third regression's weights.

    People differ widely in their share of apneas. So in each study, the apneas together count as
    much as the hypopneas do, and what is learned is what effort itself says.
    """
    tables = [np.empty((0, 2))]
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
