"""The folders whose recordings may be analysed where they lie."""

import os
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.file_names import natural_order
from somnocam.formats.scoring.domino import with_companions
from somnocam.service.database import Database
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import MAX_FILES
from somnocam.service.schemas.studies import ArchiveEntry


class Archive:
    """The folders that were given to --archive, and which of their files each recording has.

    A client's path begins with the name of one of the `roots`. Nothing in them is ever written.
    Symbolic links are followed only while they stay inside, and that is checked at every use.
    """

    def __init__(self, folders: Sequence[Path], database: Database) -> None:
        self.roots: dict[str, Path] = {}
        self._database = database
        for folder in folders:
            root = folder.resolve()
            if not root.is_dir():
                raise InputError(f"{folder}: is not a folder. Check the path given to --archive.")
            name = root.name.lstrip(".") or "archive"
            names = (f"{name}-{number}" if number > 1 else name for number in count(1))
            free_name = next(each for each in names if each not in self.roots)
            self.roots[free_name] = root

    def entries(self, name: str) -> list[ArchiveEntry]:
        """Return what a folder holds, with its folders first. The top one has the empty name."""
        if not name:
            return [ArchiveEntry(path=each, size=None) for each in self.roots]
        entries = []
        try:
            for path in sorted(self.find(name).iterdir(), key=natural_order):
                if _is_shown(path.name) and self._is_inside(path) and path.exists():
                    size = None if path.is_dir() else path.stat().st_size
                    entries.append(ArchiveEntry(path=f"{name}/{path.name}", size=size))
        except OSError as error:
            raise RefusalError(404, f"{name} cannot be listed ({error.strerror}).") from error
        return sorted(entries, key=lambda entry: entry.size is not None)

    def find(self, name: str) -> Path:
        """Return the path on the server for a client's path, and refuse one that leads outside."""
        top, *below = name.split("/")
        if not self.roots:
            raise RefusalError(403, "The service has no archive. Start it with --archive FOLDER.")
        if top not in self.roots or not all(_is_plain_name(part) for part in below):
            raise RefusalError(403, "That path is not inside the archive.")
        path = self.roots[top].joinpath(*below)
        self._refuse_outside(path, name)
        return path

    def link(self, recording: str, names: Sequence[str]) -> None:
        """Make files and folders of the archive a part of a recording."""
        for name in names:
            if not os.path.exists(self.find(name)):  # noqa: PTH110 (Path raises on an odd name)
                raise RefusalError(404, f"{name} is not in the archive. It may have been moved.")
            self._database.run("REPLACE INTO links VALUES (?, ?)", recording, name)
        self.check(recording)

    def unlink(self, recording: str) -> None:
        """Forget which files of the archive a recording has."""
        self._database.run("DELETE FROM links WHERE recording = ?", recording)

    def links(self, recording: str) -> list[str]:
        """Return the client's paths that were chosen for a recording, in that order."""
        statement = "SELECT path FROM links WHERE recording = ? ORDER BY rowid"
        return [row[0] for row in self._database.run(statement, recording)]

    def paths(self, recording: str) -> dict[str, Path]:
        """Return a recording's files by name. A folder stands for all that is in it now."""
        found: dict[str, Path] = {}
        for link in self.links(recording):
            for name, path in self._files_of(link):
                if len(found) == MAX_FILES:
                    message = f"That is over {MAX_FILES:,} files. Choose one night's."
                    raise RefusalError(413, message)
                found[name] = path
        return found

    def check(self, recording: str) -> None:
        """Refuse to go on if any of a recording's files has been turned into a link outward."""
        self.paths(recording)

    def _files_of(self, name: str) -> Iterator[tuple[str, Path]]:
        """Yield the client's path and the server's of each file that a chosen path stands for."""
        path = self.find(name)
        if path.is_dir():
            return self._files_in_folder(path, name)
        return self._file_with_companions(path, name)

    def _file_with_companions(self, file: Path, name: str) -> Iterator[tuple[str, Path]]:
        if file.suffix.casefold() in (".txt", ".tsv"):  # Reading it also opens its sidecar.
            self._refuse_outside(file.with_suffix(".json"), f"{file.stem}.json")
        folder_name = name.rpartition("/")[0]
        for path in with_companions([file]):
            own_name = f"{folder_name}/{path.name}"
            self._refuse_outside(path, own_name)
            yield own_name, path

    def _files_in_folder(self, top: Path, name: str) -> Iterator[tuple[str, Path]]:
        """Yield the files at any depth. A link to a folder is yielded like one, and not entered."""
        for parent, folders, files in os.walk(top):
            folders[:] = sorted(folder for folder in folders if _is_shown(folder))
            linked = [folder for folder in folders if Path(parent, folder).is_symlink()]
            for file in sorted(files) + linked:
                path = Path(parent, file)
                own_name = f"{name}/{path.relative_to(top).as_posix()}"
                if path.is_symlink():
                    self._refuse_outside(path, own_name)
                if _is_shown(file):
                    yield own_name, path

    def _refuse_outside(self, path: Path, name: str) -> None:
        if not self._is_inside(path):
            raise RefusalError(403, f"{name} is a link that leads out of the archive.")

    def _is_inside(self, path: Path) -> bool:
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(root) for root in self.roots.values())


def _is_plain_name(name: str) -> bool:
    """Return whether a part of a path is neither empty nor hidden, and is only one part."""
    return bool(name) and not name.startswith(".") and "\\" not in name and "\0" not in name


def _is_shown(name: str) -> bool:
    return not name.startswith(".") and not name.endswith(".somnocam")
