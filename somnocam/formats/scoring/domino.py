"""SOMNOmedics DOMINO exports: a text file for each kind of event, and one for the stages."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from somnocam.core.clocks import DAY_S, StartTime
from somnocam.core.constants import EPOCH_S
from somnocam.core.dates import parse_time_of_day_s
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import parse_posture, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.reading import Row
from somnocam.formats.tables.text import decode_text

_LINE = re.compile(
    r"(?P<start>[^;]*?\d:\d\d:\d\d(?:[,.]\d+)?)(?:\s*-\s*(?P<end>[^;]+))?;(?P<rest>.*)"
)
_LONGEST_LINE = 300
_HEAD_BYTES = 800
_EARLY_S = 60  # The first epoch may begin a little before the Start Time.


def read_domino(file: ScoringFile) -> list[ScoringData]:
    """Return the events, stages or postures in one export, or nothing if it is not DOMINO's."""
    start_text = _start_text(file.text)
    if not start_text:
        return []
    rows = _read_rows(file)
    start_s = parse_time_of_day_s(start_text)
    if start_s is None:
        raise InputError(f"{file.path}: its Start Time cannot be read. Export it again.")
    scoring = ScoringData(file.path, "DOMINO", start=StartTime(time_of_day_s=start_s))
    if not rows:
        return [scoring]
    rate = re.search(r"^Rate:\s*(\d{1,4}) s", file.text, re.M)
    epoch_s = int(rate[1]) if rate else EPOCH_S
    is_hypnogram = "profil" in file.text[:99].casefold()
    times_s = read_clock_times(rows, "start")[0].tolist()
    first_onset_s = (times_s[0] - start_s + _EARLY_S) % DAY_S - _EARLY_S
    for row, time_s in zip(rows, times_s, strict=True):
        onset_s = first_onset_s + time_s - times_s[0]
        cells = [cell.strip() for cell in row.cells["rest"].split(";")]
        if row.cells["end"]:
            end_s = parse_time_of_day_s(row.cells["end"])
            if end_s is None or len(cells) < 2:
                raise row.error("is cut off. Export it again.")
            scoring.add(onset_s, (end_s - time_s) % DAY_S, cells[1])
        else:
            stage = parse_stage(cells[0]) if is_hypnogram else None
            scoring.add(onset_s, epoch_s, cells[0], stage or parse_posture(cells[0]))
    return [scoring]


def with_companions(paths: Iterable[Path]) -> list[Path]:
    """Return the paths that a user named, each DOMINO file with the others of its study.

    Another version of a named file is left out.
    """
    heads = {path: _read_head(path) for path in paths}
    named_signals = {(_start_text(head), _signal_line(head)) for head in heads.values()}
    companions = []
    for path, head in heads.items():
        start_text = _start_text(head)
        if not start_text:
            continue
        for other in sorted(path.parent.glob("*.[tT][xX][tT]")):
            other_head = _read_head(other)
            is_same_study = _start_text(other_head) == start_text
            # Its other files hold signals, such as the heart rate, which are not scoring.
            is_scoring = "Impuls" in other_head or "Discret" in other_head
            is_another_version = (start_text, _signal_line(other_head)) in named_signals
            if is_same_study and is_scoring and not is_another_version:
                companions.append(other)
    return list(dict.fromkeys([*heads, *companions]))


def _read_rows(file: ScoringFile) -> list[Row]:
    """Return the lines under the header, each with the cells start, end and rest."""
    rows: list[Row] = []
    for number, line in enumerate(file.lines, 1):
        found = _LINE.fullmatch(line[:_LONGEST_LINE].strip())
        is_header = not rows and ":" in line
        if found:
            rows.append(Row(file.path, number, found.groupdict("")))
        elif line and not is_header:
            raise InputError(f"{file.path}, line {number}: is not an event or an epoch.")
    return rows


def _start_text(text: str) -> str | None:
    """Return the start as it is written, which the files of a study share. None for other text."""
    found = re.match(r"\s*Signal ID:.*\s+Start Time:(.*)", text[:400])
    return found[1].strip() if found else None


def _read_head(path: Path) -> str:
    """Return the start of a file's text, or nothing if it is no ordinary file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return decode_text(file.read(_HEAD_BYTES))
    return ""


def _signal_line(head: str) -> str:
    return head.lstrip().partition("\n")[0].strip()
