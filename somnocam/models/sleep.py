"""From the signs of wake to each epoch's probability of sleep.

A logistic regression weighs each epoch's signs. A hidden Markov model of two states then smooths
that evidence over the night.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import logit

from somnocam.core.arrays import Floats, Mask
from somnocam.errors import InputError
from somnocam.models.regression import INTERCEPT, Regression, are_weights
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.markov import state_posteriors
from somnocam.signals.sleep.wake_signs import WAKE_SIGNS

KIND = "sleep"
TERMS = (*WAKE_SIGNS, INTERCEPT)

_FOR_SLEEP = {"cycle", "moves_show"}
_REGRESSION = Regression(TERMS, 20, in_favour=set(WAKE_SIGNS) - _FOR_SLEEP, against=_FOR_SLEEP)
# Judgement: from sleep and from wake, the chances of each in the next epoch. Sleep then lasts about
# half an hour, and wake about twelve minutes.
_TRANSITIONS = np.array([[0.985, 0.015], [0.04, 0.96]])
# Judgement: a sign spans a few epochs, so each counts for this share of independent evidence.
_EVIDENCE_SHARE = 0.4
_USUAL_WAKE_SHARE = 0.2  # Fit: in the training nights.
# Judgement: an epoch with this chance of wake is no evidence. It is above the usual share, because
# sleep that is taken for wake can hide apnea.
_NEUTRAL_CHANCE = 0.26
_LEAST_PROBABILITY = 0.001


@dataclass(frozen=True)
class StagedEpochs:
    """One night's epochs, with a technician's sleep and wake.

    Attributes
    ----------
    signs
        Of shape (epochs, signs), in the order of `WAKE_SIGNS`.
    is_known
        Whether an epoch is usable and has a stage.
    weight
        How much each epoch counts in fitting.
    """

    person: str
    signs: Floats
    is_awake: Mask
    is_known: Mask
    weight: float = 1.0


@dataclass(frozen=True)
class SleepModel:
    """The model that tells sleep from wake. `weights` give the log odds of wake, by `TERMS`."""

    weights: Floats
    file: ModelFile | None = None

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "sleep.npz") -> Self:
        """Read a model's file, which by default is the shipped one."""
        file = read_model(path, KIND)
        weights = file.arrays.get("weights", np.empty(0))
        has_our_terms = file.about.get("terms") == list(TERMS)
        if not (has_our_terms and are_weights(weights, (len(TERMS),))):
            raise InputError(f"{path}: this model is damaged or needs other signs. Train it again.")
        return cls(weights, file)

    def write(self, path: Path, **about: Any) -> None:
        """Write the model to a file, with any facts `about` its training."""
        write_model(path, KIND, {"terms": TERMS} | about, {"weights": self.weights})

    def sleep_probabilities(self, signs: Floats, stated_wake: Mask | bool = False) -> Floats:
        """Return each epoch's probability of sleep. It is 0 only in `stated_wake`."""
        log_odds = _design_matrix(signs) @ self.weights
        for_wake = _EVIDENCE_SHARE * (log_odds - logit(_NEUTRAL_CHANCE))
        log_evidence = np.column_stack([np.zeros(len(signs)), for_wake])
        asleep = state_posteriors(log_evidence, _TRANSITIONS)[:, 0]
        return np.where(stated_wake, 0, np.maximum(asleep, _LEAST_PROBABILITY))


def fit_sleep(nights: Sequence[StagedEpochs], start: SleepModel | None = None) -> SleepModel:
    """Fit by penalised likelihood. Weights that the nights say little about stay near `start`.

    Wake is weighted to its usual share, so that the nights' own share does not move the threshold.
    """
    table = np.vstack([_design_matrix(night.signs)[night.is_known] for night in nights])
    is_awake = np.concatenate([night.is_awake[night.is_known] for night in nights])
    weights = np.concatenate(
        [np.full(night.is_known.sum(), float(night.weight)) for night in nights]
    )
    wake_share = np.average(is_awake, weights=weights).clip(0.01, 0.99)
    weights[is_awake] *= _USUAL_WAKE_SHARE / wake_share
    weights[~is_awake] *= (1 - _USUAL_WAKE_SHARE) / (1 - wake_share)
    prior = np.zeros(len(TERMS)) if start is None else start.weights
    return SleepModel(_REGRESSION.fit(table, is_awake, weights, prior))


def sleep_agreement(
    nights: Sequence[StagedEpochs], probabilities: Sequence[Floats]
) -> dict[str, float]:
    """Return Cohen's kappa over the known epochs, and the share of each state that is found."""
    from sklearn.metrics import cohen_kappa_score, recall_score

    is_known = np.concatenate([night.is_known for night in nights])
    is_awake = np.concatenate([night.is_awake for night in nights])[is_known]
    seems_awake = np.concatenate(probabilities)[is_known] < 0.5
    return {
        "kappa": float(cohen_kappa_score(is_awake, seems_awake)),
        "sleep_found": float(recall_score(~is_awake, ~seems_awake)),
        "wake_found": float(recall_score(is_awake, seems_awake)),
    }


def _design_matrix(signs: Floats) -> Floats:
    return np.column_stack([signs, np.ones(len(signs))])
