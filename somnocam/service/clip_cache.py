"""Clips that were cut for the review page, kept up to a size."""

import os
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import cv2

from somnocam.core.schema.summary import Summary
from somnocam.core.threads import usable_cores
from somnocam.errors import InputError
from somnocam.pipelines.review.clips import ClipCutter
from somnocam.results.folder import SUMMARY, read_summary
from somnocam.service.refusal import RefusalError
from somnocam.storage.identity import json_digest

MAX_BYTES = 2 * 10**9
MAX_WAITING = 64


class ClipCache:
    """Cutting has threads of its own, so that it never keeps an action from being saved."""

    def __init__(self, folder: Path, max_bytes: int = MAX_BYTES) -> None:
        self._folder = folder
        self._max_bytes = max_bytes
        self._pool = ThreadPoolExecutor(min(usable_cores(), 8))
        self._lock = Lock()
        self._cutting: dict[Path, Future[bytes]] = {}
        self._cutter = lru_cache(16)(
            lambda result, _version: ClipCutter(result, read_summary(result))
        )

    def get(self, recording: str, result: Path, number: int, *, magnify: bool) -> Future[bytes]:
        version = _version(read_summary(result))
        path = self._folder / recording / f"{version}-{number}{'-magnified' * magnify}.mp4"
        with suppress(FileNotFoundError):
            ready = Future[bytes]()
            ready.set_result(path.read_bytes())
            os.utime(path)
            return ready
        with self._lock:
            if path not in self._cutting:
                if len(self._cutting) >= MAX_WAITING:
                    raise RefusalError(429, "Too many clips are being cut. Try again shortly.")
                job: tuple[Any, ...] = path, result, version, number, magnify
                self._cutting[path] = self._pool.submit(self._cut, *job)
            return self._cutting[path]

    def frame(self, result: Path, time_s: float) -> bytes:
        """Return the picture at a time, as a JPEG."""
        cutter = self._cutter(result, _version(read_summary(result)))
        return bytes(cv2.imencode(".jpg", cutter.picture(time_s))[1])

    def remove(self, recording: str, result: Path | None = None) -> None:
        """Delete a night's clips, with any that were cut while its result had another name."""
        shutil.rmtree(self._folder / recording, ignore_errors=True)
        if result is None:
            return
        with suppress(InputError, OSError):
            identity = _identity(read_summary(result))
            for path in self._folder.glob(f"*/{identity}-*.mp4"):
                path.unlink(missing_ok=True)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _cut(self, path: Path, result: Path, version: str, number: int, magnify: bool) -> bytes:
        try:
            self._cutter(result, version).cut(number, path, magnify=magnify)
            return path.read_bytes()
        except Exception:
            self._cutter.cache_clear()  # the video may be elsewhere by the next time
            raise
        finally:
            if not (result / SUMMARY).exists():  # it was deleted meanwhile
                self.remove(path.parent.name)
            self._evict()
            with self._lock:
                del self._cutting[path]

    def _evict(self) -> None:
        """Delete the clips that were used longest ago, until the rest fit."""
        clips = []
        for path in self._folder.glob("*/*.mp4"):
            with suppress(OSError):
                status = path.stat()
                clips.append((-status.st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(clips):
            total += size
            if total > self._max_bytes:
                path.unlink(missing_ok=True)


def _version(summary: Summary) -> str:
    """Return the recording's identity, and a name for where its files lie on the result's clock.

    Both go into a file's name, so they are hashed: anyone may have written the summary.
    """
    provenance = summary["provenance"]
    place = json_digest(
        summary["recording"], provenance["source_starts_s"], provenance["settings"]["fps"]
    )
    return f"{_identity(summary)}-{place}"


def _identity(summary: Summary) -> str:
    return json_digest(summary["provenance"]["inputs"])
