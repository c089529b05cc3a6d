"""Uploads that stream to disk, and carry on from the last byte that was acknowledged."""

import hashlib
import os
import shutil
import sqlite3
import unicodedata
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import BinaryIO

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from somnocam.core.clocks import TimeWindow
from somnocam.errors import InputError
from somnocam.service.database import Database
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import MAX_FILES, NewFile, UploadedFile
from somnocam.storage.atomic import writing_to
from somnocam.storage.identity import file_identity, size_in_identity
from somnocam.storage.permissions import make_folder, set_permissions

MAX_BYTES = 500 * 10**9
_SPARE_BYTES = 200 * 10**6  # This is left free, so that reviews and results can still be saved.
_MAX_NAME_BYTES = 255
_MAX_PATH_PARTS = 12
_WRITE_BYTES = 2**20
_LATER_BATCH_PREFIX = ".added-"


class Uploads:
    """The files that were uploaded, and how much of each has arrived.

    Each recording's files lie in a folder of its own, under the names that they came with.
    They arrive in batches. The first makes the recording, and each later one has a hidden folder.
    """

    def __init__(self, folder: Path, database: Database) -> None:
        self._folder = folder
        self._database = database

    def folder(self, recording: str) -> Path:
        """Return the folder of a recording's files."""
        return self._folder / recording

    def unfinished(self, files: Sequence[NewFile], links: Sequence[str]) -> str | None:
        """Return the recording to which the same files were being sent."""
        rows = self._database.run(
            "SELECT DISTINCT recording FROM uploads JOIN files USING (recording) "
            "WHERE manifest = ? AND batch = 0 AND received < size",
            _upload_digest(files, links),
        )
        return rows[0]["recording"] if rows else None

    def begin(
        self,
        recording: str,
        name: str,
        files: Sequence[NewFile],
        links: Sequence[str],
        part: TimeWindow,
    ) -> None:
        """Declare the first files of a recording, in place of any that it had.

        `links` are files that stay where they lie, and `part` is what is wanted of the video.
        """
        self.remove(recording)
        since = part.since.isoformat() if part.since else None
        until = part.until.isoformat() if part.until else None
        statement = "INSERT INTO uploads VALUES (?, ?, ?, ?, ?)"
        self._database.run(statement, recording, name, _upload_digest(files, links), since, until)
        self._declare(recording, files, 0)

    def add(self, recording: str, files: Sequence[NewFile]) -> list[UploadedFile]:
        """Begin another batch or resume an unfinished one of the same files, and return them."""
        rows = self._rows(recording)
        batch = max((row["batch"] for row in rows), default=0)
        if self.is_complete(recording):
            batch += 1
            self._declare(recording, files, batch)
        elif not _are_same_files(files, [row for row in rows if row["batch"] == batch]):
            raise RefusalError(409, "Other files are still being uploaded. Cancel that first.")
        return [_uploaded_file(row) for row in self._rows(recording) if row["batch"] == batch]

    def drop_unfinished(self, recording: str) -> None:
        """Forget a later batch that has not arrived whole."""
        rows = self._rows(recording)
        unfinished = {row["batch"] for row in rows if row["received"] < row["size"]}
        for batch in unfinished - {0}:
            shutil.rmtree(self._batch_folder(recording, batch), ignore_errors=True)
            statement = "DELETE FROM files WHERE recording = ? AND batch = ?"
            self._database.run(statement, recording, batch)

    def files(self, recording: str) -> list[UploadedFile]:
        """Return a recording's files, each with the number of its bytes that have arrived."""
        return [_uploaded_file(row) for row in self._rows(recording)]

    def paths(self, recording: str) -> dict[str, tuple[Path, int]]:
        """Return each file's path and size by its name. Of two with one name, that is the later."""
        return {row["path"]: (self._path(row), row["size"]) for row in self._rows(recording)}

    def names(self) -> dict[str, tuple[str, bool]]:
        """Return for each recording that was made here its name and whether it has any upload."""
        rows = self._database.run(
            "SELECT recording, name, EXISTS (SELECT 1 FROM files WHERE recording = made.recording) "
            "FROM uploads AS made"
        )
        return {row[0]: (row[1], bool(row[2])) for row in rows}

    def window(self, recording: str) -> TimeWindow:
        """Return the part of its video that was asked for at the start."""
        rows = self._database.run("SELECT since, until FROM uploads WHERE recording = ?", recording)
        if not rows:
            return TimeWindow()
        since, until = [datetime.fromisoformat(end) if end else None for end in rows[0]]
        return TimeWindow(since, until)

    def progress(self, recording: str) -> tuple[int, float]:
        """Return the number of the latest batch, and the share of it that has arrived."""
        statement = (
            "SELECT batch, coalesce(total(received) / total(size), 0) FROM files "
            "WHERE recording = ? GROUP BY batch ORDER BY batch DESC"
        )
        rows = self._database.run(statement, recording)
        if not rows:
            return 0, 0
        batch, share = rows[0]
        return batch, share

    def is_complete(self, recording: str) -> bool:
        """Return whether every byte that was declared for a recording has arrived."""
        unfinished = "SELECT 1 FROM files WHERE recording = ? AND received < size LIMIT 1"
        return not self._database.run(unfinished, recording)

    def has(self, identity: str) -> bool:
        """Return whether a file with this identity has been uploaded, under whatever name."""
        statement = "SELECT * FROM files WHERE size = ? AND received = size"
        for row in self._database.run(statement, size_in_identity(identity)):
            with suppress(InputError):
                if file_identity(self._path(row)) == identity:
                    return True
        return False

    def came_later(self, path: Path) -> bool:
        """Return whether an uploaded file was added to a recording that was there already."""
        return path.relative_to(self._folder).parts[1].startswith(_LATER_BATCH_PREFIX)

    async def receive(
        self, recording: str, number: int, offset: int, body: AsyncIterator[bytes], length: int
    ) -> UploadedFile:
        """Write `length` bytes of a file from `offset` on, and return how much of it is here.

        Sending some again, or twice at once, does no harm.
        """
        row = await run_in_threadpool(self._row, recording, number)
        file = _uploaded_file(row)
        if offset > file.received:
            raise RefusalError(409, f"Only {file.received} bytes are here. Send from there.")
        if offset + length > file.size:
            raise _too_long_error(file.size)
        if file.received == file.size:
            return file
        path = self._path(row)
        with writing_to(path):
            make_folder(path.parent)
            path.touch(0o600)
            set_permissions(path)
            with path.open("r+b") as stream:
                stream.seek(offset)
                await _write_body(body, stream, file.size)
                received = stream.tell()
            if row["written"]:  # Some cameras' files can be dated by nothing else.
                os.utime(path, (row["written"], row["written"]))
        return await run_in_threadpool(self._note_received, recording, number, received)

    def remove(self, recording: str) -> None:
        """Delete a recording's uploaded files, and forget them."""
        with writing_to(self._folder / recording), suppress(FileNotFoundError):
            shutil.rmtree(self._folder / recording)
        self._database.run("DELETE FROM uploads WHERE recording = ?", recording)
        self._database.run("DELETE FROM files WHERE recording = ?", recording)

    def _note_received(self, recording: str, number: int, received: int) -> UploadedFile:
        statement = (
            "UPDATE files SET received = max(received, ?) WHERE recording = ? AND number = ?"
        )
        self._database.run(statement, received, recording, number)
        return _uploaded_file(self._row(recording, number))

    def _declare(self, recording: str, files: Sequence[NewFile], batch: int) -> None:
        """Note the files of a batch, or refuse them if they cannot be stored."""
        _check_paths([file.path for file in files])
        total = sum(file.size for file in files)
        if files and total == 0:
            raise RefusalError(422, "The files are empty. Copy them from the camera again.")
        free = shutil.disk_usage(self._folder.parent).free - _SPARE_BYTES
        limit = min(MAX_BYTES, max(free, 0))
        if total > limit:
            cause = "the limit is" if total > MAX_BYTES else "the disk has room for"
            message = f"This upload is {total / 1e9:.1f} GB, but {cause} {limit / 1e9:.1f} GB."
            raise RefusalError(413, message)
        earlier_count = len(self._rows(recording))
        if earlier_count + len(files) > MAX_FILES:
            raise RefusalError(413, f"A recording can have at most {MAX_FILES:,} files.")
        statement = "INSERT INTO files VALUES (?, ?, ?, ?, 0, ?, ?)"
        for number, file in enumerate(files, earlier_count):
            self._database.run(
                statement, recording, number, file.path, file.size, batch, file.written
            )

    def _batch_folder(self, recording: str, batch: int) -> Path:
        return self.folder(recording) / (f"{_LATER_BATCH_PREFIX}{batch}" if batch else "")

    def _path(self, row: sqlite3.Row) -> Path:
        return self._batch_folder(row["recording"], row["batch"]) / row["path"]

    def _rows(self, recording: str) -> list[sqlite3.Row]:
        statement = "SELECT * FROM files WHERE recording = ? ORDER BY number"
        return self._database.run(statement, recording)

    def _row(self, recording: str, number: int) -> sqlite3.Row:
        rows = self._database.run(
            "SELECT * FROM files WHERE recording = ? AND number = ?", recording, number
        )
        if not rows:
            raise RefusalError(404, "There is no such upload. It may have been cancelled.")
        return rows[0]


