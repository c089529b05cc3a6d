"""Describe each 30 s epoch: sleep or wake, its stage, its rates and its posture."""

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


def make_epochs(
    traces: Traces, period_s: float, usable: Mask, postures: Indices, respiratory: Sequence[Event]
) -> list[Epoch]:
    """`postures` holds an index into `POSTURE_CODES` for each sample, or -1 where there is none."""
    columns = (
        block_means(usable, EPOCH_SAMPLES) >= 0.5,
        _breathing_rates_bpm(traces.breathing, period_s),
        np.split(postures, range(EPOCH_SAMPLES, len(postures), EPOCH_SAMPLES)),
    )
    epochs = [
        Epoch(
            onset_s=float(index * EPOCH_S),
            usable=bool(is_usable),
            activity=None,
            breathing_rate_bpm=rounded(rate_bpm, 1),
            posture=POSTURE_CODES[np.bincount(codes[codes >= 0]).argmax()]
            if codes.max() >= 0
            else None,
            sleep_wake=None,
        )
        for index, (is_usable, rate_bpm, codes) in enumerate(zip(*columns, strict=True))
    ]
    if traces.activity is None:
        return epochs
    in_bed = block_means(postures == POSTURE_CODES.index("empty"), EPOCH_SAMPLES) < 0.5
    return _with_wake(epochs, traces.activity, respiratory, in_bed)


def with_heart_rates(epochs: Sequence[Epoch], rate: Signal) -> list[Epoch]:
    pairs = zip(epochs, block_means(rate.values, EPOCH_S), strict=True)
    return [replace(epoch, heart_rate_bpm=rounded(bpm, 1)) for epoch, bpm in pairs]


def with_phases(epochs: list[Epoch], traces: Traces) -> tuple[list[Epoch], str | None]:
    """Call each epoch of sleep "rem" or "non_rem", and also return what decided that."""
    asleep = np.array([epoch.state == "sleep" for epoch in epochs])
    if asleep.sum() < quality.FEWEST_EPOCHS:
        return epochs, None
    if any(epoch.stage for epoch in epochs):
        source, asleep = "hypnogram", asleep & [bool(epoch.stage) for epoch in epochs]
        is_deep = np.array([epoch.stage != "R" for epoch in epochs])
    else:
        source, limit = "heart_rate", quality.HEART_LIMIT
        rates = np.array([epoch.heart_rate_bpm for epoch in epochs], float)
        if np.isfinite(rates[asleep]).mean() < 0.5:
            source, limit, whole = "breathing", quality.IRREGULARITY_LIMIT, traces.breathing.whole
            rates = quality.breath_irregularity(
                find_breaths(whole, typical_period_s(whole)), len(epochs)
            )
        if np.isfinite(rates[asleep]).mean() < 0.5:
            return epochs, None
        moving = spans_to_mask(traces.movements, len(traces.recorded), RATE_HZ)
        moving_s = EPOCH_S * block_means(moving, EPOCH_SAMPLES)
        is_deep = quality.is_non_rem(moving_s, rates, asleep, limit)
    phases = np.where(asleep, np.where(is_deep, "non_rem", "rem"), "").tolist()
    pairs = zip(epochs, phases, strict=True)
    return [replace(epoch, phase=phase or None) for epoch, phase in pairs], source


def _breathing_rates_bpm(breathing: Breathing, period_s: float) -> Floats:
    """Return each epoch's breathing rate, or NaN where it has none."""
    if breathing.rates_bpm is not None:
        return block_means(breathing.rates_bpm.values, EPOCH_SAMPLES)
    breaths = find_breaths(breathing.whole, period_s)
    onsets_s = np.arange(0, len(breathing.whole.values), EPOCH_SAMPLES) / RATE_HZ
    return np.array([breathing_rate_bpm(breaths, s, s + EPOCH_S) for s in onsets_s], float)


def _with_wake(
    epochs: list[Epoch], activity: Activity, respiratory: Sequence[Event], in_bed: Mask
) -> list[Epoch]:
    counts = _activity_counts(activity, respiratory)
    awake = (wake_epochs(counts, rule) & in_bed for rule in (cole_kripke, sadeh))
    levels, scored = block_means(activity.level.values, EPOCH_SAMPLES), []
    for epoch, level, *by_rule in zip(epochs, levels, *awake, strict=True):
        first, second = (
            "wake" if is_awake and np.isfinite(level) else "sleep" if epoch.usable else None
            for is_awake in by_rule
        )
        scored.append(replace(epoch, activity=rounded(level, 5), sleep_wake=first, sadeh=second))
    return scored


def _activity_counts(activity: Activity, respiratory: Sequence[Event]) -> Floats:
    """Movements that end an apnea are left out, or severe apnea would be scored as wake."""
    moving = np.where(np.isnan(activity.level.values), np.nan, 0)
    own = [movement for movement in activity.movements if not ends_event(movement, respiratory)]
    for movement_type, weight in (("limb_movement", 0.5), ("body_movement", 1)):
        of_type = (movement for movement in own if movement.type == movement_type)
        moving += weight * spans_to_mask(of_type, len(moving), RATE_HZ)
    return COUNTS_PER_MOVING_S * EPOCH_S * block_means(moving, EPOCH_SAMPLES)
