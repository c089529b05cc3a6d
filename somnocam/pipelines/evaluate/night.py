"""Set one result beside its reference, over the time that both cover.

The result is judged as the video alone made it. Otherwise a hypnogram that it was given would be
marking its own work.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somnocam.analysis.summarize.sleep import measure_sleep_states
from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import EPOCH_S, POSTURES, SEVERITIES, SEVERITY_EDGES, STAGES
from somnocam.core.counting import CountedTime, mask_seconds, spans_inside
from somnocam.core.events import Event
from somnocam.core.night import Epoch, NightData
from somnocam.core.schema.evaluation import EventScores
from somnocam.core.schema.evaluation_rows import EventOutcome, NightStatus, ReferenceKind
from somnocam.core.schema.summary import SleepMeasures
from somnocam.errors import InputError
from somnocam.pipelines.cohort_cells import Cell
from somnocam.pipelines.evaluate.actigraph import actigraph_states
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.outcome import counted_time_and_events
from somnocam.pipelines.shared_time import (
    Reference,
    comparable_events,
    has_stated_wake,
    recorded_samples,
    unaided_index,
    unaided_screening,
)
from somnocam.signals.agreement import confusion_counts, event_scores, match_events
from somnocam.signals.breathing.belts import combine_belts
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.scored_index import respiratory_spans
from somnocam.signals.sleep.hypnogram import staged_sleep
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, label_epochs
from somnocam.verdict.grading import oximetry_of

SLEEP_STATES = "sleep", "wake"
IN_BED = POSTURES[:-1]


class EventPair(NamedTuple):
    """A reference's event and the result's that matches it, or either by itself."""

    outcome: EventOutcome
    scored: Event | None
    found: Event | None


@dataclass
class NightComparison:
    """How one listed night agrees with its reference. Most fields are those of `EvaluatedNight`.

    A pair holds the reference's value and then the result's. A confusion's rows are the reference.

    Attributes
    ----------
    person
        A key that the nights of one person share.
    severity
        The result's probability of each severity, or None if it had too little signal.
    study_ahi
        The reference's index over the whole study, whatever part of it was filmed.
    rates_bpm
        A row for each epoch that the belts give a rate for.
    measures
        The sleep measures by the "psg", the "video" and the "actigraph", where each has them.
    file_notes
        The notes that may name a file, and so a patient.
    own_cells, cells
        As in `ListedNight`.
    """

    name: str
    person: str
    severity: dict[str, float] | None
    status: NightStatus = "evaluated"
    reason: str = ""
    patient: str | None = None
    date: str | None = None
    sensor: str | None = None
    has_stated_wake: bool = False
    reference: ReferenceKind | None = None
    review: str | None = None
    shared_s: float = 0
    usable_s: float = 0
    events: EventScores | None = None
    events_in_sleep: EventScores | None = None
    event_pairs: list[EventPair] = field(default_factory=list)
    confusions: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    rates_bpm: Floats = field(default_factory=lambda: np.empty((0, 2)))
    ahi: tuple[float | None, float | None] = (None, None)
    denominators_s: tuple[float | None, float | None] = (None, None)
    study_ahi: float | None = None
    sleep_time_s: tuple[float | None, float | None] = (None, None)
    measures: dict[str, SleepMeasures] = field(default_factory=dict)
    odi: float | None = None
    lf_hf: dict[str, float | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    file_notes: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)
    own_cells: dict[str, Cell] = field(default_factory=dict)
    cells: dict[str, Cell] = field(default_factory=dict)

    @property
    def probability(self) -> float | None:
        """The result's probability of an AHI of 15 or more."""
        return self.probability_from(SEVERITY_EDGES[1])

    @property
    def likeliest(self) -> str | None:
        """The severity with the highest probability."""
        return max(SEVERITIES, key=self.severity.__getitem__) if self.severity else None

    @property
    def is_compared(self) -> bool:
        """Whether its result was set beside a reference, even if it had too little signal."""
        return self.status in ("evaluated", "too_little_signal")

    @property
    def has_both_indices(self) -> bool:
        """Whether both the reference and the result gave an index."""
        return None not in self.ahi

    @property
    def known_ahi(self) -> float | None:
        """The reference's index over the shared time, or failing that over the whole study."""
        return self.study_ahi if self.ahi[0] is None else self.ahi[0]

    def probability_from(self, edge: int) -> float | None:
        """Return the result's probability of an AHI of one of `SEVERITY_EDGES` or more."""
        if not self.severity:
            return None
        return sum(self.severity[band] for band in SEVERITIES[SEVERITY_EDGES.index(edge) + 1 :])


