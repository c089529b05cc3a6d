"""A camera's RTSP address, whose password must appear nowhere.

Some cameras take the password or a token in the path. So no message shows more than the host.
"""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from somnocam.errors import InputError

PASSWORD_VARIABLE = "SOMNOCAM_CAMERA_PASSWORD"
_PLACEHOLDER = "{password}"
_MAX_LOGIN, _MAX_LENGTH = 127, 1000  # FFmpeg would cut longer ones short
_HOST = r"(?P<host>\[[0-9a-f:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?(?P<path>[/?].*)?"
# People type passwords as they are, with any of : / ? # and @ in them. So the last @ counts, unless
# what comes before it already is a dotted host with a port and a path.
_LOGIN = r"(?![\w-]+(?:\.[\w-]+)+:\d{3,5}/)(?P<user>[^:/]*)(?::(?P<password>.*))?@"
_ADDRESS = re.compile(rf"(?P<scheme>rtsps?)://(?:{_LOGIN})?{_HOST}", re.I | re.A)
_RTSP_PORT = 554
_RTSPS_PORT = 322
_EXAMPLE = "rtsp://admin@192.168.1.20:554/stream1"


@dataclass(frozen=True)
class CameraAddress:
    """`name` is the host and port, which may be shown. `url` is only for FFmpeg."""

    name: str
    host: str
    port: int
    is_encrypted: bool
    is_password_typed: bool
    login: str = field(repr=False)
    path: str = field(repr=False)

    @property
    def has_login(self) -> bool:
        return bool(self.login)

    @property
    def url(self) -> str:
        return self._url("rtsps" if self.is_encrypted else "rtsp", self.name)

    def url_through(self, host: str, port: int) -> str:
        """Return the stream's address at the near end of a tunnel."""
        return self._url("rtsp", f"{host}:{port}")

    def _url(self, scheme: str, place: str) -> str:
        return f"{scheme}://{self.login}{'@' * self.has_login}{place}{self.path}"


def read_address(text: str, password: str | None = None) -> CameraAddress:
    """`password` is taken literally. It goes where `{password}` stands, or else with the user."""
    found = _ADDRESS.fullmatch(text.strip()) if len(text) <= _MAX_LENGTH else None
    if not (found and text.strip().isprintable() and 0 < int(found["port"] or 1) < 65536):
        raise InputError(f"That is not a camera's RTSP address. Give one such as {_EXAMPLE}.")
    user, typed, path = found["user"], found["password"], found["path"] or ""
    if _PLACEHOLDER in text and password is None:
        raise InputError(f"The address asks for a password, but {PASSWORD_VARIABLE} is not set.")
    if password and user is None and _PLACEHOLDER not in path:
        raise InputError(
            f"{PASSWORD_VARIABLE} is set, but the address has no user name. Give one, as in "
            f"{_EXAMPLE}."
        )
    is_typed = bool(typed) and typed != _PLACEHOLDER
    secret = unquote(typed, errors="surrogateescape") if is_typed else password or ""
    login = "" if user is None else f"{_escaped(unquote(user))}:{_escaped(secret)}"
    if len(login) > _MAX_LOGIN:
        raise InputError(
            f"The user name and password are over the limit of {_MAX_LOGIN} characters, in which "
            "a symbol counts as three. Set a shorter password in the camera."
        )
    name = found["host"] + (f":{found['port']}" if found["port"] else "")
    path = path.replace(_PLACEHOLDER, _escaped(password or "")).replace(" ", "%20")
    is_encrypted = found["scheme"].lower() == "rtsps"
    host = found["host"].strip("[]").lower()
    port = int(found["port"] or (_RTSPS_PORT if is_encrypted else _RTSP_PORT))
    return CameraAddress(name, host, port, is_encrypted, is_typed, login, path)


def _escaped(text: str) -> str:
    return quote(text, safe="", errors="surrogateescape")
