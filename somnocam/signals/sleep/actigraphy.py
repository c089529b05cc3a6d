"""Sleep and wake from activity counts, whether a wrist's or a camera's."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import EPOCH_S
from somnocam.core.schema.summary import SleepMeasures
from somnocam.signals.spans import block_means, find_runs

# With this many counts for each second of movement, Cole-Kripke wakes at 15 s of it in one minute,
# or at 5 s in every minute. A turn in sleep is shorter than that.
COUNTS_PER_MOVING_S = 30
_COLE_KRIPKE = np.array([106, 54, 58, 76, 230, 74, 67])  # from 4 minutes before to 2 after
_ONSET_EPOCHS = 10


def cole_kripke(counts: Floats) -> Mask:
    """Which minutes are wake, by Cole et al. (1992) as ActiLife applies it.

    A minute that is NaN counts as still, and is never wake. As in all actigraphy, lying awake
    and still reads as sleep.
    """
    scaled = np.minimum(np.nan_to_num(counts) / 100, 300)
    return np.isfinite(counts) & (_around(scaled, 4, 2) @ _COLE_KRIPKE / 1000 >= 1)


def sadeh(counts: Floats) -> Mask:
    """Which minutes are wake, by Sadeh et al. (1994) as ActiLife applies it."""
    capped = np.minimum(np.nan_to_num(counts), 300)
    window = _around(capped, 5, 5)
    sleepiness = (
        7.601
        - 0.065 * window.mean(axis=1)
        - 1.08 * np.sum((window >= 50) & (window < 100), axis=1)
        - 0.056 * window[:, :6].std(axis=1, ddof=1)
        - 0.703 * np.log(capped + 1)
    )
    return np.isfinite(counts) & (sleepiness <= -4)


def wake_epochs(counts: Floats, rule: Callable[[Floats], Mask]) -> Mask:
    """Apply a rule for minutes to counts by epoch.

    An epoch is in one minute with the epoch before it and in another with the one after. It is
    wake if either is, so that it does not matter where the recording started.
    """
    awake = np.zeros(len(counts), bool)
    for shift in (0, 1):
        minutes = 2 * block_means(np.pad(counts, (shift, 0), constant_values=np.nan), 2)
        awake |= np.repeat(rule(minutes), 2)[shift:][: len(counts)]
    return awake & np.isfinite(counts)


def sleep_measures(asleep: Mask, awake: Mask) -> SleepMeasures:
    """Summarise epochs. Those that are neither asleep nor awake count for nothing.

    Sleep begins with the first five minutes of it, and an awakening lasts a minute or more.
    """
    scored = int(np.sum(asleep | awake))
    latency_s = waso_s = awakenings = None
    onset = next(
        (run.start for run in find_runs(asleep) if run.stop - run.start >= _ONSET_EPOCHS), None
    )
    if onset is not None:
        interrupted = awake[onset : np.flatnonzero(asleep)[-1]]
        latency_s, waso_s = float(EPOCH_S * awake[:onset].sum()), float(EPOCH_S * interrupted.sum())
        awakenings = sum(run.stop - run.start >= 2 for run in find_runs(interrupted))
    return {
        "total_sleep_s": float(EPOCH_S * asleep.sum()),
        "efficiency": float(asleep.sum() / scored) if scored else None,
        "onset_latency_s": latency_s,
        "waso_s": waso_s,
        "awakenings": awakenings,
    }


def _around(values: Floats, before: int, after: int) -> Floats:
    return sliding_window_view(np.pad(values, (before, after)), before + 1 + after)
