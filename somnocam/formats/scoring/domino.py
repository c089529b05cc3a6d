"""SOMNOmedics DOMINO exports: a text file for each kind of event, and one for the stages."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from somnocam.core.clocks import DAY_S
from somnocam.core.constants import EPOCH_S
from somnocam.core.dates import split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.vocabulary import parse_posture, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.reading import Row, decoded

_LINE = re.compile(
    r"(?P<start>[^;]*?\d:\d\d:\d\d(?:[,.]\d+)?)(?:\s*-\s*(?P<end>[^;]+))?;(?P<rest>.*)"
)
_LONGEST_LINE = 300


def domino_start(text: str) -> str | None:
    """The start as it is written, which the files of one study share. None for other text."""
    found = re.match(r"\s*Signal ID:.*\s+Start Time:(.*)", text[:400])
    return found[1].strip() if found else None


def with_companions(paths: Iterable[Path]) -> list[Path]:
    """Return the paths that a user named, each DOMINO file with the others of its study.

    Another version of a named file is left out.
    """
    named = list(paths)
    heads = {path: _head(path) for path in named}
    kinds = {(domino_start(head), _signal(head)) for head in heads.values()}
    companions = []
    for path, head in heads.items():
        start = domino_start(head)
        for other in sorted(path.parent.glob("*.[tT][xX][tT]")) if start else ():
            other_head = _head(other)
            kind = domino_start(other_head), _signal(other_head)
            # Its other files hold signals, such as the heart rate, which are not scoring.
            is_scoring = "Impuls" in other_head or "Discret" in other_head
            if kind[0] == start and is_scoring and kind not in kinds:
                companions.append(other)
    return list(dict.fromkeys([*named, *companions]))


def _head(path: Path) -> str:
    """Return the start of a file's text, or nothing if it is no ordinary file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return decoded(file.read(800))
    return ""


def _signal(head: str) -> str:
    return head.lstrip().partition("\n")[0].strip()


def read_domino(path: Path, text: str) -> ScoringData:
    rows = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if found := _LINE.fullmatch(line[:_LONGEST_LINE].strip()):
            rows.append(Row(path, number, found.groupdict("")))
        elif line.strip() and (rows or ":" not in line):
            raise InputError(f"{path}, line {number}: is not an event or an epoch.")
    start = split_date_and_time(domino_start(text) or "")
    if start is None:
        raise InputError(f"{path}: its Start Time cannot be read. Export it again.")
    scored = ScoringData(path, "DOMINO", clock_s=start[1])
    rate = re.search(r"^Rate:\s*(\d{1,4}) s", text, re.M)
    seconds = read_clock_times(rows, "start").seconds.tolist() if rows else []
    for row, time_s in zip(rows, seconds, strict=True):
        onset_s = (seconds[0] - start[1] + 60) % DAY_S - 60 + time_s - seconds[0]
        cells = [cell.strip() for cell in row.cells["rest"].split(";")]
        if not row.cells["end"]:
            name = parse_stage(cells[0]) if "profil" in text[:99].casefold() else None
            scored.add(
                onset_s,
                int(rate[1]) if rate else EPOCH_S,
                cells[0],
                name or parse_posture(cells[0]),
            )
        elif (end := split_date_and_time(row.cells["end"])) and len(cells) > 1:
            scored.add(onset_s, (end[1] - time_s) % DAY_S, cells[1])
        else:
            raise row.error("is cut off. Export it again.")
    return scored
