"""The daily rhythm in round-the-clock activity. Series are by the minute, with NaN for missing."""

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats
from somnocam.core.schema.trends import RhythmRegularity
from somnocam.signals.spans import block_means

MINUTES_PER_DAY = 24 * 60
FEWEST_DAYS = 3
ACTIVE_ABOVE = 4  # counts a minute
_PERIODS_H = np.arange(18, 30.001, 0.02)


def split_into_days(counts: Floats, first_minute: int) -> Floats:
    """One row a day."""
    padding = first_minute, -(first_minute + len(counts)) % MINUTES_PER_DAY
    return np.pad(counts, padding, constant_values=np.nan).reshape(-1, MINUTES_PER_DAY)


def rhythm_regularity(days: Floats) -> RhythmRegularity:
    """Interdaily stability, intradaily variability, and the least and most active hours.

    IS and IV are of means over each hour from the start, with population variances, so that
    identical days have an IS of 1. An hour that is mostly missing is left out.
    """
    minutes = days.ravel()[np.isfinite(days.ravel()).argmax() :]
    hours = np.where(block_means(np.isfinite(minutes), 60) >= 0.5, block_means(minutes, 60), np.nan)
    hours = np.pad(hours, (0, -len(hours) % 24), constant_values=np.nan)
    variance = np.nanvar(hours)
    profile = np.nanmean(days, axis=0)
    quiet, busy = (
        ndimage.uniform_filter1d(profile, 60 * n, mode="wrap", origin=-30 * n) for n in (5, 10)
    )
    least, most = float(quiet.min()), float(busy.max())
    return {
        "is": min(float(np.var(np.nanmean(hours.reshape(-1, 24), axis=0)) / variance), 1.0),
        "iv": float(np.nanmean(np.diff(hours) ** 2) / variance),
        "l5": least,
        "l5_onset_h": float(quiet.argmin() / 60),
        "m10": most,
        "m10_onset_h": float(busy.argmax() / 60),
        "ra": (most - least) / (most + least),
    }


def fit_cosinor(days: Floats) -> dict[str, float]:
    """The 24 h cosine that fits best: its mean, amplitude, time of peak and share of variance."""
    (minutes,) = np.nonzero(np.isfinite(days.ravel()))
    values, angles = days.ravel()[minutes], 2 * np.pi * minutes / MINUTES_PER_DAY
    terms = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    fitted = np.linalg.lstsq(terms, values)[0]
    return {
        "mesor": float(fitted[0]),
        "amplitude": float(np.hypot(*fitted[1:])),
        "acrophase_h": float(np.arctan2(fitted[2], fitted[1]) * 12 / np.pi % 24),
        "r_squared": float(np.var(terms @ fitted) / np.var(values)),
    }


def dominant_period_h(days: Floats) -> float | None:
    """The strongest from 18 to 30 h, by Lomb-Scargle. None if chance could have made it."""
    means = block_means(days.ravel(), 30)
    (halves,) = np.nonzero(np.isfinite(means))
    centred = means[halves] - means[halves].mean()
    power = signal.lombscargle(halves / 2, centred, 2 * np.pi / _PERIODS_H) / centred.var()
    best = int(power.argmax())
    return float(_PERIODS_H[best]) if power[best] > 9 and 0 < best < len(power) - 1 else None
