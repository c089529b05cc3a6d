"""Tell recordings apart by their content, wherever they lie and whatever they are called.

A file's identity is its size and a hash of its content. Of a file over 1 MB, up to 64 blocks of
16 kB are read, from all through it. A converted copy is therefore another recording.
"""

import hashlib
import json
import stat
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError

# A smaller file is read whole, so that a changed digit in a scoring is noticed.
_WHOLE_BYTES = 2**20
_BLOCK_BYTES = 2**14
_BYTES_PER_BLOCK = 2**24
_FEWEST_BLOCKS = 4
_MOST_BLOCKS = 64
# Judgement: two dates of one night differ by less, even if one is in UTC or by a corrected clock.
_LARGEST_CLOCK_ERROR_S = 15 * 3600


def json_digest(*parts: object) -> str:
    """Return 24 hexadecimal digits that change with any of the parts, which must fit in JSON."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def file_identity(path: Path, size: int | None = None) -> str:
    """Return a file's size with a hash of blocks from all through it. At most 1 MB is read.

    With `size`, it is the identity that the file would have if it ended there.
    """
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise InputError(f"{path}: is not a file.")
        version = status.st_ino, status.st_mtime_ns, status.st_ctime_ns
        if size is None:
            size = status.st_size
        return _hash_file(path.absolute(), size, version)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}).") from error


def path_identity(path: Path) -> str | None:
    """Return a file's identity, or None if it cannot be read."""
    return files_identity([path])


def files_identity(files: Iterable[Path]) -> str | None:
    """Return the identity of a file, or of several as one. It is None if any cannot be read."""
    try:
        identities = [file_identity(file) for file in files]
    except InputError:
        return None
    if not identities:
        return None
    if len(identities) == 1:
        return identities[0]
    total_size = sum(map(size_in_identity, identities))
    return f"{total_size}-{joint_identity(identities)}"


def may_have_identity(path: Path, identity: str) -> bool:
    """Return whether a file has the right size, which takes no reading."""
    return path.is_file() and path.stat().st_size == size_in_identity(identity)


def size_in_identity(identity: str) -> int:
    """Return the size in bytes of the file that has this identity."""
    return int(identity.partition("-")[0])


def joint_identity(identities: Iterable[str | None]) -> str:
    """Return one identity for several files, in whatever order they come."""
    return json_digest(sorted(filter(None, identities)))


def is_same_night(first: Summary, second: Summary) -> bool:
    """Return whether two results show some of the same pictures or samples.

    Two parts of one long file are two nights, and so are copies that are dated apart.
    """
    first_parts = _analysed_parts(first)
    second_parts = _analysed_parts(second)
    shared_files = first_parts.keys() & second_parts.keys()
    if not shared_files:
        if any(first["provenance"]["identities"]):
            return False
        return first["provenance"]["inputs"] == second["provenance"]["inputs"]
    if _are_dated_apart(first, second):
        return False
    for file in shared_files:
        first_start_s, first_end_s = first_parts[file]
        second_start_s, second_end_s = second_parts[file]
        if max(first_start_s, second_start_s) < min(first_end_s, second_end_s):
            return True
    return False


@lru_cache(2**16)
def _hash_file(path: Path, size: int, version: tuple[int, ...]) -> str:
    """Return the identity. `version` only keeps a changed file from being found in the cache."""
    content = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        if size <= _WHOLE_BYTES:
            content.update(file.read(size))
        else:
            count = min(_FEWEST_BLOCKS + size // _BYTES_PER_BLOCK, _MOST_BLOCKS)
            for number in range(count):
                file.seek((size - _BLOCK_BYTES) * number // (count - 1))
                content.update(file.read(_BLOCK_BYTES))
    return f"{size}-{content.hexdigest()[:16]}"


def _analysed_parts(summary: Summary) -> dict[str, tuple[float, float]]:
    """Return the night's start and end in the seconds of each of its files, by identity."""
    provenance = summary["provenance"]
    duration_s = summary["recording"]["duration_s"]
    parts = {}
    for identity, start_s in zip(
        provenance["identities"], provenance["source_starts_s"], strict=True
    ):
        if identity:
            file_start_s = start_s or 0
            parts[identity] = (max(-file_start_s, 0), duration_s - file_start_s)
    return parts


def _are_dated_apart(first: Summary, second: Summary) -> bool:
    """Return whether two results have dates that cannot be those of one night.

    A date from the files' times does not count, because copying changes it.
    """
    starts = []
    for recording in (first["recording"], second["recording"]):
        if not recording["start"] or recording["start_source"] == "file times":
            return False
        starts.append(datetime.fromisoformat(recording["start"]).replace(tzinfo=None))
    apart_s = abs(starts[0] - starts[1]).total_seconds()
    longest_s = max(first["recording"]["duration_s"], second["recording"]["duration_s"])
    return apart_s > max(longest_s, _LARGEST_CLOCK_ERROR_S)
