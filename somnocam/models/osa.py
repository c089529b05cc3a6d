"""Turn a night's entropies and event rates into probabilities of OSA severity.

Gederi and Clifford (2012) gave the multiscale entropy of motion to an SVM. We add the entropy of
breath depth and the rates of events and arousals, and give four severities.

A linear support vector regression estimates the AHI. How far it errs on people that it was not
trained on gives the spread of an `AhiDistribution` around that estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.counting import HOUR_S, EventIndex, severity_band
from somnocam.errors import InputError
from somnocam.models import severity
from somnocam.models.severity import EDGE_ROOTS, AhiDistribution, to_root
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.spans import block_means

KIND = "osa"
MIN_PEOPLE = 3  # Judgement: on either side of each edge, so that every fold keeps both classes

# Judgement: entropy is taken of 2 s means over the counted time, at scales of 2-20 s.
STEP_S = 2
SCALES_S = tuple(range(STEP_S, 21, STEP_S))
# Costa et al. 2002: m = 2, and r = 0.15 SD fixed at the first scale.
# Judgement: entropy is averaged over half hours, so that it does not depend on the night's length.
ENTROPY_SETTINGS = {"order": 2, "relative_tolerance": 0.15, "window_s": 1800}
# Fit: the best of thirty entropies on eight people's real breathing (docs/accuracy.md). A tolerance
# that follows the SD hides how much the depth swings, which is what marks apnea. So the swing
# entropy is that of the log of the depth, with a fixed tolerance.
_SWING_SCALES_S = (8, 10, 12)
_SWING_TOLERANCE = 0.1
_SWING_WINDOW_S = 600
_SWING_DEPTH_OFFSET = 0.1  # Judgement: it keeps the log finite in a pause

RATE_FEATURES = ("events_per_hour", "arousals_per_hour")
ACTIVITY_FEATURES = tuple(f"activity_entropy_{scale_s}s" for scale_s in SCALES_S)
AMPLITUDE_FEATURES = tuple(f"amplitude_entropy_{scale_s}s" for scale_s in SCALES_S)
SWING_FEATURES = tuple(f"swing_entropy_{scale_s}s" for scale_s in _SWING_SCALES_S)
ENTROPY_FEATURES = ACTIVITY_FEATURES + AMPLITUDE_FEATURES + SWING_FEATURES
FEATURES = RATE_FEATURES + ACTIVITY_FEATURES + SWING_FEATURES
# Those of version 0.2.0 are still measured, for the models that users trained with it.
FEATURES_0_2_0 = RATE_FEATURES + ACTIVITY_FEATURES + AMPLITUDE_FEATURES

_FOLDS = 5  # Judgement
# Fit: a night with almost no dips is surer than any other. So the spread is fitted at these two
# estimates, in events an hour, and is even on either side of them.
_SPREAD_KNOTS = to_root([1.5, 4])
_SVM_COST = 5  # Judgement: with less, a dozen people's event rates are shrunk towards their mean.
_USUAL_SPREAD = 0.45  # Fit: on composed nights. A small cohort's spread stays near it.
_USUAL_SPREAD_NIGHTS = 5  # Judgement: it counts as this many nights.
_MIN_FEATURE_SD = 0.05  # Judgement: a feature that hardly varies is not magnified

OsaFeatures = Mapping[str, float]


def rate_features(index: EventIndex) -> dict[str, float]:
    """Return the classifier's inputs that any sensor gives. The hours set only its spread."""
    return {"events_per_hour": index.per_hour, "hours": index.seconds / HOUR_S}


def camera_features(
    activity: Signal, amplitude: Signal, arousals_per_hour: float
) -> dict[str, float]:
    """Return the further inputs of a camera. The series are NaN wherever they should not count."""
    curves = [_entropy_curve(_step_means(series)) for series in (activity, amplitude)]
    names = ACTIVITY_FEATURES + AMPLITUDE_FEATURES
    entropies = dict(zip(names, np.concatenate(curves).tolist(), strict=True))
    return {"arousals_per_hour": arousals_per_hour} | entropies | swing_features(amplitude)


