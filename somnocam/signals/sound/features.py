"""Measure, in each frame of sound, the cues that tell a snore from other sounds.

Every cue is a ratio, so that the microphone's gain does not matter.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.signals.spans import fixed_blocks

FRAME_S, HOP_S = 0.064, 0.032
_CONTEXT = 9  # frames
_BATCH = 256  # frames whose whole spectra are in memory at once
_MEL_BANDS, _TOP_HZ = 24, 3800
_ROOM_BANDS = 8
_LONGER_THAN_A_SNORE_S = 4.5
_UPPER_BANDS = slice(10, None)
# These are bins of a frame's spectrum: 45 to 190 Hz, 60 to 600 Hz, and 500 to 3800 Hz.
_FLUTTER, _HARMONICS, _CARRIER = slice(3, 13), slice(4, 39), slice(32, 243)

Spectra = NDArray[np.complex64]


class _Frames(NamedTuple):
    """What the cues need of each frame's spectrum."""

    mels: Floats
    bass: Floats
    rush: Floats
    rumble: Floats
    low_power: Floats
    flutter: Spectra
    pulses: Spectra
    repetition: Floats


def frame_features(sound: Signal) -> dict[str, Floats]:
    """Return each cue for frames of `FRAME_S` that start `HOP_S` apart.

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
    size, hop = round(FRAME_S * sound.rate_hz), round(HOP_S * sound.rate_hz)
    is_heard = np.isfinite(sound.values)
    values = np.where(is_heard, sound.values, 0).astype(np.float32)
    frames = sliding_window_view(values, size)[::hop]
    batches = (
        _described(frames[batch], sound.rate_hz) for batch in fixed_blocks(len(frames), _BATCH)
    )
    mels, bass, rush, rumble, low_power, flutter, pulses, repetition = map(
        np.concatenate, zip(*batches, strict=True)
    )
    is_whole = np.asarray(sliding_window_view(is_heard, size)[::hop].all(axis=1))

    bands = np.column_stack([bass, mels.reshape(len(mels), _ROOM_BANDS, -1).mean(axis=2)])
    room = _room(bands, is_whole)
    above_db = _decibels(bands[:, 1:]) - _decibels(room[:, 1:])
    # The room is measured at its quietest, and its bass reaches about three times that by chance.
    added_bass = np.maximum(bass - 3 * room[:, 0], 0.03 * bass)

    level_db = _decibels(mels.sum(axis=1))
    mels_db = _decibels(mels)
    brief = np.pad(_around(_mfccs(mels_db)[:, 4:13], 3), ((2, 2), (0, 0)), mode="edge")
    rush_db = _decibels(rush)
    return {
        "above_room_db": above_db.max(axis=1),
        "below_peak_db": ndimage.maximum_filter1d(level_db, 15, origin=7) - level_db,
        "unlike_room_db": np.ptp(_around(above_db, 5), axis=1),
        "bass_db": _around(_decibels(added_bass) - _decibels(np.maximum(rush, rumble / 10)), 5),
        "harmonics_db": np.where(bass > 8 * room[:, 0], _ripple_db(low_power), 0),
        "pulsing_db": _decibels(_around(_power(pulses), 7).max(axis=1)),
        "coherence": _coherence(flutter, pulses),
        "resonance_db": np.linalg.norm(_around(_mfccs(mels_db[:, _UPPER_BANDS])[:, 3:], 7), axis=1),
        "change_db": ndimage.median_filter(
            np.linalg.norm(brief[4:] - brief[:-4], axis=1), _CONTEXT
        ),
        "unevenness_db": ndimage.median_filter(
            np.abs(np.diff(rush_db, prepend=rush_db[0])), _CONTEXT + 4
        ),
        "high_pitch": _around(repetition, 5),
    }


def _described(frames: Floats, rate_hz: float) -> _Frames:
    size, spectra = frames.shape[1], _spectra(frames)
    power, frequencies = _power(spectra), fft.rfftfreq(size, 1 / rate_hz)
    likeness = fft.irfft(np.sqrt(power) * (frequencies > 500), size)
    lags = slice(round(rate_hz / 900), round(rate_hz / 170))
    return _Frames(
        mels=power @ _mel_filters(size, rate_hz),
        bass=_band(power, frequencies, 75, 330),
        rush=_band(power, frequencies, 900, _TOP_HZ),
        rumble=_band(power, frequencies, 0, 60),
        low_power=power[:, : _HARMONICS.stop + 4].copy(),
        flutter=spectra[:, _FLUTTER].copy(),
        pulses=_pulses(spectra[:, _CARRIER]),
        repetition=likeness[:, lags].max(axis=1) / (likeness[:, 0] + 1e-20),
    )


def _room(bands: Floats, is_heard: Mask) -> Floats:
    """Return the power in each band that lasts longer than a snore can.

    This is a morphological opening, so it follows a fan that is switched on or off with no delay.
    """
    size, unheard = round(_LONGER_THAN_A_SNORE_S / HOP_S) | 1, ~is_heard[:, None]
    steady = ndimage.convolve1d(np.where(unheard, np.inf, bands), np.full(5, 0.2), axis=0)
    lowest = ndimage.minimum_filter1d(steady, size, axis=0)
    return ndimage.maximum_filter1d(np.where(unheard, 0, lowest), size, axis=0).clip(max=1e9)


def _pulses(spectra: Spectra) -> Spectra:
    """Return the spectrum of each frame's envelope at the rates in `_FLUTTER`.

    That is the correlation between bins which lie each rate apart. It is scaled so that steady
    noise gives the same value whatever its resonances, or heavy breathing would seem to pulse.
    """
    sizes = np.abs(spectra) + 1e-12
    flattened = spectra / np.sqrt(sizes)
    chance = np.sqrt(np.einsum("ij,ij->i", sizes[:, 4:], sizes[:, :-4]))
    mirrored = flattened.conj()
    rates = range(_FLUTTER.start, _FLUTTER.stop)
    sums = [np.einsum("ij,ij->i", flattened[:, rate:], mirrored[:, :-rate]) for rate in rates]
    return np.column_stack(sums) / chance[:, None]


def _ripple_db(power: Floats) -> Floats:
    fine = _around(_decibels(power), 5)
    return (fine - ndimage.uniform_filter1d(fine, 9, axis=1))[:, _HARMONICS].std(axis=1)


def _coherence(first: Spectra, second: Spectra) -> Floats:
    """Every frame weighs the same, so that one click cannot make two sounds coherent."""
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    cross = first * second.conj() / (sizes[:, None] + 1e-20)
    return np.hypot(_around(cross.real, 7), _around(cross.imag, 7)).sum(axis=1)


def _mfccs(mels_db: Floats) -> Floats:
    return fft.dct(mels_db, norm="ortho") / np.sqrt(mels_db.shape[1])


def _spectra(frames: Floats) -> Spectra:
    window = signal.windows.hann(frames.shape[1]).astype(np.float32)
    return fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)


def _power(spectra: Spectra) -> Floats:
    return spectra.real**2 + spectra.imag**2


def _band(power: Floats, frequencies: Floats, low_hz: float, high_hz: float) -> Floats:
    low, high = np.searchsorted(frequencies, [low_hz, high_hz])
    return power[:, low:high].mean(axis=1)


def _around(values: Floats, frames: int = _CONTEXT) -> Floats:
    return ndimage.uniform_filter1d(values, frames, axis=0, mode="nearest")


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-12))


@cache
def _mel_filters(size: int, rate_hz: float) -> Floats:
    mels = np.log1p(fft.rfftfreq(size, 1 / rate_hz) / 700)
    centres, step = np.linspace(
        np.log1p(60 / 700), np.log1p(_TOP_HZ / 700), _MEL_BANDS + 2, retstep=True
    )
    filters = np.maximum(1 - np.abs(mels[:, None] - centres[1:-1]) / step, 0)
    return (filters / filters.sum(axis=0)).astype(np.float32)
