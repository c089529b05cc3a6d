"""Find which column of a table of timed labels holds what, and read the times in them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import EPOCH_S
from somnocam.formats.tables.numbers import read_numbers
from somnocam.formats.tables.reading import Row
from somnocam.formats.tables.times import (
    Kind,
    Recorded,
    Times,
    kind_of,
    lengths_s,
    read_times,
    with_dates,
)

_UNIT = re.compile(r"_?[(\[].*[)\]]$|_(in_)?(s|secs?|seconds|ms|msec|min|mins|minutes)$")
_AT = "(time|timestamp|zeit)"
# For each use, patterns for a name without its unit and its underscores, the best first.
_NAMES = {
    "onset": [
        f"(event)?onset{_AT}?",
        f"(elapsed|relative){_AT}?|{_AT}(elapsed|relative)",
        f"(event)?(start|begin|beginn|anfang){_AT}?|(heurede)?debut|from",
        f"(clock|event|date|uhr)?{_AT}|clock|timeofday|heure",
    ],
    "end": [f"(event)?(end|ende|stop|offset){_AT}?|(heurede)?fin|to"],
    "duration": ["(event)?(duration|dur|length)|duree|dauer"],
    "epoch": ["(epoch|epoche|epoque)(number|no|nr)?"],
    "date": ["date|datum|startdate"],
    "stage": ["(sleep|schlaf)?(stages?|stadium)|stade|hypnogram", "sleep"],
    "posture": ["(body)?(position|posture)|(korper)?lage"],
    "labels": [
        "(event|trial)?type|events?|eventname|eventconcept|evenement|ereignis|class",
        "label|annotations?|description|title|name|subtype|value",
    ],
}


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
    kind: Kind | None

    @classmethod
    def of(cls, header: Sequence[str], coded: Collection[str] = ()) -> "Columns":
        """Any column whose codes are explained elsewhere may hold labels."""
        bare = {name: re.sub(r"[\W_]", "", _UNIT.sub("", name)) for name in header if name}
        found = {
            use: [name for each in patterns for name in bare if re.fullmatch(each, bare[name])]
            for use, patterns in _NAMES.items()
        }
        labels = found.pop("labels")
        best = {use: next(iter(names), "") for use, names in found.items()}
        labels += [name for name in coded if name in bare and name not in (*labels, *best.values())]
        return cls(**best, labels=labels, kind=kind_of(best["onset"]))

    @property
    def named(self) -> list[str]:
        """The columns that say what a row is."""
        return [name for name in (*self.labels, self.stage, self.posture) if name]

    @property
    def suffice(self) -> bool:
        return bool((self.onset or self.epoch) and self.named)

    def times(self, rows: Sequence[Row], recorded: Recorded) -> tuple[Times, Floats]:
        """Return the onsets, and the lengths in seconds, which are NaN where not given."""
        names = [name for name in (self.onset, self.duration, self.end) if name]
        plain = [name for name in names if not any(":" in row.cells[name] for row in rows)]
        seconds = {
            name: np.multiply(values, _unit_s(name))
            for name, values in zip(plain, read_numbers(rows, *plain), strict=True)
        }
        times = self._onsets(rows, seconds.get(self.onset), recorded)
        if np.isnan(times.seconds).any():
            row = rows[int(np.isnan(times.seconds).argmax())]
            raise row.error("has no onset. Give it, or remove the row.")
        durations_s = np.full(len(rows), np.nan)
        if name := self.duration:
            durations_s = seconds[name] if name in plain else lengths_s(rows, name, kind_of(name))
        if (name := self.end) and not np.all(durations_s > 0):
            ends_s = seconds[name] if name in plain else times.ends_s(rows, name)
            durations_s = np.where(durations_s > 0, durations_s, ends_s - times.seconds)
        if (durations_s < 0).any():
            raise rows[int((durations_s < 0).argmax())].error("ends before it starts. Correct it.")
        return times, durations_s

    def _onsets(self, rows: Sequence[Row], seconds: Floats | None, recorded: Recorded) -> Times:
        if not self.onset:
            (epochs,) = read_numbers(rows, self.epoch, are_whole=True)
            return Times(EPOCH_S * np.subtract(epochs, 0 if 0 in epochs else 1), "elapsed")
        if seconds is None:
            dated = with_dates(rows, self.onset, self.date) if self.date else rows
            return read_times(dated, self.onset, recorded, self.kind)
        if 0 < np.ptp(seconds) < 1.5:
            raise rows[0].error("the onsets look like a spreadsheet's days. Format them as times.")
        return Times(seconds, "elapsed")


def _unit_s(column: str) -> float:
    """Return the seconds in the unit that a column's name gives."""
    unit = found[0] if (found := _UNIT.search(column)) else ""
    words = set(re.findall("[a-z]+", unit))
    if words & {"ms", "msec", "milliseconds"}:
        return 0.001
    if words & {"epoch", "epochs"}:
        return EPOCH_S
    return 60 if words & {"min", "mins", "minutes"} else 3600 if words & {"h", "hours"} else 1
