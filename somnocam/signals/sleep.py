"""Sleep and wake from activity."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.signals.spans import runs
from somnocam.types import EPOCH_S, Floats, Mask

_NEIGHBOURS = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25
_RESTLESS_S = 2.5
_ONSET_EPOCHS = 10


class SleepMeasures(NamedTuple):
    """The usual measures of a night. Those after the first two are None without a sleep onset."""

    total_sleep_s: float
    efficiency: float | None
    onset_latency_s: float | None
    waso_s: float | None
    awakenings: int | None


def score_wake(moving_s: Floats) -> Mask:
    """Which epochs are wake, from the seconds of movement in each (NaN where unknown).

    An epoch is wake if half of it is movement, or if the two minutes on either side are
    restless. As in all actigraphy, lying awake and still reads as sleep.
    """
    known, seconds = np.isfinite(moving_s), np.nan_to_num(moving_s)
    total, weight = (
        ndimage.convolve1d(values * 1.0, _NEIGHBOURS, mode="mirror") for values in (seconds, known)
    )
    return known & ((seconds >= EPOCH_S / 2) | (total > _RESTLESS_S * weight))


def sleep_measures(asleep: Mask, awake: Mask) -> SleepMeasures:
    """Summarise epochs. Those that are neither asleep nor awake count for nothing.

    Sleep begins with the first five minutes of it, and an awakening lasts a minute or more.
    """
    scored = int(np.sum(asleep | awake))
    total_s, efficiency = (
        float(EPOCH_S * asleep.sum()),
        float(asleep.sum() / scored) if scored else None,
    )
    onset = next((run.start for run in runs(asleep) if run.stop - run.start >= _ONSET_EPOCHS), None)
    if onset is None:
        return SleepMeasures(total_s, efficiency, None, None, None)
    interrupted = awake[onset : np.flatnonzero(asleep)[-1]]
    return SleepMeasures(
        total_s,
        efficiency,
        onset_latency_s=float(EPOCH_S * awake[:onset].sum()),
        waso_s=float(EPOCH_S * interrupted.sum()),
        awakenings=sum(run.stop - run.start >= 2 for run in runs(interrupted)),
    )
