"""Set one result beside its reference, over the time that both cover.

The result is judged as the video alone made it. Otherwise a hypnogram that it was given would be
marking its own work.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from somnocam.errors import InputError
from somnocam.formats.result.folder import name_of
from somnocam.formats.scoring.reading import MAX_TIME_S
from somnocam.formats.scoring.vocabulary import Scored
from somnocam.pipelines.clocks import PsgPlace, on_night_clock, scoring_clock
from somnocam.schema.evaluation import EventScores
from somnocam.signals.agreement import confusion, event_scores
from somnocam.signals.breathing.belts import summed
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.breathing.rates import per_hour_if_enough
from somnocam.signals.breathing.scored_index import has_breathing_events
from somnocam.signals.heart.oximetry import DOUBTFUL_ALONE
from somnocam.signals.resample import Clock
from somnocam.signals.spans import EPOCH_SAMPLES, by_epoch, covered, during, epoch_of, inside
from somnocam.types import (
    EPOCH_S,
    POSTURES,
    RATE_HZ,
    RESPIRATORY_TYPES,
    STAGES,
    Event,
    Floats,
    Mask,
    Night,
)

SLEEP_STATES = "sleep", "wake"
IN_BED = POSTURES[:-1]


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
    events: EventScores | None = None
    events_in_sleep: EventScores | None = None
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
    own = night.summary.get("unaided") or night.summary
    compared = Compared(name_of(night.path), person or str(night.path), own["osa"]["severity"])
    compared.ahi = ahi, own["respiratory"]["events_per_hour"]
    if scored is None:
        return compared
    psg = night.summary["psg"]
    clock, note = scoring_clock(scored, PsgPlace.of(psg) if psg else None, night.start, offset_s)
    usable = night.signals["Usable"].values > 0.5
    spans = on_night_clock(scored.spans, clock, len(usable) / RATE_HZ)
    shared = scored_extent(scored, clock, night) & np.isfinite(night.signals["Activity"].values)
    if not shared.any():
        raise InputError(
            f"{scored.path}: shares no time with {night.path}. Check the files, or give --offset."
        )
    compared.shared_s, compared.usable_s = shared.sum() / RATE_HZ, np.sum(shared & usable) / RATE_HZ
    compared.notes += filter(None, [*scored.remarks(), note])
    _by_epoch(compared, night, spans)
    compared.rates_bpm = _rates(night, shared)
    if has_breathing_events(scored.spans):
        _by_event(compared, night, spans, shared)
    else:
        compared.notes.append(f"{scored.path.name} has no breathing events, so none are compared.")
    return compared


def scored_extent(scored: Scored, clock: Clock, night: Night) -> Mask:
    """Mark the time that a scoring covers.

    That is its staged time. Without stages it is the length of the study, and if that is unknown
    too, it is all the time after the scoring starts.
    """
    length, psg = len(night.signals["Usable"].values), night.summary["psg"]
    spans = [span for span in scored.spans if span.type in STAGES]
    if not spans:
        spans = [Event(0, scored.duration_s or MAX_TIME_S, "")]
        if psg and not scored.duration_s:
            spans, clock = [Event(0, psg["duration_s"], "")], PsgPlace.of(psg).clock
    return covered(on_night_clock(spans, clock, length / RATE_HZ), length, RATE_HZ)


def _by_event(compared: Compared, night: Night, spans: list[Event], shared: Mask) -> None:
    usable = shared & (night.signals["Usable"].values > 0.5)
    truth = [span for span in spans if span.type in RESPIRATORY_TYPES]
    found = [
        event
        for event in night.respiratory
        if epoch_of(event, night.epochs).sleep_wake != "wake" and DOUBTFUL_ALONE not in event.rule
    ]
    compared.events = event_scores(inside(truth, usable), inside(found, usable))
    compared.events["unseen"] = len(inside(truth, shared & ~usable))
    asleep = shared & covered((s for s in spans if s.type in STAGES[1:]), len(shared), RATE_HZ)
    if any(span.type in STAGES for span in spans):
        compared.events_in_sleep = event_scores(
            *(inside(e, asleep & usable) for e in (truth, found))
        )
    else:
        asleep = shared
        compared.notes.append("The reference has no stages, so its index is per hour of recording.")
    awake = during([epoch.sleep_wake == "wake" for epoch in night.epochs], len(usable))
    counted = usable & ~awake & ~night.blind
    if candidates := night.signals.get("Candidates"):
        count = float(candidates.values[counted].sum())
        index = per_hour_if_enough(count, float(counted.sum() / RATE_HZ))
    else:  # the index of version 0.2.0 is a plain count
        index = _index(found, counted)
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
        if shared[index * EPOCH_SAMPLES :][:EPOCH_SAMPLES].all()
    ]
    return np.array([pair for pair in pairs if pair[0]], float).reshape(-1, 2)


def _index(events: list[Event], mask: Mask) -> float | None:
    return per_hour_if_enough(len(inside(events, mask)), float(mask.sum() / RATE_HZ))
