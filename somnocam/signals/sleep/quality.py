"""REM or non-REM, and the sleep quality score, of Nam et al., Sensors 16, 750 (2016)."""

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import EPOCH_S
from somnocam.core.schema.summary import QualityParts
from somnocam.signals.breathing.breaths import Breaths

FEWEST_EPOCHS = 40  # that the phases and the measures of sleep need
HEART_LIMIT, IRREGULARITY_LIMIT = 1.06, 1.4  # times the sleeper's own median
_MOVING_LIMIT_S = 3
_SMOOTHED_EPOCHS = 9


def is_non_rem(moving_s: Floats, arousal: Floats, asleep: Mask, limit: float) -> Mask:
    """Equation 1: non-REM where both activity and heart rate keep within their limits.

    The paper gives no limits. Here they are 3 s of movement in the epoch, and `limit` times the
    night's median in sleep. `arousal` is the heart rate, or what stands in for it, by epoch.
    """
    usual = float(np.nanmedian(arousal[asleep]))
    smooth = ndimage.median_filter(
        np.nan_to_num(arousal, nan=usual), _SMOOTHED_EPOCHS, mode="mirror"
    )
    return (moving_s <= _MOVING_LIMIT_S) & (smooth <= limit * usual)


def breath_irregularity(breaths: Breaths, epochs: int) -> Floats:
    """By epoch, how much each breath's length differs from the last one's, as a log."""
    changes = np.abs(np.diff(np.log(breaths.intervals_s), prepend=np.nan)).clip(None, 0.5)
    places = (breaths.times_s[known := np.isfinite(changes)] // EPOCH_S).astype(int)
    counts, totals = (np.bincount(places, each, epochs)[:epochs] for each in (None, changes[known]))
    return 0.02 + totals / np.where(counts > 2, counts, np.nan)


def quality_parts(non_rem_share: float, apneas: int, dominant_share: float | None) -> QualityParts:
    """The three terms of equation 3, each from 0 to 100 before it is weighted.

    The paper gives no units and has scores over 100. Here its durations are percentages of the
    sleep time, and a hundred apneas or more leave nothing of their term.
    """
    return {
        "non_rem": round(100 * non_rem_share, 1),
        "few_apneas": max(100 - apneas, 0),
        "dominant_posture": None if dominant_share is None else round(100 * dominant_share, 1),
    }


def quality_score(parts: QualityParts) -> float | None:
    if (dominant := parts["dominant_posture"]) is None:
        return None
    return round(0.5 * parts["non_rem"] + 0.3 * parts["few_apneas"] + 0.2 * dominant, 1)
