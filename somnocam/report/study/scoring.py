"""Choose the one scoring whose index leads a study's report, and the time that it is over."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.clocks import Timing
from somnocam.core.constants import (
    EPOCH_S,
    POSTURES,
    RATE_HZ,
    RESPIRATORY_TYPES,
    STAGES,
    UNKNOWN,
    UNSCORED,
)
from somnocam.core.counting import CountedTime, EventIndex, epochs_to_mask, hypopnea_percent
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.schema.breathing import RespiratorySummary
from somnocam.core.schema.psg import ScoringSummary
from somnocam.report.shown_review import ReviewedEvents, ShownReview
from somnocam.signals.event_tables import StagedTime
from somnocam.signals.scored_index import respiratory_spans
from somnocam.signals.sleep.hypnogram import (
    lights_off_on_s,
    select_events_in_sleep,
    select_events_in_the_dark,
    stage_pieces,
    staged_sleep,
)
from somnocam.signals.spans import clip_span, mask_to_events, spans_in_night
from somnocam.verdict.wording import RULE_NAMES

Scorer = Literal["technician", "device", "review", "aasm", "estimate"]
SLEEP_STAGES = STAGES[1:]
_NO_STAGE = "no_stage"
_AS_SCORED = "as scored. It does not name its hypopnea rule"


@dataclass(frozen=True)
class StudyTimeline:
    """All that is known of a study along its time, on the night's clock.

    Attributes
    ----------
    first_s, last_s
        When it begins and ends, which may be outside the night.
    scored
        The technician's events, stages and positions.
    stages
        The hypnogram from lights off to lights on, which is the technician's or the stager's.
    positions
        The technician's, or else those of the camera or a sensor.
    """

    first_s: float
    last_s: float
    scored: Sequence[Event]
    stages: Sequence[Event]
    positions: Sequence[Event]

    def scored_as(self, *types: str) -> list[Event]:
        """Return the technician's spans of these types."""
        return [span for span in self.scored if span.type in types]

    @property
    def sleep(self) -> StagedTime:
        """The time that the hypnogram stages as sleep."""
        asleep = [span for span in self.stages if span.type in SLEEP_STAGES]
        return StagedTime.from_spans(asleep, self.positions)


@dataclass(frozen=True)
class LeadingScoring:
    """The scoring whose index leads the report, and whose events fill its tables.

    Attributes
    ----------
    source, rule
        Who scored the events and by which rule, in words.
    index, per_hour
        The count with its time, and the events an hour if there was enough of that time.
    listed, counted
        All of its apneas and hypopneas, and those that are in the index.
    time
        The time that counts.
    """

    scorer: Scorer
    source: str
    rule: str
    index: EventIndex
    per_hour: float | None
    listed: Sequence[Event]
    counted: Sequence[Event]
    time: StagedTime

    @property
    def is_by_person(self) -> bool:
        """Whether a technician or annotators scored the events."""
        return self.scorer in ("technician", "review")

    @property
    def name(self) -> str:
        """The index's name. An AHI needs a hypnogram, and more than a camera or an estimate."""
        if self.scorer in ("review", "estimate"):
            return "Events"
        return "AHI" if self.index.basis == "sleep" else "REI"


def study_timeline(night: NightData) -> StudyTimeline:
    """Return a study's timeline, as far as its result keeps it."""
    duration_s = night.summary["recording"]["duration_s"]
    scored = night.whole_study.scored if night.whole_study else night.scored
    if is_cut_to_night(night):
        scored = tuple(clip_span(span, 0, duration_s) for span in scored)
    stages = stage_pieces(scored) or stage_pieces(_automatic_stages(night))
    positions = [span for span in scored if span.type in POSTURES]
    if not positions:
        seen = [each for each in night.postures if each.posture != UNKNOWN]
        positions = [Event(each.onset_s, each.duration_s, each.posture) for each in seen]

    times_s = [0, duration_s]
    if night.whole_study:
        times_s += [span.onset_s for span in scored]
        times_s += [span.end_s for span in scored if span.type not in POSTURES]
    if night.whole_study and night.summary["psg"]:
        psg = Timing.of_psg(night.summary["psg"])
        times_s += [psg.clock.to_video(0), psg.clock.to_video(psg.duration_s or 0)]
    return StudyTimeline(min(times_s), max(times_s), scored, stages, positions)


def is_cut_to_night(night: NightData) -> bool:
    """Return whether a result keeps only the part of its scoring that lies in a shorter video."""
    if night.whole_study:
        return False
    scoring = night.summary["scoring"]
    if scoring and scoring["event_count"] > len(respiratory_spans(night.scored)):
        return True
    stored = staged_sleep(night.scored)
    stored_sleep_s = (stored["total_sleep_s"] or 0) if stored else 0
    if scoring and scoring["per_hour_of"] == "sleep":
        return abs(scoring["denominator_s"] - stored_sleep_s) > 1
    study_sleep = night.summary["sleep"]["whole_study"]
    return bool(study_sleep and (study_sleep["total_sleep_s"] or 0) > stored_sleep_s + 1)


