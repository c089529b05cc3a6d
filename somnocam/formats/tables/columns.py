"""Find which column of a table of timed labels holds what, and read the times in them.

A table needs a column of onsets or of epochs, and one of labels, stages or postures. It may have an
end in place of a duration, and a column of dates. Numbers are seconds unless the column's name
says otherwise, as in "Duration (min)" or "onset_ms".
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats, Mask
from somnocam.core.clocks import Timing
from somnocam.core.constants import EPOCH_S
from somnocam.formats.tables.numbers import read_numbers
from somnocam.formats.tables.reading import Row
from somnocam.formats.tables.times import (
    TimeColumn,
    TimeKind,
    read_durations_s,
    read_time_column,
    stated_time_kind,
    with_dates,
)

_UNIT = re.compile(r"_?[(\[].*[)\]]$|_(in_)?(s|secs?|seconds|ms|msec|min|mins|minutes)$")
_UNITS_S: list[tuple[set[str], float]] = [
    ({"ms", "msec", "milliseconds"}, 0.001),
    ({"epoch", "epochs"}, EPOCH_S),
    ({"min", "mins", "minutes"}, 60),
    ({"h", "hours"}, 3600),
]
_LONGEST_NIGHT_DAYS = 1.5  # Judgement: onsets that all lie this close together are not seconds.
_TIME = "(time|timestamp|zeit)"
# For each use, patterns for a name without its unit and its underscores, the best first.
_NAMES = {
    "onset": [
        f"(event)?onset{_TIME}?",
        f"(elapsed|relative){_TIME}?|{_TIME}(elapsed|relative)",
        f"(event)?(start|begin|beginn|anfang){_TIME}?|(heurede)?debut|from",
        f"(clock|event|date|uhr)?{_TIME}|clock|timeofday|heure",
    ],
    "end": [f"(event)?(end|ende|stop|offset){_TIME}?|(heurede)?fin|to"],
    "duration": ["(event)?(duration|dur|length)|duree|dauer"],
    "epoch": ["(epoch|epoche|epoque)(number|no|nr)?"],
    "date": ["date|datum|startdate"],
    "stage": ["(sleep|schlaf)?(stages?|stadium)|stade|hypnogram", "sleep"],
    "posture": ["(body)?(position|posture)|(korper)?lage"],
}
_LABEL_NAMES = [
    "(event|trial)?type|events?|eventname|eventconcept|evenement|ereignis|class",
    "label|annotations?|description|title|name|subtype|value",
]


@dataclass(frozen=True)
class Columns:
    """The name of the column for each use, which is empty if the table has none.

    `kind` is what the times of onset are, if that is stated.
    """

    onset: str
    end: str
    duration: str
    epoch: str
    date: str
    stage: str
    posture: str
    labels: Sequence[str]
    kind: TimeKind | None

    @classmethod
    def of(cls, header: Sequence[str], coded: Collection[str] = ()) -> "Columns":
        """Return the uses of a header's columns. Any with codes that are explained holds labels."""
        bare_names = {name: re.sub(r"[\W_]", "", _UNIT.sub("", name)) for name in header if name}
        best = {}
        for use, patterns in _NAMES.items():
            names = _matching_names(bare_names, patterns)
            best[use] = names[0] if names else ""
        labels = _matching_names(bare_names, _LABEL_NAMES)
        taken = {*labels, *best.values()}
        labels += [name for name in coded if name in bare_names and name not in taken]
        return cls(**best, labels=labels, kind=stated_time_kind(best["onset"]))

    @property
    def descriptive(self) -> list[str]:
        """The columns that say what a row is."""
        return [name for name in (*self.labels, self.stage, self.posture) if name]

    @property
    def are_sufficient(self) -> bool:
        """Whether they say both when a row is and what it is."""
        return bool((self.onset or self.epoch) and self.descriptive)

    def read_times(self, rows: Sequence[Row], timing: Timing) -> tuple[TimeColumn, Floats]:
        """Return the onsets, and the lengths in seconds, which are NaN where not given."""
        numeric_s = self._numeric_columns_s(rows)
        onsets = self._read_onsets(rows, numeric_s.get(self.onset), timing)
        _refuse_first(rows, np.isnan(onsets.seconds), "has no onset. Give it, or remove the row.")
        if self.duration in numeric_s:
            durations_s = numeric_s[self.duration]
        elif self.duration:
            durations_s = read_durations_s(rows, self.duration, stated_time_kind(self.duration))
        else:
            durations_s = np.full(len(rows), np.nan)
        if self.end and not np.all(durations_s > 0):
            ends_s = numeric_s.get(self.end)
            if ends_s is None:
                ends_s = onsets.read_ends_s(rows, self.end)
            durations_s = np.where(durations_s > 0, durations_s, ends_s - onsets.seconds)
        _refuse_first(rows, durations_s < 0, "ends before it starts. Correct it.")
        return onsets, durations_s

    def _numeric_columns_s(self, rows: Sequence[Row]) -> dict[str, Floats]:
        """Return those columns of times that hold plain numbers, in seconds, by their names."""
        names = []
        for name in (self.onset, self.duration, self.end):
            if name and not any(":" in row.cells[name] for row in rows):
                names.append(name)
        columns = zip(names, read_numbers(rows, *names), strict=True)
        return {name: np.multiply(values, _unit_s(name)) for name, values in columns}

    def _read_onsets(
        self, rows: Sequence[Row], numeric_s: Floats | None, timing: Timing
    ) -> TimeColumn:
        if not self.onset:
            (epochs,) = read_numbers(rows, self.epoch, are_whole=True)
            first_epoch = 0 if 0 in epochs else 1
            return TimeColumn(EPOCH_S * np.subtract(epochs, first_epoch), "elapsed")
        if numeric_s is None:
            if self.date:
                rows = with_dates(rows, self.onset, self.date)
            return read_time_column(rows, self.onset, timing, self.kind)
        if 0 < np.ptp(numeric_s) < _LONGEST_NIGHT_DAYS:
            raise rows[0].error("the onsets look like a spreadsheet's days. Format them as times.")
        return TimeColumn(numeric_s, "elapsed")


def _matching_names(bare_names: Mapping[str, str], patterns: Sequence[str]) -> list[str]:
    """Return the columns whose bare names fit a pattern, in the order of the patterns."""
    names = []
    for pattern in patterns:
        names += [name for name, bare in bare_names.items() if re.fullmatch(pattern, bare)]
    return names


def _refuse_first(rows: Sequence[Row], is_wrong: Mask, problem: str) -> None:
    if is_wrong.any():
        raise rows[int(is_wrong.argmax())].error(problem)


def _unit_s(column: str) -> float:
    """Return the seconds in the unit that a column's name gives."""
    unit = _UNIT.search(column)
    words = set(re.findall("[a-z]+", unit[0])) if unit else set()
    for spellings, seconds in _UNITS_S:
        if words & spellings:
            return seconds
    return 1
