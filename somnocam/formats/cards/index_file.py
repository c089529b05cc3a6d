"""Read the index in which Hikvision and Ezviz cameras note when each of their files begins.

The format is not published. This follows the descriptions of hiktools and libHikvision: a header,
a record for each file, and then room for 256 segments of each file.
"""

import struct
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

INDEX = "index00.bin"
_HEADER = struct.Struct("<12xI1264x")  # the number of files
_FILE_BYTES, _SEGMENTS_A_FILE = 32, 256
_SEGMENT = struct.Struct("<B7xI68x")  # its type, and its start in seconds since 1970
_MAX_FILES = 100_000


def read_index(folder: Path) -> dict[str, datetime]:
    """Each file's name and start by the camera's clock. It is empty without a sound index."""
    starts = {}
    with suppress(OSError, struct.error), (folder / INDEX).open("rb") as index:
        (count,) = _HEADER.unpack(index.read(_HEADER.size))
        for number in range(count if count <= _MAX_FILES else 0):
            segments_before = number * _SEGMENTS_A_FILE
            index.seek(_HEADER.size + count * _FILE_BYTES + segments_before * _SEGMENT.size)
            kind, seconds = _SEGMENT.unpack(index.read(_SEGMENT.size))
            start = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
            if kind and 2000 < start.year < 2100:
                starts[f"hiv{number:05}.mp4"] = start
    return starts
