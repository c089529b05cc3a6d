"""The recorder's folder.

2026-01-31/             a night's segments
2026-01-31.somnocam/    its result
trends.html
.somnocam-recorder/     the lock, each night's plan, the camera's certificate, and the decoded
                        minutes of an open night
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from os.path import lexists
from pathlib import Path, PureWindowsPath

import filelock

from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError, OutputError
from somnocam.formats.cards.days import noon_before
from somnocam.formats.video.header import read_video_header
from somnocam.formats.video.segment_files import list_segments, recorded_files, segment_start
from somnocam.storage.atomic import atomic_file, writing_to
from somnocam.storage.cache import clear_cache
from somnocam.storage.permissions import make_folder, set_permissions

_OWN_FOLDER = ".somnocam-recorder"


@dataclass(frozen=True)
class RecordedNight:
    """A night that the recorder has begun.

    Attributes
    ----------
    start
        Its offset from UTC names all of the segments, even if the clocks change.
    asked
        The schedule that it was begun with, in words.
    is_finished
        Whether its result has been written, or has been found to be impossible.
    """

    root: Path
    name: str
    start: datetime
    end: datetime
    asked: str
    is_finished: bool = False

    @property
    def video(self) -> Path:
        return self.root / self.name

    @property
    def result(self) -> Path:
        return self.root / f"{self.name}.somnocam"

    @property
    def decoded(self) -> Path:
        return self.root / _OWN_FOLDER / self.name

    @property
    def _plan(self) -> Path:
        return self.root / _OWN_FOLDER / f"{self.name}.json"

    def last_filmed(self) -> tuple[float, float] | None:
        """The Unix time at which its video ends, and that at which this was written."""
        for segment in list_segments(self.video)[::-1]:
            with suppress(InputError, OSError):
                length_s = read_video_header(segment).duration_s or 0
                return segment_start(segment).timestamp() + length_s, segment.stat().st_mtime
        return None

    def saved(self, *, is_finished: bool) -> "RecordedNight":
        times = {"start": self.start.isoformat(), "end": self.end.isoformat()}
        with atomic_file(self._plan) as draft:
            draft.write_text(json.dumps({**times, "asked": self.asked, "finished": is_finished}))
        if is_finished:
            shutil.rmtree(self.decoded, ignore_errors=True)
        else:
            with writing_to(self.video):
                make_folder(self.video)
        return replace(self, is_finished=is_finished)

    def delete_video(self) -> None:
        """Delete the video, and the stills that were decoded from it. Any other file stays."""
        with suppress(InputError, KeyError):
            clear_cache(_read_summary(self.result)["provenance"]["inputs"])
        with writing_to(self.video):
            for path in recorded_files(self.video):
                path.unlink(missing_ok=True)
        for draft in self.video.glob(".somnocam-*/draft.mkv"):  # from a crash while mending
            shutil.rmtree(draft.parent, ignore_errors=True)
        with suppress(OSError):
            self.video.rmdir()
        if not self.is_finished:
            self.saved(is_finished=True)

    def forget(self) -> None:
        """Remove a night that has no readable video. Any other keeps its plan, so as to expire."""
        if recorded_files(self.video):
            self.saved(is_finished=True)
            return
        shutil.rmtree(self.decoded, ignore_errors=True)
        with suppress(OSError):
            self._plan.unlink()
            self.video.rmdir()


@contextmanager
def lock_recorder_folder(root: Path) -> Iterator[None]:
    """Keep a second recorder out of a folder. The system frees the lock after a crash."""
    if root.exists() and not root.is_dir():
        raise OutputError(f"{root}: is a file. Give a folder for the nights.")
    refusal = (
        f"{root}: is being recorded into already. Stop the other recorder, or give each camera its "
        "own folder."
    )
    with _locked(root, refusal):
        yield


def certificate_folder(root: Path) -> Path:
    return root / _OWN_FOLDER / "certificates"


def has_recorded_video(result: Path) -> bool:
    """Return whether `delete_recorded_video` would delete anything."""
    night = _night_of(result)
    return night is not None and bool(recorded_files(night.video))


def delete_recorded_video(result: Path) -> None:
    """Delete the video that the recorder wrote for a result, before the result is deleted.

    Raises
    ------
    OutputError
        If the night is still being recorded, or its video cannot be deleted.
    """
    night = _night_of(result)
    if night is None:
        return
    if night.is_finished:
        night.delete_video()
        return
    refusal = f"The night {night.name} is still being recorded. Delete it once it has ended."
    with _locked(night.root, refusal):
        night.delete_video()


def read_recorded_nights(root: Path) -> list[RecordedNight]:
    """The nights that were begun in a folder, the latest last."""
    nights = []
    for path in (root / _OWN_FOLDER).glob("*.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            plan = json.loads(path.read_bytes())
            start, end = (datetime.fromisoformat(plan[key]) for key in ("start", "end"))
            nights.append(
                RecordedNight(root, path.stem, start, end, plan["asked"], plan["finished"])
            )
    return sorted(nights, key=lambda night: night.start.timestamp())


def new_recorded_night(root: Path, start: datetime, end: datetime, asked: str) -> RecordedNight:
    """It is named for its evening, as a night on a card is."""
    evening = f"{noon_before(start):%Y-%m-%d}"
    names = (f"{evening}_{number}" if number > 1 else evening for number in count(1))
    nights = (RecordedNight(root, name, start, end, asked) for name in names)
    return next(night for night in nights if not (lexists(night.video) or lexists(night.result)))


def _night_of(result: Path) -> RecordedNight | None:
    """Find the night whose own result this is, even if it was renamed or moved to a subfolder.

    A second result of a night's video is not its own, and neither is another recording's.
    """
    result = result.resolve()
    nights = [night for folder in result.parents for night in read_recorded_nights(folder)]
    if not nights:
        return None
    try:
        sources = _read_summary(result)["recording"]["sources"]
    except InputError:
        return next((night for night in nights if night.result == result), None)
    names = {PureWindowsPath(source).name for source in sources}
    for night in nights:
        may_be_own = night.result == result or not night.result.exists()
        if may_be_own and any(path.name in names for path in list_segments(night.video)):
            return night
    return None


def _read_summary(result: Path) -> Summary:
    """Results take seconds to import, which a recorder that starts after a crash cannot spare."""
    from somnocam.results.folder import read_summary

    return read_summary(result)


@contextmanager
def _locked(root: Path, refusal: str) -> Iterator[None]:
    path = root / _OWN_FOLDER / "lock"
    lock = filelock.FileLock(path, mode=0o600)
    with writing_to(root), suppress(filelock.Timeout):
        make_folder(path.parent)
        lock.acquire(timeout=2)
        set_permissions(path)
    if not lock.is_locked:
        raise OutputError(refusal)
    try:
        yield
    finally:
        lock.release()
