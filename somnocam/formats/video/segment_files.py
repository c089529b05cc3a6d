"""Name the recorder's segments, and tell them from any other file in a night's folder.

A segment is named for the time of its first frame, as in `2026-01-31T23-10-05.250-0500.mkv`. The
name ends in `.part` until the file is safely on the disk.
"""

import re
from datetime import datetime, tzinfo
from pathlib import Path

from somnocam.formats.video.probe import RECORDER_TAG

_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}[+-]\d{4}\.mkv(?P<part>\.part)?")
_HEADER_BYTES = 2**14
_ROUNDING_S = 1e-4  # keeps a whole millisecond from being cut down to the one before


def segment_name(start_s: float, zone: tzinfo | None) -> str:
    """Return the file name of a segment that starts at a Unix time."""
    start = datetime.fromtimestamp(start_s + _ROUNDING_S, zone)
    return f"{start:%Y-%m-%dT%H-%M-%S}.{start.microsecond // 1000:03}{start:%z}.mkv"


def segment_start(segment: Path) -> datetime:
    """Return the time of a segment's first frame, from its name."""
    stem = segment.name.partition(".mkv")[0]
    return datetime.strptime(stem, "%Y-%m-%dT%H-%M-%S.%f%z")


def list_segments(folder: Path, *, unfinished: bool = False) -> list[Path]:
    """Return the files that are named as finished segments, or as unfinished ones, by time."""
    segments = []
    for path in folder.glob("*.mkv*"):
        match = _NAME.fullmatch(path.name)
        if match and bool(match["part"]) == unfinished:
            segments.append(path)
    return sorted(segments, key=segment_start)


def recorded_files(folder: Path) -> list[Path]:
    """Return the files in a folder that the recorder wrote, whether finished or not.

    A finished one must also carry the recorder's tag. An unfinished one may be cut off before it.
    """
    tagged = [path for path in list_segments(folder) if _has_recorder_tag(path)]
    return tagged + list_segments(folder, unfinished=True)


def _has_recorder_tag(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return RECORDER_TAG.encode() in file.read(_HEADER_BYTES)
    except (FileNotFoundError, IsADirectoryError):
        return False
