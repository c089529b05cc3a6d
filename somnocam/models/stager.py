"""Sleep stages from one EEG channel: a density for each stage, and a Markov chain over them.

After Kang et al., IEEE Transactions on Biomedical Engineering 65 (2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import STAGES
from somnocam.errors import InputError
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.markov import state_posteriors, viterbi_path
from somnocam.signals.sleep.eeg import BANDS_HZ, band_features

KIND = "stager"
MOST_EPOCHS, FEWEST_EPOCHS = 4000, 30  # of each stage
FEWEST_BANDS = 7
_POLISHES = 20
_EPOCHS_FOR_TINT = 120  # fewer may all be of one stage, so they give little more than the gain
_UNLIKE_EEG = 35  # how far a tint may differ between bands; white noise is at about 50
_SETTINGS = {"bands_hz": BANDS_HZ.tolist(), "stages": list(STAGES)}
_INITIAL = np.array([0.96, 0.01, 0.01, 0.01, 0.01])  # a study starts awake, but an excerpt need not


class ScoredEeg(NamedTuple):
    """One night's band levels, and its stages as indices, with -1 for none."""

    person: str
    levels: Floats
    stages: Indices
    in_microvolts: bool


class Staging(NamedTuple):
    """Each epoch's stage as an index, or -1 without EEG, and the five probabilities."""

    stages: Indices
    probabilities: Floats


@dataclass(frozen=True)
class Stager:
    """The training epochs themselves, since the bands to use depend on the night to be staged.

    Attributes
    ----------
    levels, stages
        Of each training epoch.
    tints
        What to take from each epoch's levels to make its night look like the average one.
    in_microvolts
        Whether the levels of all those nights are on one scale.
    """

    levels: Floats
    stages: Indices
    tints: Floats
    transitions: Floats
    in_microvolts: bool
    people: int
    file: ModelFile | None = None

    @classmethod
    def fit(cls, nights: Sequence[ScoredEeg], transitions: Floats | None = None) -> "Stager":
        """Without `transitions`, they are counted in these nights."""
        levels, stages = (np.concatenate([night[part] for night in nights]) for part in (1, 2))
        stages = np.where(np.isfinite(levels[:, 1]), stages, -1)
        kept, lengths = sample_stages(stages), [len(night.stages) for night in nights]
        tints = _tints(levels, stages, np.repeat(np.arange(len(nights)), lengths))
        return cls(
            levels[kept],
            stages[kept],
            tints[kept],
            count_transitions([n.stages for n in nights]) if transitions is None else transitions,
            all(night.in_microvolts for night in nights),
            len({night.person for night in nights}),
        )

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "stager.npz") -> "Stager":
        file = read_model(path, KIND)
        try:
            arrays = [file.arrays[name] for name in ("levels", "stages", "tints", "transitions")]
            levels, stages, tints, transitions = arrays
            about = bool(file.about["in_microvolts"]), int(file.about["people"])
            is_sound = (
                all(file.about[key] == value for key, value in _SETTINGS.items())
                and levels.shape == tints.shape == (len(stages), len(BANDS_HZ) - 1)
                and np.bincount(stages, minlength=len(STAGES)).min() >= FEWEST_EPOCHS
                and transitions.shape == (len(STAGES),) * 2
            )
        except (KeyError, ValueError, TypeError):
            is_sound = False
        if not is_sound:
            raise InputError(f"{path}: this model is damaged or needs other bands. Train it again.")
        return cls(levels.astype(float), stages, tints, transitions, *about, file)

    def write(self, path: Path, **about: Any) -> None:
        known = {"in_microvolts": self.in_microvolts, "people": self.people}
        arrays: dict[str, NDArray[np.generic]] = {
            "levels": self.levels.astype(np.float32),
            "stages": self.stages.astype(np.int8),
            "tints": self.tints.astype(np.float32),
            "transitions": self.transitions,
        }
        write_model(path, KIND, _SETTINGS | known | about, arrays)

    def stage(self, levels: Floats, *, in_microvolts: bool, density: str = "kde") -> Staging:
        """Use the bands that both have. Unless both are in microvolts, tints are taken out.

        A night's *tint* is what its gain, filters and electrode sites add to each band. It is
        estimated from the night itself, which must therefore hold some sleep.

        The probabilities take epochs to be independent given their stage, so they are too sure.
        """
        present = np.isfinite(levels[:, 1])
        bands = np.asarray(np.isfinite(np.vstack([self.levels, levels[present]])).all(axis=0))
        nothing = Staging(np.full(len(levels), -1), np.full((len(levels), len(STAGES)), np.nan))
        if not present.any() or bands.sum() < FEWEST_BANDS:
            return nothing
        known, own = self.levels, levels
        if not (in_microvolts and self.in_microvolts):
            known = known - self.tints
            if (tint := self._tint(known, levels, bands, density)) is None:
                return nothing
            own = levels - tint
        evidence = self._evidence(known, own, bands, density)
        return Staging(
            np.where(present, viterbi_path(evidence, self.transitions, _INITIAL), -1),
            np.where(
                present[:, None], state_posteriors(evidence, self.transitions, _INITIAL), np.nan
            ),
        )

    def _tint(self, known: Floats, levels: Floats, bands: Mask, density: str) -> Floats | None:
        """Staging and measuring the tint need each other, so they take turns. None if not EEG."""
        present, usual = np.isfinite(levels[:, 1]), _by_stage(known, self.stages)
        shaped = min(present.sum() / _EPOCHS_FOR_TINT, 1) ** 2

        def tempered(tint: Floats) -> Floats:
            return shaped * tint + (1 - shaped) * np.median(tint[bands])

        tint = np.median(levels[present], axis=0) - np.median(known, axis=0)
        for each in ("gaussian", "gaussian", "gaussian", density):
            evidence = self._evidence(known, levels - tempered(tint), bands, each)
            path = viterbi_path(evidence, self.transitions, _INITIAL)
            tint = np.median((levels - usual[path])[present], axis=0)
        return None if np.ptp(tint[bands]) > _UNLIKE_EEG else tempered(tint)

    def _evidence(self, known: Floats, levels: Floats, bands: Mask, density: str) -> Floats:
        """An epoch without EEG speaks for no stage."""
        present, evidence = np.isfinite(levels[:, 1]), np.zeros((len(levels), len(STAGES)))
        features = band_features(known, bands), band_features(levels[present], bands)
        evidence[present] = log_densities(features[0], self.stages, features[1], density)
        return evidence


