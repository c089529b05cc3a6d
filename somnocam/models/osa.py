"""Turn a night's entropies and event rates into probabilities of OSA severity.

Gederi and Clifford (2012) gave the multiscale entropy of motion to an SVM. We add the entropy of
breath depth and the rates of events and arousals, and give four severities.

Severity is ordered, so there are three linear SVMs, for an AHI of at least 5, 15 and 30. Each is
calibrated by a sigmoid (Platt) fitted on people that it was not trained on, and the four
probabilities are the differences between the three.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.counting import severity_band
from somnocam.errors import InputError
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
_SMOOTHING = 0.02  # Judgement: spread evenly over the severities, so that none is ever ruled out
_RATE_OFFSET = 5  # Judgement: events an hour, so that one event does not loom over none
_MIN_FEATURE_SD = 0.05  # Judgement: a feature that hardly varies is not magnified

OsaFeatures = Mapping[str, float]


def osa_features(
    activity: Signal, amplitude: Signal, events_per_hour: float, arousals_per_hour: float
) -> dict[str, float]:
    """Return the classifier's inputs by name. The series are NaN wherever they should not count."""
    depths = _step_means(amplitude)
    swing_curve = multiscale_entropy(
        np.log(depths + _SWING_DEPTH_OFFSET),
        [scale_s // STEP_S for scale_s in _SWING_SCALES_S],
        tolerance=_SWING_TOLERANCE,
        window=_SWING_WINDOW_S // STEP_S,
    )
    values = [events_per_hour, arousals_per_hour]
    values += _entropy_curve(_step_means(activity)).tolist()
    values += _entropy_curve(depths).tolist()
    values += swing_curve.tolist()
    return dict(zip(RATE_FEATURES + ENTROPY_FEATURES, values, strict=True))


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
    """The fitted SVMs, with their calibration folded into plain weights.

    `arrays` holds "weights" (features, 3) and "bias" (3,), and each feature's range in training as
    "low" and "high" (features,).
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
        table = _feature_table(nights, self.features)
        # An entropy beyond any in training says more about the camera than about the sleeper.
        is_entropy = np.isin(self.features, ENTROPY_FEATURES)
        clipped = table.clip(self.arrays["low"], self.arrays["high"])
        table = np.where(is_entropy, clipped, table)
        at_least = expit(table @ self.arrays["weights"] + self.arrays["bias"])
        at_least = -np.sort(-at_least, axis=1)  # a higher AHI can be no likelier than a lower one
        severities = -np.diff(at_least, axis=1, prepend=1, append=0)
        return (1 - _SMOOTHING) * severities + _SMOOTHING / len(SEVERITIES)


def fit_osa(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> OsaModel:
    """Return a model fitted to these nights. Each edge needs two people on either side of it."""
    table = _feature_table(nights, features)
    mean = table.mean(axis=0)
    scale = np.maximum(table.std(axis=0), _MIN_FEATURE_SD)
    # The many entropies are near copies of each other, so together they count as one feature.
    # Beside a rate they count as a third of one, or a small cohort would fit their noise.
    is_entropy = np.isin(features, ENTROPY_FEATURES)
    discount = 1 if is_entropy.all() else 3
    scale[is_entropy] *= np.sqrt(is_entropy.sum()) * discount
    standardized = (table - mean) / scale

    is_rate = np.isin(features, RATE_FEATURES)
    folds = _folds_by_person(ahi, people)
    weights = []
    biases = []
    for edge in SEVERITY_EDGES:
        has_edge = np.asarray(ahi) >= edge
        coefficients, intercept = _fit_calibrated_svm(standardized, has_edge, is_rate, folds)
        edge_weights = coefficients / scale
        weights.append(edge_weights)
        biases.append(intercept - edge_weights @ mean)
    low, high = np.percentile(table, [1, 99], axis=0)
    arrays = {"low": low, "high": high, "weights": np.transpose(weights), "bias": np.array(biases)}
    return OsaModel(tuple(features), arrays)


def _fit_calibrated_svm(
    table: Floats, labels: Mask, is_rate: Mask, folds: Indices
) -> tuple[Floats, float]:
    """Return the coefficients (features,) and the intercept that give the labels' log odds."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import PredefinedSplit, cross_val_predict
    from sklearn.svm import SVC

    svm = SVC(kernel="linear", class_weight="balanced")
    # More events or arousals cannot mean less apnea: a rate that says so is fitting noise.
    is_backwards = is_rate & (svm.fit(table, labels).coef_[0] < 0)
    inputs = np.where(is_backwards, 0, table)

    split = PredefinedSplit(folds)
    margins = cross_val_predict(svm, inputs, labels, cv=split, method="decision_function")
    # Weighting each night by 10 loosens the penalty in a way that every version accepts.
    sigmoid = LogisticRegression().fit(margins[:, None], labels, np.full(len(labels), 10.0))
    slope = max(sigmoid.coef_[0, 0], 0)
    svm.fit(inputs, labels)
    return slope * svm.coef_[0], slope * svm.intercept_[0] + sigmoid.intercept_[0]


def cross_validate(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> dict[str, float]:
    """Return scores over five folds, with each night judged by a model that never met its person.

    Those that end in "_15" are for an AHI of 15 or more.
    """
    from sklearn.metrics import brier_score_loss, log_loss, recall_score, roc_auc_score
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
    table[:, is_rate] = np.sqrt(table[:, is_rate] + _RATE_OFFSET)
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
