"""What every request passes before any route sees it: host, origin, person, rate and size."""

import hashlib
import ipaddress
import re
import time
from collections import Counter
from collections.abc import Collection, Mapping

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from somnocam.service.refusal import RefusalError
from somnocam.service.sessions import SessionStore
from somnocam.service.tokens import is_same_secret

MAX_BODY_BYTES = 100_000
MAX_MANIFEST_BYTES = 20_000_000
MAX_REQUESTS = 5000
WINDOW_S = 10
LOOPBACK_HOSTS = "localhost", "127.0.0.1", "::1"
_OPEN = re.compile(r"/(|healthz|openapi\.json|(review|night)/[^/]+|static/([a-z]+/)?[^/]+)")
_UPLOAD = re.compile(r"/api/v1/recordings/[^/]+/upload/[^/]+")
_LISTS_FILES = re.compile(r"/api/v1/(nights|recordings(/[^/]+/upload)?)")
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; media-src 'self' blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, so each service needs its own name."""
    return "somnocam-" + hashlib.sha256(connection.headers["host"].encode()).hexdigest()[:8]


def cookie_of(connection: HTTPConnection) -> str:
    return connection.cookies.get(cookie_name(connection), "")


class RequestGuard:
    """Routes are closed unless they are known to be open. It puts `who` in the request's state."""

    def __init__(
        self,
        app: ASGIApp,
        tokens: Mapping[str, str],
        sessions: SessionStore,
        hosts: Collection[str],
        any_address: bool,
    ) -> None:
        self._app = app
        self._tokens = tokens
        self._sessions = sessions
        self._hosts = {*LOOPBACK_HOSTS, *map(str.casefold, hosts)}
        self._any_address = any_address
        self._window = 0
        self._requests = Counter[str]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        connection = HTTPConnection(scope)
        app = self._app
        try:
            self._check_source(connection)
            connection.state.who = who = self._who(connection)
            if not _OPEN.fullmatch(scope["path"]):
                self._admit(who)
            receive = _limited(connection, receive)
        except RefusalError as error:
            headers = {401: {"www-authenticate": "Bearer"}, 429: {"retry-after": str(WINDOW_S)}}
            app = JSONResponse({"detail": str(error)}, error.status, headers.get(error.status))
        return await app(scope, receive, send_with_headers)

    def _check_source(self, connection: HTTPConnection) -> None:
        """A foreign name for this machine, or a foreign page in the user's browser."""
        host = connection.headers.get("host", "").casefold()
        found = re.fullmatch(r"(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?", host)
        name = (found[1] or found[2]) if found else ""
        if name not in self._hosts and not (self._any_address and _is_address(name)):
            raise RefusalError(
                403, "The service does not answer to this host name. Add it with --allow-host."
            )
        origin = connection.headers.get("origin", f"http://{host}").casefold()
        is_foreign = connection.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if origin not in (f"http://{host}", f"https://{host}") or (
            is_foreign and not _OPEN.fullmatch(connection.scope["path"])
        ):
            raise RefusalError(403, "Requests from other sites are refused.")

    def _who(self, connection: HTTPConnection) -> str | None:
        """Return the person whose token or session the request carries."""
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        if scheme.casefold() not in ("bearer", "token"):  # a proxy may use "Basic" for itself
            token = connection.query_params.get("token", "")
        token = token.strip()
        if token:
            names = (name for name, own in self._tokens.items() if is_same_secret(token, own))
            return next(names, None)
        key = connection.query_params.get("session", "")
        session = self._sessions.find(cookie_of(connection), key)
        return session.name if session else None

    def _admit(self, who: str | None) -> None:
        if who is None:
            raise RefusalError(
                401, "You are not signed in. Open the link that `somnocam serve` printed."
            )
        window = int(time.monotonic() / WINDOW_S)
        if window != self._window:
            self._window = window
            self._requests.clear()
        self._requests[who] += 1
        if self._requests[who] > MAX_REQUESTS:
            raise RefusalError(429, f"The limit is {MAX_REQUESTS} requests in {WINDOW_S} s.")


def _limited(connection: HTTPConnection, receive: Receive) -> Receive:
    """A file's bytes are limited by the size that its upload declared."""
    path = connection.scope["path"]
    if _UPLOAD.fullmatch(path):
        return receive
    limit = MAX_MANIFEST_BYTES if _LISTS_FILES.fullmatch(path) else MAX_BODY_BYTES
    problem = f"The request is over the limit of {limit // 1000} kB."
    seen = 0
    if int(connection.headers.get("content-length", 0)) > limit:
        raise RefusalError(413, problem)

    async def counted() -> Message:
        nonlocal seen
        message = await receive()
        seen += len(message.get("body", b""))
        if seen > limit:
            raise HTTPException(413, problem)
        return message

    return counted


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
