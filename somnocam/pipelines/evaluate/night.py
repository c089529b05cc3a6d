"""Set one result beside its reference, over the time that both cover.

The result is judged as the video alone made it. Otherwise a hypnogram that it was given would be
marking its own work.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnocam.errors import InputError
from somnocam.formats.scoring.reading import MAX_TIME_S
from somnocam.formats.scoring.vocabulary import Scored
from somnocam.pipelines.hypnogram import by_epoch
from somnocam.pipelines.lab import clock_of, on_night_clock, scoring_clock, summed
from somnocam.pipelines.scoring import epoch_of
from somnocam.signals.agreement import confusion, event_scores
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.breathing.rates import per_hour
from somnocam.signals.heart.oximetry import DOUBTFUL_ALONE
from somnocam.signals.resample import Clock
from somnocam.signals.spans import covered
from somnocam.types import EPOCH_S, POSTURES, RESPIRATORY_TYPES, STAGES, Event, Floats, Mask, Night
from somnocam.vision.flow import RATE_HZ

SLEEP_STATES = "sleep", "wake"
IN_BED = POSTURES[:-1]
_EPOCH = EPOCH_S * RATE_HZ
_LEAST_FOR_INDEX_S = 10 * 60


@dataclass
class Compared:
    """Pairs are the reference's value and then the result's. A confusion's rows are the reference.

    Attributes
    ----------
    shared_s, usable_s
        The time that both cover, and the part of it in which the result could see events.
    rates_bpm
        A row for each epoch that the belts give a rate for.
    """

    name: str
    person: str
    severity: dict[str, float] | None
    shared_s: float = 0
    usable_s: float = 0
    events: dict[str, Any] | None = None
    events_in_sleep: dict[str, Any] | None = None
    confusions: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    rates_bpm: Floats = field(default_factory=lambda: np.empty((0, 2)))
    ahi: tuple[float | None, float | None] = (None, None)
    sleep_time_s: tuple[float | None, float | None] = (None, None)
    notes: list[str] = field(default_factory=list)


def compare(
    night: Night, scored: Scored | None, *, ahi: float | None, offset_s: float | None, person: str
) -> Compared:
    """`ahi` stands in where there is no scoring of breathing events."""
    assert night.path is not None
    own, name = night.summary.get("unaided") or night.summary, night.path.resolve().name
    compared = Compared(
        name.removesuffix(".somnocam"), person or str(night.path), own["osa"]["severity"]
    )
    compared.ahi = ahi, own["respiratory"]["events_per_hour"]
    if scored is None:
        return compared
    start, psg = night.summary["recording"]["start"], night.summary["psg"]
    clock, note = scoring_clock(scored, psg, start, offset_s)
    usable = night.signals["Usable"].values > 0.5
    spans = on_night_clock(scored.spans, clock, len(usable) / RATE_HZ)
    shared = _extent(scored, clock, night) & np.isfinite(night.signals["Activity"].values)
    if not shared.any():
        raise InputError(
            f"{scored.path}: shares no time with {night.path}. Check the files, or give --offset."
        )
    compared.shared_s, compared.usable_s = shared.sum() / RATE_HZ, np.sum(shared & usable) / RATE_HZ
    compared.notes += filter(None, [*scored.remarks(), note])
    _by_epoch(compared, night, spans)
    compared.rates_bpm = _rates(night, shared)
    if has_breathing_events(scored):
        _by_event(compared, night, spans, shared)
    else:
        compared.notes.append(f"{scored.path.name} has no breathing events, so none are compared.")
    return compared


def has_breathing_events(scored: Scored) -> bool:
    """A hypnogram alone is no evidence that there were none."""
    types = scored.counts().keys()
    return bool(types & {*RESPIRATORY_TYPES, "desaturation"} or not types & {*STAGES, *POSTURES})


def scored_index(scored: Scored) -> float | None:
    """The AHI of a whole scoring, if it has both stages and events."""
    length = int(max((span.end_s for span in scored.spans), default=0) * RATE_HZ) + 1
    asleep = covered((span for span in scored.spans if span.type in STAGES[1:]), length, RATE_HZ)
    events = [span for span in scored.spans if span.type in RESPIRATORY_TYPES]
    return _index(events, asleep) if has_breathing_events(scored) else None


def _extent(scored: Scored, clock: Clock, night: Night) -> Mask:
    """Its staged time, or else the study's length, or else all from its start on."""
    length, psg = len(night.signals["Usable"].values), night.summary["psg"]
    spans = [span for span in scored.spans if span.type in STAGES]
    if not spans:
        spans = [Event(0, scored.duration_s or MAX_TIME_S, "")]
        if psg and not scored.duration_s:
            spans, clock = [Event(0, psg["duration_s"], "")], clock_of(psg)
    return covered(on_night_clock(spans, clock, length / RATE_HZ), length, RATE_HZ)


