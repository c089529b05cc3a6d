"""Breathing from the ECG and the PPG, and the fusion of their rates (Roebuck et al. 2014, 4.5).

That review cites Nemati et al. 2010 and Li et al. 2008 for the fusion, but gives no formula. So the
weighting of the spectra is ours. Each waveform here has `length` samples at `rate_hz`.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Indices, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.heart.heartbeats import normal_intervals
from somnocam.signals.resample import resample_uneven

# Judgement: all of these.
_RATES_BPM = np.arange(7, 32.01, 0.25)
_WINDOW_S = 60
_LEAST_KNOWN_SHARE = 0.8
_PEAK_BPM = 1.5  # on either side
_LEAST_SHARE_IN_PEAK = 0.4
_LONGEST_GAP_S = 4
_QRS_S = 0.05  # on either side of its tip
_TIP_WITHIN_S = 0.1  # of the detector's mark
# Slower swings are toned down. In beat intervals they are far stronger, so there all rates are.
_KNEE_BPM = 12


def breathing_from_qrs_size(ecg: Signal, beats_s: Floats, rate_hz: float, length: int) -> Signal:
    """Return the size of each QRS complex, which changes as breathing turns the heart's axis."""
    marks = np.round(beats_s * ecg.rate_hz).astype(int)[:, None]
    # The detector may mark the start of a complex that points down, and not its tip.
    search = _sample_offsets(_TIP_WITHIN_S, ecg.rate_hz)
    around = np.nan_to_num(ecg.values.take(marks + search, mode="clip"))
    deflections = np.abs(around - np.median(around, axis=1)[:, None])
    tips = marks + search[deflections.argmax(axis=1), None]
    complexes = ecg.values.take(tips + _sample_offsets(_QRS_S, ecg.rate_hz), mode="clip")
    return _at_normal_beats(beats_s, complexes.std(axis=1, dtype=float), rate_hz, length)


def breathing_from_intervals(beats_s: Floats, rate_hz: float, length: int) -> Signal:
    """Return beats a second, which rise with each breath in: respiratory sinus arrhythmia (RSA)."""
    return _at_normal_beats(beats_s, 1 / normal_intervals(beats_s), rate_hz, length)


def breathing_from_pulses(
    ppg: Signal, pulses_s: Floats, rate_hz: float, length: int
) -> list[Signal]:
    """Return the level and the size of each pulse, or nothing if there are no pulses.

    Breathing shifts blood to and from the finger, which sways both.
    """
    starts = np.round(pulses_s * ppg.rate_hz).astype(int).clip(0, len(ppg.values) - 1)
    if not len(starts):
        return []
    # A level is measured up to the next pulse, and a size from the foot before its own.
    means = np.array([pulse.mean(dtype=float) for pulse in _split_pulses(ppg.values, starts)])
    levels = np.roll(means, 1)
    tops = np.maximum.reduceat(ppg.values, starts).astype(float)
    feet = np.roll(np.minimum.reduceat(ppg.values, starts), 1)
    return [
        _at_normal_beats(pulses_s, levels, rate_hz, length),
        _at_normal_beats(pulses_s, tops - feet, rate_hz, length),
    ]


def derived_rates_bpm(sources: Mapping[str, list[Signal]], epochs: int) -> dict[str, Floats]:
    """Return each source's rate in each epoch, and the "fused" one. It is NaN where unclear.

    Each waveform gives a spectrum of the minute around the epoch. Those are averaged with weights
    that favour a clear peak, so that a source which is noise just then has little say.
    """
    rates_bpm = {}
    every_spectrum = []
    for name, waveforms in sources.items():
        knee_bpm = np.inf if name == "rsa" else _KNEE_BPM
        spectra = [_epoch_spectra(waveform, epochs, knee_bpm) for waveform in waveforms]
        if spectra:
            rates_bpm[name] = _pooled_rates_bpm(spectra)
            every_spectrum += spectra
    if every_spectrum:
        rates_bpm["fused"] = _pooled_rates_bpm(every_spectrum)
    return rates_bpm


def _sample_offsets(reach_s: float, rate_hz: float) -> Indices:
    reach = round(reach_s * rate_hz)
    return np.arange(-reach, reach + 1)


def _split_pulses(values: Floats, starts: Indices) -> Iterator[Floats]:
    for start, stop in pairwise([*starts.tolist(), len(values)]):
        yield values[start : max(stop, start + 1)]


def _at_normal_beats(beats_s: Floats, values: Floats, rate_hz: float, length: int) -> Signal:
    """Return an even series from one value a beat, without those of beats that are not normal."""
    values = np.where(np.isnan(normal_intervals(beats_s)), np.nan, values)
    return resample_uneven(beats_s, values, rate_hz, length, _LONGEST_GAP_S)


def _epoch_spectra(waveform: Signal, epochs: int, knee_bpm: float) -> Floats:
    """Return the share of power at each of `_RATES_BPM`, as (epochs, rates). It is 0 if unknown."""
    rate_hz = waveform.rate_hz
    size = round(_WINDOW_S * rate_hz)
    steps = np.diff(waveform.values, prepend=np.nan)
    middles = np.round((np.arange(epochs) + 0.5) * EPOCH_S * rate_hz).astype(int)
    padded = np.pad(steps, (size // 2, size + middles.max(initial=0)), constant_values=np.nan)
    windows = padded[middles[:, None] + np.arange(size)]
    is_known = np.isfinite(windows).mean(axis=1) >= _LEAST_KNOWN_SHARE
    windows = np.nan_to_num(windows)
    limits = 1.5 * np.percentile(np.abs(windows), 75, axis=1, keepdims=True)  # against artefacts
    windows = windows.clip(-limits, limits) * signal.windows.hann(size)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size) / rate_hz, _RATES_BPM / 60))
    power = np.abs(windows @ waves) ** 2 / (1 + (_RATES_BPM / knee_bpm) ** 2)
    rounding = 1e-12 * np.nanmax(waveform.values**2, initial=0)
    is_known &= power.max(axis=1) > rounding
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    return np.where(is_known[:, None], shares, 0)


def _pooled_rates_bpm(spectra: list[Floats]) -> Floats:
    """Return each epoch's rate from a mean of spectra, each weighted by its peak share squared."""
    weights = [_share_near_each_rate(each).max(axis=1, keepdims=True) ** 2 for each in spectra]
    pooled = np.sum(np.multiply(spectra, weights), axis=0) / (np.sum(weights, axis=0) + 1e-300)
    shares = _share_near_each_rate(pooled)
    peaks_bpm = _RATES_BPM[shares.argmax(axis=1), None]
    in_peak = pooled * (np.abs(_RATES_BPM - peaks_bpm) <= _PEAK_BPM)
    rates_bpm = in_peak @ _RATES_BPM / (in_peak.sum(axis=1) + 1e-300)
    return np.where(shares.max(axis=1) >= _LEAST_SHARE_IN_PEAK, rates_bpm, np.nan)


def _share_near_each_rate(spectra: Floats) -> Floats:
    """Add up the share of power within `_PEAK_BPM` of each rate."""
    width = 2 * round(_PEAK_BPM / (_RATES_BPM[1] - _RATES_BPM[0])) + 1
    return width * ndimage.uniform_filter1d(spectra, width, axis=1, mode="constant")
