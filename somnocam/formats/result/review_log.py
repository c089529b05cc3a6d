"""A result's reviews: a file of JSON lines that is only ever added to."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from somnocam.errors import InputError
from somnocam.formats.atomic import writing_to
from somnocam.formats.result.folder import REVIEWS

FORMAT_VERSION = 1
_TORN = b" (never saved)"  # closes a line that a crash cut short
# Every reader of format 1 passes over other keys in a line, but not in its mark.
_BESIDE_THE_MARK = "replaces", "analysis"


class Origin(NamedTuple):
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
    """

    onset_s: float
    duration_s: float
    type: str
    verdict: str = "accepted"
    note: str = ""
    origin: Origin | None = None
    replaces: str | None = None
    analysis: str | None = None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Action:
    """One line of the log. `mark` is what `key` holds afterwards, if anything.

    Lines with the same `group` were made by one command, and are undone together.
    """

    id: str
    at: str
    who: str
    op: str
    key: str | None = None
    mark: Mark | None = None
    group: str | None = None

    def as_json(self) -> dict[str, Any]:
        record = {"format_version": FORMAT_VERSION, **asdict(self)}
        if self.mark and self.mark.origin:
            record["mark"]["origin"] = self.mark.origin._asdict()
        if self.mark:
            record |= {name: record["mark"].pop(name) for name in _BESIDE_THE_MARK}
        return {k: v for k, v in record.items() if v or k not in ("group", *_BESIDE_THE_MARK)}


def append_actions(folder: Path, actions: Sequence[Action]) -> None:
    """On return the actions are on the disk. Only one thread may write to a log at a time."""
    lines = "".join(json.dumps(action.as_json(), allow_nan=False) + "\n" for action in actions)
    with writing_to(folder / REVIEWS), (folder / REVIEWS).open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        if file.read(1) not in b"\n":
            file.seek(0)
            file.write(b"\n" if _is_whole(file.read().rpartition(b"\n")[2]) else _TORN + b"\n")
        file.write(lines.encode())
        file.flush()
        os.fsync(file.fileno())


def read_actions(folder: Path) -> list[Action]:
    path = folder / REVIEWS
    try:
        *lines, last = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}).") from error
    actions = []
    lines += [last] * _is_whole(last)  # an editor may have removed its newline
    for number, line in enumerate(map(bytes.strip, lines), 1):
        try:
            if line and not line.endswith(_TORN.strip()):
                actions.append(_action(path, json.loads(line)))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}, line {number}: is damaged. Restore the file, or remove that line."
            ) from error
    return actions


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _action(path: Path, record: dict[str, Any]) -> Action:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a later somnocam. Upgrade to open it.")
    if mark := record["mark"]:
        beside = {name: record.get(name) for name in _BESIDE_THE_MARK}
        mark = Mark(**mark | beside | {"origin": mark["origin"] and Origin(**mark["origin"])})
    head = {name: record[name] for name in ("id", "at", "who", "op", "key")}
    return Action(**head, mark=mark, group=record.get("group"))
