"""Score airflow by the AASM's rules, where a PSG has the channels that they need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import ByRule, Detection
from somnocam.analysis.score.detector import EventCandidates, with_events
from somnocam.core.arrays import Signal
from somnocam.core.constants import HYPOPNEA_RULES
from somnocam.core.events import Event
from somnocam.signals.breathing.airflow import BY_AROUSAL, UNCHECKED, overlapping_events
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.heart.oximetry import (
    LUNG_TO_FINGER_S,
    find_desaturations,
    match_desaturations,
)
from somnocam.signals.spans import each_second, inside, sample_slice, touches_sleep

_AROUSAL_WITHIN_S = 10
_LEAST_SPO2_SHARE = 0.5  # of the counted time
_SPO2_AT_A_DROP = 0.8


def by_rule(
    draft: EventCandidates,
    estimate: Detection,
    spo2: Signal | None,
    arousals: Sequence[Event],
    rule: int,
) -> Detection:
    """Return the events that meet a hypopnea rule, or the `estimate` if it cannot be applied."""
    if draft.drops is None or spo2 is None or not estimate.counted.any():
        return estimate
    counted = each_second(estimate.counted.astype(int)) > 0
    has_spo2 = np.isfinite(spo2.values[: len(counted)])
    if np.sum(has_spo2 & counted[: len(has_spo2)]) < _LEAST_SPO2_SHARE * counted.sum():
        return estimate
    seen = inside(draft.drops, draft.usable)
    drops = [drop for drop in seen if touches_sleep(drop, estimate.epochs)]
    met = {least: _meeting(seen, spo2, least, arousals, estimate) for least in HYPOPNEA_RULES}
    asleep = {
        least: [event for event in events if touches_sleep(event, estimate.epochs)]
        for least, events in met.items()
    }
    counts = {least: len(events) for least, events in asleep.items()}
    about = ByRule(rule, counts, bool(arousals), len(drops) - counts[rule], estimate)
    return replace(with_events(draft, met[rule], asleep[rule], asleep[rule]), by_rule=about)


def _meeting(
    drops: Sequence[Event], spo2: Signal, least: int, arousals: Sequence[Event], estimate: Detection
) -> list[Event]:
    """A drop at which the probe was off cannot be checked, so the event scorer decides it."""
    claims = [(drop.size or 0) * drop.duration_s for drop in drops]
    desaturates, events = match_desaturations(drops, claims, find_desaturations(spo2, least)), []
    onsets_s = np.array([arousal.onset_s for arousal in arousals] if least == 3 else [])
    likely = [dip for dip in estimate.dips if dip.confidence >= LISTING_THRESHOLD]
    for index, drop in enumerate(drops):
        around = spo2.values[sample_slice(drop.onset_s, drop.end_s + LUNG_TO_FINGER_S, 1)]
        if index in desaturates:
            events.append(replace(drop, rule=f"{drop.rule}+desaturation"))
        elif drop.type != "hypopnea":
            events.append(drop)
        elif np.any((onsets_s > drop.onset_s) & (onsets_s <= drop.end_s + _AROUSAL_WITHIN_S)):
            events.append(replace(drop, rule=f"{drop.rule}+{BY_AROUSAL}"))
        elif np.isfinite(around).sum() < _SPO2_AT_A_DROP * len(around) and overlapping_events(
            drop, likely
        ):
            events.append(replace(drop, rule=f"{drop.rule}+{UNCHECKED}"))
    return events
