"""Apneas and hypopneas in airflow, by the AASM's definitions (Berry et al. 2012).

An apnea is a drop of 90% from the breathing before it, and a hypopnea a drop of 30%. Each lasts
10 s or more. Whether a desaturation or an arousal goes with a hypopnea is for the caller to check.
The edges of a drop are found to about a second, and one of over 2 min is not counted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_band, breath_depth, typical_period_s
from somnocam.signals.breathing.dips import MAX_EVENT_S, MIN_EVENT_S
from somnocam.signals.breathing.effort import EFFORT_RETURNS, NO_EFFORT, VISIBLE_EFFORT
from somnocam.signals.spans import find_runs, sample_slice

# In an event's rule, these say that a hypopnea rests on an arousal, or on no SpO2 at all.
BY_AROUSAL = "arousal"
UNCHECKED = "no_spo2"

# AASM: the shares of the baseline that may be left, and the time that gives the baseline.
_APNEA = 0.1
_HYPOPNEA = 0.7
_BASELINE_S = 120
_LEAST_BASELINE_S = 15  # Judgement
# Judgement: breathing is stable if its depths' quartiles lie within this share of the median.
_STABLE_SPREAD = 0.4
_TOLERANCE_S = 0.5  # Judgement: the edges of a drop are no more exact than this.


def find_drops(breathing: Breathing) -> list[Event]:
    """Return the apneas, and the drops that may be hypopneas, in order.

    A drop with an apnea in it is that apnea. Each event's `size` is the share of the airflow that
    was lost.
    """
    period_s = typical_period_s(breathing.whole)
    drops = list(_drops_below(breathing.whole, period_s, _HYPOPNEA))
    apneas = _find_apneas(breathing, period_s)
    belt_depths = [breath_depth(belt, period_s) for belt in breathing.regions or ()]
    events = [drop for drop in drops if not overlapping_events(drop, apneas)]
    for apnea in apneas:
        whole = _whole_drop(apnea, drops, apneas)
        event_type, sign = _classify_by_effort(apnea, belt_depths, period_s)
        events.append(replace(whole, type=event_type, rule=f"drop_90+{sign}", size=apnea.size))
    return sorted(events, key=lambda event: event.onset_s)


def overlapping_events(event: Event, others: Sequence[Event]) -> list[Event]:
    """Return those of `others` that share any time with an event."""
    return [each for each in others if each.onset_s < event.end_s and each.end_s > event.onset_s]


def _find_apneas(breathing: Breathing, period_s: float) -> list[Event]:
    """Return the drops of 90%.

    They are read from the thermal sensor where one works, because nasal pressure misses breathing
    through the mouth.
    """
    by_pressure = list(_drops_below(breathing.whole, period_s, _APNEA))
    thermal = breathing.thermal
    if thermal is None:
        return by_pressure
    unchecked = []
    for apnea in by_pressure:
        during = sample_slice(apnea.onset_s, apnea.end_s, thermal.rate_hz)
        if np.isnan(thermal.values[during]).any():
            unchecked.append(apnea)
    by_heat = _drops_below(thermal, period_s, _APNEA)
    return unchecked + [apnea for apnea in by_heat if not overlapping_events(apnea, unchecked)]


def _whole_drop(apnea: Event, drops: Sequence[Event], apneas: Sequence[Event]) -> Event:
    """Return the longer drop that holds this apnea and no other, or else the apnea itself."""
    around = overlapping_events(apnea, drops)
    if len(around) != 1:
        return apnea
    (drop,) = around
    is_alone = len(overlapping_events(drop, apneas)) == 1
    return drop if is_alone and drop.duration_s > apnea.duration_s else apnea


def _drops_below(flow: Signal, period_s: float, share: float) -> Iterator[Event]:
    """Yield each stretch in which no breath reaches `share` of the baseline at its onset."""
    rate_hz = flow.rate_hz
    depth = breath_depth(flow, period_s).values
    waveform = breath_band(flow, period_s)
    period = round(period_s * rate_hz)
    step = round(rate_hz)
    longest = round((MAX_EVENT_S + 1) * rate_hz)
    stop = 0  # where the last drop ended
    for sample in range(0, len(depth), step):
        # The first test only spares most samples the second. Both fail where there is NaN.
        if sample < stop or not depth[sample] <= share * _deepest_before(depth, sample, rate_hz):
            continue
        baseline = _baseline_before(depth, sample - period, rate_hz)
        limit = share * baseline
        if not depth[sample] <= limit:
            continue
        stepped_over = depth[max(sample - step + 1, stop) : sample]
        start = sample - int(np.sum(stepped_over <= limit))
        stop = start + find_runs(depth[start : start + longest] <= limit)[0].stop
        level = float(np.median(depth[start:stop]))
        first, last = _drop_edges(waveform, slice(start, stop), period, (level + baseline) / 4)
        duration_s = (last - first) / rate_hz
        # A drop that never recovers is a sensor that has slipped or been cut off.
        recovers = stop < len(depth) and depth[stop] > limit
        if recovers and MIN_EVENT_S - _TOLERANCE_S <= duration_s <= MAX_EVENT_S:
            yield Event(
                onset_s=round(first / rate_hz, 1),
                duration_s=round(max(duration_s, MIN_EVENT_S), 1),
                type="hypopnea",
                confidence=1,
                source="psg",
                rule="drop_30",
                size=round(1 - level / baseline, 2),
            )


def _deepest_before(depth: Floats, sample: int, rate_hz: float) -> float:
    """Return the greatest depth in the last 4 min, which no baseline can exceed."""
    start = max(sample - round(2 * _BASELINE_S * rate_hz), 0)
    return float(np.fmax.reduce(depth[start : sample + 1]))


def _baseline_before(depth: Floats, sample: int, rate_hz: float) -> float:
    """Return the median depth of the last 2 min if breathing was stable, and else a large one.

    It is NaN if too little breathing was seen.
    """
    start = max(sample - round(_BASELINE_S * rate_hz), 0)
    before = depth[start : max(sample, 0)]
    known = np.sort(before[np.isfinite(before)])
    if len(known) < _LEAST_BASELINE_S * rate_hz:
        return np.nan
    ranks = (len(known) * np.array([0.25, 0.5, 0.75, 0.9])).astype(int)
    lower, median, upper, large = known[ranks]
    is_stable = upper - lower <= _STABLE_SPREAD * median
    baseline = float(median if is_stable else large)
    return baseline or np.nan


def _drop_edges(waveform: Floats, low: slice, period: int, limit: float) -> tuple[float, float]:
    """Return the samples at which the last full breath before `low` ends and the next begins.

    Depth is measured over a whole breath, so it blurs each edge by up to half of one. A breath is
    under way for about a tenth of its period before it swings past `limit`.
    """
    start = max(low.start - period, 0)
    full = start + np.flatnonzero(np.abs(waveform[start : low.stop + period]) > limit)
    middle = (low.start + low.stop) // 2
    before = full[full < min(low.start + period // 2, middle)]
    after = full[full >= max(low.stop - period // 2, middle)]
    first = before[-1] + 1 + period / 10 if len(before) else low.start - period / 2
    last = after[0] - period / 10 if len(after) else low.stop + period / 2
    return max(first, 0), last


def _classify_by_effort(
    apnea: Event, belt_depths: Sequence[Signal], period_s: float
) -> tuple[str, str]:
    """Return an apnea's type and its sign. Without a belt that works, its kind is unknown."""
    margin_s = min(period_s / 2, apnea.duration_s / 4)
    efforts = []
    for belt in belt_depths:
        onset = sample_slice(apnea.onset_s, apnea.end_s, belt.rate_hz).start
        core = sample_slice(apnea.onset_s + margin_s, apnea.end_s - margin_s, belt.rate_hz)
        # Beside deep recovery breaths, real efforts would look like none.
        usual = np.minimum(_baseline_before(belt.values, onset, belt.rate_hz), 1)
        effort = belt.values[core] / usual
        if np.isfinite(effort).all():
            efforts.append(effort)
    if not efforts:
        return "apnea", "no_belt"
    thirds = np.array_split(np.max(efforts, axis=0), 3)
    early, middle, late = (np.median(third) for third in thirds)
    if max(early, middle, late) < VISIBLE_EFFORT:
        return "central_apnea", "no_effort"
    if early < NO_EFFORT and late > EFFORT_RETURNS * early:
        return "mixed_apnea", "late_effort"
    return "obstructive_apnea", "effort"
