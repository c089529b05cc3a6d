"""Make a message fit for a browser, whose user knows neither the server's folders nor its flags."""

import re

from somnocam.service.schemas.base import storable
from somnocam.words import FOLDER, PATH_START, for_a_page

_UPLOAD = re.compile(
    rf"{PATH_START}{FOLDER}*?\.somnocam-service[/\\]uploads[/\\][a-p]{{16}}"
    r"([/\\](?:\.added-\d+[/\\])?)?"
)


def plain(message: str) -> str:
    """An uploaded file keeps the path that it came with, and any other file only its name."""
    message = _UPLOAD.sub(lambda found: "" if found[1] else "The upload", message)
    return for_a_page(storable(message))
