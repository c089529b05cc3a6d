"""Copy one night from the camera to the disk, and reconnect for as long as that takes.

Once a night has begun, nothing that the camera does is an error. Missing time becomes a gap.
"""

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

# Judgement, all of these.
_RETRY_S = 0.3
_RETRY_LOGIN_S = 60.0  # Cameras lock an account after a few quick refusals.
_BITRATE_SAMPLE_S = 5.0  # The night's size is estimated from this much of the stream.
_NOTABLE_PACE_ERROR = 0.1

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
    """Records one night. Call `run` in its own thread, so that nothing else delays the stream.

    Attributes
    ----------
    segments
        Receives every finished segment of the night, in order, and at the end None.
    ending
        When the video should end, and why it may not. It is set once the night is over.
    failure
        Why the recording had to stop early, if it did.
    needs_new_night
        Whether this night is too long, or the camera was away for too long, for it to go on.
    """

    def __init__(
        self,
        settings: RecorderSettings,
        night: RecordedNight,
        stop: StopFlag,
        listener: RecorderListener,
    ) -> None:
        self.segments = SimpleQueue[Path | None]()
        self.ending = CaptureEnd(0, "")
        self.failure: str | None = None
        self.needs_new_night = False
        self._address = settings.address
        self._night = night
        self._stop = stop
        self._listener = listener
        self._zone = night.start.tzinfo
        self._warnings_given = set[str]()
        self._has_checked_space = False
        self._is_camera_lost = True
        # Unix times: of the night's first and last frames, and of the start of an unreported gap.
        self._first_frame_s: float | None = None
        self._last_frame_s: float | None = None
        self._gap_start_s: float | None = None

        earlier_segments = list_segments(night.video)
        for segment in earlier_segments:
            self.segments.put(segment)
        if earlier_segments:
            self._first_frame_s = segment_start(earlier_segments[0]).timestamp()
        trusts = settings.trusts_timestamps
        end = night.video_end()
        if end:
            self._last_frame_s = end.filmed_s
            self._clock = StreamClock(end.filmed_s, end.written_s, trusts_timestamps=trusts)
        else:
            self._clock = StreamClock(trusts_timestamps=trusts)

    def run(self, connection: CameraConnection | None) -> None:
        """Record until the night is over, beginning with an open connection if there is one."""
        due_s = self._night.end.timestamp()
        try:
            while connection or not self._is_over():
                retry_s = self._record_connection(connection)
                connection = None
                self._is_camera_lost = True
                if not self._is_over():
                    self._listener.show(LiveStatus(LiveState.CAMERA_LOST))
                    self._stop.wait_until(min(time.time() + retry_s, due_s))
        except (OSError, OutputError) as error:
            self.failure = _describe_write_error(error)
            with suppress(OSError, OutputError):
                self._recover_segments()
        finally:
            self._is_camera_lost = True
            if self._stop.is_set:
                due_s = min(time.time(), due_s)
            self.ending = CaptureEnd(due_s, self.failure or "the camera sent nothing more")
            self.segments.put(None)
            self._listener.say("The recording has ended, and its result is being worked out.")

    def show(self, status: LiveStatus) -> None:
        """Pass a status on to the listener, unless the camera has been lost in the meantime."""
        if not self._is_camera_lost:
            self._listener.show(status)

    def _record_connection(self, connection: CameraConnection | None) -> float:
        """Record for as long as one connection lasts. Return the seconds to wait for the next."""
        try:
            if connection is None:
                connection = connect_camera(self._address, certificate_folder(self._night.root))
            with closing(connection):
                self._remux(connection)
        except LoginError as error:
            self._warn_once(str(error))
            return _RETRY_LOGIN_S
        except CameraError:
            pass
        except (av.FFmpegError, ValueError):  # The muxer does not take this stream.
            self._warn_once(_NOT_STORED)
            self._recover_segments()
            return STALL_S
        return _RETRY_S

    def _remux(self, camera: CameraConnection) -> None:
        if camera.has_unknown_audio:
            self._warn_once(_NO_SOUND)
        received = takewhile(lambda _: not self._must_stop(), camera.receive())
        packets = self._until_night_ends(self._clock.retime(received))
        packets = self._check_space(packets)
        source = SourceStreams(camera.video, camera.audio)
        folder = self._night.video
        for segment in write_segments(packets, source, folder, self._zone, self._on_resuming):
            self.segments.put(segment)
            if available_bytes(folder) <= 0:
                self.failure = "the disk was nearly full"
            if abs(self._clock.pace - 1) > _NOTABLE_PACE_ERROR:
                self._warn_once(_WRONG_PACE)

    def _until_night_ends(self, packets: Iterator[TimedPacket]) -> Iterator[TimedPacket]:
        """Pass packets on, up to the first frame that must belong to another night."""
        for timed in packets:
            if timed.is_video:
                self._first_frame_s = self._first_frame_s or timed.time_s
                is_too_long = timed.time_s - self._first_frame_s > LONGEST_RECORDING.total_seconds()
                if is_too_long or (timed.follows_gap and self._gap_ends_night(timed.time_s)):
                    self.needs_new_night = True
                    return
                if timed.follows_gap:
                    self._gap_start_s = self._gap_start_s or self._last_frame_s
                self._last_frame_s = timed.time_s
            yield timed

    def _check_space(self, packets: Iterator[TimedPacket]) -> Iterator[TimedPacket]:
        """Pass packets on, and warn once if the night will not fit on the disk at their bitrate."""
        size = 0
        start_s = None
        for timed in packets:
            size += timed.packet.size
            if timed.is_video and start_s is None:
                start_s = timed.time_s
            has_sample = start_s is not None and timed.time_s - start_s > _BITRATE_SAMPLE_S
            if has_sample and not self._has_checked_space:
                self._has_checked_space = True
                left_s = self._night.end.timestamp() - time.time()
                warning = space_warning(self._night.video, size / _BITRATE_SAMPLE_S, left_s)
                if warning:
                    self._listener.warn(warning)
            yield timed

    def _on_resuming(self, time_s: float) -> None:
        if self._gap_start_s:
            gap = format_duration(time_s - self._gap_start_s)
            self._listener.say(f"The camera is back, after a gap of {gap}.")
        self._gap_start_s = None
        self._is_camera_lost = False
        self.show(LiveStatus(LiveState.UNSURE))

    def _recover_segments(self) -> None:
        for segment in recover_segments(self._night.video):
            self.segments.put(segment)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings_given:
            self._warnings_given.add(warning)
            self._listener.warn(warning)

    def _must_stop(self) -> bool:
        is_time_up = time.time() >= self._night.end.timestamp()
        return self._stop.is_set or bool(self.failure) or is_time_up

    def _is_over(self) -> bool:
        """Return whether to stop reconnecting, and note if a long absence is the reason."""
        if self._must_stop():
            return True
        if self._gap_ends_night(time.time()):
            self.needs_new_night = True
        return self.needs_new_night

    def _gap_ends_night(self, now_s: float) -> bool:
        """Return whether the gap since the last frame is one that separates two nights."""
        if not self._last_frame_s:
            return False
        gap_start = datetime.fromtimestamp(self._last_frame_s, self._zone)
        gap_end = datetime.fromtimestamp(now_s, self._zone)
        return separates_nights(TimeRange(gap_start, gap_end))


def _describe_write_error(error: OSError | OutputError) -> str:
    """Return the clause that follows "because" in a message about a failed write."""
    if getattr(error, "errno", None) == errno.ENOSPC:
        return "the disk was full"
    reason = getattr(error, "strerror", None) or "a file is in use"
    return f"the video could not be written ({reason})"
