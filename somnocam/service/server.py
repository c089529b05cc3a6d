"""Start the service on a folder."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock
import uvicorn
from fastapi import FastAPI

from somnocam.errors import InputError
from somnocam.models.selection import Models
from somnocam.service.app import create_app
from somnocam.service.certificates import Certificate, is_loopback, own_certificate
from somnocam.service.guard import LOOPBACK_HOSTS
from somnocam.service.privacy import make_own_folder
from somnocam.service.recordings import OWN_FOLDER, RecordingService
from somnocam.service.sessions import SessionStore
from somnocam.service.tokens import issue_tokens
from somnocam.storage.atomic import writing_to

_WILDCARD_ADDRESSES = ("0.0.0.0", "::", "")
# For TLS 1.2. The default of older versions of uvicorn allows only the ciphers of TLS 1.0.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"
_LOCK_WAIT_S = 2  # for a service that is just stopping


@dataclass(frozen=True)
class ServerSettings:
    """The options of `somnocam serve`."""

    folder: Path
    host: str
    port: int
    annotators: Sequence[str]
    allowed_hosts: Sequence[str]
    workers: int
    scheduler: str | None
    models: Sequence[Path]
    archives: Sequence[Path] = ()
    certificate: Certificate | None = None
    new_links: bool = False


@dataclass(frozen=True)
class SignInLinks:
    """How to reach a service that has started.

    Attributes
    ----------
    by_name
        Each person's lasting link.
    pairing
        A link that signs the owner in once, if other devices can reach the service.
    fingerprint
        That of the certificate, if the service made it.
    """

    by_name: dict[str, str]
    pairing: str | None
    fingerprint: str | None


@dataclass(frozen=True)
class PreparedService:
    """A service that holds its folder and its port. Requests wait until it is run."""

    links: SignInLinks
    recordings: RecordingService
    http_server: uvicorn.Server
    listener: socket.socket

    def run(self) -> None:
        """Answer requests until interrupted."""
        with suppress(KeyboardInterrupt):
            self.http_server.run([self.listener])


def run_service(settings: ServerSettings, announce: Callable[[SignInLinks], object]) -> None:
    """Run until interrupted. `announce` gets the links, once they can be opened."""
    with prepare_service(settings) as service:
        announce(service.links)
        service.run()


@contextmanager
def prepare_service(settings: ServerSettings) -> Iterator[PreparedService]:
    """Check the settings, lock the folder, open the port, and yield the service."""
    _check_settings(settings)
    root = settings.folder.resolve()
    with _lock_folder(settings.folder), _open_port(settings.host, settings.port) as listener:
        address, port = listener.getsockname()[:2]
        is_on_network = not is_loopback(address)
        is_wildcard = settings.host in _WILDCARD_ADDRESSES
        host_name = socket.gethostname() if is_wildcard else settings.host
        hosts = [host_name, *settings.allowed_hosts]
        certificate = settings.certificate
        fingerprint = None
        if is_on_network and not certificate:
            certificate = own_certificate(root / OWN_FOLDER, [*hosts, *LOOPBACK_HOSTS])
            fingerprint = certificate.fingerprint()

        recordings = RecordingService(
            root,
            workers=settings.workers,
            scheduler=settings.scheduler,
            models=settings.models,
            archives=settings.archives,
        )
        recordings.library.read_ahead()
        tokens = issue_tokens(recordings.database, settings.annotators, renew=settings.new_links)
        sessions = SessionStore(recordings.database)
        app = create_app(recordings, tokens, sessions, hosts, any_address=is_wildcard)

        url = _root_url(host_name, port, has_tls=certificate is not None)
        by_name = {who: f"{url}?token={token}" for who, token in tokens.items()}
        pairing = f"{url}?pair={sessions.new_pairing_code()}" if is_on_network else None
        links = SignInLinks(by_name, pairing, fingerprint)
        yield PreparedService(links, recordings, _http_server(app, certificate), listener)


def _check_settings(settings: ServerSettings) -> None:
    """Raise an `InputError` for a folder, a model or a certificate that cannot be used."""
    if settings.folder.exists() and not settings.folder.is_dir():
        raise InputError(f"{settings.folder}: is a file. Give a folder of results, or a new one.")
    if settings.models:
        Models.read(settings.models)
    if settings.certificate:
        settings.certificate.check()


def _lock_folder(folder: Path) -> AbstractContextManager[object]:
    """Prepare the folder, and lock it against a second service."""
    own = folder.resolve() / OWN_FOLDER
    try:
        with writing_to(folder):
            make_own_folder(own)
        return filelock.FileLock(own / "lock", mode=0o600).acquire(timeout=_LOCK_WAIT_S)
    except filelock.Timeout:
        raise InputError(
            f"{folder}: is being served already. Stop the other service first."
        ) from None


def _open_port(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"{host}:{port}: cannot be listened on ({error.strerror}). Give another --port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _root_url(host: str, port: int, *, has_tls: bool) -> str:
    scheme = "https" if has_tls else "http"
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    return f"{scheme}://{host}:{port}/"


def _http_server(app: FastAPI, certificate: Certificate | None) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_level="warning",
        access_log=False,  # it would hold the tokens in links
        ws="none",
        timeout_graceful_shutdown=3,
        ssl_certfile=certificate.path if certificate else None,
        ssl_keyfile=certificate.key_path if certificate else None,
        ssl_ciphers=_CIPHERS,
    )
    return uvicorn.Server(config)
