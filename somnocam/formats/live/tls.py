"""Tunnel an `rtsps://` stream through TLS, with the certificate pinned at first use.

Cameras' certificates are self-signed, and often expired or for another name, so no authority can
vouch for them. FFmpeg cannot pin a certificate, and some versions cannot check one at all. So the
TLS connection is made and checked here, and FFmpeg then speaks RTSP through it from the loopback.
"""

import hashlib
import re
import selectors
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from threading import Thread
from urllib.parse import quote

from somnocam.errors import CameraError, LoginError
from somnocam.formats.live.address import CameraAddress
from somnocam.storage.atomic import atomic_file, writing_to
from somnocam.storage.permissions import make_folder

_LOOPBACK = "127.0.0.1"
_CIPHERS = "HIGH:!aNULL:!PSK:!SRP"  # Python's own list lacks those of many cameras
_READ_BYTES = 2**16  # more than a TLS record, so that none is left half read
_REDIRECT = re.compile(rb"RTSP/\d\.\d\s+3\d\d")
_REDIRECT_BYTES = 32
_POLL_S = 0.2


class CertificateError(LoginError):
    """A camera shows another certificate than the remembered one, so it gets no password."""


class TlsTunnel:
    """A TLS connection to a camera with a checked certificate, which FFmpeg reaches at `url`.

    Close it afterwards.

    Attributes
    ----------
    is_redirected
        Whether the camera named another address. The tunnel then closes, because FFmpeg would
        take the password there unchecked.
    """

    def __init__(self, address: CameraAddress, certificates: Path, timeout_s: float) -> None:
        self._camera = _connect_tls(address, timeout_s)
        try:
            _check_certificate(self._camera, address, certificates)
            # It stays bound until the end, so that no other program can take over its port.
            self._listener = socket.create_server((_LOOPBACK, 0))
        except BaseException:
            self._camera.close()
            raise
        self.url = address.url_through(_LOOPBACK, self._listener.getsockname()[1])
        self.is_redirected = False
        self._timeout_s = timeout_s
        self._is_closed = False
        self._last_bytes = b""
        self._thread = Thread(target=self._relay, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop relaying, and close both connections."""
        self._is_closed = True
        self._thread.join()
        self._listener.close()

    def _relay(self) -> None:
        """Pass bytes both ways until either end hangs up. A TLS socket allows only one thread."""
        with (
            suppress(OSError),
            self._camera,
            self._accept() as ffmpeg,
            selectors.DefaultSelector() as selector,
        ):
            ffmpeg.settimeout(self._timeout_s)
            selector.register(ffmpeg, selectors.EVENT_READ)
            selector.register(self._camera, selectors.EVENT_READ)
            while True:
                is_last_turn = self._is_closed  # That turn still passes on FFmpeg's TEARDOWN.
                ready = [key.fileobj for key, _ in selector.select(_POLL_S)]
                if ffmpeg in ready and not self._to_camera(ffmpeg):
                    return
                if is_last_turn:
                    return
                if self._camera in ready and not self._to_ffmpeg(ffmpeg):
                    return

    def _accept(self) -> socket.socket:
        """Wait until FFmpeg connects, or the tunnel is closed."""
        self._listener.settimeout(_POLL_S)
        while not self._is_closed:
            with suppress(TimeoutError):
                return self._listener.accept()[0]
        raise ConnectionAbortedError

    def _to_camera(self, ffmpeg: socket.socket) -> bool:
        """Pass FFmpeg's bytes to the camera, and return whether to go on."""
        data = ffmpeg.recv(_READ_BYTES)
        self._camera.settimeout(self._timeout_s)
        self._camera.sendall(data)
        return bool(data)

    def _to_ffmpeg(self, ffmpeg: socket.socket) -> bool:
        """Pass the camera's bytes to FFmpeg unless they redirect, and return whether to go on."""
        self._camera.setblocking(False)
        try:
            data = self._camera.recv(_READ_BYTES)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return True  # Only a part of a record has come, or a message of TLS itself.
        seen = self._last_bytes + data
        self._last_bytes = seen[-_REDIRECT_BYTES:]
        if _REDIRECT.search(seen):
            self.is_redirected = True
            return False
        ffmpeg.sendall(data)
        return bool(data)


def _connect_tls(address: CameraAddress, timeout_s: float) -> ssl.SSLSocket:
    """Connect with any certificate. The handshake still proves that the camera holds its key."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_ciphers(_CIPHERS)
    with socket.create_connection((address.host, address.port), timeout_s) as plain:
        try:
            return context.wrap_socket(plain, server_hostname=address.host)
        except OSError as error:
            raise CameraError(
                f"{address.name}: something answered, but not with TLS 1.2 or later. Check that "
                "this is the camera's port for rtsps://, and that it is switched on there."
            ) from error


def _check_certificate(camera: ssl.SSLSocket, address: CameraAddress, certificates: Path) -> None:
    """Remember an address's first certificate, and raise a `CertificateError` for any other."""
    certificate = camera.getpeercert(binary_form=True)
    assert certificate is not None  # no anonymous cipher is offered
    fingerprint = hashlib.sha256(certificate).digest().hex(":").upper()
    file = certificates / f"{quote(address.host, safe='')}_{address.port}.sha256"
    with writing_to(file):
        if not file.exists():
            make_folder(certificates)
            with atomic_file(file) as draft:
                draft.write_text(f"{fingerprint}\n")
        remembered = file.read_text(errors="replace").strip()
    if remembered != fingerprint:
        raise CertificateError(
            f"{address.name}: the camera's certificate has changed, so the password was not sent. "
            "Another device may be posing as the camera. If you have reset, updated or replaced "
            f"the camera, delete {file} to accept the new certificate. Its SHA-256 fingerprint is "
            f"{fingerprint}."
        )
