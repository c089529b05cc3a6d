"""Where decoded chunks wait for the next run.

They hold stills of the sleeper. So they are kept apart from results, which get shared, in a
folder that only their owner can open, and not for long.
"""

import hashlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import platformdirs

from somnocam.formats.permissions import make_folder

MAX_AGE_S = 7 * 24 * 3600
MAX_BYTES = 10 * 10**9
_IN_USE_S = 3600
_ENTRY = re.compile(r"night-[0-9a-f]{24}-[0-9a-f]{24}")


def cache_folder() -> Path:
    return Path(os.environ.get("SOMNOCAM_CACHE") or platformdirs.user_cache_path("somnocam"))


def fingerprint(paths: Iterable[Path], *settings: object) -> str:
    """A name that changes when any of the files or the settings does."""
    files = [(str(path.resolve()), (s := path.stat()).st_size, s.st_mtime_ns) for path in paths]
    return hashlib.sha256(json.dumps([files, settings]).encode()).hexdigest()[:24]


def open_entry(inputs: str, key: str) -> Path | None:
    """The folder for one reading of some inputs, or None if the cache cannot be written."""
    entry = cache_folder() / f"night-{inputs}-{key}"
    try:
        make_folder(entry.parent)
        entry.mkdir(mode=0o700, exist_ok=True)
        os.utime(entry)
    except OSError:
        return None
    _evict()
    return entry


def clear_cache(inputs: str = "") -> int:
    """Remove every entry, or those of one identity, and return the bytes that they took."""
    entries = [entry for entry in _entries() if entry[2].name.startswith(f"night-{inputs}")]
    for _, _, entry in entries:
        shutil.rmtree(entry, ignore_errors=True)
    return sum(size for _, size, _ in entries)


def _evict() -> None:
    """Remove what is old, and the least recently used of what is too much."""
    total = 0
    for age_s, size, entry in sorted(_entries()):
        total += size
        if age_s > MAX_AGE_S or (total > MAX_BYTES and age_s > _IN_USE_S):
            shutil.rmtree(entry, ignore_errors=True)


def _entries() -> list[tuple[float, int, Path]]:
    entries = []
    for entry in cache_folder().glob("night-*"):
        with suppress(OSError):  # another process may be removing it
            if _ENTRY.fullmatch(entry.name):
                size = sum(file.stat().st_size for file in entry.iterdir())
                entries.append((time.time() - entry.stat().st_mtime, size, entry))
    return entries
