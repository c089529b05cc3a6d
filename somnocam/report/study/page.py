"""Gather what the template of a study's report shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, POSTURES
from somnocam.core.counting import EventIndex
from somnocam.core.labels import night_date, person_of
from somnocam.core.night import NightData
from somnocam.core.schema.evaluation import EventScores
from somnocam.core.schema.summary import Summary
from somnocam.core.words import format_duration, format_number
from somnocam.report.clock import WallClock
from somnocam.report.facts import video_facts
from somnocam.report.lab_facts import (
    format_minutes,
    odi_facts,
    technical_facts,
)
from somnocam.report.rendering import svg_url
from somnocam.report.shown_review import ShownReview
from somnocam.report.study import oxygen, plots, tables
from somnocam.report.study.scoring import (
    SLEEP_STAGES,
    LeadingScoring,
    StudyTimeline,
    is_cut_to_night,
    leading_scoring,
    study_timeline,
)
from somnocam.report.wording import Fact, Facts
from somnocam.results.sign_off import Signature
from somnocam.signals.event_tables import types_at
from somnocam.signals.sleep.hypnogram import staged_sleep
from somnocam.verdict import wording
from somnocam.verdict.evidence import Source
from somnocam.verdict.grading import BASIS_WORDS
from somnocam.verdict.weighing import Verdict


class VideoAgreement(NamedTuple):
    """How the video alone agrees with a scoring, over the time that both cover."""

    shared_s: float
    reference: EventIndex
    video_per_hour: float | None
    events: EventScores


class ShownSignature(NamedTuple):
    """The latest signature of one role, and the parts of the data that have changed since."""

    signature: Signature
    changes: list[str]


class ShownSignOff(NamedTuple):
    """The signatures on a page.

    Attributes
    ----------
    version
        The number of the signed version that this page is, if it is one.
    problem
        Why the signatures cannot be read, if so.
    """

    signatures: Sequence[ShownSignature] = ()
    version: int | None = None
    problem: str | None = None


def study_values(
    night: NightData, verdict: Verdict, review: ShownReview | None
) -> dict[str, object]:
    """Return the leading scoring and the tables, by their names in the template."""
    timeline = study_timeline(night)
    scoring = leading_scoring(night, timeline, review)
    is_cut = is_cut_to_night(night)
    counted_s = scoring.index.seconds
    if is_cut:
        counted_s = scoring.time.total_s
    asleep_s = timeline.sleep.total_s if timeline.stages else counted_s
    spo2 = oxygen.study_spo2(night)
    oximetry = oxygen.study_oximetry(night, timeline)
    return {
        "lead": scoring,
        "per_hour_of": BASIS_WORDS[scoring.index.basis or "recording"],
        "is_cut": is_cut,
        "is_verdict_by_lead": verdict.decisive.events_per_hour == scoring.per_hour,
        "sheet_title": _sheet_title(night.summary),
        "sleep_facts": list(_sleep_facts(night, timeline)),
        "stage_rows": tables.stage_rows(timeline),
        "kind_names": [tables.SHORT_NAMES[kind] for kind in tables.shown_kinds(scoring)],
        "respiratory_rows": tables.respiratory_rows(scoring, timeline, counted_s),
        "part_rows": tables.part_rows(scoring),
        "has_automatic_positions": bool(timeline.positions) and not timeline.scored_as(*POSTURES),
        "arousal_rows": tables.arousal_rows(timeline, asleep_s),
        "limb_rows": tables.limb_rows(timeline, asleep_s),
        "other_rows": tables.other_scored_rows(timeline, asleep_s),
        "level_rows": oxygen.level_rows(spo2, timeline) if spo2 else [],
        "odi_facts": list(odi_facts(oximetry)) if oximetry else [],
        "heart_facts": list(_heart_rate_facts(night, timeline)),
        "examples": plots.choose_examples(night, scoring, spo2),
        "video_facts": list(video_facts(night.summary)),
        "other_figures": list(_other_figures(verdict, scoring)),
        "technical_facts": list(technical_facts(night.summary)),
    }


def study_plots(night: NightData, review: ShownReview | None) -> dict[str, str | None]:
    """Return the data URLs of the whole study's plot and of the examples."""
    timeline = study_timeline(night)
    scoring = leading_scoring(night, timeline, review)
    spo2 = oxygen.study_spo2(night)
    examples = plots.choose_examples(night, scoring, spo2)
    return {
        "study": svg_url(plots.plot_study(night, timeline, scoring, spo2)),
        "examples": svg_url(plots.plot_examples(night, examples, spo2)),
    }


def _sheet_title(summary: Summary) -> str:
    """Return the words at the foot of each printed sheet, which say whose study it is."""
    day = night_date(summary)
    parts = ["Sleep study", person_of(summary), day and f"night of {day}"]
    return ", ".join(str(part) for part in parts if part)


def _sleep_facts(night: NightData, timeline: StudyTimeline) -> Facts:
    """Yield the ends of the recording time and the sleep measures, if there is a hypnogram."""
    sleep = staged_sleep([*timeline.stages, *timeline.scored_as(LIGHTS_OFF, LIGHTS_ON)])
    if sleep is None:
        yield Fact("Length of the recording", format_minutes(timeline.last_s - timeline.first_s))
        return
    clock = WallClock.of(night.summary)
    first = "Lights off" if timeline.scored_as(LIGHTS_OFF) else "First staged epoch"
    last = "Lights on" if timeline.scored_as(LIGHTS_ON) else "End of the last staged epoch"
    yield Fact(first, clock.label(timeline.stages[0].onset_s))
    yield Fact(last, clock.label(timeline.stages[-1].end_s))
    yield Fact("Total sleep time", format_minutes(sleep["total_sleep_s"] or 0))
    yield Fact("Total recording time", format_minutes(sleep["recording_s"]))
    yield Fact("Sleep efficiency", format_number(sleep["efficiency"], ".1%"))
    yield Fact("Sleep latency", format_minutes(sleep["onset_latency_s"]))
    yield Fact("REM latency", format_minutes(sleep["rem_latency_s"]))
    yield Fact("WASO", format_minutes(sleep["waso_s"]))
    yield Fact("Awakenings", format_number(sleep["awakenings"], "d"))


def _heart_rate_facts(night: NightData, timeline: StudyTimeline) -> Facts:
    """Yield the mean and the highest heart rate in sleep, and the highest in the recording."""
    rate = night.signals.get("Heart rate")
    if rate is None:
        return
    is_known = np.isfinite(rate.values)
    is_asleep = np.isin(types_at(timeline.stages, rate.times_s), SLEEP_STAGES)
    for label, part in (("in sleep", is_known & is_asleep), ("in the recording", is_known)):
        if part.any():
            rates_bpm = rate.values[part]
            text = f"mean {rates_bpm.mean():.0f}, lowest {rates_bpm.min():.0f}"
            text += f", highest {rates_bpm.max():.0f} a minute"
            yield Fact(f"Heart rate {label}", f"{text}, over {format_duration(part.sum())}")


def _other_figures(verdict: Verdict, scoring: LeadingScoring) -> Facts:
    """Yield the automatic indices that the verdict weighed, without the one that leads."""
    for evidence in verdict.evidence:
        source = evidence.source
        is_elsewhere = source.is_human or source.is_questionnaire or source == Source.OXIMETRY
        is_leading = evidence.events_per_hour == scoring.per_hour and not scoring.is_by_person
        if is_elsewhere or is_leading:
            continue
        label = wording.source_label(evidence)
        if source == Source.VIDEO:
            label = "Video with the study's help (automatic)"
        yield Fact(label, wording.describe_figure(evidence, nights=1))