def leading_scoring(
    night: NightData, timeline: StudyTimeline, review: ShownReview | None
) -> LeadingScoring:
    """Return the technician's scoring, or else a complete review, or else the automatic one.

    Of the automatic ones, that of the PSG's own sensors comes before the video's.
    """
    scoring = night.summary["scoring"]
    if scoring:
        return _by_scoring_file(night, scoring, timeline)
    if review and review.events and review.totals["events_per_hour"] is not None:
        return _by_review(night, review, review.events, timeline)
    psg = night.summary["psg"]
    if psg and psg["belts"] and psg["belts"]["events_per_hour"] is not None:
        return _by_psg_beside_video(night, psg["belts"], timeline)
    time = CountedTime.from_night(night)
    respiratory = night.summary["respiratory"]
    counted = [each for each in night.respiratory if time.is_in_sleep(each, respiratory["rule"])]
    return _automatic(respiratory, counted, _staged_part(night, time.mask, timeline))


def _by_scoring_file(
    night: NightData, scoring: ScoringSummary, timeline: StudyTimeline
) -> LeadingScoring:
    listed = respiratory_spans(timeline.scored)
    if scoring["per_hour_of"] == "sleep":
        counted = select_events_in_sleep(listed, timeline.scored)
        time = timeline.sleep
    else:
        counted = select_events_in_the_dark(listed, timeline.scored)
        off_s, on_s = lights_off_on_s(timeline.scored)
        whole = Event(timeline.first_s, timeline.last_s - timeline.first_s, _NO_STAGE)
        if len(counted) > scoring["event_count"]:  # A study of unknown length is cut to the night.
            whole = Event(0, night.summary["recording"]["duration_s"], _NO_STAGE)
            counted = spans_in_night(counted, whole.end_s)
        time = StagedTime.from_spans([clip_span(whole, off_s, on_s)], timeline.positions)
    percent = hypopnea_percent(scoring["rule"])
    scorer = scoring["scorer"]
    return LeadingScoring(
        scorer=scorer,
        source="The CPAP device's own count" if scorer == "device" else "The technician's scoring",
        rule=RULE_NAMES[percent] if percent else _AS_SCORED,
        index=EventIndex(
            scoring["event_count"], scoring["denominator_s"], basis=scoring["per_hour_of"]
        ),
        per_hour=scoring["events_per_hour"],
        listed=listed,
        counted=counted,
        time=time,
    )


def _by_review(
    night: NightData, review: ShownReview, events: ReviewedEvents, timeline: StudyTimeline
) -> LeadingScoring:
    totals = review.totals
    return LeadingScoring(
        scorer="review",
        source=f"The {review.name}",
        rule="as reviewed",
        index=EventIndex(totals["event_count"], totals["denominator_s"], basis=events.time.basis),
        per_hour=totals["events_per_hour"],
        listed=respiratory_spans(events.listed),
        counted=events.counted,
        time=_staged_part(night, events.time.mask, timeline),
    )


def _by_psg_beside_video(
    night: NightData, belts: RespiratorySummary, timeline: StudyTimeline
) -> LeadingScoring:
    """Return the scoring of a PSG's own sensors. A result keeps only their counted events."""
    of_psg = [event for event in night.events if event.source == "psg"]
    counted = [event for event in of_psg if event.type in RESPIRATORY_TYPES]
    labels = [label for label in ("Airflow", "Thorax", "Abdomen") if label in night.signals]
    recorded = np.isfinite(night.signals[labels[0] if labels else "Usable"].values)
    time = CountedTime.from_epochs(night.epochs, recorded, None, belts["rule"])
    return _automatic(belts, counted, _staged_part(night, time.mask, timeline))


def _automatic(
    respiratory: RespiratorySummary, counted: Sequence[Event], time: StagedTime
) -> LeadingScoring:
    aasm = respiratory["aasm"]
    sensor = "the video" if respiratory["source"] == "video" else "the PSG's channels"
    rule = "estimated, and not by an AASM rule"
    count = respiratory["expected_count"] or 0
    if aasm:
        rule = RULE_NAMES[aasm["hypopnea_rule"]]
        count = respiratory["event_count"]
    if aasm and aasm["hypopnea_rule"] == 3 and not aasm["has_arousals"]:
        rule += ". No arousals were scored, so hypopneas without a desaturation are missed"
    if respiratory["is_lower_bound"]:
        rule += ". Breathing was faint, so this is a lower bound"
    return LeadingScoring(
        scorer="aasm" if aasm else "estimate",
        source=f"Automatic scoring of {sensor}, which no technician has checked,",
        rule=rule,
        index=EventIndex(count, respiratory["denominator_s"], basis=respiratory["basis"]),
        per_hour=respiratory["events_per_hour"],
        listed=counted,
        counted=counted,
        time=time,
    )


def _staged_part(night: NightData, counts: Mask, timeline: StudyTimeline) -> StagedTime:
    """Return the marked samples of a night, with the stages of their epochs."""
    spans = []
    for stage in (*STAGES, None):
        in_stage = epochs_to_mask([epoch.stage == stage for epoch in night.epochs], len(counts))
        spans += mask_to_events(counts & in_stage, RATE_HZ, stage or _NO_STAGE, "")
    return StagedTime.from_spans(spans, timeline.positions)


def _automatic_stages(night: NightData) -> list[Event]:
    """Return a span for each epoch in which the lights are off, with the stager's stage."""
    in_the_dark = [epoch for epoch in night.epochs if epoch.left_out in (None, UNSCORED)]
    return [Event(epoch.onset_s, EPOCH_S, epoch.stage or UNSCORED) for epoch in in_the_dark]
