"""End a night: write its result, and renew the trends."""

from contextlib import suppress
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
_LATE_S, _EARLY_S = 60.0, 10.0  # what may be missing at either end of a night without a warning


def finish_night(
    night: RecordedNight,
    measuring: LiveAnalysis,
    ending: CaptureEnd,
    settings: RecorderSettings,
    watcher: RecorderListener,
) -> bool:
    """Return whether anything was filmed. If the result cannot be written, the night stays open."""
    if not (last := night.last_filmed()):
        night.forget()
        return False
    try:
        result = measuring.finish(_missing_ends(night, max(last), ending))
    except InputError:
        # A night that has a result can be read, so the fault lies with a file that was added to it.
        if not (night.result / SUMMARY).exists():
            night.saved(is_finished=True)  # trying again would not help
        raise
    night.saved(is_finished=True)
    watcher.present(result, night.result)
    if settings.schedule.is_nightly:
        _renew_trends(night.root, watcher)
    return True


def finish_interrupted_night(
    night: RecordedNight, settings: RecorderSettings, watcher: RecorderListener
) -> None:
    """Write the result of a night that a crash left without one."""
    watcher.say(f"The night {night.name} was broken off, and is analysed now.")
    try:
        recover_segments(night.video)
        segments = SimpleQueue[Path | None]()
        for segment in (*list_segments(night.video), None):
            segments.put(segment)
        measuring = LiveAnalysis(night, segments, settings, watcher, show=lambda status: None)
        measuring.follow(is_recording=lambda: False)
        ending = CaptureEnd(night.end.timestamp(), "the recorder was broken off")
        finish_night(night, measuring, ending, settings, watcher)
    except SomnocamError as error:
        watcher.warn(str(error))


def _renew_trends(root: Path, watcher: RecorderListener) -> None:
    try:
        with rewriting_pages(root):
            refusal = renew_trends(_recorded_results(root), root / TRENDS)
    except SomnocamError as error:
        refusal = str(error)
    if refusal:
        watcher.warn(f"The trends could not be worked out. {refusal}")
    else:
        watcher.say(f"The trends are in {root / TRENDS}")


def _recorded_results(root: Path) -> list[Path]:
    """Return the results of the nights that were recorded here, also under other names."""
    nights = read_recorded_nights(root)
    results = [night.result for night in nights if (night.result / SUMMARY).exists()]
    missing = {night.name for night in nights if night.result not in results}
    for other in find_results([root]):
        if other not in results:
            with suppress(InputError):
                sources = read_summary(other)["recording"]["sources"]
                if any(PureWindowsPath(source).parent.name in missing for source in sources):
                    results.append(other)
    return results


def _missing_ends(night: RecordedNight, last_s: float, ending: CaptureEnd) -> list[CodedMessage]:
    """A result spans only its video, so it would not show a gap before or after that."""
    notes, first = [], segment_start(list_segments(night.video)[0])
    if (late_s := (first - night.start).total_seconds()) > _LATE_S:
        notes.append(
            f"The camera sent nothing for the first {format_duration(late_s)}, so the night begins only at "
            f"{first:%H:%M}."
        )
    if (early_s := ending.due_s - last_s) > _EARLY_S:
        last = datetime.fromtimestamp(last_s, night.start.tzinfo)
        notes.append(
            f"The video ends at {last:%H:%M}, which is {format_duration(early_s)} early, because "
            f"{ending.cause}."
        )
    return [(WarningCode.RECORDING_INCOMPLETE, " ".join(notes))] if notes else []
