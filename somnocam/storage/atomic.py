"""Write files and folders so that a failure leaves the old one or the new one, never a part."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from somnocam.errors import LockedError, OutputError
from somnocam.storage.permissions import make_folder, set_permissions
from somnocam.storage.termination import unwinding_on_termination

# On Windows, a virus scanner or the search index holds a new file open for a moment.
_PAUSES_S = 0.05, 0.2, 0.5
# A disk with less free space than this is full: removing the failed draft may have freed as much.
_SPARE_BYTES = 50_000_000


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the disk inside the block into an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot be written{_cause(error, path)}") from error


def _cause(error: OSError, path: Path) -> str:
    """Return the end of a sentence that says why a write failed, and what to do."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    if error.errno is None:  # NumPy reports a short write without its cause.
        is_full = shutil.disk_usage(nearest_existing(path)).free < _SPARE_BYTES
    if is_full:
        return ", because the disk is full. Free some space, or write elsewhere."
    if error.errno == errno.EROFS:
        return ", because the disk is read-only. Write elsewhere."
    if isinstance(error, PermissionError):
        return f" ({error.strerror}). Check who may write there, or write elsewhere."
    if error.errno is None:
        return f" ({error}). The disk may be full. Free some space, or write elsewhere."
    return f" ({error.strerror}). Write elsewhere."


def nearest_existing(path: Path) -> Path:
    """Return the path if it exists, or else the nearest of its parents that does."""
    for each in (path, *path.absolute().parents):
        if each.exists():
            return each
    return path


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a draft path, which replaces `path` if the block succeeds."""
    with writing_to(path), _scratch_in(path.parent) as scratch:
        draft = scratch / f"draft{path.suffix}"
        yield draft
        _fsync(draft)
        set_permissions(draft, path.parent)
        move_with_retries(draft, path)


@contextmanager
def atomic_folder(folder: Path, *, marker: str) -> Iterator[Path]:
    """Yield a draft folder, whose files move into `folder` if the block succeeds.

    A new folder appears all at once. In one that exists, other files are left alone, and the
    file `marker`, which says that the folder is finished, is absent while files are swapped.
    If one file cannot be replaced, all of the old ones are kept.
    """
    exists = folder.is_dir()
    same_disk = folder if exists else folder.parent
    with writing_to(folder), _scratch_in(same_disk) as scratch:
        draft = scratch / "draft"
        make_folder(draft)
        yield draft
        files = sorted(draft.iterdir(), key=lambda file: (file.name == marker, file.name))
        for file in files:
            _fsync(file)
            set_permissions(file)
        if exists:
            _swap(files, folder, marker, scratch)
        else:
            move_with_retries(draft, folder)


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Make a hidden folder, and remove it afterwards.

    It is not a `TemporaryDirectory`. On Windows, files would keep that folder's private
    permissions when they are moved out, and colleagues could not open them.
    """
    scratch = folder / f".somnocam-{secrets.token_hex(6)}"
    with unwinding_on_termination():
        try:
            make_folder(scratch)
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _swap(files: Sequence[Path], folder: Path, marker: str, spare: Path) -> None:
    """Replace files in `folder`, while `spare` holds the old ones in case they must go back."""
    for file in files:
        old = folder / file.name
        if file.name != marker and old.exists():
            with _reporting_locked_file(old):
                shutil.copy2(old, spare / file.name)
    if (folder / marker).exists():
        move_with_retries(folder / marker, spare / marker, named=folder / marker)
    replaced = []
    try:
        for file in files:
            move_with_retries(file, folder / file.name)
            replaced.append(file.name)
    except BaseException:
        for name in replaced:
            (folder / name).unlink()
        for name in dict.fromkeys([*replaced, marker]):
            if (spare / name).exists():
                (spare / name).rename(folder / name)
        raise


def move_with_retries(source: Path, target: Path, *, named: Path | None = None) -> None:
    """Rename a file or a folder, and wait a moment if another program holds it."""
    for pause_s in _PAUSES_S:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(pause_s)
        else:
            return
    with _reporting_locked_file(named or target):
        source.replace(target)


@contextmanager
def _reporting_locked_file(path: Path) -> Iterator[None]:
    """Turn a refusal to replace a file into a `LockedError` that names it."""
    try:
        yield
    except PermissionError as error:
        raise LockedError(
            f"{path}: cannot be replaced, because it is read-only or open in another program, "
            "such as Excel. Close it, and try again."
        ) from error


def _fsync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
