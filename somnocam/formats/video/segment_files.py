"""Name the recorder's segments, and tell them from any other file in a night's folder.

A segment is named for the time of its first frame, and ends in `.part` until it is safely on the
disk.
"""

import re
from datetime import datetime, tzinfo
from pathlib import Path

from somnocam.formats.video.probe import RECORDER_TAG

_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}[+-]\d{4})\.mkv(\.part)?")
_HEADER_BYTES = 2**14


def segment_name(start_s: float, zone: tzinfo | None) -> str:
    start = datetime.fromtimestamp(start_s + 1e-4, zone)
    return f"{start:%Y-%m-%dT%H-%M-%S}.{start.microsecond // 1000:03}{start:%z}.mkv"


def segment_start(segment: Path) -> datetime:
    return datetime.strptime(segment.name.partition(".mkv")[0], "%Y-%m-%dT%H-%M-%S.%f%z")


def list_segments(folder: Path, *, unfinished: bool = False) -> list[Path]:
    """Return the files in a folder that are named as segments, in order."""
    names = filter(None, (_NAME.fullmatch(path.name) for path in folder.glob("*.mkv*")))
    return sorted(
        (folder / name[0] for name in names if bool(name[2]) == unfinished), key=segment_start
    )


def recorded_files(folder: Path) -> list[Path]:
    """Return the files in a folder that the recorder wrote, whether finished or not.

    A finished one must also carry the recorder's tag. An unfinished one may be cut off before it.
    """
    tagged = [path for path in list_segments(folder) if _has_tag(path)]
    return tagged + list_segments(folder, unfinished=True)


def _has_tag(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return RECORDER_TAG.encode() in file.read(_HEADER_BYTES)
    except (FileNotFoundError, IsADirectoryError):
        return False
