"""Describe each 30 s epoch: sleep or wake, REM or non-REM, its rates and its posture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.measurements import Traces
from somnocam.core.arrays import Floats, Indices, Mask, Signal, rounded
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.core.events import Event
from somnocam.core.night import Epoch
from somnocam.core.traces import Activity, Breathing
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.posture.sequence import POSTURE_CODES
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.actigraphy import COUNTS_PER_MOVING_S, cole_kripke, sadeh, wake_epochs
from somnocam.signals.sleep.arousals import ends_event
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, spans_to_mask

# Judgement: how much a second of each kind of movement adds to an actigraph's counts.
_MOVEMENT_WEIGHTS = {"limb_movement": 0.5, "body_movement": 1.0}
# Judgement: a sign of REM must be known in this share of the epochs of sleep.
_LEAST_KNOWN_SHARE = 0.5


def make_epochs(
    traces: Traces, period_s: float, usable: Mask, postures: Indices, respiratory: Sequence[Event]
) -> list[Epoch]:
    """Return a night's epochs, as far as its main sensor can describe them.

    `period_s` is the usual length of a breath. `postures` holds an index into `POSTURE_CODES` for
    each sample, or -1 where there is none.
    """
    usable_shares = block_means(usable, EPOCH_SAMPLES)
    rates_bpm = _breathing_rates_bpm(traces.breathing, period_s)
    epochs = []
    for index, (usable_share, rate_bpm) in enumerate(zip(usable_shares, rates_bpm, strict=True)):
        start = index * EPOCH_SAMPLES
        epoch = Epoch(
            onset_s=float(index * EPOCH_S),
            usable=bool(usable_share >= 0.5),
            activity=None,
            breathing_rate_bpm=rounded(rate_bpm, 1),
            posture=_commonest_posture(postures[start : start + EPOCH_SAMPLES]),
            sleep_wake=None,
        )
        epochs.append(epoch)
    if traces.activity is None:
        return epochs
    empty_shares = block_means(postures == POSTURE_CODES.index("empty"), EPOCH_SAMPLES)
    return _with_wake(epochs, traces.activity, respiratory, in_bed=empty_shares < 0.5)


def with_heart_rates(epochs: Sequence[Epoch], rate: Signal) -> list[Epoch]:
    """Give each epoch its mean heart rate. `rate` has a sample each second."""
    rates_bpm = block_means(rate.values, EPOCH_S)
    return [
        replace(epoch, heart_rate_bpm=rounded(rate_bpm, 1))
        for epoch, rate_bpm in zip(epochs, rates_bpm, strict=True)
    ]


def with_phases(epochs: list[Epoch], traces: Traces) -> tuple[list[Epoch], str | None]:
    """Call each epoch of sleep "rem" or "non_rem", and also return what decided that.

    That is "hypnogram", "heart_rate" or "breathing", or None if nothing could.
    """
    asleep = np.array([epoch.state == "sleep" for epoch in epochs])
    if asleep.sum() < quality.FEWEST_EPOCHS:
        return epochs, None
    is_staged = np.array([bool(epoch.stage) for epoch in epochs])
    if is_staged.any():
        is_non_rem = np.array([epoch.stage != "R" for epoch in epochs])
        return _label_phases(epochs, asleep & is_staged, is_non_rem), "hypnogram"

    source = "heart_rate"
    limit = quality.HEART_LIMIT
    sign = np.array([epoch.heart_rate_bpm for epoch in epochs], float)
    if np.isfinite(sign[asleep]).mean() < _LEAST_KNOWN_SHARE:
        source = "breathing"
        limit = quality.IRREGULARITY_LIMIT
        waveform = traces.breathing.whole
        breaths = find_breaths(waveform, typical_period_s(waveform))
        sign = quality.breath_irregularity(breaths, len(epochs))
    if np.isfinite(sign[asleep]).mean() < _LEAST_KNOWN_SHARE:
        return epochs, None
    moving = spans_to_mask(traces.movements, len(traces.recorded), RATE_HZ)
    moving_s = EPOCH_S * block_means(moving, EPOCH_SAMPLES)
    is_non_rem = quality.is_non_rem(moving_s, sign, asleep, limit)
    return _label_phases(epochs, asleep, is_non_rem), source


def _label_phases(epochs: Sequence[Epoch], asleep: Mask, is_non_rem: Mask) -> list[Epoch]:
    labelled = list(epochs)
    for index in np.flatnonzero(asleep).tolist():
        phase = "non_rem" if is_non_rem[index] else "rem"
        labelled[index] = replace(epochs[index], phase=phase)
    return labelled


def _commonest_posture(codes: Indices) -> str | None:
    known = codes[codes >= 0]
    if len(known) == 0:
        return None
    return POSTURE_CODES[np.bincount(known).argmax()]


def _breathing_rates_bpm(breathing: Breathing, period_s: float) -> Floats:
    """Return each epoch's breathing rate, or NaN where it has none."""
    if breathing.rates_bpm is not None:
        return block_means(breathing.rates_bpm.values, EPOCH_SAMPLES)
    breaths = find_breaths(breathing.whole, period_s)
    onsets_s = np.arange(0, len(breathing.whole.values), EPOCH_SAMPLES) / RATE_HZ
    rates_bpm = [breathing_rate_bpm(breaths, onset_s, onset_s + EPOCH_S) for onset_s in onsets_s]
    return np.array(rates_bpm, float)


def _with_wake(
    epochs: Sequence[Epoch], activity: Activity, respiratory: Sequence[Event], in_bed: Mask
) -> list[Epoch]:
    """Give each epoch its activity, and its state by Cole-Kripke and by Sadeh."""
    counts = _activity_counts(activity, respiratory)
    levels = block_means(activity.level.values, EPOCH_SAMPLES)
    is_watched = in_bed & np.isfinite(levels)
    awake_by_cole_kripke = wake_epochs(counts, cole_kripke) & is_watched
    awake_by_sadeh = wake_epochs(counts, sadeh) & is_watched
    return [
        replace(
            epoch,
            activity=rounded(levels[index], 5),
            sleep_wake=_sleep_state(epoch, awake_by_cole_kripke[index]),
            sadeh=_sleep_state(epoch, awake_by_sadeh[index]),
        )
        for index, epoch in enumerate(epochs)
    ]


def _sleep_state(epoch: Epoch, is_awake: bool) -> str | None:
    """Return "wake", "sleep" or None. Stillness is sleep only if breathing was seen."""
    if is_awake:
        return "wake"
    return "sleep" if epoch.usable else None


def _activity_counts(activity: Activity, respiratory: Sequence[Event]) -> Floats:
    """Return each epoch's movement as an actigraph's counts, or NaN in a gap.

    Movements that end an apnea are left out, or severe apnea would be scored as wake.
    """
    moving = np.where(np.isnan(activity.level.values), np.nan, 0)
    spontaneous = [each for each in activity.movements if not ends_event(each, respiratory)]
    for movement_type, weight in _MOVEMENT_WEIGHTS.items():
        movements = [movement for movement in spontaneous if movement.type == movement_type]
        moving += weight * spans_to_mask(movements, len(moving), RATE_HZ)
    return COUNTS_PER_MOVING_S * EPOCH_S * block_means(moving, EPOCH_SAMPLES)
