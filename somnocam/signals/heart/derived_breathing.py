"""Breathing from the ECG and the PPG, and the fusion of their rates (Roebuck et al. 2014, 4.5)."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Indices, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.heart.heartbeats import normal_intervals
from somnocam.signals.resample import resample_uneven

RATES_BPM = np.arange(7, 32.01, 0.25)
_WINDOW_S, _LEAST_KNOWN = 60, 0.8
_PEAK_BPM = 1.5  # on either side
_LEAST_QUALITY = 0.4
_LONGEST_GAP_S = 4
# Slower swings are toned down. In beat intervals they are far stronger, so there all rates are.
_KNEE_BPM = 12


def breathing_from_qrs_size(ecg: Signal, beats_s: Floats, rate_hz: float, length: int) -> Signal:
    """The size of each QRS complex changes as breathing turns the heart's axis."""
    near, far = (np.arange(-n, n + 1) for n in (round(s * ecg.rate_hz) for s in (0.05, 0.1)))
    marks = np.round(beats_s * ecg.rate_hz).astype(int)[:, None]
    # The detector may mark the start of a complex that points down, and not its tip.
    around = np.nan_to_num(ecg.values.take(marks + far, mode="clip"))
    tips = marks + far[np.abs(around - np.median(around, axis=1)[:, None]).argmax(axis=1), None]
    sizes = ecg.values.take(tips + near, mode="clip").std(axis=1, dtype=float)
    return _at_normal_beats(beats_s, sizes, rate_hz, length)


def breathing_from_intervals(beats_s: Floats, rate_hz: float, length: int) -> Signal:
    """The heart speeds up with each breath in, which is respiratory sinus arrhythmia (RSA)."""
    return _at_normal_beats(beats_s, 1 / normal_intervals(beats_s), rate_hz, length)


def breathing_from_pulses(
    ppg: Signal, pulses_s: Floats, rate_hz: float, length: int
) -> list[Signal]:
    """Breathing shifts blood to and from the finger, which sways each pulse's level and size."""
    starts = np.round(pulses_s * ppg.rate_hz).astype(int).clip(0, len(ppg.values) - 1)
    if not len(starts):
        return []
    levels = np.array([pulse.mean(dtype=float) for pulse in _pulses(ppg.values, starts)])
    tops = np.maximum.reduceat(ppg.values, starts).astype(float)
    sizes = tops - np.roll(np.minimum.reduceat(ppg.values, starts), 1)
    # A level is measured up to the next pulse, and a size from the foot before its own.
    return [
        _at_normal_beats(pulses_s, each, rate_hz, length) for each in (np.roll(levels, 1), sizes)
    ]


def derived_rates_bpm(sources: Mapping[str, list[Signal]], epochs: int) -> dict[str, Floats]:
    """Return each source's rate in each epoch, and the "fused" one. It is NaN where unclear.

    Each waveform gives a spectrum of the minute around the epoch. Those are averaged with weights
    that favour a clear peak, so that a source which is noise just then has little say.
    """
    spectra = {
        name: [
            _spectra(waveform, epochs, np.inf if name == "rsa" else _KNEE_BPM)
            for waveform in waveforms
        ]
        for name, waveforms in sources.items()
        if waveforms
    }
    spectra["fused"] = [each for own in spectra.values() for each in own]
    return {name: _rates_bpm(own) for name, own in spectra.items() if own}


def _pulses(values: Floats, starts: Indices) -> Iterator[Floats]:
    for start, stop in pairwise([*starts.tolist(), len(values)]):
        yield values[start : max(stop, start + 1)]


def _at_normal_beats(beats_s: Floats, values: Floats, rate_hz: float, length: int) -> Signal:
    values = np.where(np.isnan(normal_intervals(beats_s)), np.nan, values)
    return resample_uneven(beats_s, values, rate_hz, length, _LONGEST_GAP_S)


def _spectra(waveform: Signal, epochs: int, knee_bpm: float) -> Floats:
    """Return the share of each epoch's power at each of `RATES_BPM`, or 0 if it is not known."""
    rate_hz, size = waveform.rate_hz, round(_WINDOW_S * waveform.rate_hz)
    steps = np.diff(waveform.values, prepend=np.nan)
    starts = np.round((np.arange(epochs) + 0.5) * EPOCH_S * rate_hz).astype(int)
    padded = np.pad(steps, (size // 2, size + starts.max(initial=0)), constant_values=np.nan)
    windows = padded[starts[:, None] + np.arange(size)]
    is_known = np.isfinite(windows).mean(axis=1) >= _LEAST_KNOWN
    windows = np.nan_to_num(windows)
    limits = 1.5 * np.percentile(np.abs(windows), 75, axis=1, keepdims=True)  # against artefacts
    windows = windows.clip(-limits, limits) * signal.windows.hann(size)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size) / rate_hz, RATES_BPM / 60))
    power = np.abs(windows @ waves) ** 2 / (1 + (RATES_BPM / knee_bpm) ** 2)
    rounding = 1e-12 * np.nanmax(waveform.values**2, initial=0)
    is_known &= power.max(axis=1) > rounding
    return np.where(is_known[:, None], power / (power.sum(axis=1, keepdims=True) + 1e-300), 0)


def _rates_bpm(spectra: list[Floats]) -> Floats:
    weights = [_near_peak(each).max(axis=1, keepdims=True) ** 2 for each in spectra]
    pooled = np.sum(np.multiply(spectra, weights), axis=0) / (np.sum(weights, axis=0) + 1e-300)
    shares, rows = _near_peak(pooled), np.arange(len(pooled))
    peaks = shares.argmax(axis=1)
    near = pooled * (np.abs(RATES_BPM - RATES_BPM[peaks, None]) <= _PEAK_BPM)
    rates = near @ RATES_BPM / (near.sum(axis=1) + 1e-300)
    return np.where(shares[rows, peaks] >= _LEAST_QUALITY, rates, np.nan)


def _near_peak(spectra: Floats) -> Floats:
    """Add up the share of power within `_PEAK_BPM` of each rate."""
    width = 2 * round(_PEAK_BPM / (RATES_BPM[1] - RATES_BPM[0])) + 1
    return width * ndimage.uniform_filter1d(spectra, width, axis=1, mode="constant")
