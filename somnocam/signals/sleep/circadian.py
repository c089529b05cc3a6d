"""Measure the daily rhythm in round-the-clock activity.

`days` is always activity with the shape (days, 1440): one value a minute from midnight, with NaN
where it is missing. IS, IV, L5, M10 and RA follow Witting et al. (1990) and Van Someren et al.
(1999).
"""

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats
from somnocam.core.schema.trends import RhythmRegularity
from somnocam.signals.spans import block_means

MINUTES_PER_DAY = 24 * 60
ACTIVE_ABOVE = 4  # Judgement, as in pyActigraphy: a minute with more counts is active.
# Judgement, all of these.
FEWEST_DAYS = 3
_MIN_KNOWN_SHARE = 0.5  # of an hour
_PERIODS_H = np.arange(18, 30.001, 0.02)
_MIN_PERIODOGRAM_POWER = 9  # Chance could make a lower peak.


def split_into_days(counts: Floats, first_minute: int) -> Floats:
    """Return `days` from a series of minutes that starts `first_minute` after midnight."""
    minutes_after = -(first_minute + len(counts)) % MINUTES_PER_DAY
    padded = np.pad(counts, (first_minute, minutes_after), constant_values=np.nan)
    return padded.reshape(-1, MINUTES_PER_DAY)


def rhythm_regularity(days: Floats) -> RhythmRegularity:
    """Return interdaily stability, intradaily variability, and the least and most active hours.

    IS and IV use population variances, so that identical days have an IS of 1. pyActigraphy's IS
    is about 4% higher.
    """
    hours = _hourly_means(days)
    variance = np.nanvar(hours)
    mean_day = np.nanmean(hours.reshape(-1, 24), axis=0)
    profile = np.nanmean(days, axis=0)
    five_hours = _means_from_each_minute(profile, hours=5)
    ten_hours = _means_from_each_minute(profile, hours=10)
    l5 = float(five_hours.min())
    m10 = float(ten_hours.max())
    return {
        "is": min(float(np.var(mean_day) / variance), 1.0),
        "iv": float(np.nanmean(np.diff(hours) ** 2) / variance),
        "l5": l5,
        "l5_onset_h": float(five_hours.argmin() / 60),
        "m10": m10,
        "m10_onset_h": float(ten_hours.argmax() / 60),
        "ra": (m10 - l5) / (m10 + l5),
    }


def fit_cosinor(days: Floats) -> dict[str, float]:
    """Return the mesor, amplitude, acrophase in hours and R² of the best 24 h cosine."""
    minutes = np.flatnonzero(np.isfinite(days))
    values = days.ravel()[minutes]
    angles = 2 * np.pi * minutes / MINUTES_PER_DAY
    terms = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    coefficients = np.linalg.lstsq(terms, values)[0]
    mesor, cosine, sine = coefficients
    return {
        "mesor": float(mesor),
        "amplitude": float(np.hypot(cosine, sine)),
        "acrophase_h": float(np.arctan2(sine, cosine) * 12 / np.pi % 24),
        "r_squared": float(np.var(terms @ coefficients) / np.var(values)),
    }


def dominant_period_h(days: Floats) -> float | None:
    """Return the Lomb-Scargle peak from 18 to 30 h, or None if there is no clear one."""
    half_hours = block_means(days.ravel(), 30)
    known = np.flatnonzero(np.isfinite(half_hours))
    centred = half_hours[known] - half_hours[known].mean()
    power = signal.lombscargle(known / 2, centred, 2 * np.pi / _PERIODS_H) / centred.var()
    best = int(power.argmax())
    is_inside_range = 0 < best < len(power) - 1
    if is_inside_range and power[best] > _MIN_PERIODOGRAM_POWER:
        return float(_PERIODS_H[best])
    return None


def _hourly_means(days: Floats) -> Floats:
    """Return the mean of each hour from the first known minute on, padded to whole days.

    An hour that is mostly missing is NaN.
    """
    minutes = days.ravel()
    first_known = np.isfinite(minutes).argmax()
    minutes = minutes[first_known:]
    is_known = block_means(np.isfinite(minutes), 60) >= _MIN_KNOWN_SHARE
    hours = np.where(is_known, block_means(minutes, 60), np.nan)
    return np.pad(hours, (0, -len(hours) % 24), constant_values=np.nan)


def _means_from_each_minute(profile: Floats, hours: int) -> Floats:
    """Return the mean of the hours that start at each minute of a day, wrapping at midnight."""
    return ndimage.uniform_filter1d(profile, 60 * hours, mode="wrap", origin=-30 * hours)
