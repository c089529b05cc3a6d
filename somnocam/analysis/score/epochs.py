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
from somnocam.signals.breathing.breaths import (
    Breaths,
    breathing_rate_bpm,
    find_breaths,
    typical_period_s,
)
from somnocam.signals.posture.sequence import POSTURE_CODES
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.actigraphy import COUNTS_PER_MOVING_S, cole_kripke, sadeh, wake_epochs
from somnocam.signals.sleep.arousals import ends_event
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, spans_to_mask

# Judgement: how much a second of each kind of movement adds to an actigraph's counts.
_MOVEMENT_WEIGHTS = {"limb_movement": 0.5, "body_movement": 1.0}
# Judgement: a sign of REM must be known in this share of the epochs of sleep.
_LEAST_KNOWN_SHARE = 0.5
_RESTLESS_P_SLEEP = 0.05  # Judgement: the most that an epoch of tossing and turning can have.


def make_epochs(
    traces: Traces, breaths: Breaths, usable: Mask, postures: Indices, p_sleep: Floats
) -> list[Epoch]:
    """Return a night's epochs, as far as its main sensor can describe them.

    `postures` holds an index into `POSTURE_CODES` for each sample, or -1 where there is none.
    `p_sleep` has a value for each epoch.
    """
    is_usable = block_means(usable, EPOCH_SAMPLES) >= 0.5
    is_watched = _is_watched(traces, postures) | is_usable
    rates_bpm = _breathing_rates_bpm(traces.breathing, breaths)
    levels = np.full(len(is_usable), np.nan)
    if traces.activity:
        levels = block_means(traces.activity.level.values, EPOCH_SAMPLES)
    epochs = []
    for index, rate_bpm in enumerate(rates_bpm):
        start = index * EPOCH_SAMPLES
        probability = round(float(p_sleep[index]), 3)
        is_awake = bool(is_watched[index] and probability < 0.5) or probability == 0
        state = _sleep_state(is_awake=is_awake, is_usable=is_usable[index])
        epoch = Epoch(
            onset_s=float(index * EPOCH_S),
            usable=bool(is_usable[index]),
            activity=rounded(levels[index], 5),
            breathing_rate_bpm=rounded(rate_bpm, 1),
            posture=_commonest_posture(postures[start : start + EPOCH_SAMPLES]),
            sleep_wake=state,
            p_sleep=probability if state else None,
        )
        epochs.append(epoch)
    return epochs


def with_actigraphy(
    epochs: Sequence[Epoch], traces: Traces, postures: Indices, respiratory: Sequence[Event]
) -> list[Epoch]:
    """Give each epoch its state by the rules of Cole-Kripke and of Sadeh, from the movements.

    So much movement that Cole-Kripke scores wake is wake, whatever the sleep model made of it.
    """
    assert traces.activity is not None
    counts = _activity_counts(traces.activity, respiratory)
    is_watched = _is_watched(traces, postures)
    by_cole_kripke = wake_epochs(counts, cole_kripke) & is_watched
    by_sadeh = wake_epochs(counts, sadeh) & is_watched
    scored = []
    for index, epoch in enumerate(epochs):
        epoch = replace(
            epoch,
            cole_kripke=_sleep_state(is_awake=by_cole_kripke[index], is_usable=epoch.usable),
            sadeh=_sleep_state(is_awake=by_sadeh[index], is_usable=epoch.usable),
        )
        if by_cole_kripke[index]:
            p_sleep = 1 if epoch.p_sleep is None else epoch.p_sleep
            epoch = replace(epoch, sleep_wake="wake", p_sleep=min(p_sleep, _RESTLESS_P_SLEEP))
        scored.append(epoch)
    return scored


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
    if traces.activity is None:  # The rule begins with stillness.
        return epochs, None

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


def _breathing_rates_bpm(breathing: Breathing, breaths: Breaths) -> Floats:
    """Return each epoch's breathing rate, or NaN where it has none."""
    if breathing.rates_bpm is not None:
        return block_means(breathing.rates_bpm.values, EPOCH_SAMPLES)
    onsets_s = np.arange(0, len(breathing.whole.values), EPOCH_SAMPLES) / RATE_HZ
    rates_bpm = [breathing_rate_bpm(breaths, onset_s, onset_s + EPOCH_S) for onset_s in onsets_s]
    return np.array(rates_bpm, float)


def _is_watched(traces: Traces, postures: Indices) -> Mask:
    """Mark the epochs in which a movement in the bed would show."""
    in_bed = block_means(postures == POSTURE_CODES.index("empty"), EPOCH_SAMPLES) < 0.5
    if traces.activity is None:
        return np.zeros_like(in_bed)
    return in_bed & np.isfinite(block_means(traces.activity.level.values, EPOCH_SAMPLES))


def _sleep_state(*, is_awake: bool, is_usable: bool) -> str | None:
    """Return "wake", "sleep" or None. Stillness is sleep only if breathing was seen."""
    if is_awake:
        return "wake"
    return "sleep" if is_usable else None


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
