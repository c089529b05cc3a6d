"""Write files and folders so that a failure leaves the old one or the new one, never a part."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from somnocam.errors import LockedError, OutputError
from somnocam.formats.termination import unwinding_on_termination

# On Windows, a virus scanner or the search index holds a new file open for a moment.
_PAUSES_S = 0.05, 0.2, 0.5


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the disk inside the block into an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        is_forbidden = isinstance(error, PermissionError)
        remedy = "Check who may write there" if is_forbidden else "Free some space"
        raise OutputError(
            f"{path}: cannot be written ({error.strerror}). {remedy}, or write elsewhere."
        ) from error


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a draft path, which replaces `path` if the block succeeds."""
    with writing_to(path), _scratch_in(path.parent) as scratch:
        draft = scratch / f"draft{path.suffix}"
        yield draft
        _flush(draft)
        move(draft, path)


@contextmanager
def new_files(folder: Path, *, marker: str) -> Iterator[Path]:
    """Yield a draft folder, whose files move into `folder` if the block succeeds.

    A new folder appears all at once. In one that exists, other files are left alone, and the
    file `marker`, which says that the folder is finished, is absent while files are swapped.
    If one file cannot be replaced, all of the old ones are kept.
    """
    exists = folder.is_dir()
    with writing_to(folder), _scratch_in(folder if exists else folder.parent) as scratch:
        draft = scratch / "draft"
        draft.mkdir()
        yield draft
        files = sorted(draft.iterdir(), key=lambda file: (file.name == marker, file.name))
        for file in files:
            _flush(file)
        if exists:
            _swap(files, folder, marker, scratch)
        else:
            move(draft, folder)


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Make a hidden folder, and remove it afterwards.

    It is not a `TemporaryDirectory`. On Windows, files would keep that folder's private
    permissions when they are moved out, and colleagues could not open them.
    """
    scratch = folder / f".somnocam-{secrets.token_hex(6)}"
    with unwinding_on_termination():
        try:
            scratch.mkdir(parents=True)
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _swap(files: Sequence[Path], folder: Path, marker: str, spare: Path) -> None:
    """Replace files in `folder`, while `spare` holds the old ones in case they must go back."""
    for name in (file.name for file in files if file.name != marker):
        if (folder / name).exists():
            with _unlocked(folder / name):
                shutil.copy2(folder / name, spare / name)
    if (folder / marker).exists():
        move(folder / marker, spare / marker, named=folder / marker)
    replaced = []
    try:
        for file in files:
            move(file, folder / file.name)
            replaced.append(file.name)
    except BaseException:
        for name in replaced:
            (folder / name).unlink()
        for name in dict.fromkeys([*replaced, marker]):
            if (spare / name).exists():
                (spare / name).rename(folder / name)
        raise


def move(source: Path, target: Path, *, named: Path | None = None) -> None:
    """Rename a file or a folder, and wait a moment if another program holds it."""
    for pause_s in _PAUSES_S:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(pause_s)
        else:
            return
    with _unlocked(named or target):
        source.replace(target)


@contextmanager
def _unlocked(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise LockedError(
            f"{path}: cannot be replaced, because it is read-only or open in another program, "
            "such as Excel. Close it, and try again."
        ) from error


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
