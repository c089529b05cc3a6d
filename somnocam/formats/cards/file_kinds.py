"""Tell from a name alone whether a file on a card is video, cannot be, or may be."""

import re
from functools import lru_cache
from pathlib import PurePath

from somnocam.formats.scoring.registry import SCORING_SUFFIXES

_VIDEO_SUFFIXES = """
    264 265 3gp asf avi dav dv flv h264 h265 hevc m2ts m4v mjpeg mjpg mkv mov mp4 mpeg mpg mts mxf
    ts webm wmv
"""
_OTHER_SUFFIXES = """
    aae bmp db gif heic html idx ini jpeg jpg json log lrf lrv m3u8 md npz pdf pic png srt thm wav
    webp
"""
_VIDEO = frozenset(_VIDEO_SUFFIXES.split())
_OTHER = frozenset(_OTHER_SUFFIXES.split()) | {suffix[1:] for suffix in SCORING_SUFFIXES}
_HIDDEN_OR_RESULT = re.compile(r"^[.@$]|\.somnocam$")
_NOT_A_RECORDING = re.compile(
    rf"{_HIDDEN_OR_RESULT.pattern}|^(system volume information|lost\+found|lost\.dir)$"
    r"|(?<![a-z])(thumb(nail)?s?|previews?|time[-_ ]?lapses?)(?![a-z])",
    re.I,
)


def is_video_name(path: PurePath) -> bool:
    """Return whether a file's suffix is that of a video format."""
    return path.suffix[1:].casefold() in _VIDEO


@lru_cache(1024)  # It is asked about the same folders for file after file.
def is_passed_over(name: str) -> bool:
    """Return whether the name of a file or folder shows that it holds no recording.

    An unknown suffix does not show that, because some cameras write video as `.dat` or with none.
    """
    _, dot, suffix = name.rpartition(".")
    if dot and suffix.casefold() in _OTHER:
        return True
    return bool(_NOT_A_RECORDING.search(name))


def is_hidden_or_result(name: str) -> bool:
    """Return whether a name is that of a hidden or system folder, or of one of our results."""
    return bool(_HIDDEN_OR_RESULT.search(name))
