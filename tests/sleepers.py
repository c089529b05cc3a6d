"""Signals with known truth, made without the simulator."""

from datetime import date, time

import edfio
import numpy as np
from scipy import ndimage, signal

from somnocam.types import Signal


def breathing(duration_s, rate_hz=10, *, dips=(), depth=0.05, seed=0):
    """About 15 breaths a minute that wander in pace, at `depth` for 20 s from each of `dips`."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    wander = ndimage.gaussian_filter1d(
        np.random.default_rng(seed).normal(size=int(duration_s) + 1), 8
    )
    phase = np.cumsum(0.25 * (1 + 0.6 * wander))
    size = np.ones_like(times_s)
    for onset_s in dips:
        size[(times_s > onset_s) & (times_s < onset_s + 20)] = depth
    waves = np.sin(2 * np.pi * np.interp(times_s, np.arange(len(phase)), phase))
    return Signal(waves * ndimage.uniform_filter1d(size, rate_hz), rate_hz)


def oxygen(duration_s, falls_s, size=5):
    """97%, with a fall that is lowest at each of `falls_s`."""
    times_s = np.arange(duration_s)
    return Signal(
        97.0 - size * sum((np.exp(-(((times_s - at) / 9) ** 2)) for at in falls_s), 0 * times_s),
        1,
        "%",
    )


def beats(duration_s, low=0.0, high=0.0):
    """About one a second, swaying at 0.08 Hz by `low` and at 0.25 Hz by `high`."""
    even_s = np.arange(1.0, duration_s - 1)
    return even_s + sum(
        size * np.sin(2 * np.pi * hz * even_s) / np.sin(np.pi * hz)
        for size, hz in ((low, 0.08), (high, 0.25))
    )


def pulses(beats_s, duration_s, rate_hz, width_s, sizes=1):
    train = np.zeros(round(duration_s * rate_hz))
    train[np.round(beats_s * rate_hz).astype(int)] = sizes
    return Signal(ndimage.gaussian_filter1d(train, width_s * rate_hz) * width_s * rate_hz, rate_hz)


def eeg(stages, rate_hz=100, seed=0):
    """Noise that falls with frequency, with a rhythm for each stage: 30 s of each of `stages`."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(30 * rate_hz) / rate_hz
    rhythms = [(9.5, 25), (6, 15), (12.5, 15), (1.5, 90), (17, 10)]
    epochs = [
        signal.lfilter([6], [1, -0.93], rng.normal(size=len(times_s)))
        + rhythms[stage][1]
        * np.sin(
            2 * np.pi * np.cumsum(rhythms[stage][0] + rng.normal(0, 3, len(times_s))) / rate_hz
        )
        for stage in stages
    ]
    return Signal(np.concatenate(epochs), rate_hz, "uV")


def snore(pitch_hz=90, formants_hz=(500, 1500, 2600), duration_s=1.0, seed=0):
    """A buzz and a rush of air through three resonances, at 8 kHz."""
    times_s = np.arange(round(8000 * duration_s)) / 8000
    rush = 0.1 * np.random.default_rng(seed).normal(size=len(times_s))
    rush += np.diff(np.floor(pitch_hz * times_s), prepend=0)
    for formant_hz in formants_hz:
        rush = signal.lfilter([1], [1, -1.9 * np.cos(2 * np.pi * formant_hz / 8000), 0.9025], rush)
    values = 0.25 * rush / rush.std() + np.sin(2 * np.pi * pitch_hz * times_s)
    return 0.1 * values * signal.windows.tukey(len(values), 0.3)


def room(duration_s, sounds):
    """Hiss at 8 kHz, with each of `sounds` at the time that is its key."""
    values = np.random.default_rng(1).normal(0, 5e-4, duration_s * 8000)
    for at_s, sound in sounds.items():
        values[round(8000 * at_s) :][: len(sound)] += sound
    return values


def write_edf(path, start=time(23, 50), **signals):
    channels = [
        edfio.EdfSignal(each.values, each.rate_hz, label=label, physical_dimension=each.unit)
        for label, each in signals.items()
    ]
    edfio.Edf(
        channels, recording=edfio.Recording(startdate=date(2026, 1, 31)), starttime=start
    ).write(path)
    return path
