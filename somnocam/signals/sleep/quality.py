"""REM or non-REM, and the sleep quality score, of Nam et al., Sensors 16, 750 (2016)."""

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import EPOCH_S
from somnocam.core.schema.summary import QualityParts
from somnocam.signals.breathing.breaths import Breaths

# Judgement, all of these. The paper gives no limits, and ours are untested.
FEWEST_EPOCHS = 40  # that the phases and the measures of sleep need
HEART_LIMIT = 1.06  # times the sleeper's own median
IRREGULARITY_LIMIT = 1.4  # likewise, where there is no heart rate
_MOVING_LIMIT_S = 3  # in an epoch
_SMOOTHED_EPOCHS = 9
_MAX_LOG_CHANGE = 0.5
_IRREGULARITY_FLOOR = 0.02
_MIN_CHANGES_PER_EPOCH = 3

# Nam et al. 2016, equation 3.
_NON_REM_WEIGHT = 0.5
_APNEA_WEIGHT = 0.3
_POSTURE_WEIGHT = 0.2


def is_non_rem(moving_s: Floats, arousal: Floats, asleep: Mask, limit: float) -> Mask:
    """Return the epochs in which movement and heart rate keep within their limits (equation 1).

    Parameters
    ----------
    moving_s
        The seconds of movement in each epoch.
    arousal
        Each epoch's heart rate, or what stands in for it.
    limit
        The highest `arousal` of non-REM, as a multiple of its median in sleep.
    """
    usual = float(np.nanmedian(arousal[asleep]))
    filled = np.nan_to_num(arousal, nan=usual)
    smoothed = ndimage.median_filter(filled, _SMOOTHED_EPOCHS, mode="mirror")
    return (moving_s <= _MOVING_LIMIT_S) & (smoothed <= limit * usual)


def breath_irregularity(breaths: Breaths, epochs: int) -> Floats:
    """Return each epoch's mean change in log breath length, or NaN if it has too few breaths."""
    changes = np.abs(np.diff(np.log(breaths.intervals_s), prepend=np.nan))
    changes = changes.clip(None, _MAX_LOG_CHANGE)
    is_known = np.isfinite(changes)
    epoch_numbers = (breaths.times_s[is_known] // EPOCH_S).astype(int)
    counts = np.bincount(epoch_numbers, minlength=epochs)[:epochs]
    totals = np.bincount(epoch_numbers, changes[is_known], minlength=epochs)[:epochs]
    return _IRREGULARITY_FLOOR + totals / np.where(counts >= _MIN_CHANGES_PER_EPOCH, counts, np.nan)


def quality_parts(non_rem_share: float, apneas: int, dominant_share: float | None) -> QualityParts:
    """Return the three terms of equation 3, each from 0 to 100 before it is weighted.

    The paper gives no units and has scores over 100. Here its durations are percentages of the
    sleep time, and a hundred apneas or more leave nothing of their term.
    """
    return {
        "non_rem": round(100 * non_rem_share, 1),
        "few_apneas": max(100 - apneas, 0),
        "dominant_posture": None if dominant_share is None else round(100 * dominant_share, 1),
    }


def quality_score(parts: QualityParts) -> float | None:
    """Return the score of equation 3, from 0 to 100, or None if the posture is not known."""
    dominant_posture = parts["dominant_posture"]
    if dominant_posture is None:
        return None
    score = (
        _NON_REM_WEIGHT * parts["non_rem"]
        + _APNEA_WEIGHT * parts["few_apneas"]
        + _POSTURE_WEIGHT * dominant_posture
    )
    return round(score, 1)
