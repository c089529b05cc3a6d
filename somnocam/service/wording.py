"""Make a message fit for a browser, whose user knows neither the server's folders nor its flags."""

import re

from somnocam.core.words import FOLDER, PATH_START, without_paths_and_flags
from somnocam.service.schemas.base import storable

_UPLOAD = re.compile(
    rf"{PATH_START}{FOLDER}*?\.somnocam-service[/\\]uploads[/\\][a-p]{{16}}"
    r"([/\\](?:\.added-\d+[/\\])?)?"
)


def plain(message: str) -> str:
    """An uploaded file keeps the path that it came with, and any other file only its name."""
    message = _UPLOAD.sub(lambda found: "" if found[1] else "The upload", message)
    return without_paths_and_flags(storable(message))
