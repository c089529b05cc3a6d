"""Make a message fit for a browser, whose user knows neither the server's folders nor its flags."""

import re

from somnocam.service.schemas.base import storable
from somnocam.words import without_flags

_START = r"""(?:^|(?<=[\s'"(]))(?:[A-Za-z]:|\\)?[/\\]"""
# A folder's name may hold spaces, but does not end with one. That parts two paths in one sentence.
_FOLDER = r"(?:[^/\\\n]*[^/\\\s])[/\\]"
_UPLOAD = re.compile(
    rf"{_START}(?:{_FOLDER})*?\.somnocam-service[/\\]uploads[/\\][a-p]{{16}}"
    r"([/\\](?:\.added-\d+[/\\])?)?"
)
_ANY_FOLDERS = re.compile(rf"{_START}(?=\S)(?:{_FOLDER})+")


def plain(message: str) -> str:
    """An uploaded file keeps the path that it came with, and any other file only its name."""
    message = _UPLOAD.sub(lambda found: "" if found[1] else "The upload", message)
    return without_flags(_ANY_FOLDERS.sub("", storable(message)))
