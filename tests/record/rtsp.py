"""A camera on the loopback: the RTSP server mediamtx, fed by ffmpeg, and a cable that can fail."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

import imageio_ffmpeg

from somnocam.errors import CameraError
from somnocam.formats.live.address import PASSWORD_VARIABLE, read_address
from somnocam.formats.live.connection import connect_camera

HOST = "127.0.0.1"
USER = "viewer"
PASSWORD = "Tr0ub@dor#7xq"
_INSTALLED = Path(__file__).parents[2] / ".venv/mediamtx/bin"


def mediamtx() -> str | None:
    """Return the path of the RTSP server, or None if it is not installed."""
    return shutil.which("mediamtx", path=f"{_INSTALLED}{os.pathsep}{os.environ['PATH']}")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def camera_url(port: int, path: str, login: str = f"{USER}@") -> str:
    return f"rtsp://{login}{HOST}:{port}/{path}"


class Server(NamedTuple):
    port: int
    tls_port: int

    @contextmanager
    def playing(
        self, video: Path, path: str, *, speed: float = 1
    ) -> Iterator[subprocess.Popen[bytes]]:
        """Publish a file as it is, over and over. The block begins once it can be watched."""
        # At high speeds, -readrate lags in some versions. ffmpeg keeps a second output in step.
        pacer = f"nullsrc=size=16x16:rate=10,realtime=speed={speed}"
        command = [
            *(imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error"),
            *("-stream_loop", "-1", "-i", str(video), "-f", "lavfi", "-i", pacer),
            *("-map", "0", "-c", "copy", "-f", "rtsp", "-rtsp_transport", "tcp"),
            *(camera_url(self.port, path, ""), "-map", "1", "-f", "null", "-"),
        ]
        with _running(command) as process:
            address = read_address(camera_url(self.port, path), PASSWORD)
            _wait_for(lambda: connect_camera(address, video.parent).close())
            yield process


@contextmanager
def rtsp_server(
    folder: Path, method: str = "digest", certificate: Path | None = None
) -> Iterator[Server]:
    """Anybody may publish, and only `USER` may watch. A file of certificate and key adds TLS."""
    port = free_port()
    tls_port = free_port()
    program = mediamtx()
    assert program is not None
    settings = {
        "logLevel": "error",
        "rtspAddress": f"{HOST}:{port}",
        "rtspTransports": ["tcp"],
        "rtspAuthMethods": [method],
        "writeQueueSize": 2**16,  # so that a file played fast loses nothing
        **dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False),
        "authInternalUsers": [
            {"user": "any", "permissions": [{"action": "publish"}]},
            {"user": USER, "pass": PASSWORD, "permissions": [{"action": "read"}]},
        ],
        "paths": {"all_others": None},
    }
    if certificate:
        settings["rtspEncryption"] = "optional"
        settings["rtspsAddress"] = f"{HOST}:{tls_port}"
        settings["rtspServerKey"] = settings["rtspServerCert"] = str(certificate)
    file = folder / "mediamtx.yml"
    file.write_text(json.dumps(settings))
    with _running([program, str(file)]):
        _wait_for(lambda: socket.create_connection((HOST, port)).close())
        yield Server(port, tls_port)


class Cable:
    """Relays a server's port. `connected_s` has the Unix time of each connection that it let in."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self.connected_s: list[float] = []
        self._ends: list[socket.socket] = []
        self._is_cut = False
        self._flows = Event()
        self._flows.set()
        Thread(target=self._accept, daemon=True).start()

    def cut(self, duration_s: float) -> None:
        """Hang up, and let nobody in for a time."""
        self._is_cut = True
        self._hang_up()
        time.sleep(duration_s)
        self._is_cut = False

    def stall(self, duration_s: float) -> None:
        """Pass nothing on for a time, but stay connected."""
        self._flows.clear()
        time.sleep(duration_s)
        self._flows.set()

    def close(self) -> None:
        self._is_cut = True
        self._ends.append(self._listener)
        self._hang_up()

    def _hang_up(self) -> None:
        while self._ends:
            with self._ends.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self._is_cut:
                    near.close()
                    continue
                far = socket.create_connection((HOST, self._server.port))
                self._ends += [near, far]
                self.connected_s.append(time.time())
                for ends in ((near, far), (far, near)):
                    Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            for data in iter(lambda: source.recv(65536), b""):
                self._flows.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


@contextmanager
def _running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def _wait_for(attempt: Callable[[], object]) -> None:
    for _ in range(300):
        with suppress(OSError, CameraError):
            attempt()
            return
        time.sleep(0.1)
    attempt()


def start_recorder(
    address: str, folder: Path, *options: str, password: str | None = PASSWORD
) -> subprocess.Popen[bytes]:
    """Start `somnocam record`. What it prints is added to the folder's name with `.log`."""
    command = [sys.executable, "-m", "somnocam", "record", address, "-o", str(folder), *options]
    secret = {} if password is None else {PASSWORD_VARIABLE: password}
    with folder.with_suffix(".log").open("ab") as log:
        return subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | secret)
