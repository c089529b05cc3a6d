"""Score airflow by the AASM's rules, where a PSG has the channels that they need.

An apnea needs only its drop in airflow. A hypopnea also needs a desaturation of 4% by rule 1B, and
one of 3% or an arousal by rule 1A. Arousals come only from a technician's scoring. Without them,
the index by rule 1A can be far too low, so the estimate is kept and is always weighed as well.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import AasmScoring, Detection
from somnocam.analysis.score.detector import EventCandidates, build_detection
from somnocam.core.arrays import Signal
from somnocam.core.constants import AROUSAL_WITHIN_S
from somnocam.core.counting import AASM_RULES, CountedTime, spans_inside
from somnocam.core.events import Event
from somnocam.signals.breathing.airflow import BY_AROUSAL, UNCHECKED, overlapping_events
from somnocam.signals.breathing.confidence import above_threshold
from somnocam.signals.heart.oximetry import (
    LUNG_TO_FINGER_S,
    find_falls,
    match_desaturations,
)
from somnocam.signals.spans import each_second, sample_slice

_LEAST_SPO2_SHARE = 0.5  # Judgement: a rule needs SpO2 for this share of the time that counts.
_SPO2_AT_A_DROP = 0.8  # Judgement: with SpO2 for a smaller share of a drop, the probe was off.


def apply_aasm_rule(
    candidates: EventCandidates,
    estimate: Detection,
    spo2: Signal | None,
    arousals: Sequence[Event],
    hypopnea_rule: int,
) -> Detection:
    """Return the events that meet a hypopnea rule, or the `estimate` if it cannot be applied.

    `hypopnea_rule` is 3 or 4, and `spo2` has a sample each second.
    """
    rule = AASM_RULES[hypopnea_rule]
    time = candidates.time_by(rule)
    if candidates.drops is None or spo2 is None or not _has_enough_spo2(spo2, time):
        return estimate
    drops = spans_inside(candidates.drops, time.usable)
    events = {}
    counts = {}
    for percent in AASM_RULES:
        events[percent] = _confirm_drops(drops, spo2, percent, arousals, estimate)
        counts[percent] = sum(time.is_in_sleep(event, rule) for event in events[percent])

    drops_in_sleep = sum(time.is_in_sleep(drop, rule) for drop in drops)
    scoring = AasmScoring(
        hypopnea_rule=hypopnea_rule,
        counts=counts,
        has_arousals=bool(arousals),
        unconfirmed=drops_in_sleep - counts[hypopnea_rule],
        estimate=estimate,
    )
    detection = build_detection(candidates, events[hypopnea_rule], rule)
    return replace(detection, aasm=scoring)


def _has_enough_spo2(spo2: Signal, time: CountedTime) -> bool:
    """Return whether any time counts, and the oximeter worked for enough of it."""
    if not time.mask.any():
        return False
    counted = each_second(time.mask.astype(int)) > 0
    has_spo2 = np.isfinite(spo2.values[: len(counted)])
    with_spo2_s = np.sum(has_spo2 & counted[: len(has_spo2)])
    return bool(with_spo2_s >= _LEAST_SPO2_SHARE * counted.sum())


def _confirm_drops(
    drops: Sequence[Event],
    spo2: Signal,
    percent: int,
    arousals: Sequence[Event],
    estimate: Detection,
) -> list[Event]:
    """Return the drops that are events by the rule that asks for a desaturation of `percent`.

    A drop at which the probe was off cannot be checked, so the event scorer decides it.
    """
    lost_air = [(drop.size or 0) * drop.duration_s for drop in drops]
    desaturating = match_desaturations(drops, lost_air, find_falls(spo2, percent))
    takes_arousals = AASM_RULES[percent] == "aasm_1a"
    arousal_onsets_s = np.array([arousal.onset_s for arousal in arousals])
    likely = above_threshold(estimate.events)
    events = []
    for index, drop in enumerate(drops):
        latest_s = drop.end_s + AROUSAL_WITHIN_S
        arouses = np.any((arousal_onsets_s > drop.onset_s) & (arousal_onsets_s <= latest_s))
        if index in desaturating:
            events.append(replace(drop, rule=f"{drop.rule}+desaturation"))
        elif drop.type != "hypopnea":
            events.append(drop)
        elif takes_arousals and arouses:
            events.append(replace(drop, rule=f"{drop.rule}+{BY_AROUSAL}"))
        elif _is_probe_off(spo2, drop) and overlapping_events(drop, likely):
            events.append(replace(drop, rule=f"{drop.rule}+{UNCHECKED}"))
    return events


def _is_probe_off(spo2: Signal, drop: Event) -> bool:
    """Return whether too much SpO2 is missing in the time in which a drop's fall would show."""
    values = spo2.values[sample_slice(drop.onset_s, drop.end_s + LUNG_TO_FINGER_S, 1)]
    return bool(np.isfinite(values).sum() < _SPO2_AT_A_DROP * len(values))
