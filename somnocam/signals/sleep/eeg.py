"""The spectral features of EEG that Kang et al. (2018) stage sleep by."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.breathing.breaths import band_pass

# Their ten bands, and the stretch between sigma and beta, which counts only in the broadband level.
LEAST_RATE_HZ = 30  # a slower EEG has too few bands to be staged
BANDS_HZ = np.array([0.1, 1, 4, 7, 8, 9, 10, 11, 14, 20, 30, 50])
_UNNAMED = 8
_TIME_BANDWIDTH, _TAPERS = 3, 5
_EPOCHS_AT_ONCE = 120
_USABLE_SHARE_OF_RATE = 0.47


def band_levels(eeg: Signal) -> Floats:
    """Each 30 s epoch's mean log power in each band: shape (epochs, 11).

    A level is 20 log10 of the multitaper density, as in the paper. It is NaN in an epoch that is
    flat, clipped or missing, and in a band that the sampling rate does not reach.
    """
    size = int(EPOCH_S * eeg.rate_hz)
    starts = np.arange(int((len(eeg.values) + 1) / eeg.rate_hz / EPOCH_S)) * EPOCH_S * eeg.rate_hz
    tapers = _tapers(size)
    frequencies = fft.rfftfreq(size, 1 / eeg.rate_hz)
    reach_hz = _USABLE_SHARE_OF_RATE * eeg.rate_hz
    inside = (frequencies[:, None] >= BANDS_HZ[:-1]) & (frequencies[:, None] < BANDS_HZ[1:])
    inside &= frequencies[:, None] < reach_hz
    levels = np.full((len(starts), len(BANDS_HZ) - 1), np.nan)
    for first in range(0, len(starts), _EPOCHS_AT_ONCE):
        places = starts[first : first + _EPOCHS_AT_ONCE, None].astype(int) + np.arange(size)
        begin = max(places[0, 0] - 2 * size, 0)  # with a minute on each side, for the filter
        part = eeg.values[begin : places[-1, -1] + 2 * size]
        filtered = band_pass(part, eeg.rate_hz, BANDS_HZ[0], BANDS_HZ[-1], nearest=0.499)
        epochs = filtered.take(places - begin, mode="clip")
        spread = np.nan_to_num(epochs.std(axis=1, keepdims=True)) + 1e-30
        spectra = fft.rfft(np.nan_to_num(epochs / spread).astype(np.float32)[:, None] * tapers)
        density = np.mean(spectra.real**2 + spectra.imag**2, axis=1) * spread**2 * 2 / eeg.rate_hz
        means = 20 * np.log10(density + 1e-300) @ inside / np.maximum(inside.sum(axis=0), 1)
        is_sound = _is_sound(eeg.values.take(places, mode="clip"))
        levels[first : first + _EPOCHS_AT_ONCE] = np.where(is_sound[:, None], means, np.nan)
    levels[:, BANDS_HZ[1:] - 0.2 * np.diff(BANDS_HZ) > reach_hz] = np.nan
    return levels


def band_features(levels: Floats, bands: Mask) -> Floats:
    """The broadband level, then each named band relative to it, from the given bands alone."""
    broad = np.average(levels[:, bands], axis=1, weights=np.diff(BANDS_HZ)[bands])
    named = bands & (np.arange(len(bands)) != _UNNAMED)
    if not bands[_UNNAMED]:  # the bands then add up to the whole, so one says nothing new
        named[np.flatnonzero(named)[-1]] = False
    return np.column_stack([broad, levels[:, named] - broad[:, None]])


def _is_sound(epochs: Floats) -> Mask:
    at_limit = (epochs == epochs.max(axis=1)[:, None]) | (epochs == epochs.min(axis=1)[:, None])
    unchanged = np.diff(epochs, axis=1) == 0
    return (
        np.isfinite(epochs).all(axis=1)
        & (at_limit.mean(axis=1) < 0.3)
        & (unchanged.mean(axis=1) < 0.9)
    )


@lru_cache(4)
def _tapers(size: int) -> Floats:
    return signal.windows.dpss(size, _TIME_BANDWIDTH, _TAPERS).astype(np.float32)
