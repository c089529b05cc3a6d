"""Luna's annotations: a span on each line of an .annot, or an epoch on each line of an .eannot.

A time is in seconds, a time of day, or an epoch: `e:20:3` is the third epoch of 20 s, and
`e:20:5:3` is the third of those that start every 5 s. A stop of `+60` is a length, and one of
`...` or `-` lasts until the next row.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from somnocam.core.clocks import StartTime, Timing
from somnocam.core.constants import EPOCH_S, UNSCORED
from somnocam.core.dates import parse_time_of_day_s, split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import canonical_name, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.reading import Row, column_name
from somnocam.formats.tables.times import parse_elapsed_s

_Time: TypeAlias = float | str
"""Seconds since the start, or else a time of day as it is written."""

_COLUMNS = {
    3: ("class", "start", "stop"),
    4: ("class", "instance", "start", "stop"),
    6: ("class", "instance", "channel", "start", "stop", "meta"),
}
_NUMBER = r"\d{1,9}(?:\.\d{0,20})?"
_LENGTH = re.compile(rf"\+{_NUMBER}")
_EPOCH = re.compile(
    rf"e:(?:(?P<length>{_NUMBER}):(?:(?P<step>{_NUMBER}):)?)?(?P<number>0*[1-9]\d{{0,5}})"
)
_UNTIL_THE_NEXT = "...", "-"
_DOTTED_TIME = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d(?:\.\d+)?)$")
_HEADER_CLASSES = "start_hms", "duration_hms", "duration_sec", "epoch_sec"
# Lights on, movement, unscored and unknown, each with the word that Luna also takes for it.
_NO_STAGE = "L", "Lights", "M", "Movement", "U", "?", "Unknown"
_SAMPLED_LINES = 100
_LEAST_SHARE_OF_STAGES = 0.7  # Judgement: in a list of epochs
_UNSURE = (
    "Its 'Unsure' events are taken as hypopneas with over 50% less flow, as NSRR uses that label."
)


def read_luna(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in an .annot or an .eannot, or nothing if the file is neither."""
    body = {}
    for number, line in enumerate(file.lines, 1):
        if line and not line.startswith("#"):
            body[number] = line
    labels = list(body.values())
    if _lists_epochs(labels):
        has_heading = Columns.of([column_name(labels[0])]).stage
        return [_read_epochs(file.path, labels[1:] if has_heading else labels)]
    rows = [_split_row(file.path, number, line) for number, line in body.items()]
    if not rows:
        return []
    first_cells = tuple(cell.casefold() for cell in rows[0].cells.values())
    if first_cells in _COLUMNS.values():
        return [_read_spans(file, rows[1:])]
    are_spans = [_is_span(row) for row in rows[:_SAMPLED_LINES]]
    if are_spans[0] and sum(are_spans) > len(are_spans) / 2:
        return [_read_spans(file, rows)]
    return []


def add_annotation(
    scoring: ScoringData,
    onset_s: float,
    duration_s: float,
    label: str,
    instance: str = "",
    *,
    fields: Mapping[str, str] | None = None,
    is_luna: bool = False,
) -> None:
    """Add a span from NSRR's files or Luna's, whose `instance` may be what names it.

    `fields` are what else the file says of it, by name.
    """
    with_instance = f"{label} - {instance}"
    if label.partition("|")[0].strip().casefold() == "unsure":
        scoring.note_once(_UNSURE)
        scoring.add(onset_s, duration_s, label, "hypopnea")
    elif is_luna and label in _NO_STAGE:
        scoring.add(onset_s, duration_s, label, UNSCORED)
    elif label == "edf_annot":
        scoring.add(onset_s, duration_s, instance)
    elif canonical_name(label) in (None, "apnea") and canonical_name(with_instance):
        scoring.add(onset_s, duration_s, with_instance)
    else:
        numbers = _numeric_fields(fields or {})
        fall = numbers.get("desaturation")  # This is Profusion's field, and the other two NSRR's.
        if "spo2baseline" in numbers and "spo2nadir" in numbers:
            scoring.is_from_nsrr = True
            fall = round(numbers["spo2baseline"] - numbers["spo2nadir"], 1)
        scoring.add(onset_s, duration_s, label, size=fall)


def parse_dotted_start(text: str) -> StartTime:
    """Return a start by its time of day, which EDF and the programs near it write with points."""
    return StartTime(time_of_day_s=parse_time_of_day_s(_with_colons(text)))


def _numeric_fields(fields: Mapping[str, str]) -> dict[str, float]:
    numbers = {}
    for name, text in fields.items():
        with_point = text.strip().replace(",", ".")
        if re.fullmatch(_NUMBER, with_point):
            numbers[name.casefold()] = float(with_point)
    return numbers


def _lists_epochs(lines: Sequence[str]) -> bool:
    """Return whether each line is one label, and nearly all are stages."""
    sample = lines[:_SAMPLED_LINES]
    stages = [line for line in sample if parse_stage(line)]
    if len(stages) <= _LEAST_SHARE_OF_STAGES * len(sample):
        return False
    return not any(re.search(r"[\t,;:]|\d\s", line) for line in lines)


def _read_epochs(path: Path, labels: Sequence[str]) -> ScoringData:
    scoring = ScoringData(path, "Luna")
    for index, label in enumerate(labels):
        scoring.add_state(index * EPOCH_S, EPOCH_S, label, parse_stage(label))
    return scoring


