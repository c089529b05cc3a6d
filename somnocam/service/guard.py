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
MAX_MANIFEST_BYTES = 20_000_000  # of a request that lists files
MAX_REQUESTS = 5000  # from one person in one window
WINDOW_S = 10
LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")
_HOST_HEADER = re.compile(r"(?:\[(?P<ipv6>[\da-f:.]+)\]|(?P<name>[\w.-]+))(?::\d+)?")
_PUBLIC_PATH = re.compile(r"/(|healthz|openapi\.json|(review|night)/[^/]+|static/([a-z]+/)?[^/]+)")
_UPLOAD_PATH = re.compile(r"/api/v1/recordings/[^/]+/upload/[^/]+")
_FILE_LIST_PATH = re.compile(r"/api/v1/(nights|recordings(/[^/]+/upload)?)")
_SECURITY_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; media-src 'self' blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def cookie_name(connection: HTTPConnection) -> str:
    """Return the name of the session cookie, which depends on the host and the port.

    Browsers share cookies between the ports of a host, so each service needs its own name.
    """
    return "somnocam-" + hashlib.sha256(connection.headers["host"].encode()).hexdigest()[:8]


def cookie_of(connection: HTTPConnection) -> str:
    """Return the session cookie that a request carries, or ""."""
    return connection.cookies.get(cookie_name(connection), "")


class RequestGuard:
    """Middleware that refuses what may not pass, and puts `who` in the request's state.

    Every route needs a token or a session, unless it is known to be public.
    """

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
        self._requests: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        connection = HTTPConnection(scope)
        app = self._app
        try:
            self._check_host(connection)
            _check_origin(connection)
            who = self._authenticate(connection)
            connection.state.who = who
            if not _PUBLIC_PATH.fullmatch(scope["path"]):
                self._admit(who)
            receive = _limit_body(connection, receive)
        except RefusalError as error:
            headers = {401: {"www-authenticate": "Bearer"}, 429: {"retry-after": str(WINDOW_S)}}
            app = JSONResponse({"detail": str(error)}, error.status, headers.get(error.status))
        return await app(scope, receive, send_with_headers)

    def _check_host(self, connection: HTTPConnection) -> None:
        """Refuse a foreign name for this machine, as DNS rebinding would use."""
        parts = _HOST_HEADER.fullmatch(connection.headers.get("host", "").casefold())
        name = (parts["ipv6"] or parts["name"]) if parts else ""
        is_known = name in self._hosts or (self._any_address and _is_ip_address(name))
        if not is_known:
            raise RefusalError(
                403, "The service does not answer to this host name. Add it with --allow-host."
            )

    def _authenticate(self, connection: HTTPConnection) -> str | None:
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
        """Count a person's request. Refuse it if there is no person, or too many came lately."""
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


def _check_origin(connection: HTTPConnection) -> None:
    """Refuse what another site's page sends. Such a page may only link to the public paths."""
    host = connection.headers.get("host", "").casefold()
    origin = connection.headers.get("origin", f"http://{host}").casefold()
    is_own_origin = origin in (f"http://{host}", f"https://{host}")
    is_from_other_site = connection.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    is_public = _PUBLIC_PATH.fullmatch(connection.scope["path"])
    if not is_own_origin or (is_from_other_site and not is_public):
        raise RefusalError(403, "Requests from other sites are refused.")


def _limit_body(connection: HTTPConnection, receive: Receive) -> Receive:
    """Return a `receive` that refuses a body past its limit.

    The bytes of a file are limited elsewhere, by the size that its upload declared.
    """
    path = connection.scope["path"]
    if _UPLOAD_PATH.fullmatch(path):
        return receive
    limit = MAX_MANIFEST_BYTES if _FILE_LIST_PATH.fullmatch(path) else MAX_BODY_BYTES
    problem = f"The request is over the limit of {limit // 1000} kB."
    received_bytes = 0
    if int(connection.headers.get("content-length", 0)) > limit:
        raise RefusalError(413, problem)

    async def receive_and_count() -> Message:
        nonlocal received_bytes
        message = await receive()
        received_bytes += len(message.get("body", b""))
        if received_bytes > limit:
            raise HTTPException(413, problem)
        return message

    return receive_and_count


def _is_ip_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
