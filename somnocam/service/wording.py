"""Make a message fit for a browser, whose user knows neither the server's folders nor its flags."""

import re

from somnocam.core.words import FOLDER_PATTERN, PATH_START_PATTERN, without_paths_and_flags
from somnocam.service.schemas.base import utf8_safe

# Its group matches if the path goes on to a file inside the folder.
_UPLOAD_FOLDER = re.compile(
    rf"{PATH_START_PATTERN}{FOLDER_PATTERN}*?\.somnocam-service[/\\]uploads[/\\][a-p]{{16}}"
    r"([/\\](?:\.added-\d+[/\\])?)?"
)


def message_for_browser(message: str) -> str:
    """Return a message without the server's folders and the command line's flags.

    An uploaded file keeps the path that it came with, and any other file only its name.
    """
    message = _UPLOAD_FOLDER.sub(lambda found: "" if found[1] else "The upload", message)
    return without_paths_and_flags(utf8_safe(message))
