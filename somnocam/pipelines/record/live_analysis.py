"""Measure a night's segments as they come, and write its result at the end."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

from somnocam.analysis.inputs import DecodeOptions
from somnocam.core.arrays import Floats
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.core.threads import single_threaded_libraries
from somnocam.core.warning_codes import CodedMessage
from somnocam.errors import InputError
from somnocam.formats.cards.disk import read_night_files
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.packets import VideoSegment, video_duration_s
from somnocam.formats.video.probe import probe_video
from somnocam.formats.video.segment_files import segment_start
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.record.live_decoding import GrowingNight, PartialAnalysis
from somnocam.pipelines.record.live_status import SetupAdvice, setup_advice, status_from_motion
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import LiveStatus, RecorderListener
from somnocam.results.recorder_folder import RecordedNight
from somnocam.results.sleepers import has_partner_in_view
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import make_folder
from somnocam.vision.flow import tiles_in_box

# Judgement: the set-up is judged on test clips of this length, from this much of the night.
_TEST_CLIP_S = 55.0
_ADVICE_UNTIL_S = 10 * 60
_STATUS_EVERY_S = 2.0
_POLL_S = 0.1


class _FinishedFiles:
    """A `SegmentQueue` of the recorder's files, placed as `find_recording` will place them."""

    def __init__(self, paths: "SimpleQueue[Path | None]") -> None:
        self._paths = paths
        self._night_start: datetime | None = None

    def waiting(self) -> int:
        return self._paths.qsize()

    def take(self) -> VideoSegment | None:
        path = self._paths.get()
        if path is None:
            return None
        start = segment_start(path)
        if self._night_start is None:
            self._night_start = start
        offset_s = (start - self._night_start).total_seconds()
        try:
            video = probe_video(path)
            return VideoSegment(path, video, offset_s, video_duration_s(video))
        except InputError:
            return VideoSegment(path, None, offset_s)


class LiveAnalysis:
    """The analysis of a night that is being recorded. Call `follow`, and then `finish`.

    A failure while following never stops the recording. The result then only takes longer.

    Parameters
    ----------
    segments
        The path of each finished file, and then None.
    show
        Is given what the camera sees at present, every few seconds at most.
    """

    def __init__(
        self,
        night: RecordedNight,
        segments: "SimpleQueue[Path | None]",
        settings: RecorderSettings,
        listener: RecorderListener,
        show: Callable[[LiveStatus], object],
    ) -> None:
        self._night = night
        self._listener = listener
        self._show = show
        self._request = AnalysisRequest(
            paths=[night.video],
            output=night.result,
            settings=NightSettings.checked(**dict(settings.choices)),
            models=settings.models,
            workers=settings.workers,
            cache=False,
        )
        self._growing = GrowingNight(
            _FinishedFiles(segments), night.decoded, settings.workers, self._show_status
        )
        self._partial_analysis: PartialAnalysis | None = None
        self._last_advice: SetupAdvice | None = None
        self._judged_segments = 0
        self._status_shown_s = -_STATUS_EVERY_S
        self._has_failed = False

    def follow(self, is_recording: Callable[[], bool]) -> None:
        """Measure the segments as they come, until the recording is over and all is decoded."""
        models = Models.read(self._request.models)
        decoding = Thread(target=self._warn_on_failure, args=[self._decode], daemon=True)

        def rehearse() -> None:
            self._growing.rehearse(models, self._request.settings)

        with single_threaded_libraries():
            decoding.start()
            while is_recording():
                if not self._has_failed:
                    self._warn_on_failure(self._advise_on_setup)
                    self._warn_on_failure(rehearse)
                time.sleep(_POLL_S)
            while decoding.is_alive():
                decoding.join(_POLL_S)  # On Windows, Ctrl+C cannot break an endless wait.

    def finish(self, notes: list[CodedMessage]) -> NightData:
        """Write and return the result that `analyze` would give, without repeating any work.

        `notes` are the recorder's own warnings, which are added to it. If a partner was in view,
        the decoded night goes to the cache, so that choosing a side needs no decoding.
        """
        files = read_night_files(self._request.paths)
        videos = {segment.path: segment.video for segment in self._growing.segments}
        for clip in files.clips:
            clip.video = videos.get(clip.path)
        files.notes += notes
        request = replace(self._request, card=files)
        work = self._partial_analysis
        if work is None:
            return run_stages(request)
        recordings = []

        def head_start(recording: VideoRecording, decoding: DecodeOptions) -> DecodeOptions:
            recordings.append(recording)
            return work.reuse_for(recording, decoding)

        night = run_stages(replace(request, head_start=head_start))
        if has_partner_in_view(night.summary):
            with suppress(OSError):  # The night would then only be decoded again.
                work.move_to_cache(recordings[-1])
        return night

    def _warn_on_failure(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:
            self._has_failed = True
            self._listener.warn(
                f"The video cannot be measured as it comes, so the result will take longer. {error}"
            )

    def _decode(self) -> None:
        with writing_to(self._night.decoded):
            make_folder(self._night.decoded)
            self._partial_analysis = self._growing.decode()

    def _show_status(self, motion: Floats, frame_size: tuple[int, int]) -> None:
        """Show what the last minute of tile motion holds, unless a status was shown just now."""
        now_s = time.monotonic()
        if now_s < self._status_shown_s + _STATUS_EVERY_S:
            return
        self._status_shown_s = now_s
        box = self._request.settings.bed_within(frame_size)
        bed = None if box is None else tiles_in_box(box, frame_size, motion.shape[2:])
        self._show(status_from_motion(motion, bed, self._request.settings.side))

    def _advise_on_setup(self) -> None:
        """Judge each of the first minutes until one is good, and say only what is new."""
        last = self._last_advice
        if last is not None and not last.changes:
            return
        clip = self._next_test_clip()
        if clip is None:
            return
        self._judged_segments += len(clip)
        advice = setup_advice(clip, self._request)
        lines = []
        if last is None or advice.in_view != last.in_view:
            lines += advice.in_view
        if last is None or advice.changes != last.changes:
            lines += advice.changes or ["The camera's set-up is good."]
        for line in lines:
            self._listener.say(line)
        self._last_advice = advice

    def _next_test_clip(self) -> list[Path] | None:
        """Return the files of the next test clip, or None if it is too early or too late."""
        paths = []
        duration_s = 0.0
        for segment in self._growing.segments[self._judged_segments :]:
            if (segment.offset_s or 0) > _ADVICE_UNTIL_S:
                return None
            paths.append(segment.path)
            duration_s += segment.duration_s
            if duration_s >= _TEST_CLIP_S:
                return paths
        return None
