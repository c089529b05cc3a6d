"""Start the service on a folder."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import filelock
import uvicorn

from somnocam.errors import InputError
from somnocam.formats.atomic import writing_to
from somnocam.models.selection import Models
from somnocam.service.app import create_app
from somnocam.service.recordings import OWN_FOLDER, Recordings
from somnocam.service.tokens import issue_tokens

_EVERY_ADDRESS = ("0.0.0.0", "::", "")


@dataclass(frozen=True)
class Settings:
    folder: Path
    host: str
    port: int
    annotators: Sequence[str]
    allowed_hosts: Sequence[str]
    workers: int
    scheduler: str | None
    models: Sequence[Path]
    archives: Sequence[Path] = ()


def serve(settings: Settings, announce: Callable[[dict[str, str]], object]) -> None:
    """Run until interrupted. `announce` gets each person's link, once it can be opened."""
    root = settings.folder.resolve()
    if root.exists() and not root.is_dir():
        raise InputError(f"{settings.folder}: is a file. Give a folder of results, or a new one.")
    if settings.models:
        Models.read(settings.models)
    with writing_to(root):
        (root / OWN_FOLDER).mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(root / OWN_FOLDER / "lock").acquire(timeout=2)
    except filelock.Timeout:
        raise InputError(
            f"{settings.folder}: is being served already. Stop the other service first."
        ) from None
    with held, _listen(settings.host, settings.port) as listener:
        service = Recordings(
            root,
            workers=settings.workers,
            scheduler=settings.scheduler,
            models=settings.models,
            archives=settings.archives,
        )
        service.library.read_ahead()
        tokens = issue_tokens(service.database, settings.annotators)
        is_everywhere = settings.host in _EVERY_ADDRESS
        name = socket.gethostname() if is_everywhere else settings.host
        app = create_app(
            service, tokens, [name, *settings.allowed_hosts], any_address=is_everywhere
        )
        address = f"{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        announce({who: f"http://{address}/?token={token}" for who, token in tokens.items()})
        # There is no access log, since it would hold the tokens in links.
        config = uvicorn.Config(
            app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=3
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