def _split_row(path: Path, number: int, line: str) -> Row:
    """Cut a line at its tabs, or else its spaces. One with a wrong number of cells gets none."""
    separator = "\t" if "\t" in line else None
    cells = [cell.strip() for cell in line.split(separator)]
    names = _COLUMNS.get(len(cells), ())
    return Row(path, number, dict(zip(names, cells, strict=False)))


def _is_span(row: Row) -> bool:
    """Return whether a row is Luna's. It starts with a word, where other tables have a time."""
    label = row.cells.get("class", "")
    if not re.match(r"[^\d\s]", label):
        return False
    if label in _HEADER_CLASSES:
        return True
    is_day = re.fullmatch(r"d\d+", label)
    return not is_day and _parse_time(row.cells["start"]) is not None


def _read_spans(file: ScoringFile, rows: Sequence[Row]) -> ScoringData:
    for row in rows:
        if not row.cells:
            raise row.error("does not have Luna's 3, 4 or 6 columns. Separate them with tabs.")
    instances = {row.cells["class"]: row.cells.get("instance", "") for row in rows}
    stated_start = parse_dotted_start(instances.get("start_hms", ""))
    scoring = ScoringData(file.path, "Luna", start=stated_start)
    timing = replace(file.timing, start=stated_start) if scoring.has_clock_time else file.timing
    rows = [row for row in rows if row.cells["class"] not in _HEADER_CLASSES]
    times = []
    for row in rows:
        times += [(row, time) for time in _start_and_stop(row)]
    times_s = _in_seconds(times, timing, scoring)
    last_s = max([timing.duration_s or 0, *times_s])
    starts_s = [*times_s[::2], last_s]
    stops_s = times_s[1::2]
    for index, row in enumerate(rows):
        start_s = starts_s[index]
        stop_s = stops_s[index]
        if row.cells["stop"] in _UNTIL_THE_NEXT:
            stop_s = starts_s[index + 1]
        elif _LENGTH.fullmatch(row.cells["stop"]):
            stop_s += float(row.cells["stop"])
        if stop_s < start_s:
            raise row.error("ends before it starts. Correct it.")
        label = row.cells["class"]
        instance = row.cells.get("instance", "")
        fields = dict(re.findall(r"(\w{1,40})=([^|;]*)", row.cells.get("meta", "")[:400]))
        duration_s = stop_s - start_s
        add_annotation(scoring, start_s, duration_s, label, instance, fields=fields, is_luna=True)
    return scoring


def _start_and_stop(row: Row) -> tuple[_Time, _Time]:
    """Return a row's two times. A stop that depends on the start or the next row is the start."""
    start = row.cells["start"]
    stop = row.cells["stop"]
    if start == stop == ".":  # This is a remark on the whole recording.
        return 0, 0
    if stop == "." and _EPOCH.fullmatch(start):
        stop = start
    first = _parse_time(start)
    is_relative = stop == "." or stop in _UNTIL_THE_NEXT or _LENGTH.fullmatch(stop)
    last = first if is_relative else _parse_time(stop, is_stop=True)
    if first is None or last is None:
        raise row.error(
            f"has the times {start[:40]!r} and {stop[:40]!r}. Give seconds, hh:mm:ss or e:1."
        )
    return first, last


def _parse_time(text: str, *, is_stop: bool = False) -> _Time | None:
    """Return a start or a stop, or None if the text is not one. A stop is the end of its epoch."""
    if re.fullmatch(_NUMBER, text):
        return float(text)
    epoch = _EPOCH.fullmatch(text)
    if epoch:
        length_s = float(epoch["length"] or EPOCH_S)
        step_s = float(epoch["step"] or length_s)
        onset_s = (int(epoch["number"]) - 1) * step_s
        return onset_s + length_s if is_stop else onset_s
    if text.startswith("0+"):
        return parse_elapsed_s(_with_colons(text))
    clock = re.sub(r"^d\d+-", "", _with_colons(text))
    is_time_of_day = clock.count(":") == 2 and split_date_and_time(clock)
    return clock if is_time_of_day else None


def _in_seconds(
    times: Sequence[tuple[Row, _Time]], timing: Timing, scoring: ScoringData
) -> list[float]:
    """Return each time in seconds. If all are times of day, set the scoring's start to the first.

    One file may mix times of day with seconds, and then only the PSG's start relates them.
    """
    clock_rows = [
        replace(row, cells={"time": time}) for row, time in times if isinstance(time, str)
    ]
    if not clock_rows:
        return [float(time) for _, time in times]
    seconds, day = read_clock_times(clock_rows, "time", around_s=timing.middle_s)
    earliest = StartTime(day, float(seconds.min()))
    since_earliest_s = seconds - seconds.min()
    if len(clock_rows) == len(times) and not scoring.has_clock_time:
        scoring.start = earliest
        return since_earliest_s.tolist()
    if timing.start.time_of_day_s is None:
        raise InputError(
            f"{scoring.path}: mixes clock times with elapsed times, and the recording's start is "
            "not known. Add the PSG (--psg), or give the time at which the recording began "
            "(--start)."
        )
    earliest_s = timing.best_onsets_s(earliest, since_earliest_s.max())[0]
    clock_times_s = iter((since_earliest_s + earliest_s).tolist())
    return [next(clock_times_s) if isinstance(time, str) else time for _, time in times]


def _with_colons(text: str) -> str:
    return _DOTTED_TIME.sub(r"\1:\2:\3", text[:100].strip())
