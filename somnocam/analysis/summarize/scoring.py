"""Summarize a technician's scoring."""

from dataclasses import replace

from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.measurements import Measurements
from somnocam.core.counting import AASM_RULES
from somnocam.core.night import WholeStudy
from somnocam.core.schema.psg import ScoringSummary
from somnocam.signals.scored_index import index_per_recording, index_per_sleep
from somnocam.signals.spans import spans_in_night


def summarize_scoring(measurements: Measurements) -> ScoringSummary | None:
    """Return the technician's index, or None if they scored no breathing.

    It is that of the whole study, as in the lab's own report, even if the video is short. Only if
    the study has no stages and no known length is it that of the night's own time.
    """
    scoring = measurements.scoring
    if scoring is None:
        return None
    index = index_per_sleep(scoring.spans)
    if index is None:
        night_s = measurements.timeline.duration_s
        index = _index_without_stages(scoring, night_s)
        if index and scoring.study:
            index["covers_s"] = [scoring.study.onset_s, scoring.study.end_s]
        elif index:
            index["covers_s"] = [scoring.start_s, night_s]
    if index and scoring.hypopnea_rule:
        index["rule"] = AASM_RULES[scoring.hypopnea_rule]
    if index:
        index["scorer"] = scoring.scorer
    return index


def whole_study_of(measurements: Measurements) -> WholeStudy | None:
    """Return the scoring and the SpO2 in full, or None if the night holds all of them anyway."""
    spans = measurements.scoring.spans if measurements.scoring else []
    spo2 = measurements.psg.whole_spo2 if measurements.psg else None
    within = spans_in_night(spans, measurements.timeline.duration_s)
    if spo2 is None and len(within) == len(spans):
        return None
    return WholeStudy(tuple(spans), spo2)


def _index_without_stages(scoring: AlignedScoring, night_s: float) -> ScoringSummary | None:
    study = scoring.study
    if not study:
        return index_per_recording(spans_in_night(scoring.spans, night_s), night_s)
    on_study_clock = [replace(span, onset_s=span.onset_s - study.onset_s) for span in scoring.spans]
    # A CPAP device's index is per hour of use, so the time between its sessions does not count.
    unused_s = scoring.missing_s if scoring.scorer == "device" else 0
    return index_per_recording(on_study_clock, study.duration_s - unused_s)
