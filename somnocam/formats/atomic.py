"""Write files and folders so that a crash leaves the old one or the new one, never a part."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from somnocam.errors import OutputError


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the disk inside the block into an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror}). Free some space, or write elsewhere."
        ) from error


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `path`, removed afterwards."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".somnocam-", dir=path.parent) as scratch:
            yield Path(scratch)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a draft path, which replaces `path` if the block succeeds."""
    with _scratch_beside(path) as scratch:
        draft = scratch / f"draft{path.suffix}"
        yield draft
        _flush(draft)
        draft.replace(path)


@contextmanager
def new_files(folder: Path, *, marker: str) -> Iterator[Path]:
    """Yield a draft folder, whose files move into `folder` if the block succeeds.

    A new folder appears all at once. In one that exists, other files are left alone, and the
    file `marker`, which says that the folder is finished, is absent while files are swapped.
    """
    exists = folder.is_dir()
    with _scratch_beside(folder / marker if exists else folder) as scratch:
        draft = scratch / "draft"
        draft.mkdir()
        yield draft
        files = sorted(draft.iterdir(), key=lambda file: file.name == marker)
        for file in files:
            _flush(file)
        if not exists:
            draft.rename(folder)
            return
        (folder / marker).unlink(missing_ok=True)
        for file in files:
            file.replace(folder / file.name)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
