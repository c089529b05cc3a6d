"""Where decoded chunks wait for the next run.

They hold stills of the sleeper. So they are kept apart from results, which get shared, in a
folder that only their owner can open, and not for long.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import platformdirs

from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import make_folder

MAX_AGE_S = 7 * 24 * 3600
MAX_BYTES = 10 * 10**9
_IN_USE_S = 3600
_ENTRY = re.compile(r"night-[0-9a-f]{24}-[0-9a-f]{24}")


def cache_folder() -> Path:
    return Path(os.environ.get("SOMNOCAM_CACHE") or platformdirs.user_cache_path("somnocam"))


def stat_fingerprint(paths: Iterable[Path], *settings: object) -> str:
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
    for _, size, entry in _entries():
        if entry.name.startswith(f"night-{inputs}") and not _is_in_use(entry):
            shutil.rmtree(entry, ignore_errors=True)
            freed += size
    return freed


def _is_in_use(entry: Path) -> bool:
    """A run that was killed leaves its lock file behind, but not its lock."""
    for path in entry.glob("*.lock"):
        try:
            filelock.FileLock(path).acquire(timeout=0).lock.release()
        except filelock.Timeout:
            return True
        except OSError:
            continue
    return False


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
