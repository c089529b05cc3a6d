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
_SPARE_BYTES = 200 * 10**6  # left free, so that reviews and results can still be saved
_MAX_NAME_BYTES, _MAX_PARTS = 255, 12
_WRITE_BYTES = 2**20
_LATER = ".added-"


class Uploads:
    """Each recording's files lie in a folder of its own, under the names that they came with.

    They arrive in batches. The first makes the recording, and each later one has a hidden folder.
    """

    def __init__(self, folder: Path, database: Database) -> None:
        self._folder, self._database = folder, database

    def folder(self, recording: str) -> Path:
        return self._folder / recording

    def unfinished(self, files: Sequence[NewFile], links: Sequence[str]) -> str | None:
        """Return the recording to which the same files were being sent."""
        rows = self._database.run(
            "SELECT DISTINCT recording FROM uploads JOIN files USING (recording) "
            "WHERE manifest = ? AND batch = 0 AND received < size",
            _manifest(files, links),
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
        """`links` are files that stay where they lie, and `part` is what is wanted of the video."""
        self.remove(recording)
        ends = (end and end.isoformat() for end in part)
        values = recording, name, _manifest(files, links), *ends
        self._database.run("INSERT INTO uploads VALUES (?, ?, ?, ?, ?)", *values)
        self._declare(recording, files, 0)

    def add(self, recording: str, files: Sequence[NewFile]) -> list[UploadedFile]:
        """Begin another batch, or carry on with an unfinished one of the same files."""
        rows = self._rows(recording)
        batch = max((row["batch"] for row in rows), default=0)
        if self.is_complete(recording):
            self._declare(recording, files, batch := batch + 1)
        elif [(file.path, file.size, file.written) for file in files] != [
            (row["path"], row["size"], row["written"]) for row in rows if row["batch"] == batch
        ]:
            raise RefusalError(409, "Other files are still being uploaded. Cancel that first.")
        return [UploadedFile(**dict(row)) for row in self._rows(recording) if row["batch"] == batch]

    def drop_unfinished(self, recording: str) -> None:
        """Forget a later batch that has not arrived whole."""
        rows = self._rows(recording)
        for batch in {row["batch"] for row in rows if row["received"] < row["size"]} - {0}:
            shutil.rmtree(self._batch_folder(recording, batch), ignore_errors=True)
            statement = "DELETE FROM files WHERE recording = ? AND batch = ?"
            self._database.run(statement, recording, batch)

    def files(self, recording: str) -> list[UploadedFile]:
        return [UploadedFile(**dict(row)) for row in self._rows(recording)]

    def paths(self, recording: str) -> dict[str, tuple[Path, int]]:
        """Return each file's path and size by its name. Of two with one name, that is the later."""
        return {row["path"]: (self._path(row), row["size"]) for row in self._rows(recording)}

    def names(self) -> dict[str, tuple[str, bool]]:
        """For each recording that was made here, give its name and whether it has any upload."""
        rows = self._database.run(
            "SELECT recording, name, EXISTS (SELECT 1 FROM files WHERE recording = made.recording) "
            "FROM uploads AS made"
        )
        return {row[0]: (row[1], bool(row[2])) for row in rows}

    def window(self, recording: str) -> TimeWindow:
        """Return the part of its video that was asked for at the start."""
        rows = self._database.run("SELECT since, until FROM uploads WHERE recording = ?", recording)
        return TimeWindow(*(end and datetime.fromisoformat(end) for row in rows for end in row))

    def progress(self, recording: str) -> tuple[int, float]:
        """Return the number of the latest batch, and the share of it that has arrived."""
        statement = (
            "SELECT batch, coalesce(total(received) / total(size), 0) FROM files "
            "WHERE recording = ? GROUP BY batch ORDER BY batch DESC"
        )
        return next((tuple(row) for row in self._database.run(statement, recording)), (0, 0))

    def is_complete(self, recording: str) -> bool:
        unfinished = "SELECT 1 FROM files WHERE recording = ? AND received < size LIMIT 1"
        return not self._database.run(unfinished, recording)

    def has(self, identity: str) -> bool:
        """Whether a file with this identity has been uploaded, under whatever name."""
        statement = "SELECT * FROM files WHERE size = ? AND received = size"
        for row in self._database.run(statement, size_in_identity(identity)):
            with suppress(InputError):
                if file_identity(self._path(row)) == identity:
                    return True
        return False

    def came_later(self, path: Path) -> bool:
        """Whether an uploaded file was added to a recording that was there already."""
        return path.relative_to(self._folder).parts[1].startswith(_LATER)

    async def receive(
        self, recording: str, number: int, offset: int, body: AsyncIterator[bytes], length: int
    ) -> UploadedFile:
        """Write bytes in their place. Sending some again, or twice at once, does no harm."""
        row = await run_in_threadpool(self._row, recording, number)
        file = UploadedFile(**dict(row))
        too_long = RefusalError(413, f"That is more than the {file.size} bytes that were declared.")
        if offset > file.received:
            raise RefusalError(409, f"Only {file.received} bytes are here. Send from there.")
        if offset + length > file.size:
            raise too_long
        if file.received == file.size:
            return file
        path, waiting = self._path(row), bytearray()
        with writing_to(path):
            make_folder(path.parent)
            path.touch(0o600)
            set_permissions(path)
            with path.open("r+b") as stream:
                stream.seek(offset)
                with suppress(ClientDisconnect):  # what did arrive is kept
                    async for part in body:
                        waiting += part
                        if stream.tell() + len(waiting) > file.size:
                            raise too_long
                        if len(waiting) >= _WRITE_BYTES:
                            await run_in_threadpool(stream.write, waiting)
                            waiting.clear()
                stream.write(waiting)
                stream.flush()
                await run_in_threadpool(os.fsync, stream.fileno())
                received = stream.tell()
            if row["written"]:  # some cameras' files can be dated by nothing else
                os.utime(path, (row["written"], row["written"]))
        return await run_in_threadpool(self._note, recording, number, received)

    def remove(self, recording: str) -> None:
        with writing_to(self._folder / recording), suppress(FileNotFoundError):
            shutil.rmtree(self._folder / recording)
        self._database.run("DELETE FROM uploads WHERE recording = ?", recording)
        self._database.run("DELETE FROM files WHERE recording = ?", recording)

    def _note(self, recording: str, number: int, received: int) -> UploadedFile:
        self._database.run(
            "UPDATE files SET received = max(received, ?) WHERE recording = ? AND number = ?",
            *(received, recording, number),
        )
        return UploadedFile(**dict(self._row(recording, number)))

    def _declare(self, recording: str, files: Sequence[NewFile], batch: int) -> None:
        _check_paths([file.path for file in files])
        total = sum(file.size for file in files)
        free = shutil.disk_usage(self._folder.parent).free - _SPARE_BYTES
        if files and total == 0:
            raise RefusalError(422, "The files are empty. Copy them from the camera again.")
        if total > min(MAX_BYTES, max(free, 0)):
            limit = f"{min(MAX_BYTES, max(free, 0)) / 1e9:.1f} GB"
            cause = "the limit is" if total > MAX_BYTES else "the disk has room for"
            raise RefusalError(413, f"This upload is {total / 1e9:.1f} GB, but {cause} {limit}.")
        if (first := len(self._rows(recording))) + len(files) > MAX_FILES:
            raise RefusalError(413, f"A recording can have at most {MAX_FILES:,} files.")
        for number, file in enumerate(files, first):
            values = recording, number, file.path, file.size, batch, file.written
            self._database.run("INSERT INTO files VALUES (?, ?, ?, ?, 0, ?, ?)", *values)

    def _batch_folder(self, recording: str, batch: int) -> Path:
        return self.folder(recording) / (f"{_LATER}{batch}" if batch else "")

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


def is_plain(path: str) -> bool:
    """Whether it is a relative path that stays inside its folder on any file system."""
    parts = path.split("/")
    return not (
        any(not part.strip(". ") or len(part.encode()) > _MAX_NAME_BYTES for part in parts)
        or any(PureWindowsPath(part).drive for part in parts)
        or any(character == "\\" or ord(character) < 32 for character in path)
        or len(parts) > _MAX_PARTS
    )


def _manifest(files: Sequence[NewFile], links: Sequence[str]) -> str:
    described = (file.model_dump_json(exclude={"written"}) for file in files)
    return hashlib.sha256("".join([*described, *links]).encode()).hexdigest()


def _check_paths(paths: Sequence[str]) -> None:
    """Each must stay inside the upload, and apart from the others on any file system."""
    if odd := next((path for path in paths if not is_plain(path)), None):
        raise RefusalError(422, f"{odd!r} is not a plain relative path. Rename the file.")
    folded = [PurePosixPath(unicodedata.normalize("NFC", path).casefold()) for path in paths]
    folders = {parent for path in folded for parent in path.parents}
    if len(set(folded) - folders) < len(paths):
        raise RefusalError(422, "Two of the files have the same path. Rename one.")
