"""The whole recorder, with files in place of the camera. Each connection plays the next file."""

import json
import os
from datetime import datetime, timedelta

import av
import pytest

from somnocam.errors import CameraError
from somnocam.formats.live.address import read_address
from somnocam.formats.live.connection import CameraConnection
from somnocam.formats.video.segment_files import segment_start
from somnocam.pipelines.record import capture, night_result, run
from somnocam.pipelines.record.schedule import Schedule
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import StopFlag
from somnocam.results.recorder_folder import read_recorded_nights
from tests.cards import ffmpeg

HOUR = Schedule(timedelta(hours=1))


class Notes(list):
    say = warn = list.append

    def show(self, status):
        self.append(str(status))

    def show_result(self, night, folder):
        self.append(f"Result in {folder.name}")

    def __str__(self):
        return "\n".join(self)


@pytest.fixture(scope="module")
def stream(minute):
    return ffmpeg("-i", minute, "-c", "copy", minute.with_name("stream.ts"))


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Record until the files are used up. A function among them is called in its turn."""
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")

    def record(*sources, schedule=HOUR, folder=tmp_path, trusts_timestamps=True, **options):
        left, stop = list(sources), StopFlag()
        record.notes = Notes()

        def connect(address, certificates):
            while left and callable(left[0]):
                left.pop(0)()
            if not left or (source := left.pop(0)) is None:
                stop.is_set = not left
                raise CameraError("It cannot be reached.")
            container = av.open(str(source))
            return CameraConnection(container, container.streams.video[0])

        for module in (run, capture):
            monkeypatch.setattr(module, "connect_camera", connect)
        address = read_address("rtsp://camera")
        settings = RecorderSettings(
            address, folder, schedule, trusts_timestamps=trusts_timestamps, **options
        )
        run.record_nights(settings, record.notes, stop)
        return read_recorded_nights(folder)

    return record


@pytest.fixture
def crashed(record, stream, monkeypatch):
    """A night that has its video, but no result."""

    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr(night_result, "finish_night", crash)
        with pytest.raises(KeyboardInterrupt):
            record(stream, stream, stream)


def move_back(root, hours):
    """Make everything that was recorded so much older."""
    back = timedelta(hours=hours)
    for plan in root.glob(".*/*.json"):
        old = json.loads(plan.read_text())
        times = {key: str(datetime.fromisoformat(old[key]) - back) for key in ("start", "end")}
        plan.write_text(json.dumps(old | times))
    for path in list(root.glob("*/*.mkv")):
        start = segment_start(path) - back
        os.utime(path, (path.stat().st_mtime - back.total_seconds(),) * 2)
        path.rename(path.with_name(f"{start:%Y-%m-%dT%H-%M-%S.%f}"[:-3] + f"{start:%z}.mkv"))
