"""Score sleep and wake from activity counts, whether a wrist's or a camera's.

The rules are those of Cole et al. (1992) and Sadeh et al. (1994), as ActiLife applies them. A
camera's seconds of movement stand in for counts. That scale is reasoned and not fitted: the
camera's wake has not been compared with PSG.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import EPOCH_S
from somnocam.core.schema.summary import SleepMeasures
from somnocam.signals.spans import block_means, find_runs

# Judgement: with this many counts for each second of movement, Cole-Kripke scores wake at 15 s of
# it in one minute, or at 5 s in every minute. A turn in sleep is shorter than that.
COUNTS_PER_MOVING_S = 30
# Cole et al. 1992: the weights from 4 minutes before to 2 after.
_COLE_KRIPKE_WEIGHTS = np.array([106, 54, 58, 76, 230, 74, 67])
_MAX_COUNTS = 300  # ActiLife's cap in both rules
# Judgement: sleep begins with five unbroken minutes, and an awakening lasts at least one.
_ONSET_EPOCHS = 10
_AWAKENING_EPOCHS = 2


def cole_kripke(counts: Floats) -> Mask:
    """Return which minutes are wake by Cole et al. (1992), given the counts of each minute.

    A minute that is NaN counts as still, and is never wake. As in all actigraphy, lying awake
    and still reads as sleep.
    """
    scaled = np.minimum(np.nan_to_num(counts) / 100, _MAX_COUNTS)
    wakefulness = _windows(scaled, before=4, after=2) @ _COLE_KRIPKE_WEIGHTS / 1000
    return np.isfinite(counts) & (wakefulness >= 1)


def sadeh(counts: Floats) -> Mask:
    """Return which minutes are wake by Sadeh et al. (1994), given the counts of each minute.

    The coefficients are the paper's, and the cap and the threshold are ActiLife's.
    """
    capped = np.minimum(np.nan_to_num(counts), _MAX_COUNTS)
    windows = _windows(capped, before=5, after=5)
    sleepiness = (
        7.601
        - 0.065 * windows.mean(axis=1)
        - 1.08 * np.sum((windows >= 50) & (windows < 100), axis=1)
        - 0.056 * windows[:, :6].std(axis=1, ddof=1)
        - 0.703 * np.log(capped + 1)
    )
    return np.isfinite(counts) & (sleepiness <= -4)


def wake_epochs(counts: Floats, rule: Callable[[Floats], Mask]) -> Mask:
    """Return which 30 s epochs are wake, given each one's counts and a rule for minutes.

    An epoch is in one minute with the epoch before it and in another with the one after. It is
    wake if either is, so that it does not matter where the recording started.
    """
    awake = np.zeros(len(counts), bool)
    for shift in (0, 1):
        shifted = np.pad(counts, (shift, 0), constant_values=np.nan)
        minute_counts = 2 * block_means(shifted, 2)
        by_epoch = np.repeat(rule(minute_counts), 2)
        awake |= by_epoch[shift : shift + len(counts)]
    return awake & np.isfinite(counts)


def sleep_measures(asleep: Mask, awake: Mask) -> SleepMeasures:
    """Return the total sleep time, efficiency, latency, WASO and awakenings of 30 s epochs.

    Epochs that are neither asleep nor awake count for nothing.
    """
    scored = int(np.sum(asleep | awake))
    measures: SleepMeasures = {
        "total_sleep_s": float(EPOCH_S * asleep.sum()),
        "efficiency": float(asleep.sum() / scored) if scored else None,
        "onset_latency_s": None,
        "waso_s": None,
        "awakenings": None,
    }
    sustained_sleep = _runs_of_at_least(asleep, _ONSET_EPOCHS)
    if sustained_sleep:
        onset = sustained_sleep[0].start
        last_asleep = np.flatnonzero(asleep)[-1]
        awake_after_onset = awake[onset:last_asleep]
        measures["onset_latency_s"] = float(EPOCH_S * awake[:onset].sum())
        measures["waso_s"] = float(EPOCH_S * awake_after_onset.sum())
        measures["awakenings"] = len(_runs_of_at_least(awake_after_onset, _AWAKENING_EPOCHS))
    return measures


def _runs_of_at_least(mask: Mask, length: int) -> list[slice]:
    return [run for run in find_runs(mask) if run.stop - run.start >= length]


def _windows(values: Floats, before: int, after: int) -> Floats:
    """Return the window around each value as a row, with zeros beyond the ends."""
    return sliding_window_view(np.pad(values, (before, after)), before + 1 + after)