def compare_night(
    night: NightData,
    scoring: Reference | None,
    *,
    ahi: float | None = None,
    review: ReviewInUse | None = None,
    actigraphy: Path | None = None,
) -> NightComparison:
    """Compare a result with whichever references it has. The caller says whose night it is.

    `ahi`, or else a complete `review`, stands in where there is no scoring of breathing events.
    """
    unaided = unaided_screening(night.summary)
    comparison = NightComparison("", "", unaided["osa"]["severity"], sensor=night.source)
    if comparison.severity is None:
        comparison.status = "too_little_signal"
        comparison.reason = unaided["osa"]["reason"] or ""
    comparison.has_stated_wake = has_stated_wake(night.summary)
    oxygen = oximetry_of(night.summary)
    if oxygen:
        comparison.odi = oxygen["odi_4"]
    psg = night.summary["psg"]
    if psg and psg["heart"]:
        comparison.lf_hf = psg["heart"]["lf_hf_by_stage"] or {}

    shared = scoring.shared if scoring else recorded_samples(night)
    if scoring:
        _compare_with_scoring(comparison, night, scoring)
    if scoring and scoring.has_breathing:
        _compare_with_scored_events(comparison, night, scoring)
    elif ahi is not None:
        comparison.reference = "manifest"
        comparison.ahi = (ahi, unaided["respiratory"]["events_per_hour"])
        comparison.denominators_s = (None, unaided["respiratory"]["denominator_s"])
    elif review:
        _compare_with_review(comparison, night, review)
    else:
        comparison.ahi = (None, unaided["respiratory"]["events_per_hour"])
    if comparison.study_ahi is None:
        comparison.study_ahi = ahi
    _compare_sleep_by_movement(comparison, night, shared, actigraphy)
    return comparison


def _compare_with_scoring(
    comparison: NightComparison, night: NightData, scoring: Reference
) -> None:
    """Add all that a scoring can be compared on besides its breathing events."""
    shared = scoring.shared
    if not shared.any():
        raise InputError(
            f"{night.path}: shares no time with its scoring. Check the files, or give the sync "
            "offset (--offset)."
        )
    comparison.reference = scoring.scorer
    _add_shared_time(comparison, night, shared)
    comparison.file_notes += scoring.notes
    _compare_epochs(comparison, night.epochs, scoring.spans, shared)
    comparison.rates_bpm = _paired_rates_bpm(night, shared)
    sleep = staged_sleep(scoring.spans, 0, night.summary["recording"]["duration_s"])
    if sleep:
        comparison.measures["psg"] = sleep
    if not scoring.has_breathing:
        comparison.notes.append("Its scoring has no breathing events.")


def _add_shared_time(comparison: NightComparison, night: NightData, shared: Mask) -> None:
    comparison.shared_s = mask_seconds(shared)
    comparison.usable_s = CountedTime.from_night(night).restricted_to(shared).usable_s


def _compare_with_scored_events(
    comparison: NightComparison, night: NightData, scoring: Reference
) -> None:
    """Add the agreement with a scoring's events, and both indices over the shared time."""
    if scoring.asleep is None:
        comparison.notes.append(
            "The reference has no stages, so its index is per hour of recording."
        )
    _compare_events(comparison, night, scoring)
    index = scoring.scored_index()
    _add_indices(comparison, night, scoring.shared, index.reported, index.seconds)
    comparison.study_ahi = scoring.whole_study_ahi


def _compare_with_review(
    comparison: NightComparison, night: NightData, review: ReviewInUse
) -> None:
    """Add the agreement with the events that count in a review, and both indices."""
    time, marks = counted_time_and_events(night, review.items)
    events = [Event(mark.onset_s, mark.duration_s, mark.type) for mark in marks]
    comparison.reference = "review"
    comparison.review = review.name
    _add_shared_time(comparison, night, time.usable)
    _compare_events(comparison, night, Reference(events, [], time.usable, has_breathing=True))
    totals = review.totals
    _add_indices(comparison, night, time.usable, totals["events_per_hour"], totals["denominator_s"])


def _add_indices(
    comparison: NightComparison,
    night: NightData,
    shared: Mask,
    reference_ahi: float | None,
    reference_s: float,
) -> None:
    estimate = unaided_index(night, shared)
    comparison.ahi = (reference_ahi, estimate.reported if comparison.severity else None)
    comparison.denominators_s = (reference_s, estimate.seconds)


def _compare_sleep_by_movement(
    comparison: NightComparison, night: NightData, shared: Mask, actigraphy: Path | None
) -> None:
    """Add the sleep measures of the video and of any actigraph, over the same epochs."""
    within = block_means(shared, EPOCH_SAMPLES)[: len(night.epochs)] >= 0.5
    by_wrist: list[str | None] = []
    if actigraphy:
        whole_night = actigraph_states(actigraphy, night)
        within &= np.array(whole_night, bool)
        by_wrist = list(compress(whole_night, within))
    by_video = [epoch.sleep_wake for epoch in compress(night.epochs, within)]
    if any(by_video) and comparison.severity:
        comparison.measures["video"] = measure_sleep_states(by_video)
    if any(by_wrist):
        comparison.measures["actigraph"] = measure_sleep_states(by_wrist)
    if actigraphy:
        comparison.confusions["actigraph"] = confusion_counts(by_wrist, by_video, SLEEP_STATES)


