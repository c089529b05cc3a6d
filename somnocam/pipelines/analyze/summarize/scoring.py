"""Summarize a technician's scoring."""

from somnocam.pipelines.analyze.measurements import Measurements
from somnocam.schema.summary import ScoringSummary
from somnocam.signals.breathing.scored_index import index_per_recording, index_per_sleep


def summarize_scoring(measurements: Measurements) -> ScoringSummary | None:
    """The index is that of the whole study, as in the lab's own report, even if the video is short.

    Only if the study has no stages and no known length is it that of the night's own time.
    """
    if (scoring := measurements.scoring) is None:
        return None
    if found := index_per_sleep(scoring.whole_study):
        return found
    if scoring.study_s:
        return index_per_recording(scoring.whole_study, scoring.study_s)
    return index_per_recording(scoring.spans, measurements.timeline.duration_s)
