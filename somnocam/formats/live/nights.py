"""The recorder's folder.

2026-01-31/             a night's segments
2026-01-31.somnocam/    its result
trends.html
.somnocam-recorder/     the lock, each night's plan, and the decoded minutes of an open night
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from os.path import lexists
from pathlib import Path

import filelock

from somnocam.errors import InputError, OutputError
from somnocam.formats.atomic import new_file, writing_to
from somnocam.formats.cards.days import noon_before
from somnocam.formats.live.segments import list_segments, start_of
from somnocam.formats.video.header import read_header

_OWN_FOLDER = ".somnocam-recorder"


@dataclass(frozen=True)
class PlannedNight:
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
                length_s = read_header(segment).duration_s or 0
                return start_of(segment).timestamp() + length_s, segment.stat().st_mtime
        return None

    def saved(self, *, is_finished: bool) -> "PlannedNight":
        times = {"start": self.start.isoformat(), "end": self.end.isoformat()}
        with new_file(self._plan) as draft:
            draft.write_text(json.dumps({**times, "asked": self.asked, "finished": is_finished}))
        if is_finished:
            shutil.rmtree(self.decoded, ignore_errors=True)
        else:
            with writing_to(self.video):
                self.video.mkdir(exist_ok=True)
        return replace(self, is_finished=is_finished)

    def delete_video(self) -> None:
        """Any file that the recorder did not write stays."""
        with writing_to(self.video):
            for path in (*list_segments(self.video), *list_segments(self.video, unfinished=True)):
                path.unlink()
        with suppress(OSError):
            self.video.rmdir()

    def forget(self) -> None:
        """Remove a night in which nothing was filmed."""
        shutil.rmtree(self.decoded, ignore_errors=True)
        with suppress(OSError):
            self._plan.unlink()
            self.video.rmdir()


@contextmanager
def holding(root: Path) -> Iterator[None]:
    """Keep a second recorder out of a folder. The system frees the lock after a crash."""
    if root.exists() and not root.is_dir():
        raise OutputError(f"{root}: is a file. Give a folder for the nights.")
    with writing_to(root), suppress(filelock.Timeout):
        (root / _OWN_FOLDER).mkdir(mode=0o700, parents=True, exist_ok=True)
        (lock := filelock.FileLock(root / _OWN_FOLDER / "lock")).acquire(timeout=2)
    if not lock.is_locked:
        raise OutputError(
            f"{root}: is being recorded into already. Stop the other recorder, or give each "
            "camera its own folder."
        )
    try:
        yield
    finally:
        lock.release()


def read_nights(root: Path) -> list[PlannedNight]:
    """The nights that were begun in a folder, the latest last."""
    nights = []
    for path in (root / _OWN_FOLDER).glob("*.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            plan = json.loads(path.read_bytes())
            start, end = (datetime.fromisoformat(plan[key]) for key in ("start", "end"))
            nights.append(
                PlannedNight(root, path.stem, start, end, plan["asked"], plan["finished"])
            )
    return sorted(nights, key=lambda night: night.start.timestamp())


def new_night(root: Path, start: datetime, end: datetime, asked: str) -> PlannedNight:
    """It is named for its evening, as a night on a card is."""
    evening = f"{noon_before(start):%Y-%m-%d}"
    names = (f"{evening}_{number}" if number > 1 else evening for number in count(1))
    nights = (PlannedNight(root, name, start, end, asked) for name in names)
    return next(night for night in nights if not (lexists(night.video) or lexists(night.result)))
