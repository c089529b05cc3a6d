"""The results in the served folder, whoever wrote them."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from threading import Lock, RLock
from typing import NamedTuple

from somnocam.errors import InputError
from somnocam.formats.result.folder import (
    MAPS,
    OWN_FILES,
    REVIEWS,
    SIGNALS,
    SUMMARY,
    load,
    read_scored,
    read_summary,
)
from somnocam.pipelines.review.book import Book
from somnocam.pipelines.verdicts import refresh_report, review_evidence, verdict_of
from somnocam.schema.summary import ReviewTotals, Summary
from somnocam.service.refusal import RefusalError
from somnocam.service.tokens import OWNER
from somnocam.verdict.evidence import Evidence, stored_evidence
from somnocam.verdict.weighing import Verdict, weigh

MAX_DEPTH = 4
_OPEN_BOOKS = 24

Stamp = tuple[tuple[int, int] | None, ...]


class Overview(NamedTuple):
    """What the list needs of a result. `totals` are by annotator."""

    summary: Summary
    evidence: list[Evidence]
    totals: dict[str, ReviewTotals]
    finished: list[str]

    def verdict(self, who: str) -> Verdict:
        """Weigh the evidence that this person may see.

        Others' reviews stay hidden until one's own and another are finished. The owner sees them
        all, and is shown a graver one even while making a review of their own.
        """
        if who == OWNER:
            whole, blind = weigh(self.evidence), self._by([who])
            is_reviewing = who in self.totals and who not in self.finished
            return blind if is_reviewing and whole.grade <= blind.grade else whole
        return self._by(self.finished if who in self.finished else [who])

    def _by(self, annotators: list[str]) -> Verdict:
        return weigh(each for each in self.evidence if set(each.by) <= set(annotators))


class Library:
    """Clients name a result by an id, never by a path, and links out of the folder are ignored."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._folders: dict[str, Path] = {}
        self._overviews: dict[str, tuple[Stamp, Overview]] = {}
        self._reported: dict[str, Verdict] = {}
        self._books = OrderedDict[str, tuple[Stamp, Book]]()
        self._lock, self._locks = Lock(), dict[str, RLock]()

    def id_of(self, folder: Path) -> str:
        """Letters only: in the path of an upload, digits could be taken for its date."""
        digest = hashlib.sha256(os.fsencode(folder.relative_to(self.root).as_posix())).digest()
        return "".join("abcdefghijklmnop"[byte % 16] for byte in digest[:16])

    def scan(self) -> dict[str, Path]:
        self._folders = {self.id_of(folder): folder for folder in self._results()}
        return self._folders

    def find(self, recording: str) -> Path | None:
        known = self._folders.get(recording)
        return known if known and self._is_result(known) else self.scan().get(recording)

    def folder(self, recording: str) -> Path:
        if (folder := self.find(recording)) is None:
            raise RefusalError(404, "There is no such result. It may have been deleted.")
        return folder

    def lock(self, recording: str) -> RLock:
        """Hold it from opening a book until an action is saved, so that none is saved past it."""
        self.folder(recording)
        with self._lock:
            return self._locks.setdefault(recording, RLock())

    def book(self, recording: str) -> Book:
        """A result with its reviews. It is opened again if anything else has changed either."""
        with self.lock(recording):
            stamp = _stamp(folder := self.folder(recording))
            kept, book = self._books.get(recording, ((), None))
            if book is None or kept != stamp:
                book = Book(load(folder))
                self._reported.pop(recording, None)
            self._keep(recording, stamp, book)
            return book

    def saved(self, recording: str, book: Book) -> None:
        """Note that the log has grown by this book's own doing, and update the report's verdict."""
        if (kept := self._books.get(recording)) and book.night.path:
            self._keep(recording, (kept[0][0], _stamp(book.night.path)[1]), book)
        verdict = weigh(self.overview(recording).evidence)
        if self._reported.get(recording) != verdict:
            refresh_report(book.night, verdict)
            self._reported[recording] = verdict

    def overview(self, recording: str) -> Overview:
        stamp = _stamp(folder := self.folder(recording))
        if self._overviews.get(recording, [()])[0] != stamp:
            self._overviews[recording] = stamp, self._read_overview(recording, folder)
        return self._overviews[recording][1]

    def verdict(self, recording: str, who: str) -> Verdict:
        """Return the verdict that this person may see, even if the reviews cannot be read."""
        try:
            return self.overview(recording).verdict(who)
        except InputError:
            return verdict_of(load(self.folder(recording)))

    def _read_overview(self, recording: str, folder: Path) -> Overview:
        if not (folder / REVIEWS).exists():
            summary = read_summary(folder)
            return Overview(summary, stored_evidence(summary, read_scored(folder)), {}, [])
        with self.lock(recording):
            night = (book := self.book(recording)).night
            by_annotator = {who: book.totals(who) for who in book.reviews}
            evidence = [*stored_evidence(night.summary, night.scored), *review_evidence(book)]
            return Overview(night.summary, evidence, by_annotator, book.finished)

    def _keep(self, recording: str, stamp: Stamp, book: Book) -> None:
        with self._lock:
            self._books[recording] = stamp, book
            self._books.move_to_end(recording)
            if len(self._books) > _OPEN_BOOKS:
                self._books.popitem(last=False)

    def _results(self) -> Iterator[Path]:
        for parent, folders, files in os.walk(self.root):
            depth = len(Path(parent).relative_to(self.root).parts)
            folders[:] = [name for name in folders if depth < MAX_DEPTH and name[0] != "."]
            if SUMMARY in files and self._is_result(Path(parent)):
                yield Path(parent)

    def _is_result(self, folder: Path) -> bool:
        try:
            with os.scandir(folder) as entries:
                links = {entry.name: entry.is_symlink() for entry in entries}
        except OSError:
            return False
        places = [folder, *(folder / name for name in links if links[name] and name in OWN_FILES)]
        is_inside = all(place.resolve().is_relative_to(self.root) for place in places)
        return is_inside and SUMMARY in links and (MAPS in links or SIGNALS in links)


def _stamp(folder: Path) -> Stamp:
    def of(path: Path) -> tuple[int, int] | None:
        try:
            return (status := path.stat()).st_mtime_ns, status.st_size
        except OSError:
            return None

    return of(folder / SUMMARY), of(folder / REVIEWS)
