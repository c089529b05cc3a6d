"""Start the service on a folder."""

import socket
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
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

_EVERY_ADDRESS = ("0.0.0.0", "::", "")
# For TLS 1.2. The default of older versions of uvicorn allows only the ciphers of TLS 1.0.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"


@dataclass(frozen=True)
class ServerSettings:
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


def run_service(settings: ServerSettings, announce: Callable[[SignInLinks], object]) -> None:
    """Run until interrupted. `announce` gets the links, once they can be opened."""
    root = settings.folder.resolve()
    if root.exists() and not root.is_dir():
        raise InputError(f"{settings.folder}: is a file. Give a folder of results, or a new one.")
    if settings.models:
        Models.read(settings.models)
    if settings.certificate:
        settings.certificate.check()
    with _held(settings.folder), _listen(settings.host, settings.port) as listener:
        address, port = listener.getsockname()[:2]
        is_on_network = not is_loopback(address)
        is_everywhere = settings.host in _EVERY_ADDRESS
        name = socket.gethostname() if is_everywhere else settings.host
        hosts = [name, *settings.allowed_hosts]
        certificate = settings.certificate
        fingerprint = None
        if is_on_network and not certificate:
            certificate = own_certificate(root / OWN_FOLDER, [*hosts, *LOOPBACK_HOSTS])
            fingerprint = certificate.fingerprint()

        service = RecordingService(
            root,
            workers=settings.workers,
            scheduler=settings.scheduler,
            models=settings.models,
            archives=settings.archives,
        )
        service.library.read_ahead()
        tokens = issue_tokens(service.database, settings.annotators, renew=settings.new_links)
        sessions = SessionStore(service.database)
        app = create_app(service, tokens, sessions, hosts, any_address=is_everywhere)

        scheme = "https" if certificate else "http"
        url = f"{scheme}://[{name}]:{port}/" if ":" in name else f"{scheme}://{name}:{port}/"
        by_name = {who: f"{url}?token={token}" for who, token in tokens.items()}
        pairing = f"{url}?pair={sessions.new_pairing_code()}" if is_on_network else None
        announce(SignInLinks(by_name, pairing, fingerprint))
        _run(app, listener, certificate)


def _held(folder: Path) -> AbstractContextManager[object]:
    """Prepare the folder, and lock it against a second service."""
    own = folder.resolve() / OWN_FOLDER
    try:
        with writing_to(folder):
            make_own_folder(own)
        return filelock.FileLock(own / "lock", mode=0o600).acquire(timeout=2)
    except filelock.Timeout:
        raise InputError(
            f"{folder}: is being served already. Stop the other service first."
        ) from None


def _run(app: FastAPI, listener: socket.socket, certificate: Certificate | None) -> None:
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
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"{host}:{port}: cannot be listened on ({error.strerror}). Give another --port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
