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
    """A client's path begins with the name of one of the `roots`. Nothing here is ever written.

    Links are followed only while they stay inside, and that is checked again at every use.
    """

    def __init__(self, folders: Sequence[Path], database: Database) -> None:
        self.roots, self._database = dict[str, Path](), database
        for folder in folders:
            if not (root := folder.resolve()).is_dir():
                raise InputError(f"{folder}: is not a folder. Check the path given to --archive.")
            name = root.name.lstrip(".") or "archive"
            names = (f"{name}-{number}" if number > 1 else name for number in count(1))
            self.roots[next(each for each in names if each not in self.roots)] = root

    def entries(self, name: str) -> list[ArchiveEntry]:
        """List a folder, with its folders first. The top one has the empty name."""
        if not name:
            return [ArchiveEntry(path=each, size=None) for each in self.roots]
        try:
            paths = sorted(self.find(name).iterdir(), key=natural_order)
            entries = [
                ArchiveEntry(path=f"{name}/{p.name}", size=None if p.is_dir() else p.stat().st_size)
                for p in paths
                if _is_shown(p.name) and self._is_inside(p) and p.exists()
            ]
        except OSError as error:
            raise RefusalError(404, f"{name} cannot be listed ({error.strerror}).") from error
        return sorted(entries, key=lambda entry: entry.size is not None)

    def find(self, name: str) -> Path:
        top, *below = name.split("/")
        if not self.roots:
            raise RefusalError(403, "The service has no archive. Start it with --archive FOLDER.")
        is_plain = all(part and part[0] != "." and not set(part) & set("\\\0") for part in below)
        if not (is_plain and top in self.roots):
            raise RefusalError(403, "That path is not inside the archive.")
        self._refuse_outside(path := self.roots[top].joinpath(*below), name)
        return path

    def link(self, recording: str, names: Sequence[str]) -> None:
        for name in names:
            if not os.path.exists(self.find(name)):  # noqa: PTH110 (Path raises on an odd name)
                raise RefusalError(404, f"{name} is not in the archive. It may have been moved.")
            self._database.run("REPLACE INTO links VALUES (?, ?)", recording, name)
        self.check(recording)

    def unlink(self, recording: str) -> None:
        self._database.run("DELETE FROM links WHERE recording = ?", recording)

    def links(self, recording: str) -> list[str]:
        statement = "SELECT path FROM links WHERE recording = ? ORDER BY rowid"
        return [row[0] for row in self._database.run(statement, recording)]

    def paths(self, recording: str) -> dict[str, Path]:
        """Return a recording's files by name. A folder stands for all that is in it now."""
        found: dict[str, Path] = {}
        for name, path in (pair for link in self.links(recording) for pair in self._files(link)):
            if len(found) == MAX_FILES:
                raise RefusalError(413, f"That is over {MAX_FILES:,} files. Choose one night's.")
            found[name] = path
        return found

    def check(self, recording: str) -> None:
        """Refuse to go on if any of a recording's files has been turned into a link outward."""
        self.paths(recording)

    def _files(self, name: str) -> Iterator[tuple[str, Path]]:
        top = self.find(name)
        if not top.is_dir():
            if top.suffix.casefold() in (".txt", ".tsv"):  # reading it also opens its sidecar
                self._refuse_outside(top.with_suffix(".json"), f"{top.stem}.json")
            for path in with_companions([top]):
                own = f"{name.rpartition('/')[0]}/{path.name}"
                self._refuse_outside(path, own)
                yield own, path
            return
        for parent, folders, files in os.walk(top):
            folders[:] = sorted(filter(_is_shown, folders))
            linked = (each for each in folders if Path(parent, each).is_symlink())
            for path in (Path(parent, each) for each in (*sorted(files), *linked)):
                own = f"{name}/{path.relative_to(top).as_posix()}"
                if path.is_symlink():
                    self._refuse_outside(path, own)
                if _is_shown(path.name):
                    yield own, path

    def _refuse_outside(self, path: Path, name: str) -> None:
        if not self._is_inside(path):
            raise RefusalError(403, f"{name} is a link that leads out of the archive.")

    def _is_inside(self, path: Path) -> bool:
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(root) for root in self.roots.values())


def _is_shown(name: str) -> bool:
    return not name.startswith(".") and not name.endswith(".somnocam")