def log_densities(known: Floats, stages: Indices, features: Floats, density: str = "kde") -> Floats:
    """Under each stage's density: "kde" with Scott's rule, or one fitted "gaussian"."""
    # A trace of noise keeps a feature that never varies from making the covariance singular.
    known = known + 1e-6 * np.random.default_rng(0).standard_normal(known.shape)
    columns = []
    for own in (known[stages == stage] for stage in range(len(STAGES))):
        if density == "kde":
            columns.append(stats.gaussian_kde(own.T, "scott").logpdf(features.T))
        else:
            fitted = stats.multivariate_normal(own.mean(axis=0), np.cov(own.T), allow_singular=True)
            columns.append(np.atleast_1d(fitted.logpdf(features)))
    return np.transpose(columns)


def sample_stages(stages: Indices, most: int = MOST_EPOCHS) -> Indices:
    """Up to `most` epochs of each stage, evenly spread."""
    kept = []
    for stage, name in enumerate(STAGES):
        (own,) = np.nonzero(stages == stage)
        if len(own) < FEWEST_EPOCHS:
            raise InputError(
                f"Training needs {FEWEST_EPOCHS} epochs of {name}, and has {len(own)}. Add nights."
            )
        kept.append(own[np.linspace(0, len(own) - 1, min(len(own), most)).astype(int)])
    return np.concatenate(kept)


def count_transitions(hypnograms: Sequence[Indices]) -> Floats:
    """The chance of each stage after each. One of each is assumed, so that none is impossible."""
    counts = np.ones((len(STAGES),) * 2)
    for stages in hypnograms:
        scored = (stages[:-1] >= 0) & (stages[1:] >= 0)
        np.add.at(counts, (stages[:-1][scored], stages[1:][scored]), 1)
    return counts / counts.sum(axis=1, keepdims=True)


def _tints(levels: Floats, stages: Indices, nights: Indices) -> Floats:
    """Split the levels into a part for each stage and a part for each night (median polish)."""
    tints, scored = np.zeros_like(levels), stages >= 0
    for own in (scored & (nights == night) for night in np.unique(nights[scored])):
        tints[own] = np.median(levels[own, 1:FEWEST_BANDS])
    for _ in range(_POLISHES):
        residuals = levels - _by_stage(levels - tints, stages)[stages]
        for own in (scored & (nights == night) for night in np.unique(nights[scored])):
            tints[own] = np.median(residuals[own], axis=0)
    return tints


def _by_stage(levels: Floats, stages: Indices) -> Floats:
    return np.array([np.median(levels[stages == stage], axis=0) for stage in range(len(STAGES))])
