"""Stage sleep from one EEG channel, with a density for each stage and a Markov chain over them.

This follows Kang et al., IEEE Transactions on Biomedical Engineering 65 (2018). We add a night's
*spectral offset*: what its gain, filters and electrode sites add to each band's level.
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
MAX_EPOCHS_PER_STAGE = 4000  # Judgement: the cost of a kernel density grows with its epochs
MIN_EPOCHS_PER_STAGE = 30  # Judgement
MIN_BANDS = 7  # Judgement
_MEDIAN_POLISH_ROUNDS = 20  # Judgement
# Judgement: fewer epochs may all be of one stage, so they give little more than the gain.
_EPOCHS_FOR_OFFSET = 120
# Judgement: how far a spectral offset may differ between bands. White noise is at about 50.
_MAX_OFFSET_RANGE = 35
# Judgement: a study starts awake, but an excerpt need not.
_FIRST_STAGE_PRIOR = np.array([0.96, 0.01, 0.01, 0.01, 0.01])
_SETTINGS = {"bands_hz": BANDS_HZ.tolist(), "stages": list(STAGES)}


class ScoredEeg(NamedTuple):
    """One night's band levels (epochs, bands), and its stages as indices, with -1 for none."""

    person: str
    levels: Floats
    stages: Indices
    in_microvolts: bool


class Staging(NamedTuple):
    """Each epoch's stage as an index, or -1 without EEG, and its probabilities (epochs, 5)."""

    stages: Indices
    probabilities: Floats


@dataclass(frozen=True)
class Stager:
    """The training epochs themselves, since the bands to use depend on the night to be staged.

    Attributes
    ----------
    levels, stages
        Those of each training epoch, as (epochs, bands) and (epochs,).
    spectral_offsets
        What to take from each epoch's levels to make its night look like the average one. The
        file calls them "tints".
    transitions
        The probability of going from each row's stage to each column's.
    in_microvolts
        Whether the levels of all those nights are on one scale.
    """

    levels: Floats
    stages: Indices
    spectral_offsets: Floats
    transitions: Floats
    in_microvolts: bool
    people: int
    file: ModelFile | None = None

    @classmethod
    def fit(cls, nights: Sequence[ScoredEeg], transitions: Floats | None = None) -> "Stager":
        """Return a stager for these nights. By default the transitions are counted in them."""
        levels = np.concatenate([night.levels for night in nights])
        stages = np.concatenate([night.stages for night in nights])
        stages = np.where(_has_eeg(levels), stages, -1)
        kept = sample_stages(stages)
        lengths = [len(night.stages) for night in nights]
        night_of_epoch = np.repeat(np.arange(len(nights)), lengths)
        offsets = _fit_spectral_offsets(levels, stages, night_of_epoch)
        if transitions is None:
            transitions = count_transitions([night.stages for night in nights])
        return cls(
            levels=levels[kept],
            stages=stages[kept],
            spectral_offsets=offsets[kept],
            transitions=transitions,
            in_microvolts=all(night.in_microvolts for night in nights),
            people=len({night.person for night in nights}),
        )

    @classmethod
    def read(cls, path: Path = WEIGHTS_FOLDER / "stager.npz") -> "Stager":
        """Return the stager in a file, which by default is the shipped one."""
        file = read_model(path, KIND)
        try:
            stager = cls(
                levels=file.arrays["levels"].astype(float),
                stages=file.arrays["stages"],
                spectral_offsets=file.arrays["tints"],
                transitions=file.arrays["transitions"],
                in_microvolts=bool(file.about["in_microvolts"]),
                people=int(file.about["people"]),
                file=file,
            )
            has_same_settings = all(file.about[key] == value for key, value in _SETTINGS.items())
            is_usable = has_same_settings and stager._is_complete()
        except (KeyError, ValueError, TypeError):
            is_usable = False
        if not is_usable:
            raise InputError(f"{path}: this model is damaged or needs other bands. Train it again.")
        return stager

    def write(self, path: Path, **about: Any) -> None:
        """Write the stager, with `about` added to its description."""
        training = {"in_microvolts": self.in_microvolts, "people": self.people}
        arrays: dict[str, NDArray[np.generic]] = {
            "levels": self.levels.astype(np.float32),
            "stages": self.stages.astype(np.int8),
            "tints": self.spectral_offsets.astype(np.float32),
            "transitions": self.transitions,
        }
        write_model(path, KIND, _SETTINGS | training | about, arrays)

    def stage(self, levels: Floats, *, in_microvolts: bool, density: str = "kde") -> Staging:
        """Return the stages of a night's band levels (epochs, bands), by the bands that both have.

        Unless both the night and the model are in microvolts, spectral offsets are taken out. The
        night's is estimated from the night itself, which must therefore hold some sleep.

        The probabilities take epochs to be independent given their stage, so they are too sure.
        """
        has_eeg = _has_eeg(levels)
        all_levels = np.vstack([self.levels, levels[has_eeg]])
        bands = np.asarray(np.isfinite(all_levels).all(axis=0))
        unstaged = Staging(np.full(len(levels), -1), np.full((len(levels), len(STAGES)), np.nan))
        if not has_eeg.any() or bands.sum() < MIN_BANDS:
            return unstaged

        training_levels = self.levels
        if not (in_microvolts and self.in_microvolts):
            training_levels = self.levels - self.spectral_offsets
            offset = self._spectral_offset(training_levels, levels, bands, density)
            if offset is None:
                return unstaged
            levels = levels - offset

        evidence = self._log_evidence(training_levels, levels, bands, density)
        stages = viterbi_path(evidence, self.transitions, _FIRST_STAGE_PRIOR)
        probabilities = state_posteriors(evidence, self.transitions, _FIRST_STAGE_PRIOR)
        stages[~has_eeg] = -1
        probabilities[~has_eeg] = np.nan
        return Staging(stages, probabilities)

    def _is_complete(self) -> bool:
        """Return whether the arrays have the right shapes, and enough epochs of each stage."""
        shape = (len(self.stages), len(BANDS_HZ) - 1)
        fewest_epochs = np.bincount(self.stages, minlength=len(STAGES)).min()
        return bool(
            self.levels.shape == shape
            and self.spectral_offsets.shape == shape
            and self.transitions.shape == (len(STAGES), len(STAGES))
            and fewest_epochs >= MIN_EPOCHS_PER_STAGE
        )

    def _spectral_offset(
        self, training_levels: Floats, levels: Floats, bands: Mask, density: str
    ) -> Floats | None:
        """Return a night's spectral offset (bands,), or None if its spectrum is unlike EEG.

        Staging and estimating the offset need each other, so they take turns.
        """
        has_eeg = _has_eeg(levels)
        typical_levels = _median_by_stage(training_levels, self.stages)
        trust = min(has_eeg.sum() / _EPOCHS_FOR_OFFSET, 1) ** 2

        def shrink_to_gain(offset: Floats) -> Floats:
            return trust * offset + (1 - trust) * np.median(offset[bands])

        offset = np.median(levels[has_eeg], axis=0) - np.median(training_levels, axis=0)
        for round_density in ("gaussian", "gaussian", "gaussian", density):
            corrected = levels - shrink_to_gain(offset)
            evidence = self._log_evidence(training_levels, corrected, bands, round_density)
            stages = viterbi_path(evidence, self.transitions, _FIRST_STAGE_PRIOR)
            residuals = levels - typical_levels[stages]
            offset = np.median(residuals[has_eeg], axis=0)
        if np.ptp(offset[bands]) > _MAX_OFFSET_RANGE:
            return None
        return shrink_to_gain(offset)

    def _log_evidence(
        self, training_levels: Floats, levels: Floats, bands: Mask, density: str
    ) -> Floats:
        """Return the log likelihoods (epochs, 5). An epoch without EEG favours no stage."""
        has_eeg = _has_eeg(levels)
        training_features = band_features(training_levels, bands)
        features = band_features(levels[has_eeg], bands)
        evidence = np.zeros((len(levels), len(STAGES)))
        evidence[has_eeg] = log_densities(training_features, self.stages, features, density)
        return evidence


