"""Measure, in each frame of sound, the features that tell a snore from other sounds.

Every feature is a ratio, so that the microphone's gain does not matter.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.signals.spans import fixed_blocks

# Judgement: these, and the bands and smoothing lengths in the functions below, were chosen with
# real snores and other sounds in view.
FRAME_S = 0.064
HOP_S = 0.032
_CONTEXT_FRAMES = 9
_MEL_BANDS = 24
_BOTTOM_HZ = 60
_TOP_HZ = 3800
_UPPER_MEL_BANDS = slice(10, None)
_ROOM_BANDS = 8
_LONGER_THAN_A_SNORE_S = 4.5
_FLUTTER_BINS = slice(3, 13)  # 45 to 190 Hz
_HARMONIC_BINS = slice(4, 39)  # 60 to 600 Hz
_CARRIER_BINS = slice(32, 243)  # 500 to 3800 Hz

_BATCH_FRAMES = 256  # how many whole spectra are in memory at once

Spectra = NDArray[np.complex64]


class _SpectralParts(NamedTuple):
    """What the features need of each frame's spectrum. The first axis is always the frames.

    Attributes
    ----------
    mels
        The power in each mel band.
    bass, rush, rumble
        The mean power from 75 to 330 Hz, above 900 Hz, and under 60 Hz.
    low_power
        The power in each bin up to just above 600 Hz.
    flutter, pulses
        The spectrum in `_FLUTTER_BINS`: of the sound itself, and of its envelope above 500 Hz.
    repetition
        The highest autocorrelation of the sound above 500 Hz, for pitches from 170 to 900 Hz.
    """

    mels: Floats
    bass: Floats
    rush: Floats
    rumble: Floats
    low_power: Floats
    flutter: Spectra
    pulses: Spectra
    repetition: Floats


def frame_features(sound: Signal) -> dict[str, Floats]:
    """Return each feature, of shape (frames,), for frames of `FRAME_S` that are `HOP_S` apart.

    The room's own sound is whatever lasts longer than 4.5 s in a band, so a fan may go on and off.

    Returns
    -------
    above_room_db
        How far the most prominent band stands above the room's own sound.
    unlike_room_db
        How much more it does so than the least prominent band. Automatic gain lifts all alike.
    below_peak_db
        How far the frame lies under the loudest of the last half second, as an echo does.
    bass_db
        The power that the sound adds from 75 to 330 Hz, against the power above 900 Hz, or against
        a tenth of that under 60 Hz if that is more. Wind and traffic go on rising below a snore.
    harmonics_db
        The ripple of the spectrum from 60 to 600 Hz, or 0 if the bass is the room's own.
    pulsing_db
        How strongly the sound above 500 Hz pulses, at 45 to 190 times a second.
    coherence
        How well those pulses keep time with the bass, from 0 to 1. Fluttering tissue makes the
        bass and chops the rush of air, whereas in a machine or in water the two are unrelated.
    resonance_db
        The size of the MFCCs of the bands above 800 Hz, without the three that describe the slope.
        The slope and the bass depend too much on the microphone.
    change_db
        How far MFCCs 4 to 12 move in an eighth of a second.
    unevenness_db
        How far the level above 900 Hz moves from one frame to the next.
    high_pitch
        How well the sound above 500 Hz repeats at a pitch from 170 to 900 Hz, from 0 to 1.
    """
    size = round(FRAME_S * sound.rate_hz)
    hop = round(HOP_S * sound.rate_hz)
    is_heard = np.isfinite(sound.values)
    values = np.where(is_heard, sound.values, 0).astype(np.float32)
    parts = _spectral_parts(sliding_window_view(values, size)[::hop], sound.rate_hz)
    is_frame_heard = np.asarray(sliding_window_view(is_heard, size)[::hop].all(axis=1))

    wide_bands = parts.mels.reshape(len(parts.mels), _ROOM_BANDS, -1).mean(axis=2)
    bands = np.column_stack([parts.bass, wide_bands])
    room = _room_power(bands, is_frame_heard)
    room_bass = room[:, 0]
    above_room_db = _decibels(bands[:, 1:]) - _decibels(room[:, 1:])

    # The room is measured at its quietest, and its bass reaches about three times that by chance.
    added_bass = np.maximum(parts.bass - 3 * room_bass, 0.03 * parts.bass)
    bass_db = _decibels(added_bass) - _decibels(np.maximum(parts.rush, parts.rumble / 10))
    has_own_bass = parts.bass > 8 * room_bass

    level_db = _decibels(parts.mels.sum(axis=1))
    recent_peak_db = ndimage.maximum_filter1d(level_db, 15, origin=7)
    mels_db = _decibels(parts.mels)
    resonances = _mfccs(mels_db[:, _UPPER_MEL_BANDS])[:, 3:]
    rush_db = _decibels(parts.rush)
    rush_steps_db = np.abs(np.diff(rush_db, prepend=rush_db[0]))
    return {
        "above_room_db": above_room_db.max(axis=1),
        "below_peak_db": recent_peak_db - level_db,
        "unlike_room_db": np.ptp(_moving_mean(above_room_db, 5), axis=1),
        "bass_db": _moving_mean(bass_db, 5),
        "harmonics_db": np.where(has_own_bass, _ripple_db(parts.low_power), 0),
        "pulsing_db": _decibels(_moving_mean(_power(parts.pulses), 7).max(axis=1)),
        "coherence": _coherence(parts.flutter, parts.pulses),
        "resonance_db": np.linalg.norm(_moving_mean(resonances, 7), axis=1),
        "change_db": ndimage.median_filter(_mfcc_change_db(mels_db), _CONTEXT_FRAMES),
        "unevenness_db": ndimage.median_filter(rush_steps_db, _CONTEXT_FRAMES + 4),
        "high_pitch": _moving_mean(parts.repetition, 5),
    }


def _spectral_parts(frames: Floats, rate_hz: float) -> _SpectralParts:
    """Reduce frames of shape (frames, samples) a batch at a time, and join the results."""
    batches = [
        _reduce_batch(frames[batch], rate_hz) for batch in fixed_blocks(len(frames), _BATCH_FRAMES)
    ]
    return _SpectralParts._make(np.concatenate(part) for part in zip(*batches, strict=True))


def _reduce_batch(frames: Floats, rate_hz: float) -> _SpectralParts:
    size = frames.shape[1]
    window = signal.windows.hann(size).astype(np.float32)
    spectra = fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
    power = _power(spectra)
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    autocorrelation = fft.irfft(np.sqrt(power) * (frequencies > 500), size)
    high_pitch_lags = slice(round(rate_hz / 900), round(rate_hz / 170))
    high_pitch_peak = autocorrelation[:, high_pitch_lags].max(axis=1)
    return _SpectralParts(
        mels=power @ _mel_filters(size, rate_hz),
        bass=_band_power(power, frequencies, 75, 330),
        rush=_band_power(power, frequencies, 900, _TOP_HZ),
        rumble=_band_power(power, frequencies, 0, _BOTTOM_HZ),
        low_power=power[:, : _HARMONIC_BINS.stop + 4].copy(),
        flutter=spectra[:, _FLUTTER_BINS].copy(),
        pulses=_envelope_spectra(spectra[:, _CARRIER_BINS]),
        repetition=high_pitch_peak / (autocorrelation[:, 0] + 1e-20),
    )


def _room_power(bands: Floats, is_heard: Mask) -> Floats:
    """Return the power that lasts longer than a snore can, with the shape (frames, bands).

    This is a morphological opening, so it follows a fan that is switched on or off with no delay.
    """
    size = round(_LONGER_THAN_A_SNORE_S / HOP_S) | 1  # an odd number of frames
    is_missing = ~is_heard[:, None]
    smoothed = ndimage.convolve1d(np.where(is_missing, np.inf, bands), np.full(5, 0.2), axis=0)
    eroded = ndimage.minimum_filter1d(smoothed, size, axis=0)
    opened = ndimage.maximum_filter1d(np.where(is_missing, 0, eroded), size, axis=0)
    return opened.clip(max=1e9)


def _envelope_spectra(spectra: Spectra) -> Spectra:
    """Return the spectrum of each frame's envelope at the rates of `_FLUTTER_BINS`.

    That is the correlation between bins which lie each rate apart. It is scaled so that steady
    noise gives the same value whatever its resonances, or heavy breathing would seem to pulse.
    """
    magnitudes = np.abs(spectra) + 1e-12
    flattened = spectra / np.sqrt(magnitudes)
    conjugate = flattened.conj()
    by_chance = np.sqrt(np.einsum("ij,ij->i", magnitudes[:, 4:], magnitudes[:, :-4]))
    correlations = [
        np.einsum("ij,ij->i", flattened[:, lag:], conjugate[:, :-lag])
        for lag in range(_FLUTTER_BINS.start, _FLUTTER_BINS.stop)
    ]
    return np.column_stack(correlations) / by_chance[:, None]


def _ripple_db(power: Floats) -> Floats:
    """Return the standard deviation of each frame's spectrum around its own smooth outline."""
    spectrum_db = _moving_mean(_decibels(power), 5)
    outline_db = ndimage.uniform_filter1d(spectrum_db, 9, axis=1)
    return (spectrum_db - outline_db)[:, _HARMONIC_BINS].std(axis=1)