def _compare_events(comparison: NightComparison, night: NightData, reference: Reference) -> None:
    """Add the agreement of the events in the usable shared time, and what became of each."""
    scored, found = comparable_events(night, reference)
    usable = CountedTime.from_night(night, unaided=True).usable
    unseen = spans_inside(respiratory_spans(reference.spans), reference.shared & ~usable)
    if night.summary["respiratory"]["aasm"]:
        comparison.notes.append(
            "Its events are those of an AASM rule, so SpO2 helped to find them."
        )
    comparison.events = event_scores(scored, found)
    comparison.events["unseen"] = len(unseen)
    comparison.event_pairs = _pair_events(scored, found, unseen)
    asleep = reference.asleep
    if asleep is not None:
        in_sleep = spans_inside(scored, asleep), spans_inside(found, asleep)
        comparison.events_in_sleep = event_scores(*in_sleep)


def _pair_events(
    scored: Sequence[Event], found: Sequence[Event], unseen: Sequence[Event]
) -> list[EventPair]:
    """Return the matched pairs and all the other events, in order of onset."""
    matches = match_events(scored, found)
    pairs = [EventPair("unseen", event, None) for event in unseen]
    for index, event in enumerate(scored):
        if index in matches:
            pairs.append(EventPair("matched", event, found[matches[index]]))
        else:
            pairs.append(EventPair("missed", event, None))
    for index in set(range(len(found))) - set(matches.values()):
        pairs.append(EventPair("extra", None, found[index]))
    return sorted(pairs, key=lambda pair: min(event.onset_s for event in pair[1:] if event))


def _compare_epochs(
    comparison: NightComparison, epochs: Sequence[Epoch], spans: Sequence[Event], shared: Mask
) -> None:
    """Add the confusions of sleep and wake, of the stages and of posture, and the sleep times."""
    within = block_means(shared, EPOCH_SAMPLES)[: len(epochs)] > 0
    scored_stages = _scored_labels(spans, STAGES, within)
    scored_postures = _scored_labels(spans, IN_BED, within)
    scored_states = [_state_of_stage(stage) for stage in scored_stages]
    states = [epoch.sleep_wake for epoch in epochs]
    # An epoch has probabilities only if its stage is the stager's.
    stages = [epoch.eeg_stage if epoch.p_w is None else epoch.stage for epoch in epochs]
    postures = [epoch.posture for epoch in epochs]
    sleep = confusion_counts(scored_states, states, SLEEP_STATES)
    comparison.confusions = {
        "sleep": sleep,
        "stages": confusion_counts(scored_stages, stages, STAGES),
        "posture": confusion_counts(scored_postures, postures, IN_BED),
    }
    if sleep.any():
        scored_sleep_s = EPOCH_S * float(sleep[0].sum())
        found_sleep_s = EPOCH_S * float(sleep[:, 0].sum())
        comparison.sleep_time_s = (scored_sleep_s, found_sleep_s)


def _scored_labels(spans: Sequence[Event], names: Sequence[str], within: Mask) -> list[str | None]:
    """Return the one of `names` that a scoring gives each epoch `within`, or None."""
    codes = np.where(within, label_epochs(spans, names, len(within)), -1)
    return [names[code] if code >= 0 else None for code in codes]


def _state_of_stage(stage: str | None) -> str | None:
    if stage is None:
        return None
    return "wake" if stage == "W" else "sleep"


def _paired_rates_bpm(night: NightData, shared: Mask) -> Floats:
    """Return the PSG's breathing rate and the result's, as an array of shape (epochs, 2).

    Only the shared epochs in which the PSG has a rate are in it.
    """
    waveform = _reference_breathing(night)
    if waveform is None:
        return np.empty((0, 2))
    breaths = find_breaths(waveform, typical_period_s(waveform))
    pairs = []
    for index, epoch in enumerate(night.epochs):
        start = index * EPOCH_SAMPLES
        if shared[start : start + EPOCH_SAMPLES].all():
            reference_bpm = breathing_rate_bpm(breaths, epoch.onset_s, epoch.onset_s + EPOCH_S)
            if reference_bpm:
                pairs.append((reference_bpm, epoch.breathing_rate_bpm))
    return np.array(pairs, float).reshape(-1, 2)


def _reference_breathing(night: NightData) -> Signal | None:
    """Return the PSG's belts together, or the only one, or else its airflow."""
    thorax = night.signals.get("Thorax")
    abdomen = night.signals.get("Abdomen")
    if thorax and abdomen:
        return combine_belts(thorax, abdomen)
    return thorax or abdomen or night.signals.get("Airflow")
