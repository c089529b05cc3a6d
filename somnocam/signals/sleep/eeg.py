"""The spectral features of EEG that Kang et al. (2018) stage sleep by."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.breathing.breaths import band_pass

# Kang et al. 2018: the edges of their ten bands. The stretch between sigma and beta is not one of
# those, and counts only in the broadband level.
BANDS_HZ = np.array([0.1, 1, 4, 7, 8, 9, 10, 11, 14, 20, 30, 50])
_UNNAMED_BAND = 8
# Kang et al. 2018: the multitaper spectrum.
_TIME_BANDWIDTH = 3
_TAPERS = 5
# Judgement, all of these.
LEAST_RATE_HZ = 30  # A slower EEG has too few bands to be staged.
_USABLE_SHARE_OF_RATE = 0.47
_MAX_UNREACHED_SHARE = 0.2  # of a band
_MAX_CLIPPED_SHARE = 0.3  # of an epoch's samples
_MAX_FLAT_SHARE = 0.9

_BATCH_EPOCHS = 120


def band_levels(eeg: Signal) -> Floats:
    """Return each 30 s epoch's mean log power in each band, with the shape (epochs, 11).

    As in the paper, the EEG passes a zero-phase filter of 0.1-50 Hz, and a level is 20 log10 of the
    multitaper density. It is NaN in an epoch that is flat, clipped or missing, and in a band that
    the sampling rate does not reach.
    """
    size = int(EPOCH_S * eeg.rate_hz)
    epoch_count = int((len(eeg.values) + 1) / eeg.rate_hz / EPOCH_S)
    starts = (np.arange(epoch_count) * EPOCH_S * eeg.rate_hz).astype(int)
    frequencies = fft.rfftfreq(size, 1 / eeg.rate_hz)[:, None]
    highest_hz = _USABLE_SHARE_OF_RATE * eeg.rate_hz
    is_in_band = (frequencies >= BANDS_HZ[:-1]) & (frequencies < BANDS_HZ[1:])
    is_in_band &= frequencies < highest_hz
    bins_per_band = np.maximum(is_in_band.sum(axis=0), 1)

    levels = np.full((epoch_count, len(BANDS_HZ) - 1), np.nan)
    for first in range(0, epoch_count, _BATCH_EPOCHS):
        batch = slice(first, first + _BATCH_EPOCHS)
        samples = starts[batch, None] + np.arange(size)
        density = _multitaper_density(_filtered_epochs(eeg, samples), eeg.rate_hz)
        means = 20 * np.log10(density + 1e-300) @ is_in_band / bins_per_band
        is_usable = _is_usable(eeg.values.take(samples, mode="clip"))
        levels[batch] = np.where(is_usable[:, None], means, np.nan)
    needed_hz = BANDS_HZ[1:] - _MAX_UNREACHED_SHARE * np.diff(BANDS_HZ)
    levels[:, needed_hz > highest_hz] = np.nan
    return levels


def band_features(levels: Floats, bands: Mask) -> Floats:
    """Return each epoch's broadband level, and then each named band's level relative to it.

    `levels` is from `band_levels`, and only the `bands` that are marked are used. With all of
    them, the shape is (epochs, 11).
    """
    broadband = np.average(levels[:, bands], axis=1, weights=np.diff(BANDS_HZ)[bands])
    is_named = bands & (np.arange(len(bands)) != _UNNAMED_BAND)
    if not bands[_UNNAMED_BAND]:  # The named bands then add up to the whole, so one is redundant.
        is_named[np.flatnonzero(is_named)[-1]] = False
    return np.column_stack([broadband, levels[:, is_named] - broadband[:, None]])


def _filtered_epochs(eeg: Signal, samples: Indices) -> Floats:
    """Return the band-passed EEG at indices of the shape (epochs, samples)."""
    margin = 2 * samples.shape[1]  # a minute on each side, in which the filter settles
    start = max(samples[0, 0] - margin, 0)
    part = eeg.values[start : samples[-1, -1] + margin]
    filtered = band_pass(part, eeg.rate_hz, BANDS_HZ[0], BANDS_HZ[-1], nearest=0.499)
    return filtered.take(samples - start, mode="clip")


def _multitaper_density(epochs: Floats, rate_hz: float) -> Floats:
    """Return each epoch's one-sided power spectral density, with the shape (epochs, bins)."""
    # Scaling each epoch first keeps it within the range of float32, whatever its unit.
    scale = np.nan_to_num(epochs.std(axis=1, keepdims=True)) + 1e-30
    scaled = np.nan_to_num(epochs / scale).astype(np.float32)
    spectra = fft.rfft(scaled[:, None] * _tapers(epochs.shape[1]))
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=1)
    return power * scale**2 * 2 / rate_hz


def _is_usable(epochs: Floats) -> Mask:
    """Return which epochs are complete, and neither clipped nor flat."""
    is_highest = epochs == epochs.max(axis=1, keepdims=True)
    is_lowest = epochs == epochs.min(axis=1, keepdims=True)
    clipped_share = (is_highest | is_lowest).mean(axis=1)
    flat_share = (np.diff(epochs, axis=1) == 0).mean(axis=1)
    is_complete = np.isfinite(epochs).all(axis=1)
    return is_complete & (clipped_share < _MAX_CLIPPED_SHARE) & (flat_share < _MAX_FLAT_SHARE)


@lru_cache(4)
def _tapers(size: int) -> Floats:
    return signal.windows.dpss(size, _TIME_BANDWIDTH, _TAPERS).astype(np.float32)
