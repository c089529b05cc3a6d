"""From a night's entropy and event rates to probabilities of OSA severity.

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

from somnocam.core.arrays import Floats, Indices, Signal
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.errors import InputError
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.spans import block_means

KIND = "osa"
MIN_PEOPLE = 3  # on either side of each edge

STEP_S = 2
SCALES_S = tuple(range(STEP_S, 21, STEP_S))
ENTROPY_SETTINGS = {"order": 2, "relative_tolerance": 0.15, "window_s": 1800}
RATE_FEATURES = ("events_per_hour", "arousals_per_hour")
ACTIVITY_FEATURES, AMPLITUDE_FEATURES = (
    tuple(f"{series}_entropy_{scale_s}s" for scale_s in SCALES_S)
    for series in ("activity", "amplitude")
)
# The log of the depth, with a fixed tolerance, is the entropy that tells most on real breathing.
_SWING_SCALES_S, _SWING_TOLERANCE, _SWING_WINDOW_S = (8, 10, 12), 0.1, 600
SWING_FEATURES = tuple(f"swing_entropy_{scale_s}s" for scale_s in _SWING_SCALES_S)
ENTROPY_FEATURES = ACTIVITY_FEATURES + AMPLITUDE_FEATURES + SWING_FEATURES
FEATURES = RATE_FEATURES + ACTIVITY_FEATURES + SWING_FEATURES
# Those of version 0.2.0 are still measured, for the models that users trained with it.
FEATURES_0_2_0 = RATE_FEATURES + ACTIVITY_FEATURES + AMPLITUDE_FEATURES

_FOLDS = 5
_DOUBT = 0.02  # spread evenly over the severities, so that none is ever ruled out

OsaFeatures = Mapping[str, float]


def osa_features(
    activity: Signal, amplitude: Signal, events_per_hour: float, arousals_per_hour: float
) -> dict[str, float]:
    """The classifier's inputs, by name. The series are NaN wherever they should not count."""
    curves = [
        multiscale_entropy(
            block_means(series.values, round(STEP_S * series.rate_hz)),
            [scale_s // STEP_S for scale_s in SCALES_S],
            order=int(ENTROPY_SETTINGS["order"]),
            relative_tolerance=ENTROPY_SETTINGS["relative_tolerance"],
            window=int(ENTROPY_SETTINGS["window_s"]) // STEP_S,
        )
        for series in (activity, amplitude)
    ]
    swings = multiscale_entropy(
        np.log(block_means(amplitude.values, round(STEP_S * amplitude.rate_hz)) + 0.1),
        [scale_s // STEP_S for scale_s in _SWING_SCALES_S],
        tolerance=_SWING_TOLERANCE,
        window=_SWING_WINDOW_S // STEP_S,
    )
    values = [events_per_hour, arousals_per_hour, *np.concatenate([*curves, swings]).tolist()]
    return dict(zip(RATE_FEATURES + ENTROPY_FEATURES, values, strict=True))


@dataclass(frozen=True)
class OsaModel:
    """The fitted SVMs, with their calibration folded into plain weights."""

    features: tuple[str, ...]
    arrays: dict[str, Floats]
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "osa.npz") -> "OsaModel":
        file = read_model(path, KIND)
        names = tuple(file.about.get("features", ()))
        shapes = {
            name: array.shape for name, array in file.arrays.items() if np.isfinite(array).all()
        }
        expected = {
            "low": (len(names),),
            "high": (len(names),),
            "weights": (len(names), 3),
            "bias": (3,),
        }
        if (
            shapes != expected
            or set(names) - {*RATE_FEATURES, *ENTROPY_FEATURES}
            or file.about.get("entropy") != ENTROPY_SETTINGS
        ):
            raise InputError(
                f"{path}: this model is damaged or needs other features. Train it again."
            )
        return cls(names, file.arrays, file)

    @property
    def is_from_0_2_0(self) -> bool:
        """Whether it was fitted to results of version 0.2.0, whose event rates run lower."""
        return self.features == FEATURES_0_2_0

    def write(self, path: Path, **about: Any) -> None:
        settings = {"features": self.features, "entropy": ENTROPY_SETTINGS}
        write_model(path, KIND, settings | about, self.arrays)

    def probabilities(self, nights: Sequence[OsaFeatures]) -> Floats:
        """Shape (nights, 4), in the order of `SEVERITIES`."""
        table = _table(nights, self.features)
        # An entropy beyond any in training says more about the camera than about the sleeper.
        is_entropy = np.isin(self.features, ENTROPY_FEATURES)
        table = np.where(is_entropy, table.clip(self.arrays["low"], self.arrays["high"]), table)
        at_least = expit(table @ self.arrays["weights"] + self.arrays["bias"])
        at_least = -np.sort(-at_least, axis=1)
        bands = -np.diff(at_least, axis=1, prepend=1, append=0)
        return (1 - _DOUBT) * bands + _DOUBT / len(SEVERITIES)


def fit_osa(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> OsaModel:
    """Fit the model. Each edge needs two people on either side of it."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import PredefinedSplit, cross_val_predict
    from sklearn.svm import SVC

    table = _table(nights, features)
    mean, scale = table.mean(axis=0), np.maximum(table.std(axis=0), 0.05)
    # The many entropies are near copies of each other, so together they count as one feature.
    # Beside a rate they count as a third of one, or a small cohort would fit their noise.
    is_entropy = np.isin(features, ENTROPY_FEATURES)
    scale[is_entropy] *= np.sqrt(is_entropy.sum()) * (1 if is_entropy.all() else 3)
    standard, folds = (table - mean) / scale, PredefinedSplit(_folds(ahi, people))
    weights, biases = [], []
    for edge in SEVERITY_EDGES:
        labels = np.asarray(ahi) >= edge
        svm = SVC(kernel="linear", class_weight="balanced")
        # More events or arousals cannot mean less apnea: a rate that says so is fitting noise.
        is_backwards = np.isin(features, RATE_FEATURES) & (svm.fit(standard, labels).coef_[0] < 0)
        inputs = standard * ~is_backwards
        margins = cross_val_predict(svm, inputs, labels, cv=folds, method="decision_function")
        # Weighting each night by 10 loosens the penalty in a way that every version accepts.
        sigmoid = LogisticRegression().fit(margins[:, None], labels, np.full(len(labels), 10.0))
        slope, svm = max(sigmoid.coef_[0, 0], 0), svm.fit(inputs, labels)
        weights.append(slope * svm.coef_[0] / scale)
        biases.append(slope * svm.intercept_[0] + sigmoid.intercept_[0] - weights[-1] @ mean)
    low, high = np.percentile(table, [1, 99], axis=0)
    arrays = {"low": low, "high": high, "weights": np.transpose(weights), "bias": np.array(biases)}
    return OsaModel(tuple(features), arrays)


def cross_validate(
    nights: Sequence[OsaFeatures],
    ahi: Sequence[float],
    people: Sequence[str],
    features: Sequence[str] = FEATURES,
) -> dict[str, float]:
    """Scores over five folds, each night judged by a model that never met its person."""
    from sklearn.metrics import brier_score_loss, log_loss, recall_score, roc_auc_score

    _check_people(ahi, people)
    folds, probabilities = _folds(ahi, people), np.zeros((len(nights), len(SEVERITIES)))
    for fold in np.unique(folds):
        train, test = (np.flatnonzero(side).tolist() for side in (folds != fold, folds == fold))
        model = fit_osa(
            [nights[i] for i in train],
            [ahi[i] for i in train],
            [people[i] for i in train],
            features,
        )
        probabilities[test] = model.probabilities([nights[i] for i in test])
    bands, moderate_or_worse = np.digitize(ahi, SEVERITY_EDGES), probabilities[:, 2:].sum(axis=1)
    scores = {
        "severity_accuracy": np.mean(probabilities.argmax(axis=1) == bands),
        "log_loss": log_loss(bands, probabilities, labels=range(len(SEVERITIES))),
        "auc_15": roc_auc_score(bands >= 2, moderate_or_worse),
        "sensitivity_15": recall_score(bands >= 2, moderate_or_worse >= 0.5),
        "specificity_15": recall_score(bands < 2, moderate_or_worse < 0.5),
        "brier_15": brier_score_loss(bands >= 2, moderate_or_worse),
    }
    return {name: float(score) for name, score in scores.items()}


def _table(nights: Sequence[OsaFeatures], features: Sequence[str]) -> Floats:
    table = np.array([[night[name] for name in features] for night in nights], float)
    # The root evens out counting noise, and the offset keeps one event from looming over none.
    is_rate = np.isin(features, RATE_FEATURES)
    table[:, is_rate] = np.sqrt(table[:, is_rate] + 5)
    return table


def _ahi_by_person(ahi: Sequence[float], people: Sequence[str]) -> tuple[Floats, Indices]:
    _, person = np.unique(people, return_inverse=True)
    return np.bincount(person, ahi) / np.bincount(person), person


def _folds(ahi: Sequence[float], people: Sequence[str]) -> Indices:
    """Deal people into folds in order of AHI, so that every fold spans the severities."""
    means, person = _ahi_by_person(ahi, people)
    return (np.argsort(np.argsort(means, kind="stable")) % _FOLDS)[person]


def _check_people(ahi: Sequence[float], people: Sequence[str]) -> None:
    means, _ = _ahi_by_person(ahi, people)
    for edge in SEVERITY_EDGES:
        below, above = np.sum(means < edge), np.sum(means >= edge)
        if min(below, above) < MIN_PEOPLE:
            raise InputError(
                f"Training needs {MIN_PEOPLE} people on either side of AHI {edge}, and has {below} "
                f"below and {above} at or above it. Add more people's nights."
            )