def _coherence(first: Spectra, second: Spectra) -> Floats:
    """Return the coherence of two series of spectra around each frame, from 0 to 1.

    Every frame weighs the same, so that one click cannot make two sounds coherent.
    """
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    cross = first * second.conj() / (norms[:, None] + 1e-20)
    return np.hypot(_moving_mean(cross.real, 7), _moving_mean(cross.imag, 7)).sum(axis=1)


def _mfcc_change_db(mels_db: Floats) -> Floats:
    """Return how far MFCCs 4 to 12 move from two frames before each frame to two after it."""
    smoothed = _moving_mean(_mfccs(mels_db)[:, 4:13], 3)
    padded = np.pad(smoothed, ((2, 2), (0, 0)), mode="edge")
    return np.linalg.norm(padded[4:] - padded[:-4], axis=1)


def _mfccs(mels_db: Floats) -> Floats:
    return fft.dct(mels_db, norm="ortho") / np.sqrt(mels_db.shape[1])


def _power(spectra: Spectra) -> Floats:
    return spectra.real**2 + spectra.imag**2


def _band_power(power: Floats, frequencies: Floats, low_hz: float, high_hz: float) -> Floats:
    low, high = np.searchsorted(frequencies, [low_hz, high_hz])
    return power[:, low:high].mean(axis=1)


def _moving_mean(values: Floats, frames: int) -> Floats:
    return ndimage.uniform_filter1d(values, frames, axis=0, mode="nearest")


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-12))


@cache
def _mel_filters(size: int, rate_hz: float) -> Floats:
    """Return triangular filters that each sum to 1, with the shape (bins, `_MEL_BANDS`)."""
    mels = np.log1p(fft.rfftfreq(size, 1 / rate_hz) / 700)
    lowest = np.log1p(_BOTTOM_HZ / 700)
    highest = np.log1p(_TOP_HZ / 700)
    centres, step = np.linspace(lowest, highest, _MEL_BANDS + 2, retstep=True)
    filters = np.maximum(1 - np.abs(mels[:, None] - centres[1:-1]) / step, 0)
    return (filters / filters.sum(axis=0)).astype(np.float32)
