"""The whole recorder, with files in place of the camera. Each connection plays the next file."""

import json
import os
import shutil
import time
from datetime import datetime, timedelta

import av
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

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
from tests.record.rtsp import mediamtx, rtsp_server

HOUR = Schedule(timedelta(hours=1))


class Notes(list):
    say = warn = list.append

    def show(self, status):
        self.append(str(status))

    def show_result(self, night, folder):
        self.append(f"Result in {folder.name}")

    def __str__(self):
        return "\n".join(self)


def new_certificate(file):
    """Self-signed, expired, and for another name. The file also holds its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=IPCamera")
    dates = datetime(2010, 1, 1), datetime(2011, 1, 1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates)
    pem = serialization.Encoding.PEM
    file.write_bytes(
        certificate.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return file


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """A real RTSP server on the loopback, with a second port for TLS."""
    if not mediamtx():
        pytest.skip("there is no RTSP server: run `make .venv/mediamtx`")
    folder = tmp_path_factory.mktemp("server")
    with rtsp_server(folder, certificate=new_certificate(folder / "camera.pem")) as running:
        yield running


@pytest.fixture(scope="session")
def stream(minute):
    """The minute of breathing, with its video framed as in RTSP."""
    return ffmpeg("-i", minute, "-c", "copy", minute.with_name("stream.ts"))


@pytest.fixture(scope="session")
def short(stream):
    """Its first seconds, for a night whose contents do not matter."""
    return ffmpeg("-i", stream, "-t", 12, "-c", "copy", stream.with_name("short.ts"))


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Record until the files are used up. None fails to connect, and a function is called."""
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    monkeypatch.setattr(capture, "_RETRY_S", 0)

    def record(*sources, schedule=HOUR, folder=tmp_path, trusts_timestamps=True, **options):
        left = list(sources)
        stop = StopFlag()
        record.notes = Notes()

        def connect(address, certificates):
            while left and callable(left[0]):
                left.pop(0)()
            source = left.pop(0) if left else None
            if source is None:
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


@pytest.fixture(scope="session")
def crashed_original(tmp_path_factory):
    return tmp_path_factory.mktemp("crashed") / "nights"


@pytest.fixture
def crashed(record, stream, crashed_original, tmp_path, monkeypatch):
    """Put a night into `tmp_path` that has just recorded three minutes, but has no result."""

    def crash(*_):
        raise KeyboardInterrupt

    if not crashed_original.exists():
        with monkeypatch.context() as patched:
            patched.setattr(night_result, "finish_night", crash)
            with pytest.raises(KeyboardInterrupt):
                record(stream, stream, stream, folder=crashed_original)
    shutil.copytree(crashed_original, tmp_path, dirs_exist_ok=True)
    age_s = round(time.time() - crashed_original.stat().st_mtime)
    move_back(tmp_path, -age_s / 3600)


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
