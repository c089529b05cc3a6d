"""Tell recordings apart by their content, wherever they lie and whatever they are called."""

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


def json_digest(*parts: object) -> str:
    """Return 24 hexadecimal digits that change with any of the parts, which must fit in JSON."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def file_identity(path: Path, size: int | None = None) -> str:
    """Return a file's size with a hash of blocks from all through it. At most 1 MB is read.

    With `size`, it is the identity that the file would have if it ended there.
    """
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
            raise InputError(f"{path}: is not a file.")
        version = status.st_ino, status.st_mtime_ns, status.st_ctime_ns
        return _identity(path.absolute(), status.st_size if size is None else size, version)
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
    if len(identities) > 1:
        return f"{sum(map(size_in_identity, identities))}-{joint_identity(identities)}"
    return next(iter(identities), None)


def may_have_identity(path: Path, identity: str) -> bool:
    """Return whether a file has the right size, which takes no reading."""
    return path.is_file() and path.stat().st_size == size_in_identity(identity)


def size_in_identity(identity: str) -> int:
    return int(identity.partition("-")[0])


def joint_identity(identities: Iterable[str | None]) -> str:
    """Return one identity for several files, in whatever order they come."""
    return json_digest(sorted(filter(None, identities)))


def is_same_night(first: Summary, second: Summary) -> bool:
    """Return whether two results show some of the same pictures or samples.

    Two parts of one long file are two nights, and so are copies that are dated apart.
    """
    shared = _parts_shown(first).keys() & _parts_shown(second).keys()
    if not shared:
        inputs = first["provenance"]["inputs"], second["provenance"]["inputs"]
        return inputs[0] == inputs[1] and not any(first["provenance"]["identities"])
    if _are_dated_apart(first, second):
        return False
    ours, theirs = _parts_shown(first), _parts_shown(second)
    return any(
        max(ours[file][0], theirs[file][0]) < min(ours[file][1], theirs[file][1]) for file in shared
    )


@lru_cache(2**16)
def _identity(path: Path, size: int, version: tuple[int, ...]) -> str:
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


def _parts_shown(summary: Summary) -> dict[str, tuple[float, float]]:
    """Return the night's start and end in the seconds of each of its files, by identity."""
    provenance = summary["provenance"]
    duration_s = summary["recording"]["duration_s"]
    files = zip(provenance["identities"], provenance["source_starts_s"], strict=True)
    return {
        identity: (max(-(start_s or 0), 0), duration_s - (start_s or 0))
        for identity, start_s in files
        if identity
    }


def _are_dated_apart(first: Summary, second: Summary) -> bool:
    """A date from the files' times does not count, because copying changes it."""
    starts = []
    for recording in (first["recording"], second["recording"]):
        if not recording["start"] or recording["start_source"] == "file times":
            return False
        starts.append(datetime.fromisoformat(recording["start"]).replace(tzinfo=None))
    longest_s = max(first["recording"]["duration_s"], second["recording"]["duration_s"])
    # One of the two may be in UTC, or by a clock that was corrected.
    return abs(starts[0] - starts[1]).total_seconds() > max(longest_s, 15 * 3600)
