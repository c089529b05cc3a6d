"""The cache in which decoded chunks of video wait for the next run.

They hold stills of the sleeper. So they are kept apart from results, which get shared, in a
folder that only their owner can open. Each run removes the entries that have not been used for a
week, and the least recently used beyond 10 GB.
"""

import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import filelock
import platformdirs

from somnocam.storage.atomic import writing_to
from somnocam.storage.identity import json_digest
from somnocam.storage.permissions import make_folder

MAX_AGE_S = 7 * 24 * 3600
MAX_BYTES = 10 * 10**9
_RECENT_S = 3600  # An entry that is younger than this is not removed for its size.
_ENTRY_NAME = re.compile(r"night-[0-9a-f]{24}-[0-9a-f]{24}")


class _Entry(NamedTuple):
    age_s: float
    size: int
    path: Path


def cache_folder() -> Path:
    """Return the folder that SOMNOCAM_CACHE names, or else the user's own cache."""
    return Path(os.environ.get("SOMNOCAM_CACHE") or platformdirs.user_cache_path("somnocam"))


def stat_fingerprint(paths: Iterable[Path], *settings: object) -> str:
    """Return a digest of the settings, and of each file's path, size and modification time."""
    files = []
    for path in paths:
        status = path.stat()
        files.append((str(path.resolve()), status.st_size, status.st_mtime_ns))
    return json_digest(files, settings)


def open_entry(inputs: str, key: str) -> Path | None:
    """Return the folder for one decoding of a recording, or None if it cannot be made."""
    entry = cache_folder() / f"night-{inputs}-{key}"
    try:
        make_folder(entry.parent)
        entry.mkdir(mode=0o700, exist_ok=True)
        os.utime(entry)
    except OSError:
        return None
    _evict()
    return entry


@contextmanager
def locked_entry(entry: Path) -> Iterator[None]:
    """Keep an entry from being cleared, as when a copy of its recording is deleted."""
    path = entry / f"{secrets.token_hex(6)}.lock"
    with writing_to(entry):
        lock = filelock.FileLock(path).acquire()
    try:
        with lock:
            yield
    finally:
        path.unlink(missing_ok=True)


def clear_cache(inputs: str = "") -> int:
    """Remove every idle entry, or those of one identity, and return the bytes that they took."""
    freed = 0
    for entry in _list_entries():
        if entry.path.name.startswith(f"night-{inputs}") and not _is_in_use(entry.path):
            shutil.rmtree(entry.path, ignore_errors=True)
            freed += entry.size
    return freed


def _is_in_use(entry: Path) -> bool:
    """Return whether a process holds a lock. One that was killed leaves only its lock file."""
    for path in entry.glob("*.lock"):
        try:
            filelock.FileLock(path).acquire(timeout=0).lock.release()
        except filelock.Timeout:
            return True
        except OSError:
            continue
    return False


def _evict() -> None:
    """Remove the entries that are too old, and the least recently used of those that do not fit."""
    total_size = 0
    for entry in sorted(_list_entries()):
        total_size += entry.size
        does_not_fit = total_size > MAX_BYTES and entry.age_s > _RECENT_S
        if entry.age_s > MAX_AGE_S or does_not_fit:
            shutil.rmtree(entry.path, ignore_errors=True)


def _list_entries() -> list[_Entry]:
    entries = []
    for path in cache_folder().glob("night-*"):
        with suppress(OSError):  # Another process may be removing it.
            if _ENTRY_NAME.fullmatch(path.name):
                size = sum(file.stat().st_size for file in path.iterdir())
                age_s = time.time() - path.stat().st_mtime
                entries.append(_Entry(age_s, size, path))
    return entries
