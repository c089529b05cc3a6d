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

from somnocam.formats.cache import fingerprint
from somnocam.formats.result.folder import SUMMARY, read_summary
from somnocam.pipelines.cores import usable_cores
from somnocam.pipelines.review.clips import Cutter
from somnocam.service.refusal import RefusalError

MAX_BYTES = 2 * 10**9
MAX_WAITING = 64


class ClipCache:
    """Cutting has threads of its own, so that it never keeps an action from being saved."""

    def __init__(self, folder: Path, max_bytes: int = MAX_BYTES) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._pool = ThreadPoolExecutor(min(usable_cores(), 8))
        self._lock, self._cutting = Lock(), dict[Path, Future[bytes]]()
        self._cutter = lru_cache(16)(lambda result, _version: Cutter(result, read_summary(result)))

    def get(self, recording: str, result: Path, number: int, *, magnify: bool) -> Future[bytes]:
        version = fingerprint([result / SUMMARY])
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
        cutter = self._cutter(result, fingerprint([result / SUMMARY]))
        return bytes(cv2.imencode(".jpg", cutter.picture(time_s))[1])

    def remove(self, recording: str) -> None:
        shutil.rmtree(self._folder / recording, ignore_errors=True)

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
        clips, total = [], 0
        for path in self._folder.glob("*/*.mp4"):
            with suppress(OSError):
                clips.append((-(status := path.stat()).st_mtime_ns, status.st_size, path))
        for _, size, path in sorted(clips):
            if (total := total + size) > self._max_bytes:
                path.unlink(missing_ok=True)
