"""Keep two programs from writing the same pages at once. The system frees a lock after a crash."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from somnocam.errors import OutputError
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import make_folder, set_permissions

_TIMEOUT_S = 60


@contextmanager
def running_a_batch(folder: Path) -> Iterator[None]:
    """Lock a folder for one batch, and refuse a second."""
    refusal = "another batch is writing there. Wait until it ends, or choose another folder."
    with _file_lock(folder / ".batch.lock", 0, refusal):
        yield


@contextmanager
def rewriting_pages(folder: Path) -> Iterator[None]:
    """Wait until nobody else is rewriting a folder's cohort table or trends."""
    with _file_lock(folder / ".pages.lock", _TIMEOUT_S, "another program is rewriting its pages."):
        yield


@contextmanager
def signing_a_report(result: Path) -> Iterator[None]:
    """Wait until nobody else is writing a result's drafts and signatures."""
    with _file_lock(result / ".sign-off.lock", _TIMEOUT_S, "another program is signing it."):
        yield


@contextmanager
def _file_lock(path: Path, timeout_s: float, refusal: str) -> Iterator[None]:
    """Hold a lock file, or raise an `OutputError` with the refusal after `timeout_s`."""
    with writing_to(path.parent):
        make_folder(path.parent)
        try:
            lock = filelock.FileLock(path).acquire(timeout_s)
        except filelock.Timeout:
            raise OutputError(f"{path.parent}: {refusal}") from None
    with lock:
        set_permissions(path)
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes it only once it is released.
                path.unlink()
