"""The pitch and the formants of a snore (Roebuck et al. 2014, sections 4.6.1 and 4.6.5)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

from somnocam.core.arrays import Floats
from somnocam.signals.breathing.breaths import band_pass

# Judgement, all of these.
_MIN_PITCH_HZ = 25
_MAX_PITCH_HZ = 400
_HIGH_PASS_HZ = 20
_FRAME_S = 0.1
_MIN_AUTOCORRELATION = 0.4
_LPC_ORDER = 14
_MIN_FORMANT_HZ = 200
_MAX_FORMANT_SHARE_OF_RATE = 0.48
_MAX_BANDWIDTH_HZ = 600
_FORMANTS = 3


def pitch_hz(values: Floats, rate_hz: float) -> float:
    """Return a snore's pitch by autocorrelation: the median over its periodic frames, or NaN."""
    size = round(_FRAME_S * rate_hz)
    if len(values) < size:
        return np.nan
    filtered = band_pass(values, rate_hz, _HIGH_PASS_HZ, _MAX_PITCH_HZ)
    frames = sliding_window_view(filtered, size)[:: size // 2]
    autocorrelations = fft.irfft(np.abs(fft.rfft(frames, 2 * size)) ** 2)[:, :size]
    autocorrelations = autocorrelations / (autocorrelations[:, :1] + 1e-30)
    shortest_lag = round(rate_hz / _MAX_PITCH_HZ)
    longest_lag = round(rate_hz / _MIN_PITCH_HZ)
    pitches = []
    for autocorrelation in autocorrelations:
        lags, peaks = signal.find_peaks(autocorrelation[: longest_lag + 1], _MIN_AUTOCORRELATION)
        if not len(lags):
            continue
        best_lag = lags[peaks["peak_heights"].argmax()]
        if best_lag >= shortest_lag:
            pitches.append(rate_hz / best_lag)
    return float(np.median(pitches)) if pitches else np.nan


def formants_hz(values: Floats, rate_hz: float) -> list[float]:
    """Return a snore's first three formants by linear prediction, with NaN for any not found."""
    missing = [np.nan] * _FORMANTS
    emphasised = np.diff(values.astype(float), prepend=0)
    windowed = emphasised * signal.windows.hamming(len(emphasised))
    autocorrelation = np.array(
        [windowed[: len(windowed) - lag] @ windowed[lag:] for lag in range(_LPC_ORDER + 1)]
    )
    if autocorrelation[0] == 0:
        return missing
    autocorrelation[0] *= 1 + 1e-9  # This keeps the equations solvable for a pure tone.
    coefficients = linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:])
    poles = np.roots(np.append(1, -coefficients))
    frequencies = np.angle(poles) / 2 * rate_hz / np.pi
    bandwidths = -np.log(np.abs(poles)) * rate_hz / np.pi
    highest_hz = _MAX_FORMANT_SHARE_OF_RATE * rate_hz
    is_in_range = (frequencies > _MIN_FORMANT_HZ) & (frequencies < highest_hz)
    formants = np.sort(frequencies[is_in_range & (bandwidths < _MAX_BANDWIDTH_HZ)])
    return (formants.tolist() + missing)[:_FORMANTS]
