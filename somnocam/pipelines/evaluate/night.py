"""Set one result beside its reference, over the time that both cover.

The result is judged as the video alone made it. Otherwise a hypnogram that it was given would be
marking its own work.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from somnocam.analysis.alignment import AlignedScoring
from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import EPOCH_S, POSTURES, RATE_HZ, RESPIRATORY_TYPES, STAGES
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.schema.evaluation import EventScores
from somnocam.core.schema.summary import SleepMeasures
from somnocam.errors import InputError
from somnocam.pipelines.evaluate.actigraph import actigraph_states
from somnocam.results.folder import result_name
from somnocam.signals.agreement import confusion_counts, event_scores
from somnocam.signals.breathing.airflow import BY_AROUSAL
from somnocam.signals.breathing.belts import combine_belts
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.breathing.confidence import per_hour_if_enough
from somnocam.signals.heart.oximetry import DOUBTFUL_ALONE
from somnocam.signals.scored_index import has_breathing_events, lacks_stages_at_events
from somnocam.signals.sleep.actigraphy import sleep_measures
from somnocam.signals.sleep.hypnogram import select_events_in_sleep, staged_sleep
from somnocam.signals.spans import (
    EPOCH_SAMPLES,
    block_means,
    epoch_of,
    epochs_to_mask,
    inside,
    label_epochs,
    spans_to_mask,
)
from somnocam.verdict.evidence import oximetry_of

SLEEP_STATES = "sleep", "wake"
IN_BED = POSTURES[:-1]


@dataclass
class NightComparison:
    """Pairs are the reference's value and then the result's. A confusion's rows are the reference.

    Attributes
    ----------
    shared_s, usable_s
        The time that both cover, and the part of it in which the result could see events.
    rates_bpm
        A row for each epoch that the belts give a rate for.
    measures
        The sleep measures by the "psg", the "video" and the "actigraph", where each has them.
    """

    name: str
    person: str
    severity: dict[str, float] | None
    shared_s: float = 0
    usable_s: float = 0
    events: EventScores | None = None
    events_in_sleep: EventScores | None = None
    confusions: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    rates_bpm: Floats = field(default_factory=lambda: np.empty((0, 2)))
    ahi: tuple[float | None, float | None] = (None, None)
    sleep_time_s: tuple[float | None, float | None] = (None, None)
    measures: dict[str, SleepMeasures] = field(default_factory=dict)
    odi: float | None = None
    lf_hf: dict[str, float | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def probability(self) -> float | None:
        """That of an AHI of 15 or more."""
        return self.severity["moderate"] + self.severity["severe"] if self.severity else None


def compare_night(
    night: NightData,
    scoring: AlignedScoring | None,
    *,
    ahi: float | None,
    actigraphy: Path | None,
    person: str,
) -> NightComparison:
    """`ahi` stands in where there is no scoring of breathing events."""
    assert night.path is not None
    own, psg = night.summary["unaided"] or night.summary, night.summary["psg"]
    compared = NightComparison(
        result_name(night.path), person or str(night.path), own["osa"]["severity"]
    )
    compared.ahi = ahi, own["respiratory"]["events_per_hour"]
    compared.odi = oxygen["odi_4"] if (oxygen := oximetry_of(night.summary)) else None
    compared.lf_hf = (psg["heart"]["lf_hf_by_stage"] if psg and psg["heart"] else None) or {}
    shared = np.isfinite(night.signals["Activity"].values)
    if scoring:
        shared &= scoring.extent(len(shared))
        _with_scoring(compared, night, scoring, shared)
    _sleep_by_movement(compared, night, shared, actigraphy)
    return compared


def _with_scoring(
    compared: NightComparison, night: NightData, scoring: AlignedScoring, shared: Mask
) -> None:
    if not shared.any():
        raise InputError(
            f"{night.path}: shares no time with its scoring. Check the files, or give the sync "
            "offset (--offset)."
        )
    usable = night.signals["Usable"].values > 0.5
    compared.shared_s, compared.usable_s = shared.sum() / RATE_HZ, np.sum(shared & usable) / RATE_HZ
    compared.notes += scoring.notes
    _by_epoch(compared, night, scoring.spans, shared)
    compared.rates_bpm = _rates(night, shared)
    if sleep := staged_sleep(scoring.spans, 0, night.summary["recording"]["duration_s"]):
        compared.measures["psg"] = sleep
    if has_breathing_events(scoring.spans):
        _by_event(compared, night, scoring.spans, shared)
    else:
        compared.notes.append("The reference has no breathing events, so none are compared.")


def _sleep_by_movement(
    compared: NightComparison, night: NightData, shared: Mask, wrist: Path | None
) -> None:
    """The video and the actigraph are measured over the same epochs, and by the same rules."""
    within = block_means(shared, EPOCH_SAMPLES)[: len(night.epochs)] >= 0.5
    states = {"video": [epoch.sleep_wake for epoch in night.epochs]}
    if wrist:
        states["actigraph"] = actigraph_states(wrist, night)
        within &= np.array(states["actigraph"], bool)
    for name, every in states.items():
        own = np.array(every, object)[within]
        if any(own) and (compared.severity or name != "video"):
            compared.measures[name] = sleep_measures(own == "sleep", own == "wake")
    if wrist:
        pair = (np.array(states[name], object)[within].tolist() for name in ("actigraph", "video"))
        compared.confusions["actigraph"] = confusion_counts(next(pair), next(pair), SLEEP_STATES)


def _by_event(
    compared: NightComparison, night: NightData, spans: list[Event], shared: Mask
) -> None:
    usable = shared & (night.signals["Usable"].values > 0.5)
    truth = [span for span in spans if span.type in RESPIRATORY_TYPES]
    found = [
        event
        for event in night.respiratory
        if epoch_of(event, night.epochs).sleep_wake != "wake"
        and not {DOUBTFUL_ALONE, BY_AROUSAL} & set(event.rule.split("+"))
    ]
    if night.summary["respiratory"]["aasm"]:
        compared.notes.append("Its events are those of an AASM rule, so SpO2 helped to find them.")
    compared.events = event_scores(inside(truth, usable), inside(found, usable))
    compared.events["unseen"] = len(inside(truth, shared & ~usable))
    asleep = shared & spans_to_mask(
        (s for s in spans if s.type in STAGES[1:]), len(shared), RATE_HZ
    )
    if any(span.type in STAGES for span in spans) and not lacks_stages_at_events(spans):
        compared.events_in_sleep = event_scores(
            *(inside(e, asleep & usable) for e in (truth, found))
        )
        truth = select_events_in_sleep(truth, spans)
    else:
        asleep = shared
        compared.notes.append("The reference has no stages, so its index is per hour of recording.")
    awake = epochs_to_mask([epoch.sleep_wake == "wake" for epoch in night.epochs], len(usable))
    counted = usable & ~awake & ~night.blind
    if candidates := night.signals.get("Candidates"):
        count = float(candidates.values[counted].sum())
        index = per_hour_if_enough(count, float(counted.sum() / RATE_HZ))
    else:  # the index of version 0.2.0 is a plain count
        index = per_hour_if_enough(len(inside(found, counted)), float(counted.sum() / RATE_HZ))
    reference = per_hour_if_enough(len(inside(truth, shared)), float(asleep.sum() / RATE_HZ))
    compared.ahi = reference, index if compared.severity else None


def _by_epoch(
    compared: NightComparison, night: NightData, spans: list[Event], shared: Mask
) -> None:
    epochs = night.epochs
    within = block_means(shared, EPOCH_SAMPLES)[: len(epochs)] > 0
    stages, postures = (
        [
            names[i] if i >= 0 else None
            for i in np.where(within, label_epochs(spans, names, len(epochs)), -1)
        ]
        for names in (STAGES, IN_BED)
    )
    states = [stage and SLEEP_STATES[stage == "W"] for stage in stages]
    own_stages = [e.stage if e.p_w is not None else e.eeg_stage for e in epochs]
    compared.confusions = {
        "sleep": confusion_counts(states, [epoch.sleep_wake for epoch in epochs], SLEEP_STATES),
        "stages": confusion_counts(stages, own_stages, STAGES),
        "posture": confusion_counts(postures, [epoch.posture for epoch in epochs], IN_BED),
    }
    if (counts := compared.confusions["sleep"]).any():
        compared.sleep_time_s = (
            EPOCH_S * float(counts[0].sum()),
            EPOCH_S * float(counts[:, 0].sum()),
        )


def _rates(night: NightData, shared: Mask) -> Floats:
    belts = [night.signals[name] for name in ("Thorax", "Abdomen") if name in night.signals]
    if not (
        belts := belts or [night.signals[name] for name in ("Airflow",) if name in night.signals]
    ):
        return np.empty((0, 2))
    breaths = find_breaths(belt := combine_belts(belts[0], belts[-1]), typical_period_s(belt))
    pairs = [
        (
            breathing_rate_bpm(breaths, epoch.onset_s, epoch.onset_s + EPOCH_S),
            epoch.breathing_rate_bpm,
        )
        for index, epoch in enumerate(night.epochs)
        if shared[index * EPOCH_SAMPLES :][:EPOCH_SAMPLES].all()
    ]
    return np.array([pair for pair in pairs if pair[0]], float).reshape(-1, 2)
