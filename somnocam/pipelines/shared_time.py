"""A result's own index and a scoring's, each over the time that both cover.

The report, the cohort table and the evaluation all take them from here, so that they agree.
"""

from typing import NamedTuple

import numpy as np

from somnocam.analysis.alignment import AlignedScoring
from somnocam.core.arrays import Mask
from somnocam.core.clocks import Timing
from somnocam.core.constants import RATE_HZ, STAGES
from somnocam.core.counting import CountedTime, EventIndex, spans_inside
from somnocam.core.events import Event, has_sign
from somnocam.core.night import NightData
from somnocam.core.schema.breathing import Screening
from somnocam.core.schema.psg import Scorer
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.core.warning_codes import WarningCode
from somnocam.signals.breathing.airflow import BY_AROUSAL
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.heart.oximetry import DOUBTFUL_ALONE
from somnocam.signals.scored_index import (
    has_breathing_events,
    index_per_sleep,
    lacks_stages_at_events,
    respiratory_spans,
    scored_sleep_mask,
)
from somnocam.signals.sleep.hypnogram import select_events_in_sleep
from somnocam.signals.spans import sample_slice
from somnocam.verdict.grading import mismatch_messages

_ON_SCORING = WarningCode.SCORING_MISMATCH, WarningCode.SCORING


class Reference(NamedTuple):
    """A scoring that a night is compared with.

    Attributes
    ----------
    spans, notes
        Its events and stages on the night's clock, and what the user should know of them.
    shared
        The samples that it covers, and at which the night was recorded.
    has_breathing
        Whether breathing was scored. If so, a lack of events means that there were none.
    whole_study_ahi, scorer
        Its index over the whole study if that is known, and who scored its events.
    """

    spans: list[Event]
    notes: list[str]
    shared: Mask
    has_breathing: bool
    whole_study_ahi: float | None = None
    scorer: Scorer = "technician"

    @classmethod
    def of_scoring(cls, night: NightData, scoring: AlignedScoring) -> "Reference":
        """Return a whole study's scoring as the reference for a night."""
        recorded = recorded_samples(night)
        shared = recorded & scoring.extent(len(recorded))
        has_breathing = has_breathing_events(scoring.spans)
        index = index_per_sleep(scoring.spans)
        ahi = index["events_per_hour"] if index else None
        return cls(scoring.spans, scoring.notes, shared, has_breathing, ahi, scoring.scorer)

    @property
    def asleep(self) -> Mask | None:
        """The samples that it stages as sleep, or None if its stages cannot give an index."""
        has_stages = any(span.type in STAGES for span in self.spans)
        if not has_stages or lacks_stages_at_events(self.spans):
            return None
        return scored_sleep_mask(self.spans, len(self.shared))

    def counted_events(self) -> list[Event]:
        """Return its apneas and hypopneas in the shared time, without any that lie in wake."""
        events = respiratory_spans(self.spans)
        if self.asleep is not None:
            events = select_events_in_sleep(events, self.spans)
        return spans_inside(events, self.shared)

    def scored_index(self) -> EventIndex:
        """Return its events per hour of shared sleep, or without stages of shared time."""
        asleep = self.asleep
        time = CountedTime.from_masks(self.shared)
        if asleep is not None:
            time = CountedTime.from_masks(self.shared, asleep=asleep, basis="sleep")
        return time.index(len(self.counted_events()), "as_scored")


def stored_reference(night: NightData) -> Reference | None:
    """Return the scoring that a result holds, unless it has none or it seems another study's."""
    summary = night.summary
    if mismatch_messages(summary):
        return None
    spans = list(night.whole_study.scored if night.whole_study else night.scored)
    if not spans and not NightSettings.of(summary).scoring:
        return None
    notes = [each["message"] for each in summary["warnings"] if each["code"] in _ON_SCORING]
    scoring = AlignedScoring(spans, _study_span(summary), notes)
    reference = Reference.of_scoring(night, scoring)

    # A result may hold only the spans that touch its night, but its index is the whole study's.
    whole_study = summary["scoring"]
    if whole_study is None:
        return reference
    has_stages = any(span.type in STAGES for span in spans)
    if whole_study["per_hour_of"] == "sleep" and not has_stages:
        reference = reference._replace(shared=np.zeros_like(reference.shared))
    return reference._replace(
        has_breathing=True,
        whole_study_ahi=whole_study["events_per_hour"],
        scorer=whole_study["scorer"],
    )


def _study_span(summary: Summary) -> Event:
    """Return the time that a stored scoring covers if it has no stages, on the night's clock."""
    start_s = -(NightSettings.of(summary).offset or 0)
    end_s = summary["recording"]["duration_s"]
    if summary["scoring"] and "covers_s" in summary["scoring"]:
        start_s, end_s = summary["scoring"]["covers_s"]
    elif summary["psg"]:
        clock = Timing.of_psg(summary["psg"]).clock
        start_s = clock.to_video(0)
        end_s = clock.to_video(summary["psg"]["duration_s"])
    return Event(start_s, max(end_s - start_s, 0), "study")


def recorded_samples(night: NightData) -> Mask:
    """Mark the samples that lie in no gap of the recording."""
    return np.isfinite(night.signals["Activity"].values)


def unaided_screening(summary: Summary) -> Screening:
    """Return what the main sensor found with no help from a hypnogram, its marks or SpO2."""
    return summary["unaided"] or summary


def has_stated_wake(summary: Summary) -> bool:
    """Return whether the user gave times awake. Those help even the unaided screening."""
    return bool(summary["recording"].get("stated_wake_s"))


def unaided_index(night: NightData, part: Mask) -> EventIndex:
    """Return the main sensor's own estimate over a part of the night."""
    time = CountedTime.from_night(night, unaided=True).restricted_to(part)
    count = night.signals["Candidates"].values @ time.weights
    return time.index(float(count), "estimated")


def comparable_events(night: NightData, reference: Reference) -> tuple[list[Event], list[Event]]:
    """Return the reference's events and the main sensor's own, in the usable shared time."""
    time = CountedTime.from_night(night, unaided=True).restricted_to(reference.shared)
    own = [event for event in _unaided_events(night) if time.is_in_sleep(event)]
    scored = respiratory_spans(reference.spans)
    return spans_inside(scored, time.usable), spans_inside(own, time.usable)


def _unaided_events(night: NightData) -> list[Event]:
    """Return the events that would have been listed without SpO2, arousals or a hypnogram.

    A hypnogram changes every confidence, so each event is checked against the unaided candidates.
    """
    is_aided_estimate = night.summary["unaided"] and not night.summary["respiratory"]["aasm"]
    candidates = night.signals["Candidates"].values
    events = []
    for event in night.respiratory:
        confidences = candidates[sample_slice(event.onset_s, event.end_s, RATE_HZ)]
        is_too_doubtful = is_aided_estimate and confidences.max(initial=0) < LISTING_THRESHOLD
        is_confirmed = has_sign(event, DOUBTFUL_ALONE) or has_sign(event, BY_AROUSAL)
        if not is_too_doubtful and not is_confirmed:
            events.append(event)
    return events