def swing_features(amplitude: Signal) -> dict[str, float]:
    """Return the entropy of the swings in the depth of breathing."""
    curve = multiscale_entropy(
        np.log(_step_means(amplitude) + _SWING_DEPTH_OFFSET),
        [scale_s // STEP_S for scale_s in _SWING_SCALES_S],
        tolerance=_SWING_TOLERANCE,
        window=_SWING_WINDOW_S // STEP_S,
    )
    return dict(zip(SWING_FEATURES, curve.tolist(), strict=True))


def _step_means(series: Signal) -> Floats:
    return block_means(series.values, round(STEP_S * series.rate_hz))


def _entropy_curve(step_means: Floats) -> Floats:
    """Return the sample entropy at each of `SCALES_S`."""
    return multiscale_entropy(
        step_means,
        [scale_s // STEP_S for scale_s in SCALES_S],
        order=int(ENTROPY_SETTINGS["order"]),
        relative_tolerance=ENTROPY_SETTINGS["relative_tolerance"],
        window=int(ENTROPY_SETTINGS["window_s"]) // STEP_S,
    )


@dataclass(frozen=True)
class OsaModel:
    """The fitted SVM, as plain weights.

    `arrays` holds "weights" (features, 3) and "bias" (3,), which give the estimate's distance from
    each edge between severities, and each feature's range in training as "low" and "high"
    (features,). "spread" (2,) is the spread of a long night at each of `_SPREAD_KNOTS`. A model of
    an earlier release lacks it, and its weights give the log odds themselves.
    """

    features: tuple[str, ...]
    arrays: dict[str, Floats]
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "osa.npz") -> "OsaModel":
        """Return the model in a file, which by default is the shipped one."""
        file = read_model(path, KIND)
        names = tuple(file.about.get("features", ()))
        finite_shapes = {
            name: array.shape for name, array in file.arrays.items() if np.isfinite(array).all()
        }
        expected_shapes = {
            "low": (len(names),),
            "high": (len(names),),
            "weights": (len(names), 3),
            "bias": (3,),
        }
        if "spread" in file.arrays:
            expected_shapes["spread"] = _SPREAD_KNOTS.shape
        has_known_features = set(names) <= set(RATE_FEATURES + ENTROPY_FEATURES)
        has_same_entropy = file.about.get("entropy") == ENTROPY_SETTINGS
        if finite_shapes != expected_shapes or not has_known_features or not has_same_entropy:
            raise InputError(
                f"{path}: this model is damaged or needs other features. Train it again."
            )
        return cls(names, file.arrays, file)

    @property
    def is_from_0_2_0(self) -> bool:
        """Whether it was fitted to results of version 0.2.0, whose event rates run lower."""
        return self.features == FEATURES_0_2_0

    def write(self, path: Path, **about: Any) -> None:
        """Write the model, with `about` added to its description."""
        settings = {"features": self.features, "entropy": ENTROPY_SETTINGS}
        write_model(path, KIND, settings | about, self.arrays)

    def probabilities(self, nights: Sequence[OsaFeatures]) -> Floats:
        """Return each severity's probability, as (nights, 4) in the order of `SEVERITIES`."""
        distances = self._distances(_feature_table(nights, self.features))
        if "spread" not in self.arrays:
            return severity.severities_from(distances)
        centres = distances[:, 0] + EDGE_ROOTS[0]
        hours = np.array([night["hours"] for night in nights])
        spreads = _spreads(centres, hours, self.arrays["spread"])
        return severity.severities_from(distances / spreads[:, None])

    def distribution(self, night: OsaFeatures) -> AhiDistribution:
        """Return how likely each AHI is in one night."""
        (distances,) = self._distances(_feature_table([night], self.features))
        if "spread" not in self.arrays:
            return AhiDistribution.from_severities(severity.severities_from(distances))
        centre = distances[0] + EDGE_ROOTS[0]
        return AhiDistribution(
            centre, float(_spreads(centre, night["hours"], self.arrays["spread"]))
        )

    def _distances(self, table: Floats) -> Floats:
        # An entropy beyond any in training says more about the camera than about the sleeper.
        is_entropy = np.isin(self.features, ENTROPY_FEATURES)
        clipped = table.clip(self.arrays["low"], self.arrays["high"])
        table = np.where(is_entropy, clipped, table)
        # A feature that a night lacks takes the middle of its range.
        table = np.where(np.isnan(table), (self.arrays["low"] + self.arrays["high"]) / 2, table)
        return table @ self.arrays["weights"] + self.arrays["bias"]


def fit_osa(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> OsaModel:
    """Return a model fitted to these nights. A feature may be NaN in some of them."""
    from sklearn.model_selection import PredefinedSplit

    table = _feature_table(nights, features)
    low, high = np.nanpercentile(table, [1, 99], axis=0)
    scale = np.maximum(np.nanstd(table, axis=0), _MIN_FEATURE_SD)
    table = np.where(np.isnan(table), (low + high) / 2, table)
    mean = table.mean(axis=0)
    # The many entropies are near copies of each other, so together they count as one feature.
    # Beside a rate they count as a third of one, or a small cohort would fit their noise.
    is_entropy = np.isin(features, ENTROPY_FEATURES)
    discount = 1 if is_entropy.all() else 3
    scale[is_entropy] *= np.sqrt(is_entropy.sum()) * discount
    standardized = (table - mean) / scale

    roots = to_root(ahi)
    hours = np.array([night["hours"] for night in nights])
    # Each person counts once, and their nights share that by their hours.
    _, person_of_night = np.unique(people, return_inverse=True)
    weights = hours / np.bincount(person_of_night, hours)[person_of_night]
    is_rate = np.isin(features, RATE_FEATURES)
    held_out = np.zeros(len(nights))
    for train, test in PredefinedSplit(_folds_by_person(ahi, people)).split():
        slopes, intercept = _fit_svm(standardized[train], roots[train], weights[train], is_rate)
        held_out[test] = standardized[test] @ slopes + intercept

    slopes, intercept = _fit_svm(standardized, roots, weights, is_rate)
    slopes = slopes / scale
    arrays = {
        "low": low,
        "high": high,
        "weights": np.tile(slopes[:, None], len(EDGE_ROOTS)),
        "bias": intercept - slopes @ mean - EDGE_ROOTS,
        "spread": _fit_spread(held_out, roots, hours),
    }
    return OsaModel(tuple(features), arrays)


def _fit_svm(table: Floats, roots: Floats, weights: Floats, is_rate: Mask) -> tuple[Floats, float]:
    """Return the slopes (features,) and the intercept that estimate the root of the AHI."""
    from sklearn.svm import SVR

    svm = SVR(kernel="linear", C=_SVM_COST)
    # More events or arousals cannot mean less apnea: a rate that says so is fitting noise.
    is_backwards = is_rate & (svm.fit(table, roots, weights).coef_[0] < 0)
    svm.fit(np.where(is_backwards, 0, table), roots, weights)
    return svm.coef_[0], float(svm.intercept_[0])


def _fit_spread(estimates: Floats, roots: Floats, hours: Floats) -> Floats:
    """Return the likeliest spread at each of `_SPREAD_KNOTS`, from people left out."""

    def loss(at_knots: Floats) -> float:
        spreads = _spreads(estimates, hours, at_knots)
        log_likelihood = stats.logistic.logpdf(roots, estimates, spreads).sum()
        return _USUAL_SPREAD_NIGHTS * np.sum(np.log(at_knots / _USUAL_SPREAD) ** 2) - log_likelihood

    start = np.full(len(_SPREAD_KNOTS), _USUAL_SPREAD)
    bounds = [(severity.NARROWEST_SPREAD, severity.WIDEST_SPREAD)] * len(start)
    return optimize.minimize(loss, start, bounds=bounds).x


def _spreads(centres: Floats, hours: Floats | float, at_knots: Floats) -> Floats:
    return severity.total_spread(np.interp(centres, _SPREAD_KNOTS, at_knots), hours)


def cross_validate(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> dict[str, float]:
    """Return scores over five folds, each night by a model that never met its person."""
    from sklearn.model_selection import PredefinedSplit

    _check_enough_people(ahi, people)
    probabilities = np.zeros((len(nights), len(SEVERITIES)))
    for train, test in PredefinedSplit(_folds_by_person(ahi, people)).split():
        model = fit_osa(
            [nights[index] for index in train],
            [ahi[index] for index in train],
            [people[index] for index in train],
            features,
        )
        probabilities[test] = model.probabilities([nights[index] for index in test])

    return score_probabilities(probabilities, ahi)


def score_probabilities(probabilities: Floats, ahi: Sequence[float]) -> dict[str, float]:
    """Return how well the severities' probabilities, as (nights, 4), fit the nights' AHIs.

    The scores that end in "_15" are for an AHI of 15 or more.
    """
    from sklearn.metrics import brier_score_loss, log_loss, recall_score, roc_auc_score

    severities = np.array([SEVERITIES.index(severity_band(value)) for value in ahi])
    has_15 = severities >= 2
    probability_15 = probabilities[:, 2:].sum(axis=1)
    scores = {
        "severity_accuracy": np.mean(probabilities.argmax(axis=1) == severities),
        "log_loss": log_loss(severities, probabilities, labels=range(len(SEVERITIES))),
        "auc_15": roc_auc_score(has_15, probability_15),
        "sensitivity_15": recall_score(has_15, probability_15 >= 0.5),
        "specificity_15": recall_score(~has_15, probability_15 < 0.5),
        "brier_15": brier_score_loss(has_15, probability_15),
    }
    return {name: float(score) for name, score in scores.items()}


def _feature_table(nights: Sequence[OsaFeatures], features: Sequence[str]) -> Floats:
    """Return the features as (nights, features). Rates become roots, to even out counting noise."""
    table = np.array([[night[name] for name in features] for night in nights], float)
    is_rate = np.isin(features, RATE_FEATURES)
    table[:, is_rate] = to_root(table[:, is_rate])
    return table


def _ahi_by_person(ahi: Sequence[float], people: Sequence[str]) -> tuple[Floats, Indices]:
    """Return each person's mean AHI, and the index of each night's person."""
    _, person_of_night = np.unique(people, return_inverse=True)
    means = np.bincount(person_of_night, ahi) / np.bincount(person_of_night)
    return means, person_of_night


def _folds_by_person(ahi: Sequence[float], people: Sequence[str]) -> Indices:
    """Return each night's fold. People are taken in order of AHI, so each spans the severities."""
    means, person_of_night = _ahi_by_person(ahi, people)
    ranks = np.argsort(np.argsort(means, kind="stable"))
    return (ranks % _FOLDS)[person_of_night]


def _check_enough_people(ahi: Sequence[float], people: Sequence[str]) -> None:
    means, _ = _ahi_by_person(ahi, people)
    for edge in SEVERITY_EDGES:
        below = np.sum(means < edge)
        above = np.sum(means >= edge)
        if min(below, above) < MIN_PEOPLE:
            raise InputError(
                f"Training needs {MIN_PEOPLE} people on either side of AHI {edge}, and has {below} "
                f"below and {above} at or above it. Add more people's nights."
            )