def log_densities(known: Floats, stages: Indices, features: Floats, density: str = "kde") -> Floats:
    """Return the log density of each row of `features` under each stage, as (epochs, 5).

    `known` and `stages` are the training epochs. `density` is "kde", with Scott's rule, or one
    fitted "gaussian".
    """
    # A trace of noise keeps a feature that never varies from making the covariance singular.
    known = known + 1e-6 * np.random.default_rng(0).standard_normal(known.shape)
    columns = []
    for stage in range(len(STAGES)):
        examples = known[stages == stage]
        if density == "kde":
            columns.append(stats.gaussian_kde(examples.T, "scott").logpdf(features.T))
        else:
            mean = examples.mean(axis=0)
            gaussian = stats.multivariate_normal(mean, np.cov(examples.T), allow_singular=True)
            columns.append(np.atleast_1d(gaussian.logpdf(features)))
    return np.transpose(columns)


def sample_stages(stages: Indices, most: int = MAX_EPOCHS_PER_STAGE) -> Indices:
    """Return the indices of up to `most` epochs of each stage, evenly spread."""
    kept = []
    for stage, name in enumerate(STAGES):
        epochs = np.flatnonzero(stages == stage)
        if len(epochs) < MIN_EPOCHS_PER_STAGE:
            raise InputError(
                f"Training needs {MIN_EPOCHS_PER_STAGE} epochs of {name}, and has {len(epochs)}. "
                "Add nights."
            )
        chosen = np.linspace(0, len(epochs) - 1, min(len(epochs), most)).astype(int)
        kept.append(epochs[chosen])
    return np.concatenate(kept)


def count_transitions(hypnograms: Sequence[Indices]) -> Floats:
    """Return the probability of each column's stage after each row's, as (5, 5).

    One transition of each kind is assumed, so that none is impossible.
    """
    counts = np.ones((len(STAGES), len(STAGES)))
    for stages in hypnograms:
        before = stages[:-1]
        after = stages[1:]
        is_scored = (before >= 0) & (after >= 0)
        np.add.at(counts, (before[is_scored], after[is_scored]), 1)
    return counts / counts.sum(axis=1, keepdims=True)


def _has_eeg(levels: Floats) -> Mask:
    """Return which epochs have EEG. The lowest band cannot tell, since some sources lack it."""
    return np.isfinite(levels[:, 1])


def _fit_spectral_offsets(levels: Floats, stages: Indices, night_of_epoch: Indices) -> Floats:
    """Return the spectral offset of each epoch's night, as (epochs, bands).

    Median polish splits the levels into a part for each stage and a part for each night.
    """
    is_scored = stages >= 0
    nights = [is_scored & (night_of_epoch == n) for n in np.unique(night_of_epoch[is_scored])]
    offsets = np.zeros_like(levels)
    for in_night in nights:
        offsets[in_night] = np.median(levels[in_night, 1:MIN_BANDS])
    for _ in range(_MEDIAN_POLISH_ROUNDS):
        residuals = levels - _median_by_stage(levels - offsets, stages)[stages]
        for in_night in nights:
            offsets[in_night] = np.median(residuals[in_night], axis=0)
    return offsets


def _median_by_stage(levels: Floats, stages: Indices) -> Floats:
    return np.array([np.median(levels[stages == stage], axis=0) for stage in range(len(STAGES))])
