"""Read and write a result's `reviews.jsonl`: lines of JSON that are only ever added to.

An action's line has `format_version`, `id`, `at` (UTC), `who`, `op`, `timeline`, `key`, and the
`mark` that the key holds afterwards, with the detected event as its `origin`. For an added mark,
`replaces` is the key of the event that it was chosen to replace, and `analysis` identifies the
events that were detected at that time.

An action on several marks has a line for each, with the same `group`, and counts only if all of
them are there: `part` is `[2, 60]` in the second of 60.

A line whose `op` is `timeline` says where each file of the recording, the PSG and the oximeter lay
on the result's clock. A mark's seconds count on its line's `mark_timeline`, or else on its
`timeline`, so they may differ from those of the current result. An export has the current ones.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter, with_config

from somnocam.errors import InputError
from somnocam.results.folder import REVIEWS
from somnocam.results.timeline import AnalysisTimeline
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import set_permissions

FORMAT_VERSION = 2
_TORN_LINE_ENDING = b" (never saved)"  # closes a line that a crash cut short
_WRITTEN_EVEN_IF_EMPTY = ("id", "at", "who", "op", "key", "mark")


class DetectedSpan(NamedTuple):
    """An event as the detector gave it when it was reviewed."""

    onset_s: float
    duration_s: float
    type: str

    @property
    def end_s(self) -> float:
        """The time at which it ends."""
        return self.onset_s + self.duration_s


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Mark:
    """What an annotator says of a span. `verdict` is "accepted", "rejected" or "pending".

    It is complete in itself, so it keeps its meaning when the night is analysed again.

    Attributes
    ----------
    origin
        The detected event that it is about, or None if it was added.
    replaces, analysis
        For an added mark, the key of the event that it was chosen to replace, if any, and a digest
        of the detected events among which that was chosen.
    timeline
        The id of the timeline on which its seconds count.
    """

    onset_s: float
    duration_s: float
    type: str
    verdict: str = "accepted"
    note: str = ""
    origin: DetectedSpan | None = None
    replaces: str | None = None
    analysis: str | None = None
    timeline: str | None = None

    @property
    def end_s(self) -> float:
        """The time at which it ends."""
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class LoggedAction:
    """One line of the log. `mark` is what `key` holds afterwards, if anything.

    Lines with the same `group` were made by one command, and are undone together. `timeline` is
    the id of the timeline that the annotator saw. Format 1 did not record it.
    """

    id: str
    at: str
    who: str
    op: str
    key: str | None
    mark: Mark | None
    group: str | None = None
    timeline: str | None = None
    format_version: int = FORMAT_VERSION

    def as_json(self) -> dict[str, Any]:
        """Return the line as the file holds it."""
        record = {"format_version": self.format_version, **asdict(self)}
        if self.mark:
            mark = record["mark"]
            mark["origin"] = self.mark.origin._asdict() if self.mark.origin else None
            record["replaces"] = mark.pop("replaces")
            record["analysis"] = mark.pop("analysis")
            mark_timeline = mark.pop("timeline")
            if mark_timeline != self.timeline:
                record["mark_timeline"] = mark_timeline
        return {
            key: value for key, value in record.items() if value or key in _WRITTEN_EVEN_IF_EMPTY
        }


@dataclass(frozen=True)
class TimelineRecord:
    """A line of the log that says what the seconds of its marks mean.

    Attributes
    ----------
    holds_format_1
        Whether the actions of format 1 were made on this timeline.
    new_identities
        The identity that a file has now, by the one that it had before it grew or was identified.
    """

    timeline: AnalysisTimeline
    holds_format_1: bool = False
    new_identities: dict[str, str] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """Return the line as the file holds it."""
        return {"format_version": FORMAT_VERSION, "op": "timeline", **asdict(self)}


@dataclass
class LogContents:
    """The two kinds of line in a log, each in the order in which they were written."""

    actions: list[LoggedAction] = field(default_factory=list)
    timelines: list[TimelineRecord] = field(default_factory=list)


_ACTION_ADAPTER = TypeAdapter(LoggedAction)
_TIMELINE_ADAPTER = TypeAdapter(TimelineRecord)


def append_to_log(
    folder: Path, timeline: TimelineRecord | None, actions: Sequence[LoggedAction] = ()
) -> None:
    """Save a timeline and the lines of one command. If it raises, none of them was saved.

    The lines are numbered, so that a reader can leave out a command that a crash cut short.
    """
    records = [action.as_json() for action in actions]
    if len(records) > 1:
        for number, record in enumerate(records, 1):
            record["part"] = [number, len(records)]
    if timeline:
        records.insert(0, timeline.as_json())
    lines = "".join(json.dumps(record, allow_nan=False) + "\n" for record in records)
    path = folder / REVIEWS
    with writing_to(path), FileIO(path, "a+", opener=_open_privately) as file:
        is_new = file.seek(0, os.SEEK_END) == 0
        if is_new:
            set_permissions(path)
        _append_or_roll_back(file, _end_of_last_line(file) + lines.encode())


def read_log(folder: Path) -> LogContents:
    """Return the timelines in a result's log, and the actions that were saved whole.

    Raises
    ------
    InputError
        If the log cannot be opened, has a damaged line, or is of a later format.
    """
    path = folder / REVIEWS
    log = LogContents()
    command: list[LoggedAction] = []
    for number, line in enumerate(_read_lines(path), 1):
        if not line or line.endswith(_TORN_LINE_ENDING.strip()):
            continue
        try:
            record = json.loads(line)
            if record["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: was written by a later somnocam. Upgrade to open it.")
            if record["op"] == "timeline":
                log.timelines.append(_TIMELINE_ADAPTER.validate_python(record))
                continue
            part, part_count = record.get("part", (1, 1))
            if part == 1:
                command = []
            command.append(_parse_action(record))
            if len(command) == part == part_count:
                log.actions += command
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}, line {number}: is damaged. Restore the file, or remove that line."
            ) from error
    return log


def _read_lines(path: Path) -> list[bytes]:
    """Return a log's lines, less a last one that a crash cut short. A missing log has none."""
    try:
        lines = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}).") from error
    if not _is_whole_line(lines[-1]):  # an editor may have removed the newline of a whole one
        lines.pop()
    return [line.strip() for line in lines]


def _parse_action(record: dict[str, Any]) -> LoggedAction:
    """Validate an action's line. Three fields of its mark are stored beside the mark."""
    mark = record["mark"]
    if mark:
        mark = {
            **mark,
            "origin": mark["origin"],  # required, or a damaged mark would pass for an added one
            "replaces": record.get("replaces"),
            "analysis": record.get("analysis"),
            "timeline": record.get("mark_timeline", record.get("timeline")),
        }
    return _ACTION_ADAPTER.validate_python(record | {"mark": mark})


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _end_of_last_line(file: FileIO) -> bytes:
    """Return what must be written before a new line can begin."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 1, 0))
    if file.read(1) in (b"", b"\n"):
        return b""
    file.seek(0)
    last_line = file.readall().rpartition(b"\n")[2]
    return b"\n" if _is_whole_line(last_line) else _TORN_LINE_ENDING + b"\n"


def _append_or_roll_back(file: FileIO, content: bytes) -> None:
    """Write bytes through to the disk. If that fails, take back those that were written."""
    size = file.seek(0, os.SEEK_END)
    written = 0
    try:
        while written < len(content):
            written += file.write(content[written:])
        os.fsync(file.fileno())
    except OSError:
        with suppress(OSError):
            if file.seek(0, os.SEEK_END) == size + written:  # nobody else has added to it
                file.truncate(size)
        raise


def _is_whole_line(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False
