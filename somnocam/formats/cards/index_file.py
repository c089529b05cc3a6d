"""Read the index in which Hikvision and Ezviz cameras note when each of their files begins.

The format is not published. This follows the descriptions of hiktools and libHikvision: a header,
a record for each file, and then room for 256 segments of each file.
"""

import struct
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

INDEX = "index00.bin"
_PREFIX = "hiv"
_HEADER = struct.Struct("<12xI1264x")  # The number of files.
_FILE_RECORD_BYTES = 32
_SEGMENT = struct.Struct("<B7xI68x")  # Its type, and its start in seconds since 1970.
_SEGMENTS_PER_FILE = 256
_MAX_FILES = 100_000
_EPOCH = datetime(1970, 1, 1)


def may_be_indexed(path: Path) -> bool:
    """Return whether a file is named as those that an index lists."""
    return path.name.casefold().startswith(_PREFIX)


def read_index(folder: Path) -> dict[str, datetime]:
    """Return each file's start by the camera's clock, under its name in lower case.

    The result is empty if the folder has no index that can be read.
    """
    starts: dict[str, datetime] = {}
    with suppress(OSError, ValueError, struct.error), (folder / INDEX).open("rb") as index:
        (count,) = _HEADER.unpack(index.read(_HEADER.size))
        if count > _MAX_FILES:
            return starts
        segments_offset = _HEADER.size + count * _FILE_RECORD_BYTES
        for number in range(count):
            index.seek(segments_offset + number * _SEGMENTS_PER_FILE * _SEGMENT.size)
            kind, seconds = _SEGMENT.unpack(index.read(_SEGMENT.size))
            start = _EPOCH + timedelta(seconds=seconds)
            if kind and 2000 < start.year < 2100:
                starts[f"{_PREFIX}{number:05}.mp4"] = start
    return starts
