"""Natus SleepWorks' log of a study: a time of day and a label on each line, under any header."""

import re

import numpy as np

from somnocam.core.clocks import DAY_S, StartTime
from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.words import format_names
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import canonical_name
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.reading import Row

_LINE = re.compile(
    r"(?:d(?P<day>\d{1,2})[\s,;]+|\d{1,5}[\s,;]+)?"  # the day, or the epoch
    r"(?P<time>\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[ap]m\b)?)[\s,;]+(?P<label>[^\d\s,;].*)",
    re.I,
)
_FIRST_DAY = re.compile(r"\W{0,3}d1\W{1,9}\d\d?:\d\d:\d\d")
_FURTHER_NUMBER = re.compile(r"(?:\s\s|[\t,;])\s*\d")
_LONGEST_LINE = 300


def read_natus_with_days(file: ScoringFile) -> list[ScoringData]:
    """Read a log only if its lines start with "d1" and a time, which no other program writes."""
    has_days = any(_FIRST_DAY.match(line) for line in file.lines[:100])
    return read_natus(file) if has_days else []


def read_natus(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in such a log, or nothing if the file is not one."""
    rows = []
    untimed_lines = []
    for number, line in enumerate(file.lines, 1):
        text = line[:_LONGEST_LINE].replace('"', "").strip(",; ")
        found = _LINE.fullmatch(text)
        if found:
            rows.append(Row(file.path, number, found.groupdict("")))
        elif rows and text:
            untimed_lines.append(str(number))
    if len(rows) <= len(untimed_lines):
        return []
    if not any(canonical_name(row.cells["label"]) for row in rows):
        return []
    if all(row.cells["day"] for row in rows):
        seconds, _ = read_clock_times(rows, "time", in_order=True)
        days = np.array([int(row.cells["day"]) for row in rows])
        seconds = seconds % DAY_S + DAY_S * days
    else:
        seconds, _ = read_clock_times(rows, "time", around_s=file.timing.middle_s)
    start = StartTime(time_of_day_s=float(seconds.min() % DAY_S))
    scoring = ScoringData(file.path, "Natus", start=start)
    onsets_s = seconds - seconds.min()
    for row, onset_s in zip(rows, onsets_s.tolist(), strict=True):
        scoring.add(onset_s, 0, row.cells["label"])
    if not any(span.duration_s for span in scoring.spans if span.type in RESPIRATORY_TYPES):
        _refuse_unnamed_columns(rows)
    if untimed_lines:
        scoring.notes.append(
            f"{file.path.name} has lines without a time, which are left out. Their numbers are "
            f"{format_names(untimed_lines)}."
        )
    return [scoring]


def _refuse_unnamed_columns(rows: list[Row]) -> None:
    """Refuse a list whose events have further cells, of which any might be the length."""
    for row in rows:
        label = row.cells["label"]
        if canonical_name(label) in RESPIRATORY_TYPES and _FURTHER_NUMBER.search(label):
            raise row.error(
                "has numbers after its label, and no header says which is the length. Add a line "
                "that names the columns, such as Time, Event and Duration."
            )
