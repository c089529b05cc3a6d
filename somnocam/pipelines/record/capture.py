"""Copy one night from the camera to the disk, and connect again for as long as that takes."""

import errno
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from queue import SimpleQueue

import av

from somnocam.core.clocks import TimeRange
from somnocam.core.words import format_duration
from somnocam.errors import CameraError, LoginError, OutputError
from somnocam.formats.cards.days import separates_nights
from somnocam.formats.live.connection import STALL_S, CameraConnection, connect_camera
from somnocam.formats.live.matroska import SourceStreams
from somnocam.formats.live.segmenter import recover_segments, write_segments
from somnocam.formats.live.stream_clock import StreamClock, TimedPacket
from somnocam.formats.video.segment_files import list_segments, segment_start
from somnocam.pipelines.record.disk import available_bytes, space_warning
from somnocam.pipelines.record.schedule import LONGEST_RECORDING
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import (
    CaptureEnd,
    LiveState,
    LiveStatus,
    RecorderListener,
    StopFlag,
)
from somnocam.results.recorder_folder import RecordedNight, certificate_folder

_RETRY_S = 0.3
_RETRY_REFUSED_S = 60.0  # cameras lock an account after a few quick refusals
_ESTIMATED_S = 5.0  # of the stream, from which its size is estimated
_NOTABLE_PACE = 0.1
_NOT_STORED = "Some of the camera's video cannot be stored. If that lasts, set it to H.264."
_WRONG_PACE = (
    "The camera's timestamps do not keep time, so this computer's clock is used. If this is a "
    "file that is played faster than real time, say so (--trust-timestamps)."
)
_NO_SOUND = (
    "The camera's sound is in a format that is not known, so snoring will not be counted. Set "
    "its sound to AAC or G.711."
)


class Capture:
    """Call `run` in a thread of its own, so that nothing else can hold up the stream.

    Attributes
    ----------
    segments
        Every finished segment of the night, in order, and at the end None.
    ending
        It is known once the night is over.
    failure
        Why the night had to stop early, if it did.
    is_parted
        Whether the camera was away for so long that what follows must be another night.
    """

    def __init__(
        self,
        settings: RecorderSettings,
        night: RecordedNight,
        stop: StopFlag,
        watcher: RecorderListener,
    ) -> None:
        self._address = settings.address
        self._certificates = certificate_folder(night.root)
        self._night = night
        self._stop = stop
        self._watcher = watcher
        self.segments = SimpleQueue[Path | None]()
        earlier = list_segments(night.video)
        for segment in earlier:
            self.segments.put(segment)
        last = night.last_filmed()
        self._clock = StreamClock(*last or (), trusts_timestamps=settings.trusts_timestamps)
        self._first_s = segment_start(earlier[0]).timestamp() if earlier else None
        self._filmed_s = last and last[0]
        self._broken_s: float | None = None  # where the gap that is still open began
        self._zone = night.start.tzinfo
        self._is_estimated = False
        self._warnings = set[str]()
        self._is_lost = True
        self.is_parted = False
        self.failure: str | None = None
        self.ending = CaptureEnd(0, "")

    def run(self, connection: CameraConnection | None) -> None:
        due_s = self._night.end.timestamp()
        try:
            while connection or not self._is_over():
                pause_s, connection, self._is_lost = self._attempt(connection), None, True
                if not self._is_over():
                    self._watcher.show(LiveStatus(LiveState.CAMERA_LOST))
                    self._stop.wait_until(min(time.time() + pause_s, due_s))
        except (OSError, OutputError) as error:
            reason = getattr(error, "strerror", None) or "a file is in use"
            self.failure = f"the video could not be written ({reason})"
            if getattr(error, "errno", None) == errno.ENOSPC:
                self.failure = "the disk was full"
            with suppress(OSError, OutputError):
                self._mend()
        finally:
            self._is_lost, due_s = True, min(time.time(), due_s) if self._stop.is_set else due_s
            self.ending = CaptureEnd(due_s, self.failure or "the camera sent nothing more")
            self.segments.put(None)
            self._watcher.say("The recording has ended, and its result is being worked out.")

    def show(self, status: LiveStatus) -> None:
        """Pass on what was seen, unless the camera has been lost since."""
        if not self._is_lost:
            self._watcher.show(status)

    def _attempt(self, connection: CameraConnection | None) -> float:
        """Copy for as long as one connection lasts, and return how long to wait before the next."""
        try:
            with closing(connection or connect_camera(self._address, self._certificates)) as camera:
                self._copy(camera)
        except LoginError as error:
            self._warn_once(str(error))
            return _RETRY_REFUSED_S
        except CameraError:
            pass
        except (av.FFmpegError, ValueError):  # for a stream that cannot be put into a file
            self._warn_once(_NOT_STORED)
            self._mend()
            return STALL_S
        return _RETRY_S

    def _copy(self, camera: CameraConnection) -> None:
        if camera.has_sound and not camera.sound:
            self._warn_once(_NO_SOUND)
        arrivals = takewhile(lambda _: not self._is_due(), camera.arrivals())
        stream = self._of_this_night(self._clock.place(arrivals))
        tracks, folder = SourceStreams(camera.pictures, camera.sound), self._night.video
        for segment in write_segments(stream, tracks, folder, self._zone, self._resumed):
            self.segments.put(segment)
            if available_bytes(folder) <= 0:
                self.failure = "the disk was nearly full"
            if abs(self._clock.pace - 1) > _NOTABLE_PACE:
                self._warn_once(_WRONG_PACE)

    def _of_this_night(self, stream: Iterator[TimedPacket]) -> Iterator[TimedPacket]:
        size, since_s = 0, None
        for timed in stream:
            if timed.is_picture:
                self._first_s = self._first_s or timed.time_s
                is_too_long = timed.time_s - self._first_s > LONGEST_RECORDING.total_seconds()
                if is_too_long or (timed.follows_gap and self._is_long_gone(timed.time_s)):
                    self.is_parted = True
                    return
                if timed.follows_gap:
                    self._broken_s = self._broken_s or self._filmed_s
                self._filmed_s, since_s = timed.time_s, since_s or timed.time_s
            size += timed.packet.size
            if since_s and not self._is_estimated and timed.time_s - since_s > _ESTIMATED_S:
                self._is_estimated, left_s = True, self._night.end.timestamp() - time.time()
                if warning := space_warning(self._night.video, size / _ESTIMATED_S, left_s):
                    self._watcher.warn(warning)
            yield timed

    def _resumed(self, time_s: float) -> None:
        if self._broken_s:
            self._watcher.say(
                f"The camera is back, after a gap of {format_duration(time_s - self._broken_s)}."
            )
        self._broken_s, self._is_lost = None, False
        self.show(LiveStatus(LiveState.UNSURE))

    def _mend(self) -> None:
        for segment in recover_segments(self._night.video):
            self.segments.put(segment)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self._watcher.warn(warning)

    def _is_due(self) -> bool:
        return self._stop.is_set or bool(self.failure) or time.time() >= self._night.end.timestamp()

    def _is_over(self) -> bool:
        if not self._is_due() and self._is_long_gone(time.time()):
            self.is_parted = True
        return self._is_due() or self.is_parted

    def _is_long_gone(self, now_s: float) -> bool:
        if not self._filmed_s:
            return False
        return separates_nights(
            TimeRange(*(datetime.fromtimestamp(s, self._zone) for s in (self._filmed_s, now_s)))
        )