def is_plain_path(path: str) -> bool:
    """Return whether it is a relative path that stays inside its folder on any file system."""
    if any(character == "\\" or ord(character) < 32 for character in path):
        return False
    parts = path.split("/")
    return len(parts) <= _MAX_PATH_PARTS and all(_is_plain_part(part) for part in parts)


def _is_plain_part(part: str) -> bool:
    has_name = bool(part.strip(". "))
    return has_name and len(part.encode()) <= _MAX_NAME_BYTES and not PureWindowsPath(part).drive


async def _write_body(body: AsyncIterator[bytes], stream: BinaryIO, size: int) -> None:
    """Write a request's body through to the disk, but never beyond the file's declared size."""
    waiting = bytearray()
    with suppress(ClientDisconnect):  # What did arrive is kept.
        async for chunk in body:
            waiting += chunk
            if stream.tell() + len(waiting) > size:
                raise _too_long_error(size)
            if len(waiting) >= _WRITE_BYTES:
                await run_in_threadpool(stream.write, waiting)
                waiting.clear()
    stream.write(waiting)
    stream.flush()
    await run_in_threadpool(os.fsync, stream.fileno())


def _too_long_error(size: int) -> RefusalError:
    return RefusalError(413, f"That is more than the {size} bytes that were declared.")


def _uploaded_file(row: sqlite3.Row) -> UploadedFile:
    return UploadedFile(**dict(row))


def _are_same_files(files: Sequence[NewFile], rows: Sequence[sqlite3.Row]) -> bool:
    offered = [(file.path, file.size, file.written) for file in files]
    declared = [(row["path"], row["size"], row["written"]) for row in rows]
    return offered == declared


def _upload_digest(files: Sequence[NewFile], links: Sequence[str]) -> str:
    """Return a digest by which the same choice of files is known again."""
    described = [file.model_dump_json(exclude={"written"}) for file in files]
    return hashlib.sha256("".join([*described, *links]).encode()).hexdigest()


def _check_paths(paths: Sequence[str]) -> None:
    """Refuse paths that leave the upload's folder, or that some file system takes for the same."""
    for path in paths:
        if not is_plain_path(path):
            raise RefusalError(422, f"{path!r} is not a plain relative path. Rename the file.")
    folded = [PurePosixPath(unicodedata.normalize("NFC", path).casefold()) for path in paths]
    folders = {parent for path in folded for parent in path.parents}
    if len(set(folded) - folders) < len(paths):
        raise RefusalError(422, "Two of the files have the same path. Rename one.")
