"""Measure a night's segments as they come, and write its result at the end."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

from somnocam.analysis.inputs import PartialAnalysis
from somnocam.core.arrays import Floats
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.core.threads import single_threaded_libraries
from somnocam.core.warning_codes import CodedMessage
from somnocam.errors import InputError
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.video.packets import VideoSegment, video_duration_s
from somnocam.formats.video.probe import probe_video
from somnocam.formats.video.segment_files import segment_start
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.record.live_decoding import GrowingNight
from somnocam.pipelines.record.live_status import setup_advice, status_from_motion
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import LiveStatus, RecorderListener
from somnocam.results.recorder_folder import RecordedNight
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import make_folder
from somnocam.vision.flow import tiles_in_box

_CLIP_S, _ADVISED_S = 55.0, 10 * 60  # the length of a test clip, and for how long they are taken
_SHOWN_EVERY_S = 2.0


class _Arrivals:
    """Finished files, placed as `find_recording` will place them."""

    def __init__(self, paths: "SimpleQueue[Path | None]") -> None:
        self._paths = paths
        self._origin: datetime | None = None

    def waiting(self) -> int:
        return self._paths.qsize()

    def take(self) -> VideoSegment | None:
        if (path := self._paths.get()) is None:
            return None
        self._origin = self._origin or segment_start(path)
        offset_s = (segment_start(path) - self._origin).total_seconds()
        with suppress(InputError):
            return VideoSegment(path, video := probe_video(path), offset_s, video_duration_s(video))
        return VideoSegment(path, None, offset_s)


class LiveAnalysis:
    """A failure here never stops the recording. The result then only takes longer."""

    def __init__(
        self,
        night: RecordedNight,
        segments: "SimpleQueue[Path | None]",
        settings: RecorderSettings,
        watcher: RecorderListener,
        show: Callable[[LiveStatus], object],
    ) -> None:
        self._night, self._watcher, self._show = night, watcher, show
        chosen = NightSettings.checked(**dict(settings.choices))
        self._request = AnalysisRequest(
            [night.video], night.result, chosen, settings.models, settings.workers, cache=False
        )
        self._growing = GrowingNight(
            _Arrivals(segments), night.decoded, settings.workers, self._show_status
        )
        self._head_start: PartialAnalysis | None = None
        self._advice: list[str] | None = None
        self._advised, self._shown_s, self._has_failed = 0, -_SHOWN_EVERY_S, False

    def follow(self, is_recording: Callable[[], bool]) -> None:
        """Return when the recording is over, and all of it is decoded."""
        models = Models.read(self._request.models)
        decoding = Thread(target=self._guarded, args=[self._decode], daemon=True)
        with single_threaded_libraries():
            decoding.start()
            while is_recording():
                if not self._has_failed:
                    self._guarded(self._advise)
                    self._guarded(lambda: self._growing.rehearse(models, self._request.settings))
                time.sleep(0.1)
            while decoding.is_alive():
                decoding.join(0.1)  # on Windows, Ctrl+C cannot break an endless wait

    def finish(self, notes: list[CodedMessage]) -> NightData:
        """Analyse the saved segments, as `analyze` does, but without repeating any work."""
        card = NightFiles.read(self._request.paths, None, None)
        videos = {segment.path: segment.video for segment in self._growing.segments}
        for clip in card.clips:
            clip.video = videos.get(clip.path)
        card.notes += notes
        return run_stages(replace(self._request, card=card, head_start=self._head_start))

    def _guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:
            self._has_failed = True
            self._watcher.warn(
                f"The video cannot be measured as it comes, so the result will take longer. {error}"
            )

    def _decode(self) -> None:
        with writing_to(self._night.decoded):
            make_folder(self._night.decoded)
            self._head_start = self._growing.decode()

    def _show_status(self, motion: Floats, frame_size: tuple[int, int]) -> None:
        if time.monotonic() >= self._shown_s + _SHOWN_EVERY_S:
            self._shown_s, box = time.monotonic(), self._request.settings.bed_within(frame_size)
            self._show(
                status_from_motion(motion, box and tiles_in_box(box, frame_size, motion.shape[2:]))
            )

    def _advise(self) -> None:
        """Judge each of the first minutes until one is good, and say only what is new."""
        if self._advice == []:
            return
        clip = list[VideoSegment]()
        for segment in self._growing.segments[self._advised :]:
            if (segment.offset_s or 0) > _ADVISED_S:
                return
            clip.append(segment)
            if sum(each.duration_s for each in clip) >= _CLIP_S:
                break
        else:
            return
        self._advised += len(clip)
        advice = setup_advice([segment.path for segment in clip], self._request)
        if advice != self._advice:
            for line in advice or ["The camera's set-up is good."]:
                self._watcher.say(line)
        self._advice = advice
