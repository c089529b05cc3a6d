"""Record nights by a schedule, and write each one's result.

The analysis takes seconds to import. That is put off until the stream is being stored, so that a
recorder which starts again after a crash misses as little as it can.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile
from threading import Thread

from wakepy import keep

from somnocam.core.clocks import TimeRange
from somnocam.core.threads import check_workers
from somnocam.core.words import format_names
from somnocam.errors import CameraError, LoginError, OutputError, SomnocamError
from somnocam.formats.cards.days import separates_nights
from somnocam.formats.live.connection import CameraConnection, connect_camera
from somnocam.formats.live.segmenter import recover_segments
from somnocam.formats.video.segment_files import list_segments
from somnocam.pipelines.record.capture import Capture
from somnocam.pipelines.record.disk import check_free_space, has_expired, space_warning
from somnocam.pipelines.record.schedule import Schedule
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import RecorderListener, StopFlag
from somnocam.results.recorder_folder import (
    RecordedNight,
    certificate_folder,
    lock_recorder_folder,
    new_recorded_night,
    read_recorded_nights,
)

_GRACE = timedelta(minutes=5)  # after its end, for which a broken-off night can be carried on
_TRIAL_S = 4.0
_NOT_AWAKE = (
    "This computer cannot be kept awake from here. Switch off its sleep mode, since any time that "
    "it sleeps is a gap in the night."
)


def record_nights(settings: RecorderSettings, watcher: RecorderListener, stop: StopFlag) -> None:
    """Run until the schedule ends or `stop` is set, and the last result is written."""
    check_workers(settings.workers)
    if settings.models:
        from somnocam.models.selection import Models

        Models.read(settings.models)
    folder = settings.folder.absolute()
    with lock_recorder_folder(folder):
        _Recorder(replace(settings, folder=folder), watcher, stop).run()


class _Recorder:
    def __init__(
        self, settings: RecorderSettings, watcher: RecorderListener, stop: StopFlag
    ) -> None:
        self._settings = settings
        self._watcher = watcher
        self._stop = stop
        self._folder = settings.folder
        self._schedule = settings.schedule
        self._retried = set[str]()  # the names of nights whose result has been tried again

    def run(self) -> None:
        self._tidy()
        span = self._schedule.next_night(_now())
        night = self._to_carry_on(span)
        is_routine = self._schedule.is_nightly and bool(read_recorded_nights(self._folder))
        try:
            check_free_space(self._folder)
            connection = self._first_connection(span, may_wait=is_routine or night is not None)
        except SomnocamError:
            self._finish_broken_off(but=night)
            raise
        with self._awake():
            while True:
                span = span._replace(end=night.end) if night else span
                is_parted = self._night(span, night, connection)
                if self._stop.is_set or not (is_parted or self._schedule.is_nightly):
                    return
                if not is_parted:
                    span = self._schedule.next_night(max(_now(), span.end))
                night = connection = None

    def _to_carry_on(self, span: TimeRange) -> RecordedNight | None:
        """The latest night, if it was broken off in its time, or was to end just when this will."""
        now, nights = _now(), read_recorded_nights(self._folder)
        if not nights or span.start > now:
            return None
        night, grace = nights[-1], timedelta() if self._schedule.until else _GRACE
        is_broken_off = not night.is_finished and now < night.end + grace
        if not (is_broken_off or (night.end == span.end and list_segments(night.video))):
            return None
        recover_segments(night.video)
        last = night.last_filmed()
        if last and separates_nights(
            TimeRange(datetime.fromtimestamp(last[0], night.start.tzinfo), now)
        ):
            return None
        if night.asked == str(self._schedule) and now < night.end:
            return night
        return replace(night, end=span.end, asked=str(self._schedule))

    def _first_connection(self, span: TimeRange, *, may_wait: bool) -> CameraConnection | None:
        """Check the camera, and return its connection if the night begins now.

        With `may_wait`, a camera that is not up is only warned of. After a power cut, it may well
        take longer to start than this computer.
        """
        try:
            connection = connect_camera(self._settings.address, certificate_folder(self._folder))
            self._check_bed(connection)
            if span.start <= _now():
                return connection
            self._try_out(connection, span)
        except CameraError as error:
            if isinstance(error, LoginError) or not may_wait:
                raise
            self._watcher.warn(f"{error} It will be tried throughout the night.")
        return None

    def _check_bed(self, connection: CameraConnection) -> None:
        picture = connection.pictures.codec_context
        try:
            if picture.width:
                self._settings.choices.bed_within((picture.width, picture.height))
        except SomnocamError:
            connection.close()
            raise

    def _try_out(self, connection: CameraConnection, span: TimeRange) -> None:
        """Watch for a moment, so that a fault shows now and not in the morning."""
        with closing(connection):
            until_s = time.time() + _TRIAL_S
            seen = list(takewhile(lambda each: each.wall_s < until_s, connection.arrivals()))
        if len(stamps_s := [each.stamp_s for each in seen if each.is_picture]) < 2:
            raise CameraError(
                f"{self._settings.address.name}: the camera answered, but sends no pictures. "
                "Check that it is not in a privacy mode."
            )
        self._watcher.say("The camera works.")
        size, length_s = sum(each.packet.size for each in seen), max(stamps_s) - min(stamps_s)
        if warning := space_warning(
            self._folder, size / max(length_s, 1), span.length.total_seconds()
        ):
            self._watcher.warn(warning)

    def _night(
        self, span: TimeRange, night: RecordedNight | None, connection: CameraConnection | None
    ) -> bool:
        """Wait for a night and record it. Return whether another must take the rest of its time."""
        if span.start > _now():
            self._finish_broken_off()
            self._watcher.say(f"The next night is from {span}. Leave this running.")
            self._stop.wait_until(span.start.timestamp())
            if self._stop.is_set or _now() >= span.end:
                return False
            self._tidy()
        try:
            check_free_space(self._folder)
            night = night or new_recorded_night(self._folder, _now(), span.end, str(self._schedule))
            return self._film(night.saved(is_finished=False), connection)
        except SomnocamError as error:
            if not self._schedule.is_nightly:
                raise
            self._watcher.warn(str(error))
            return False

    def _film(self, night: RecordedNight, connection: CameraConnection | None) -> bool:
        settings, watcher = self._settings, self._watcher
        self._retried.discard(night.name)
        capture = Capture(settings, night, self._stop, watcher)
        verb = "Carrying on with" if list_segments(night.video) else "Recording"
        until = f" until {night.end.astimezone():%H:%M}" * (self._schedule != Schedule())
        watcher.say(f"{verb} the night {night.name}{until}. Ctrl+C ends it and writes its report.")
        (thread := Thread(target=capture.run, args=[connection], daemon=True)).start()
        from somnocam.pipelines.record.live_analysis import LiveAnalysis
        from somnocam.pipelines.record.night_result import finish_night

        measuring = LiveAnalysis(night, capture.segments, settings, watcher, capture.show)
        self._finish_broken_off(but=night)
        measuring.follow(thread.is_alive)
        watcher.show(None)
        is_filmed = finish_night(night, measuring, capture.ending, settings, watcher)
        self._tidy()
        if capture.failure:
            raise OutputError(
                f"{self._folder}: the recording stopped early, because {capture.failure}. Check "
                "the disk and its free space, or record elsewhere."
            )
        if not is_filmed:
            raise CameraError(
                f"{settings.address.name}: no video came from the camera, so the night "
                f"{night.name} has no result."
            )
        return capture.is_parted and _now() < night.end

    def _finish_broken_off(self, but: RecordedNight | None = None) -> None:
        for night in read_recorded_nights(self._folder):
            if not (night.is_finished or (but and night.name == but.name)):
                from somnocam.pipelines.record.night_result import finish_interrupted_night

                finish_interrupted_night(night, self._settings, self._watcher)
                self._retried.add(night.name)
                self._tidy()

    def _tidy(self) -> None:
        """Delete expired video. A night that was broken off first gets a try at its result."""
        days = self._settings.keep_days
        if days is None:
            return
        deleted = []
        for night in read_recorded_nights(self._folder):
            try:
                if (night.is_finished or night.name in self._retried) and has_expired(night, days):
                    night.delete_video()
                    deleted.append(night.name)
            except SomnocamError as error:
                self._watcher.warn(f"Old video could not be deleted. {error}")
        if deleted:
            self._watcher.say(f"Deleted the video of {format_names(deleted)}.")

    @contextmanager
    def _awake(self) -> Iterator[None]:
        with keep.running(on_fail="pass") as mode:
            if not mode.active:
                self._watcher.warn(_NOT_AWAKE)
            yield


def _now() -> datetime:
    return datetime.now().astimezone()