def _by_event(compared: Compared, night: Night, spans: list[Event], shared: Mask) -> None:
    usable = shared & (night.signals["Usable"].values > 0.5)
    truth = [span for span in spans if span.type in RESPIRATORY_TYPES]
    found = [
        event
        for event in night.respiratory
        if epoch_of(event, night.epochs).sleep_wake != "wake" and DOUBTFUL_ALONE not in event.rule
    ]
    compared.events = event_scores(_inside(truth, usable), _inside(found, usable))
    compared.events["unseen"] = len(_inside(truth, shared & ~usable))
    asleep = shared & covered((s for s in spans if s.type in STAGES[1:]), len(shared), RATE_HZ)
    if any(span.type in STAGES for span in spans):
        compared.events_in_sleep = event_scores(
            *(_inside(e, asleep & usable) for e in (truth, found))
        )
    else:
        asleep = shared
        compared.notes.append("The reference has no stages, so its index is per hour of recording.")
    awake = np.repeat([epoch.sleep_wake == "wake" for epoch in night.epochs], _EPOCH)
    index = _index(found, usable & ~np.pad(awake, (0, len(usable)))[: len(usable)])
    compared.ahi = _index(truth, asleep), index if compared.severity else None


def _by_epoch(compared: Compared, night: Night, spans: list[Event]) -> None:
    epochs = night.epochs
    stages, postures = (
        [names[index] if index >= 0 else None for index in by_epoch(spans, names, len(epochs))]
        for names in (STAGES, IN_BED)
    )
    states = [stage and SLEEP_STATES[stage == "W"] for stage in stages]
    own_stages = [epoch.stage if epoch.p_w is not None else None for epoch in epochs]
    compared.confusions = {
        "sleep": confusion(states, [epoch.sleep_wake for epoch in epochs], SLEEP_STATES),
        "stages": confusion(stages, own_stages, STAGES),
        "posture": confusion(postures, [epoch.posture for epoch in epochs], IN_BED),
    }
    if (counts := compared.confusions["sleep"]).any():
        compared.sleep_time_s = (
            EPOCH_S * float(counts[0].sum()),
            EPOCH_S * float(counts[:, 0].sum()),
        )


def _rates(night: Night, shared: Mask) -> Floats:
    belts = [night.signals[name] for name in ("Thorax", "Abdomen") if name in night.signals]
    if not (
        belts := belts or [night.signals[name] for name in ("Airflow",) if name in night.signals]
    ):
        return np.empty((0, 2))
    breaths = find_breaths(belt := summed(belts[0], belts[-1]), typical_period_s(belt))
    pairs = [
        (
            breathing_rate_bpm(breaths, epoch.onset_s, epoch.onset_s + EPOCH_S),
            epoch.breathing_rate_bpm,
        )
        for index, epoch in enumerate(night.epochs)
        if shared[index * _EPOCH :][:_EPOCH].all()
    ]
    return np.array([pair for pair in pairs if pair[0]], float).reshape(-1, 2)


def _inside(events: list[Event], mask: Mask) -> list[Event]:
    middles = (int((event.onset_s + event.end_s) / 2 * RATE_HZ) for event in events)
    return [e for e, at in zip(events, middles, strict=True) if 0 <= at < len(mask) and mask[at]]


def _index(events: list[Event], mask: Mask) -> float | None:
    time_s = float(mask.sum() / RATE_HZ)
    return (
        round(per_hour(len(_inside(events, mask)), time_s), 1)
        if time_s >= _LEAST_FOR_INDEX_S
        else None
    )
