"""The results in the served folder, whoever wrote them."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from threading import Lock, RLock, Thread

from somnocam.errors import InputError, SomnocamError
from somnocam.pipelines.page_updates import update_pages
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.folder import MAPS, OWN_FILES, SIGNALS, SUMMARY, load_result
from somnocam.service.database import Database
from somnocam.service.overviews import OverviewCache, ResultOverview, Stamp, stamp_of
from somnocam.service.refusal import RefusalError
from somnocam.verdict.weighing import Verdict, weigh_evidence

MAX_DEPTH = 4
_OPEN_BOOKS = 24
_READ_AHEAD_S = 5


class ResultLibrary:
    """Clients name a result by an id, never by a path, and links out of the folder are ignored."""

    def __init__(self, root: Path, database: Database) -> None:
        self.root = root
        self._overviews = OverviewCache(database)
        self._folders: dict[str, Path] = {}
        self._reported: dict[str, Verdict] = {}
        self._books = OrderedDict[str, tuple[Stamp, ReviewLog]]()
        self._lock = Lock()
        self._listing = Lock()
        self._locks: dict[str, RLock] = {}
        self._place = lru_cache(100_000)(self._id_and_folder)

    def id_of(self, folder: Path) -> str:
        """Letters only: in the path of an upload, digits could be taken for its date."""
        digest = hashlib.sha256(os.fsencode(folder.relative_to(self.root).as_posix())).digest()
        return "".join("abcdefghijklmnop"[byte % 16] for byte in digest[:16])

    def scan(self) -> dict[str, Path]:
        self._folders = dict(map(self._place, self._results(str(self.root), 0)))
        return self._folders

    def overviews(self) -> dict[str, tuple[Path, ResultOverview | SomnocamError]]:
        """Return every result's folder, with its overview or the reason why it has none."""
        with self._listing:
            found = {each: (at, self.attempt(each, at)) for each, at in self.scan().items()}
            self._overviews.save(found.keys())
        return found

    def read_ahead(self) -> None:
        """Make the first list quick. Whatever takes longer goes on after the service starts."""
        reader = Thread(target=self.overviews, daemon=True)
        reader.start()
        reader.join(_READ_AHEAD_S)

    def find(self, recording: str) -> Path | None:
        known = self._folders.get(recording)
        return known if known and self._is_result(known) else self.scan().get(recording)

    def folder(self, recording: str) -> Path:
        folder = self.find(recording)
        if folder is None:
            raise RefusalError(404, "There is no such result. It may have been renamed or deleted.")
        return folder

    def lock(self, recording: str) -> RLock:
        """Hold it from opening a book until an action is saved, so that none is saved past it."""
        self.folder(recording)
        with self._lock:
            return self._locks.setdefault(recording, RLock())

    def book(self, recording: str) -> ReviewLog:
        """A result with its reviews. It is opened again if anything else has changed either."""
        with self.lock(recording):
            folder = self.folder(recording)
            stamp = stamp_of(folder)
            kept, book = self._books.get(recording, ((), None))
            if book is None or kept != stamp:
                book = ReviewLog(load_result(folder))
                self._reported.pop(recording, None)
            self._keep(recording, stamp, book)
            return book

    def saved(self, recording: str, book: ReviewLog) -> None:
        """Note that the log has grown by this book's own doing, and renew the night's pages."""
        kept = self._books.get(recording)
        if kept and book.night.path:
            self._keep(recording, (kept[0][0], stamp_of(book.night.path)[1]), book)
        verdict = weigh_evidence(self.overview(recording).evidence)
        if self._reported.get(recording) != verdict:
            update_pages(self.book(recording).night, verdict)  # it may have been analysed again
            self._reported[recording] = verdict

    def overview(self, recording: str) -> ResultOverview:
        found = self.attempt(recording, self.folder(recording))
        if isinstance(found, SomnocamError):
            raise found
        return found

    def attempt(self, recording: str, folder: Path) -> ResultOverview | SomnocamError:
        try:
            return self._overviews.get(recording, folder, lambda: self.book(recording))
        except (InputError, RefusalError) as error:
            return error
        except (OSError, LookupError, TypeError, ValueError):
            return InputError(f"Its {SUMMARY} is damaged. Analyse it again.")

    def verdict(self, recording: str, who: str) -> Verdict:
        """Return the verdict that this person may see, even if the reviews cannot be read."""
        try:
            return self.overview(recording).verdict(who)
        except InputError:
            return verdict_of(load_result(self.folder(recording)))

    def _keep(self, recording: str, stamp: Stamp, book: ReviewLog) -> None:
        with self._lock:
            self._books[recording] = stamp, book
            self._books.move_to_end(recording)
            if len(self._books) > _OPEN_BOOKS:
                self._books.popitem(last=False)

    def _id_and_folder(self, name: str) -> tuple[str, Path]:
        folder = Path(name)
        return self.id_of(folder), folder

    def _results(self, folder: str, depth: int) -> Iterator[str]:
        """Walk by names, since making a `Path` of each file would take longer than the disk."""
        entries = _entries(folder)
        if self._holds_result(entries):
            yield folder
        for name, entry in entries.items() if depth < MAX_DEPTH else ():
            if name[0] != "." and entry.is_dir(follow_symlinks=False):
                yield from self._results(entry.path, depth + 1)

    def _is_result(self, folder: Path) -> bool:
        return self._is_inside(folder) and self._holds_result(_entries(folder))

    def _holds_result(self, entries: dict[str, os.DirEntry[str]]) -> bool:
        own = (entries[name] for name in OWN_FILES if name in entries)
        return (
            SUMMARY in entries
            and (MAPS in entries or SIGNALS in entries)
            and all(self._is_inside(Path(entry.path)) for entry in own if entry.is_symlink())
        )

    def _is_inside(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self.root)


def _entries(folder: str | Path) -> dict[str, os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return {entry.name: entry for entry in entries}
    return {}
