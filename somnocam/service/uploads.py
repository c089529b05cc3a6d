"""Uploads that stream to disk, and carry on from the last byte that was acknowledged."""

import hashlib
import os
import shutil
import unicodedata
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from somnocam.formats.atomic import writing_to
from somnocam.service.database import Database
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas import NewFile, UploadedFile

MAX_BYTES = 500 * 10**9
_SPARE_BYTES = 200 * 10**6  # left free, so that reviews and results can still be saved
_MAX_NAME_BYTES, _MAX_PARTS = 255, 12
_WRITE_BYTES = 2**20


class Uploads:
    """Each recording's files lie in a folder of its own, under the names that they came with."""

    def __init__(self, folder: Path, database: Database) -> None:
        self._folder, self._database = folder, database

    def unfinished(self, files: Sequence[NewFile]) -> str | None:
        """The recording to which the same files were being sent."""
        rows = self._database.run(
            "SELECT DISTINCT recording FROM uploads JOIN files USING (recording) "
            "WHERE manifest = ? AND received < size",
            _manifest(files),
        )
        return rows[0]["recording"] if rows else None

    def begin(self, recording: str, name: str, files: Sequence[NewFile]) -> None:
        _check_paths([file.path for file in files])
        total = sum(file.size for file in files)
        free = shutil.disk_usage(self._folder.parent).free - _SPARE_BYTES
        if total == 0:
            raise RefusalError(422, "The files are empty. Copy them from the camera again.")
        if total > min(MAX_BYTES, free):
            limit = f"{min(MAX_BYTES, max(free, 0)) / 1e9:.1f} GB"
            cause = "the limit is" if total > MAX_BYTES else "the disk has room for"
            raise RefusalError(413, f"This upload is {total / 1e9:.1f} GB, but {cause} {limit}.")
        self.remove(recording)
        self._database.run(
            "INSERT INTO uploads VALUES (?, ?, ?)", recording, name, _manifest(files)
        )
        for number, file in enumerate(files):
            values = recording, number, file.path, file.size
            self._database.run("INSERT INTO files VALUES (?, ?, ?, ?, 0)", *values)

    def files(self, recording: str) -> list[UploadedFile]:
        rows = self._database.run(
            "SELECT * FROM files WHERE recording = ? ORDER BY number", recording
        )
        return [UploadedFile(**dict(row)) for row in rows]

    def totals(self) -> dict[str, tuple[str, int, int]]:
        """Each upload's name, the bytes received, and its size."""
        rows = self._database.run(
            "SELECT recording, name, sum(received), sum(size) "
            "FROM uploads JOIN files USING (recording) GROUP BY recording"
        )
        return {row[0]: tuple(row[1:]) for row in rows}

    def is_complete(self, recording: str) -> bool:
        unfinished = "SELECT 1 FROM files WHERE recording = ? AND received < size LIMIT 1"
        return not self._database.run(unfinished, recording)

    def inputs(self, recording: str) -> tuple[Path, Path | None] | None:
        """The one file or else the folder, and the PSG if one EDF came along with video."""
        folder = self._folder / recording
        paths = [folder / file.path for file in self.files(recording)]
        if len(paths) < 2:
            return (paths[0], None) if paths else None
        studies = [path for path in paths if path.suffix.casefold() in (".edf", ".bdf")]
        return folder, studies[0] if len(studies) == 1 else None

    async def receive(
        self, recording: str, number: int, offset: int, body: AsyncIterator[bytes], length: int
    ) -> UploadedFile:
        """Write bytes in their place. Sending some again, or twice at once, does no harm."""
        file = await run_in_threadpool(self._file, recording, number)
        too_long = RefusalError(413, f"That is more than the {file.size} bytes that were declared.")
        if offset > file.received:
            raise RefusalError(409, f"Only {file.received} bytes are here. Send from there.")
        if offset + length > file.size:
            raise too_long
        if file.received == file.size:
            return file
        path, waiting = self._folder / recording / file.path, bytearray()
        with writing_to(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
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
        return self._file(recording, number)

    def _file(self, recording: str, number: int) -> UploadedFile:
        rows = self._database.run(
            "SELECT * FROM files WHERE recording = ? AND number = ?", recording, number
        )
        if not rows:
            raise RefusalError(404, "There is no such upload. It may have been cancelled.")
        return UploadedFile(**dict(rows[0]))


def _manifest(files: Sequence[NewFile]) -> str:
    return hashlib.sha256("".join(file.model_dump_json() for file in files).encode()).hexdigest()


def _check_paths(paths: Sequence[str]) -> None:
    """Each must stay inside the upload, and apart from the others on any file system."""
    for path in paths:
        parts = path.split("/")
        if (
            any(not part.strip(". ") or len(part.encode()) > _MAX_NAME_BYTES for part in parts)
            or any(PureWindowsPath(part).drive for part in parts)
            or any(character == "\\" or ord(character) < 32 for character in path)
            or len(parts) > _MAX_PARTS
        ):
            raise RefusalError(422, f"{path!r} is not a plain relative path. Rename the file.")
    folded = [PurePosixPath(unicodedata.normalize("NFC", path).casefold()) for path in paths]
    folders = {parent for path in folded for parent in path.parents}
    if len(set(folded) - folders) < len(paths):
        raise RefusalError(422, "Two of the files have the same path. Rename one.")
