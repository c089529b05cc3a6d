"""Finish a recorded night: write its result, and update the trends page."""

from datetime import datetime
from pathlib import Path, PureWindowsPath
from queue import SimpleQueue

from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_duration
from somnocam.errors import InputError, SomnocamError
from somnocam.formats.live.segmenter import recover_segments
from somnocam.formats.video.segment_files import list_segments, segment_start
from somnocam.pipelines.record.live_analysis import LiveAnalysis
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import CaptureEnd, RecorderListener
from somnocam.pipelines.trends.run import renew_trends
from somnocam.results.folder import SUMMARY, find_results, read_summary
from somnocam.results.locks import rewriting_pages
from somnocam.results.recorder_folder import RecordedNight, read_recorded_nights

TRENDS = "trends.html"
# Judgement: how much video may be missing at the start and at the end without a warning.
_LATE_S = 60.0
_EARLY_S = 10.0


def finish_night(
    night: RecordedNight,
    analysis: LiveAnalysis,
    ending: CaptureEnd,
    settings: RecorderSettings,
    listener: RecorderListener,
) -> bool:
    """Write a night's result, and return False if it has no video and so gets none.

    If the result cannot be written, the night stays unfinished, and is tried again later.
    """
    video_end = night.video_end()
    if video_end is None:
        night.discard()
        return False
    last_s = max(video_end.filmed_s, video_end.written_s)
    try:
        result = analysis.finish(_incomplete_warnings(night, last_s, ending))
    except InputError:
        # If the night already has a result, its video is readable and an added file is at fault.
        # Otherwise, trying again would not help.
        if not (night.result / SUMMARY).exists():
            night.mark_finished()
        raise
    night.mark_finished()
    listener.show_result(result, night.result)
    if settings.schedule.is_nightly:
        _update_trends(night.root, listener)
    return True


def finish_interrupted_night(
    night: RecordedNight, settings: RecorderSettings, listener: RecorderListener
) -> None:
    """Write the result of a night that a crash left without one. A failure is only a warning."""
    listener.say(f"The night {night.name} was broken off, and is analysed now.")
    try:
        recover_segments(night.video)
        segments = SimpleQueue[Path | None]()
        for segment in list_segments(night.video):
            segments.put(segment)
        segments.put(None)
        analysis = LiveAnalysis(night, segments, settings, listener, show=lambda status: None)
        analysis.follow(is_recording=lambda: False)
        ending = CaptureEnd(night.end.timestamp(), "the recorder was broken off")
        finish_night(night, analysis, ending, settings, listener)
    except SomnocamError as error:
        listener.warn(str(error))


def _update_trends(root: Path, listener: RecorderListener) -> None:
    try:
        with rewriting_pages(root):
            refusal = renew_trends(_recorded_results(root), root / TRENDS)
    except SomnocamError as error:
        refusal = str(error)
    if refusal:
        listener.warn(f"The trends could not be worked out. {refusal}")
    else:
        listener.say(f"The trends are in {root / TRENDS}")


def _recorded_results(root: Path) -> list[Path]:
    """Return the results of the nights that were recorded here, including renamed ones."""
    nights = read_recorded_nights(root)
    results = [night.result for night in nights if (night.result / SUMMARY).exists()]
    without_result = {night.name for night in nights if night.result not in results}
    for other in find_results([root]):
        if other in results:
            continue
        try:
            sources = read_summary(other)["recording"]["sources"]
        except InputError:
            continue
        if any(PureWindowsPath(source).parent.name in without_result for source in sources):
            results.append(other)
    return results


def _incomplete_warnings(
    night: RecordedNight, last_s: float, ending: CaptureEnd
) -> list[CodedMessage]:
    """Return a warning if video is missing at the night's start or end.

    A result spans only its video, so it would not show that time as a gap.
    """
    sentences = []
    first = segment_start(list_segments(night.video)[0])
    late_s = (first - night.start).total_seconds()
    if late_s > _LATE_S:
        sentences.append(
            f"The camera sent nothing for the first {format_duration(late_s)}, so the night "
            f"begins only at {first:%H:%M}."
        )
    early_s = ending.due_s - last_s
    if early_s > _EARLY_S:
        last = datetime.fromtimestamp(last_s, night.start.tzinfo)
        sentences.append(
            f"The video ends at {last:%H:%M}, which is {format_duration(early_s)} early, because "
            f"{ending.cause}."
        )
    if not sentences:
        return []
    return [(WarningCode.RECORDING_INCOMPLETE, " ".join(sentences))]
