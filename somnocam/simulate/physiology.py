"""The chest and abdomen of a sleeper who follows a script."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Signal
from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.events import Event
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.simulate.script import Script

RATE_HZ = 10


@dataclass(frozen=True)
class Sleeper:
    """How one person breathes. Depths are relative to a quiet breath.

    Attributes
    ----------
    variability
        How much the depth varies from breath to breath.
    effort, paradox_deg
        The depth of the efforts against a closed airway, and how far the chest then lags the
        abdomen.
    recovery
        The depth of the first breaths after an event.
    stirs
        The share of arousals that show as a movement.
    """

    rate_bpm: float = 15.0
    variability: float = 0.1
    effort: float = 0.5
    paradox_deg: float = 130.0
    recovery: float = 2.0
    sighs_per_hour: float = 4.0
    stirs: float = 0.6

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Sleeper":
        """Return a sleeper from the range of adults."""
        return cls(
            rate_bpm=rng.uniform(11, 21),
            variability=rng.uniform(0.06, 0.22),
            effort=rng.uniform(0.3, 0.85),
            paradox_deg=rng.uniform(20, 170),
            recovery=rng.uniform(1.25, 2.8),
            sighs_per_hour=rng.uniform(1, 12),
            stirs=rng.uniform(0, 0.8),
        )


def simulate_breathing(
    script: Script, sleeper: Sleeper, rng: np.random.Generator
) -> tuple[Signal, Signal]:
    """Return the excursion of the chest and the abdomen, at 10 Hz. A quiet breath spans about 1."""
    length = int(script.duration_s * RATE_HZ) + 2
    unsteady = script.of_type("wake", "rem", "posture_change", "limb_movement")
    restless = spans_to_mask(unsteady, length, RATE_HZ)
    irregularity = sleeper.variability * (1 + 1.2 * ndimage.gaussian_filter1d(restless * 1.0, 30))
    depth = np.exp(
        irregularity * smooth_noise(length, 25, rng) + 0.1 * smooth_noise(length, 900, rng)
    )
    pace = np.exp(
        0.6 * irregularity * smooth_noise(length, 25, rng) + 0.06 * smooth_noise(length, 900, rng)
    )

    gain = np.ones(length)
    lag = np.zeros(length)
    period_s = 60 / sleeper.rate_bpm
    sighs = rng.poisson(sleeper.sighs_per_hour * script.duration_s / 3600)
    for onset_s in rng.uniform(0, script.duration_s, sighs):
        gain[sample_slice(onset_s, onset_s + period_s, RATE_HZ)] = rng.uniform(2, 3.5)
        gain[sample_slice(onset_s + period_s, onset_s + period_s + rng.uniform(2, 7), RATE_HZ)] = (
            0.5
        )
    for event in script.of_type("arousal", "posture_change"):
        _deepen(gain, event.onset_s, rng.uniform(1.1, 1.8), 2 * period_s)
    for event in script.of_type(*RESPIRATORY_TYPES):
        _deepen(gain, event.end_s, sleeper.recovery * rng.uniform(0.85, 1.2), 4 * period_s)
    for event in script.of_type(*RESPIRATORY_TYPES):
        during = sample_slice(event.onset_s, event.end_s, RATE_HZ)
        gain[during], lag[during] = _effort(event, len(gain[during]), sleeper, rng)

    depth *= ndimage.gaussian_filter1d(gain, 0.5 * RATE_HZ)
    lag = ndimage.gaussian_filter1d(lag, RATE_HZ) + rng.uniform(-0.2, 0.2)
    phase = 2 * np.pi * np.cumsum(pace) / (period_s * RATE_HZ)
    narrowness = rng.uniform(1.1, 1.9)
    chest = depth * _breath_shape(phase - lag, narrowness)
    abdomen = depth * _breath_shape(phase, narrowness)
    return Signal(chest, RATE_HZ), Signal(abdomen, RATE_HZ)


def smooth_noise(length: int, smoothness: float, rng: np.random.Generator) -> Floats:
    """Return noise with a standard deviation of about 1, smooth over `smoothness` samples."""
    step = max(int(smoothness / 4), 1)
    coarse = rng.standard_normal(length // step + 2)
    coarse = ndimage.gaussian_filter1d(coarse, smoothness / step)
    coarse *= np.sqrt(2 * np.sqrt(np.pi) * smoothness / step)
    return np.interp(np.arange(length) / step, np.arange(len(coarse)), coarse)


def _breath_shape(phase: Floats, narrowness: float) -> Floats:
    """Return the excursion at each phase: a quick breath in, a slower one out, and a rest."""
    return (0.5 - 0.5 * np.cos(phase + 0.3 * (1 - np.cos(phase)))) ** narrowness


def _deepen(gain: Floats, onset_s: float, depth: float, duration_s: float) -> None:
    """Set the gain to `depth` at the onset, and let it fall back to 1."""
    during = gain[sample_slice(onset_s, onset_s + duration_s, RATE_HZ)]
    during[:] = 1 + (depth - 1) * np.cos(np.linspace(0, np.pi / 2, len(during)))


def _effort(
    event: Event, length: int, sleeper: Sleeper, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the depth at each sample of an event, and the chest's lag in radians."""
    progress = np.linspace(0, 1, length)
    growing = sleeper.effort * rng.uniform(0.8, 1.2) * (0.7 + 0.5 * progress)
    paradox = np.radians(min(sleeper.paradox_deg * rng.uniform(0.8, 1.2), 180))
    match event.type:
        case "central_apnea":
            return np.full(length, 0.03), 0.0
        case "mixed_apnea":
            return np.where(progress < 0.5, 0.03, growing), paradox
        case "hypopnea":
            return np.full(length, rng.uniform(0.35, 0.7)), paradox * rng.uniform(0, 0.4)
        case _:
            return growing, paradox
