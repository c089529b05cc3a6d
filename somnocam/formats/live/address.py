"""A camera's RTSP address, whose password must appear nowhere.

Some cameras take the password or a token in the path. So no message shows more than the host.
"""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from somnocam.errors import InputError

PASSWORD_VARIABLE = "SOMNOCAM_CAMERA_PASSWORD"
_PLACEHOLDER = "{password}"
# FFmpeg would truncate a longer login or address.
_MAX_LOGIN_LENGTH = 127
_MAX_ADDRESS_LENGTH = 1000
_HOST = r"(?P<host>\[[0-9a-f:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?(?P<path>[/?].*)?"
# People type passwords unescaped, with any of : / ? # and @ in them. So the login ends at the last
# @, unless what comes before that already is a dotted host with a port and a path.
_LOGIN = r"(?![\w-]+(?:\.[\w-]+)+:\d{3,5}/)(?P<user>[^:/]*)(?::(?P<password>.*))?@"
_ADDRESS = re.compile(rf"(?P<scheme>rtsps?)://(?:{_LOGIN})?{_HOST}", re.I | re.A)
_RTSP_PORT = 554
_RTSPS_PORT = 322
_EXAMPLE = "rtsp://admin@192.168.1.20:554/stream1"


@dataclass(frozen=True)
class CameraAddress:
    """A parsed RTSP address. Use `read_address` to make one.

    Attributes
    ----------
    name
        The host, with the port if one was given. This is the only part that a message may show.
    is_password_typed
        Whether the password was in the address itself, and so on the command line.
    login
        The escaped `user:password`, or nothing.
    """

    name: str
    host: str
    port: int
    is_encrypted: bool
    is_password_typed: bool
    login: str = field(repr=False)
    path: str = field(repr=False)

    @property
    def has_login(self) -> bool:
        """Whether the address has a user name."""
        return bool(self.login)

    @property
    def url(self) -> str:
        """The whole address with its password, which is only for FFmpeg."""
        return self._build_url("rtsps" if self.is_encrypted else "rtsp", self.name)

    def url_through(self, host: str, port: int) -> str:
        """Return the stream's address at the local end of a tunnel."""
        return self._build_url("rtsp", f"{host}:{port}")

    def _build_url(self, scheme: str, host_and_port: str) -> str:
        login = f"{self.login}@" if self.has_login else ""
        return f"{scheme}://{login}{host_and_port}{self.path}"


def read_address(text: str, password: str | None = None) -> CameraAddress:
    """Parse an address as a user typed it, or raise an `InputError` that does not quote it.

    `password` is taken literally. It replaces `{password}`, or else goes with the user name.
    """
    match = _match_address(text)
    user = match["user"]
    path = match["path"] or ""
    if _PLACEHOLDER in text and password is None:
        raise InputError(f"The address asks for a password, but {PASSWORD_VARIABLE} is not set.")
    if password and user is None and _PLACEHOLDER not in path:
        raise InputError(
            f"{PASSWORD_VARIABLE} is set, but the address has no user name. Give one, as in "
            f"{_EXAMPLE}."
        )
    password = password or ""
    typed = match["password"]
    is_typed = bool(typed) and typed != _PLACEHOLDER
    login_password = unquote(typed, errors="surrogateescape") if is_typed else password
    login = ""
    if user is not None:
        login = f"{_percent_encode(unquote(user))}:{_percent_encode(login_password)}"
    if len(login) > _MAX_LOGIN_LENGTH:
        raise InputError(
            f"The user name and password are over the limit of {_MAX_LOGIN_LENGTH} characters, in "
            "which a symbol counts as three. Set a shorter password in the camera."
        )
    is_encrypted = match["scheme"].lower() == "rtsps"
    name = match["host"]
    port = _RTSPS_PORT if is_encrypted else _RTSP_PORT
    if match["port"]:
        name += f":{match['port']}"
        port = int(match["port"])
    return CameraAddress(
        name=name,
        host=match["host"].strip("[]").lower(),
        port=port,
        is_encrypted=is_encrypted,
        is_password_typed=is_typed,
        login=login,
        path=path.replace(_PLACEHOLDER, _percent_encode(password)).replace(" ", "%20"),
    )


def _match_address(text: str) -> re.Match[str]:
    """Return the parts of an address, or raise an `InputError` if it is not one."""
    stripped = text.strip()
    if len(text) <= _MAX_ADDRESS_LENGTH and stripped.isprintable():
        match = _ADDRESS.fullmatch(stripped)
        if match and (match["port"] is None or 0 < int(match["port"]) < 65536):
            return match
    raise InputError(f"That is not a camera's RTSP address. Give one such as {_EXAMPLE}.")


def _percent_encode(text: str) -> str:
    return quote(text, safe="", errors="surrogateescape")
