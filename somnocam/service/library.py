"""The results in the served folder, whoever wrote them."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from threading import Lock, RLock, Thread
from typing import NamedTuple

from somnocam.errors import InputError, SomnocamError
from somnocam.pipelines.page_updates import update_pages, update_report
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.folder import MAPS, OWN_FILES, SIGNALS, SUMMARY, load_result
from somnocam.service.blinding import review_for
from somnocam.service.database import Database
from somnocam.service.overviews import OverviewCache, ResultOverview, ResultStamp, read_stamp
from somnocam.service.refusal import RefusalError
from somnocam.verdict.weighing import Verdict

MAX_DEPTH = 4  # of a result's folder below the served one
_MAX_OPEN_LOGS = 24
_READ_AHEAD_S = 5


class FoundResult(NamedTuple):
    """A result's folder, with its overview or the error that reading it gave."""

    folder: Path
    overview: ResultOverview | SomnocamError


class _OpenLog(NamedTuple):
    stamp: ResultStamp
    log: ReviewLog


class ResultLibrary:
    """Finds the results, and keeps the latest used ones open with their reviews.

    Clients name a result by an id, never by a path, and links out of the folder are ignored.
    """

    def __init__(self, root: Path, database: Database) -> None:
        self.root = root
        self._overviews = OverviewCache(database)
        self._folders: dict[str, Path] = {}
        self._verdicts_on_pages: dict[str, Verdict] = {}
        self._open_logs: OrderedDict[str, _OpenLog] = OrderedDict()
        self._result_locks: dict[str, RLock] = {}
        self._tables_lock = Lock()  # for `_open_logs` and `_result_locks`
        self._listing_lock = Lock()
        self._cached_id_and_folder = lru_cache(100_000)(self._id_and_folder)

    def id_of(self, folder: Path) -> str:
        """Return the id of a result's folder, which is a hash of its path.

        It has only letters, because in the path of an upload digits could be taken for a date.
        """
        relative = folder.relative_to(self.root).as_posix()
        digest = hashlib.sha256(os.fsencode(relative)).digest()
        return "".join("abcdefghijklmnop"[byte % 16] for byte in digest[:16])

    def scan(self) -> dict[str, Path]:
        """Look through the served folder, and return each result's folder by its id."""
        names = self._walk_results(str(self.root), 0)
        self._folders = dict(map(self._cached_id_and_folder, names))
        return self._folders

    def overviews(self) -> dict[str, FoundResult]:
        """Return every result with its overview, by id."""
        with self._listing_lock:
            found = {
                recording: self.read_result(recording, folder)
                for recording, folder in self.scan().items()
            }
            self._overviews.save(found.keys())
        return found

    def read_ahead(self) -> None:
        """Read the overviews, so that the first list is quick.

        After `_READ_AHEAD_S` it returns, and the rest is read while the service runs.
        """
        reader = Thread(target=self.overviews, daemon=True)
        reader.start()
        reader.join(_READ_AHEAD_S)

    def find(self, recording: str) -> Path | None:
        """Return the folder of a recording's result, or None if it has none."""
        known = self._folders.get(recording)
        if known and self._is_result(known):
            return known
        return self.scan().get(recording)

    def folder(self, recording: str) -> Path:
        """Return the folder of a recording's result, or refuse with 404."""
        folder = self.find(recording)
        if folder is None:
            raise RefusalError(404, "There is no such result. It may have been renamed or deleted.")
        return folder

    def lock(self, recording: str) -> RLock:
        """Return a result's lock, or refuse with 404.

        Hold it from getting the review log until an action is saved, so that no action is saved
        to a log that has been opened again meanwhile.
        """
        self.folder(recording)
        with self._tables_lock:
            return self._result_locks.setdefault(recording, RLock())

    def review_log(self, recording: str) -> ReviewLog:
        """Return a result with its reviews. It is read again if another program changed either."""
        with self.lock(recording):
            folder = self.folder(recording)
            stamp = read_stamp(folder)
            opened = self._open_logs.get(recording)
            if opened is None or opened.stamp != stamp:
                opened = _OpenLog(stamp, ReviewLog(load_result(folder)))
                self._verdicts_on_pages.pop(recording, None)
            self._keep_open(recording, opened)
            return opened.log

    def note_saved_action(self, recording: str, log: ReviewLog) -> None:
        """Note that the file has grown through this `log`, and update the night's pages."""
        opened = self._open_logs.get(recording)
        if opened and log.night.path:
            stamp = opened.stamp._replace(reviews=read_stamp(log.night.path).reviews)
            self._keep_open(recording, _OpenLog(stamp, log))
        verdict = self.overview(recording).verdict
        log = self.review_log(recording)  # The night may have been analysed again.
        if self._verdicts_on_pages.get(recording) == verdict:
            update_report(log.night, verdict, log)  # An event may have changed its type.
        else:
            update_pages(log.night, verdict, log)
            self._verdicts_on_pages[recording] = verdict

    def overview(self, recording: str) -> ResultOverview:
        """Return a result's overview, or raise the error that reading it gives."""
        overview = self.read_result(recording, self.folder(recording)).overview
        if isinstance(overview, SomnocamError):
            raise overview
        return overview

    def read_result(self, recording: str, folder: Path) -> FoundResult:
        """Return a result with its overview. A damaged one has an error in place of that."""
        try:
            overview = self._overviews.get(recording, folder, lambda: self.review_log(recording))
        except (InputError, RefusalError) as error:
            return FoundResult(folder, error)
        except (OSError, LookupError, TypeError, ValueError):
            return FoundResult(folder, InputError(f"Its {SUMMARY} is damaged. Analyse it again."))
        return FoundResult(folder, overview)

    def verdict(self, recording: str, who: str) -> Verdict:
        """Return the verdict that this person may see, even if the reviews cannot be read."""
        try:
            return self.overview(recording).verdict_for(who)
        except InputError:
            return verdict_of(load_result(self.folder(recording)))

    def review(self, recording: str, who: str) -> ReviewInUse | None:
        """Return the review in use as this person may see it, or None if none can be read."""
        try:
            return review_for(self.review_log(recording), who)
        except InputError:
            return None

    def _keep_open(self, recording: str, opened: _OpenLog) -> None:
        with self._tables_lock:
            self._open_logs[recording] = opened
            self._open_logs.move_to_end(recording)
            if len(self._open_logs) > _MAX_OPEN_LOGS:
                self._open_logs.popitem(last=False)

    def _id_and_folder(self, name: str) -> tuple[str, Path]:
        folder = Path(name)
        return self.id_of(folder), folder

    def _walk_results(self, folder: str, depth: int) -> Iterator[str]:
        """Yield the results in and below a folder, but not in hidden or linked folders.

        It works on strings, since making a `Path` of each file would take longer than the disk.
        """
        entries = _list_folder(folder)
        if self._holds_result(entries):
            yield folder
        if depth == MAX_DEPTH:
            return
        for name, entry in entries.items():
            if not name.startswith(".") and entry.is_dir(follow_symlinks=False):
                yield from self._walk_results(entry.path, depth + 1)

    def _is_result(self, folder: Path) -> bool:
        return self._is_inside(folder) and self._holds_result(_list_folder(folder))

    def _holds_result(self, entries: dict[str, os.DirEntry[str]]) -> bool:
        """Return whether a folder's entries are a result, none of whose files links outward."""
        has_data = MAPS in entries or SIGNALS in entries
        if SUMMARY not in entries or not has_data:
            return False
        own = [entries[name] for name in OWN_FILES if name in entries]
        return all(self._is_inside(Path(entry.path)) for entry in own if entry.is_symlink())

    def _is_inside(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self.root)


def _list_folder(folder: str | Path) -> dict[str, os.DirEntry[str]]:
    """Return a folder's entries by name, or none if it cannot be read."""
    with suppress(OSError), os.scandir(folder) as entries:
        return {entry.name: entry for entry in entries}
    return {}
