"""Apneas and hypopneas in airflow, by the AASM's definitions (Berry et al. 2012).

An apnea is a drop of 90% from the breathing before it, and a hypopnea a drop of 30%. Each lasts
10 s or more. Whether a desaturation or an arousal goes with a hypopnea is for the caller to check.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_band, breath_depth, typical_period_s
from somnocam.signals.breathing.dips import MAX_EVENT_S, MIN_EVENT_S
from somnocam.signals.spans import find_runs, sample_slice

# In an event's rule, these say that a hypopnea rests on an arousal, or on no SpO2 at all.
BY_AROUSAL, UNCHECKED = "arousal", "no_spo2"

# These are the shares of the baseline that may be left.
_APNEA, _HYPOPNEA, _NO_EFFORT = 0.1, 0.7, 0.12
_BASELINE_S, _LEAST_BASELINE_S = 120, 15
_STABLE_SPREAD = 0.4  # of the depths' quartiles, as a share of their median
_TOLERANCE_S = 0.5  # the edges of a drop are no more exact than this


def find_drops(breathing: Breathing) -> list[Event]:
    """Return the apneas, and the drops that may be hypopneas, in order.

    Apneas are read from the thermal sensor where one works, because nasal pressure misses
    breathing through the mouth. A drop with an apnea in it is that apnea. Each event's `size` is
    the share of the airflow that was lost.
    """
    flow, period_s = breathing.whole, typical_period_s(breathing.whole)
    drops, apneas = (list(_drops(flow, period_s, share)) for share in (_HYPOPNEA, _APNEA))
    if thermal := breathing.thermal:
        apneas = [each for each in apneas if np.isnan(thermal.values[_span(each, thermal)]).any()]
        by_heat = _drops(thermal, period_s, _APNEA)
        apneas += [each for each in by_heat if not overlapping_events(each, apneas)]
    events = [drop for drop in drops if not overlapping_events(drop, apneas)]
    efforts = [breath_depth(belt, period_s) for belt in breathing.regions or ()]
    for apnea in apneas:
        around = overlapping_events(apnea, drops)
        is_alone = len(around) == 1 and len(overlapping_events(around[0], apneas)) == 1
        whole = around[0] if is_alone and around[0].duration_s > apnea.duration_s else apnea
        name, sign = _by_effort(apnea, efforts, period_s)
        events.append(replace(whole, type=name, rule=f"drop_90+{sign}", size=apnea.size))
    return sorted(events, key=lambda event: event.onset_s)


def overlapping_events(event: Event, others: Sequence[Event]) -> list[Event]:
    return [each for each in others if each.onset_s < event.end_s and each.end_s > event.onset_s]


def _drops(flow: Signal, period_s: float, share: float) -> Iterator[Event]:
    """Yield each stretch in which no breath reaches `share` of the baseline at its onset."""
    rate_hz, depth = flow.rate_hz, breath_depth(flow, period_s).values
    values, period, done = breath_band(flow, period_s), round(period_s * rate_hz), 0
    step = round(rate_hz)
    for start in range(0, len(depth), step):
        if start < done or not depth[start] <= share * _fullest(depth, start, rate_hz):
            continue
        if not depth[start] <= share * (usual := _baseline(depth, start - period, rate_hz)):
            continue
        start -= int(np.sum(depth[max(start - step + 1, done) : start] <= share * usual))
        low = depth[start : start + round((MAX_EVENT_S + 1) * rate_hz)] <= share * usual
        done = start + find_runs(low)[0].stop
        level = float(np.median(depth[start:done]))
        first, last = _edges(values, slice(start, done), period, (level + usual) / 4)
        duration_s = (last - first) / rate_hz
        # A drop that never recovers is a sensor that has slipped or been cut off.
        has_end = done < len(depth) and depth[done] > share * usual
        if has_end and MIN_EVENT_S - _TOLERANCE_S <= duration_s <= MAX_EVENT_S:
            onset_s, size = round(first / rate_hz, 1), round(1 - level / usual, 2)
            duration_s = round(max(duration_s, MIN_EVENT_S), 1)
            yield Event(onset_s, duration_s, "hypopnea", 1, "psg", "drop_30", size)


def _fullest(depth: Floats, stop: int, rate_hz: float) -> float:
    return float(np.fmax.reduce(depth[max(stop - round(2 * _BASELINE_S * rate_hz), 0) : stop + 1]))


def _baseline(depth: Floats, stop: int, rate_hz: float) -> float:
    """The usual breath of the last 2 min if breathing was stable, and else the largest few."""
    before = depth[max(stop - round(_BASELINE_S * rate_hz), 0) : max(stop, 0)]
    if len(before := np.sort(before[np.isfinite(before)])) < _LEAST_BASELINE_S * rate_hz:
        return np.nan
    low, middle, high, largest = before[
        (len(before) * np.array([0.25, 0.5, 0.75, 0.9])).astype(int)
    ]
    return float(middle if high - low <= _STABLE_SPREAD * middle else largest) or np.nan


def _edges(values: Floats, low: slice, period: int, limit: float) -> tuple[float, float]:
    """Find where the last full breath ends and the next begins.

    Depth is measured over a whole breath, so it blurs each edge by up to half of one. A breath is
    under way for about a tenth of its period before it swings past `limit`.
    """
    is_full = np.abs(values[(start := max(low.start - period, 0)) : low.stop + period]) > limit
    middle, full = (low.start + low.stop) // 2, start + np.flatnonzero(is_full)
    before = full[full < min(low.start + period // 2, middle)]
    after = full[full >= max(low.stop - period // 2, middle)]
    first = before[-1] + 1 + period / 10 if len(before) else low.start - period / 2
    return max(first, 0), after[0] - period / 10 if len(after) else low.stop + period / 2


def _by_effort(apnea: Event, efforts: Sequence[Signal], period_s: float) -> tuple[str, str]:
    """Return an apnea's type and its sign. Without a belt that works, its kind is unknown."""
    shares, margin_s = [], min(period_s / 2, apnea.duration_s / 4)
    for belt in efforts:
        core = sample_slice(apnea.onset_s + margin_s, apnea.end_s - margin_s, belt.rate_hz)
        usual = _baseline(belt.values, _span(apnea, belt).start, belt.rate_hz)
        # Beside deep recovery breaths, real efforts would look like none.
        share = belt.values[core] / np.minimum(usual, 1)
        shares += [share] if np.isfinite(share).all() else []
    if not shares:
        return "apnea", "no_belt"
    early, *later = (np.median(third) for third in np.array_split(np.max(shares, axis=0), 3))
    if max(early, *later) < 1.5 * _NO_EFFORT:
        return "central_apnea", "no_effort"
    if early < _NO_EFFORT and later[-1] > 2.5 * early:
        return "mixed_apnea", "late_effort"
    return "obstructive_apnea", "effort"


def _span(event: Event, signal: Signal) -> slice:
    return sample_slice(event.onset_s, event.end_s, signal.rate_hz)
