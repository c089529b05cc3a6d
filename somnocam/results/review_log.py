"""A result's reviews: a file of JSON lines that is only ever added to."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from somnocam.errors import InputError
from somnocam.results.folder import REVIEWS
from somnocam.results.timeline import AnalysisTimeline
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import set_permissions

FORMAT_VERSION = 2
_TORN = b" (never saved)"  # closes a line that a crash cut short
_ALWAYS_WRITTEN = "id", "at", "who", "op", "key"


class DetectedSpan(NamedTuple):
    """An event as the detector gave it when it was reviewed."""

    onset_s: float
    duration_s: float
    type: str

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Mark:
    """What somebody says of a span. `verdict` is "accepted", "rejected" or "pending".

    It stands by itself, so it keeps its meaning when the night is analysed again.

    Attributes
    ----------
    origin
        The detected event that it is about, or None if it was added.
    replaces, analysis
        For an added mark, the key of the event that it was chosen to replace, if any, and a name
        for the detected events among which that was chosen.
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
    key: str | None = None
    mark: Mark | None = None
    group: str | None = None
    timeline: str | None = None
    format_version: int = FORMAT_VERSION

    def as_json(self) -> dict[str, Any]:
        record = {"format_version": self.format_version, **asdict(self)}
        if self.mark:
            mark = record["mark"]
            mark["origin"] = self.mark.origin and self.mark.origin._asdict()
            record["replaces"] = mark.pop("replaces")
            record["analysis"] = mark.pop("analysis")
            if mark.pop("timeline") != self.timeline:
                record["mark_timeline"] = self.mark.timeline
        return {k: v for k, v in record.items() if v or k in (*_ALWAYS_WRITTEN, "mark")}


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
        return {"format_version": FORMAT_VERSION, "op": "timeline", **asdict(self)}


@dataclass
class LogContents:
    actions: list[LoggedAction] = field(default_factory=list)
    timelines: list[TimelineRecord] = field(default_factory=list)


_TIMELINE_RECORD = TypeAdapter(TimelineRecord)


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
        if file.seek(0, os.SEEK_END) == 0:
            set_permissions(path)
        _append_whole(file, _end_of_last_line(file) + lines.encode())


def read_log(folder: Path) -> LogContents:
    """Read the timelines, and the actions that were saved whole."""
    path = folder / REVIEWS
    try:
        *lines, last = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return LogContents()
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}).") from error
    if _is_whole(last):  # an editor may have removed its newline
        lines.append(last)
    log = LogContents()
    command: list[LoggedAction] = []
    for number, line in enumerate(map(bytes.strip, lines), 1):
        if not line or line.endswith(_TORN.strip()):
            continue
        try:
            record = json.loads(line)
            if record["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: was written by a later somnocam. Upgrade to open it.")
            if record["op"] == "timeline":
                log.timelines.append(_TIMELINE_RECORD.validate_python(record))
                continue
            part, parts = record.get("part", (1, 1))
            if part == 1:
                command = []
            command.append(_action(record))
            if len(command) == part == parts:
                log.actions += command
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}, line {number}: is damaged. Restore the file, or remove that line."
            ) from error
    return log


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _end_of_last_line(file: FileIO) -> bytes:
    """Return what must be written before a new line can begin."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 1, 0))
    if file.read(1) in b"\n":
        return b""
    file.seek(0)
    last_line = file.readall().rpartition(b"\n")[2]
    return b"\n" if _is_whole(last_line) else _TORN + b"\n"


def _append_whole(file: FileIO, content: bytes) -> None:
    """Put bytes on the disk, or take back those that were written."""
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


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _action(record: dict[str, Any]) -> LoggedAction:
    timeline = record.get("timeline")
    mark = None
    if record["mark"]:
        origin = record["mark"]["origin"]
        mark = Mark(
            **record["mark"] | {"origin": origin and DetectedSpan(**origin)},
            replaces=record.get("replaces"),
            analysis=record.get("analysis"),
            timeline=record.get("mark_timeline", timeline),
        )
    head = {name: record[name] for name in (*_ALWAYS_WRITTEN, "format_version")}
    return LoggedAction(**head, mark=mark, group=record.get("group"), timeline=timeline)
