"""Cameras on the loopback, with certificates as bad as real ones."""

import re
import socket
import ssl
import threading
import traceback
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import pytest

from somnocam.errors import CameraError, LoginError
from somnocam.formats.live.address import PASSWORD_VARIABLE, read_address
from somnocam.formats.live.connection import connect_camera
from somnocam.formats.live.tls import CertificateError
from tests.commands import run
from tests.record.conftest import new_certificate
from tests.record.rtsp import HOST, PASSWORD, USER, free_port

ASKS_FOR_PASSWORD = '401 Unauthorized\r\nWWW-Authenticate: Basic realm="camera"'


def address_of(port):
    return f"rtsps://{USER}@{HOST}:{port}/fast"


class Camera:
    """Gives every request the same answer, and keeps what it was sent on each connection."""

    def __init__(self, certificate):
        self.certificate = certificate
        self.answer = ASKS_FOR_PASSWORD
        self.heard = []
        self.listener = socket.create_server((HOST, 0))
        self.url = address_of(self.listener.getsockname()[1])
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        with suppress(OSError):
            while True:
                with self.listener.accept()[0] as plain, suppress(OSError):
                    self.heard.append(b"")
                    self.talk(plain)

    def talk(self, plain):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate)
        with context.wrap_socket(plain, server_side=True) as viewer:
            for request in iter(lambda: viewer.recv(4096), b""):
                self.heard[-1] += request
                number = re.search(rb"CSeq: (\d+)", request)[1].decode()
                viewer.sendall(f"RTSP/1.0 {self.answer}\r\nCSeq: {number}\r\n\r\n".encode())


@pytest.fixture
def camera(tmp_path):
    camera = Camera(new_certificate(tmp_path / "first.pem"))
    with camera.listener:
        yield camera
        with suppress(OSError):
            camera.listener.shutdown(socket.SHUT_RDWR)


def test_a_changed_certificate_gets_no_password_until_the_user_accepts_it(
    camera, tmp_path, monkeypatch
):
    def record():
        monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
        result = run("record", camera.url, "-o", tmp_path / "nights")
        assert result.exit_code == 2
        return result.stderr

    record()
    assert "refused the user name" in record()
    camera.certificate = new_certificate(tmp_path / "second.pem")
    record()
    refusal = record()
    assert "certificate has changed" in refusal
    Path(re.search(r"delete (.*) to accept", refusal)[1]).unlink()
    assert "refused the user name" in record()
    # Each start makes one connection, so the one that is checked is the one with the password.
    assert [b"Authorization" in each for each in camera.heard] == [True, True, False, False, True]
    assert camera.heard[2:4] == [b"", b""]


def test_a_damaged_memory_of_the_certificate_accepts_none(camera, tmp_path):
    address = read_address(camera.url, PASSWORD)
    with pytest.raises(LoginError):
        connect_camera(address, tmp_path / "known")
    (file,) = (tmp_path / "known").iterdir()
    file.write_bytes(b"")
    with pytest.raises(CertificateError):
        connect_camera(address, tmp_path / "known")


def test_a_redirect_does_not_take_the_password_out_of_the_checked_connection(camera, tmp_path):
    with socket.create_server((HOST, 0)) as other:
        camera.answer = f"302 Moved\r\nLocation: rtsp://{HOST}:{other.getsockname()[1]}/bed"
        with pytest.raises(CameraError, match="refers to another address") as caught:
            connect_camera(read_address(camera.url, PASSWORD), tmp_path)
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()
    assert PASSWORD[:5] not in "".join(traceback.format_exception(caught.value))


def test_a_camera_that_is_off_is_not_remembered(tmp_path):
    with pytest.raises(CameraError, match="cannot be reached"):
        connect_camera(read_address(address_of(free_port()), PASSWORD), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_pictures_come_through_tls_and_nothing_stays_open(server, minute, tmp_path, monkeypatch):
    with server.playing(minute, "fast", speed=20):
        threads = set(threading.enumerate())
        address = read_address(address_of(server.tls_port), PASSWORD)
        for _ in range(2):
            with closing(connect_camera(address, tmp_path / "known")) as camera:
                assert len(list(islice(camera.receive(), 50))) == 50
        assert set(threading.enumerate()) <= threads
    monkeypatch.setattr("somnocam.formats.live.connection._OPEN_TIMEOUT_S", 1)
    with pytest.raises(CameraError, match="not with TLS"):
        connect_camera(read_address(address_of(server.port), PASSWORD), tmp_path / "known")
