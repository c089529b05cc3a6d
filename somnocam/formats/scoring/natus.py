"""Natus SleepWorks' log of a study: a time of day and a label on each line, under any header."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam.core.clocks import DAY_S
from somnocam.core.words import format_names
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.vocabulary import canonical_name
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.reading import Row
from somnocam.formats.tables.times import Recorded

_LINE = re.compile(
    r"(?:d(?P<day>\d{1,2})[\s,;]+|\d{1,5}[\s,;]+)?"  # the day, or the epoch
    r"(?P<time>\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[ap]m\b)?)[\s,;]+(?P<label>[^\d\s,;].*)",
    re.I,
)
_LONGEST_LINE = 300


def has_days(lines: Sequence[str]) -> bool:
    """Whether lines start with "d1" and a time, which no other program writes."""
    return any(re.match(r"\W{0,3}d1\W{1,9}\d\d?:\d\d:\d\d", line) for line in lines[:100])


def read_natus(path: Path, lines: Sequence[str], recorded: Recorded) -> ScoringData | None:
    """Return None if the lines are not such a log."""
    rows, others = list[Row](), []
    for number, line in enumerate(lines, 1):
        text = line[:_LONGEST_LINE].replace('"', "").strip(",; ")
        if found := _LINE.fullmatch(text):
            rows.append(Row(path, number, found.groupdict("")))
        elif rows and text:
            others.append(str(number))
    if len(rows) <= len(others) or not any(canonical_name(row.cells["label"]) for row in rows):
        return None
    if all(row.cells["day"] for row in rows):
        seconds = read_clock_times(rows, "time", in_order=True).seconds % DAY_S
        seconds += DAY_S * np.array([int(row.cells["day"]) for row in rows])
    else:
        seconds = read_clock_times(rows, "time", around_s=recorded.middle_s).seconds
    scored = ScoringData(path, "Natus", clock_s=float(seconds.min() % DAY_S))
    for row, onset_s in zip(rows, (seconds - seconds.min()).tolist(), strict=True):
        scored.add(onset_s, 0, row.cells["label"])
    if others:
        listed = format_names(others)
        scored.notes.append(
            f"{path.name} has lines without a time, which are left out. Their numbers are {listed}."
        )
    return scored
