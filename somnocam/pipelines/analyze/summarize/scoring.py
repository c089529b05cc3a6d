"""Summarize a technician's scoring."""

from dataclasses import replace

from somnocam.pipelines.analyze.measurements import Measurements
from somnocam.schema.summary import ScoringSummary
from somnocam.signals.breathing.scored_index import index_per_recording, index_per_sleep
from somnocam.signals.spans import reaching_into


def summarize_scoring(measurements: Measurements) -> ScoringSummary | None:
    """The index is that of the whole study, as in the lab's own report, even if the video is short.

    Only if the study has no stages and no known length is it that of the night's own time.
    """
    if (scoring := measurements.scoring) is None:
        return None
    if found := index_per_sleep(scoring.spans):
        return found
    if study := scoring.study:
        since_start = [replace(s, onset_s=s.onset_s - study.onset_s) for s in scoring.spans]
        return index_per_recording(since_start, study.duration_s)
    duration_s = measurements.timeline.duration_s
    return index_per_recording(reaching_into(scoring.spans, duration_s), duration_s)
