"""Summarize a technician's scoring."""

from dataclasses import replace

from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.measurements import Measurements
from somnocam.core.schema.summary import ScoringSummary
from somnocam.signals.scored_index import index_per_recording, index_per_sleep
from somnocam.signals.spans import spans_in_night


def summarize_scoring(measurements: Measurements) -> ScoringSummary | None:
    """The index is that of the whole study, as in the lab's own report, even if the video is short.

    Only if the study has no stages and no known length is it that of the night's own time.
    """
    if (scoring := measurements.scoring) is None:
        return None
    index = index_per_sleep(scoring.spans) or _index_without_stages(scoring, measurements)
    if index and scoring.hypopnea_rule:
        index["rule"] = "aasm_1a" if scoring.hypopnea_rule == 3 else "aasm_1b"
    return index


def _index_without_stages(
    scoring: AlignedScoring, measurements: Measurements
) -> ScoringSummary | None:
    if study := scoring.study:
        since_start = [replace(s, onset_s=s.onset_s - study.onset_s) for s in scoring.spans]
        return index_per_recording(since_start, study.duration_s)
    duration_s = measurements.timeline.duration_s
    return index_per_recording(spans_in_night(scoring.spans, duration_s), duration_s)
