"""The pitch and the resonances of a snore (Roebuck et al. 2014, sections 4.6.1 and 4.6.5)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

from somnocam.core.arrays import Floats
from somnocam.signals.breathing.breaths import band_pass

PITCH_RANGE_HZ = 25, 400
_FRAME_S = 0.1
_PERIODIC = 0.4
_ORDER, _WIDEST_HZ = 14, 600


def pitch_hz(values: Floats, rate_hz: float) -> float:
    """The median over the frames that repeat themselves, or NaN if none does."""
    size = round(_FRAME_S * rate_hz)
    if len(values) < size:
        return np.nan
    frames = sliding_window_view(band_pass(values, rate_hz, 20, PITCH_RANGE_HZ[1]), size)[
        :: size // 2
    ]
    likeness = fft.irfft(np.abs(fft.rfft(frames, 2 * size)) ** 2)[:, :size]
    shortest, longest = (round(rate_hz / each) for each in PITCH_RANGE_HZ[::-1])
    pitches = []
    for row in likeness / (likeness[:, :1] + 1e-30):
        lags, about = signal.find_peaks(row[: longest + 1], _PERIODIC)
        if len(lags) and (best := lags[about["peak_heights"].argmax()]) >= shortest:
            pitches.append(rate_hz / best)
    return float(np.median(pitches)) if pitches else np.nan


def formants_hz(values: Floats, rate_hz: float) -> list[float]:
    """The first three resonances, by linear prediction. NaN for any that is not found."""
    shaped = np.diff(values.astype(float), prepend=0)
    shaped *= signal.windows.hamming(len(shaped))
    lags = np.array([shaped[: len(shaped) - lag] @ shaped[lag:] for lag in range(_ORDER + 1)])
    if lags[0] == 0:
        return [np.nan] * 3
    lags[0] *= 1 + 1e-9
    poles = np.roots([1, *-linalg.solve_toeplitz(lags[:-1], lags[1:])])
    frequencies, widths = np.array([np.angle(poles) / 2, -np.log(np.abs(poles))]) * rate_hz / np.pi
    found = np.sort(
        frequencies[(frequencies > 200) & (frequencies < 0.48 * rate_hz) & (widths < _WIDEST_HZ)]
    )
    return [*found.tolist(), np.nan, np.nan, np.nan][:3]
