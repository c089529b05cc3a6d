"""Luna's annotations: a span on each line of an .annot, or an epoch on each line of an .eannot."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from somnocam.core.constants import EPOCH_S, UNSCORED
from somnocam.core.dates import split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.vocabulary import canonical_name, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.reading import Row, column_name
from somnocam.formats.tables.times import Recorded, elapsed_s

_COLUMNS = {
    3: ("class", "start", "stop"),
    4: ("class", "instance", "start", "stop"),
    6: ("class", "instance", "channel", "start", "stop", "meta"),
}
_NUMBER = r"\d{1,9}(?:\.\d{0,20})?"
_EPOCH = re.compile(
    rf"e:(?:(?P<length>{_NUMBER}):(?:(?P<step>{_NUMBER}):)?)?(?P<number>0*[1-9]\d{{0,5}})"
)
_UNTIL_THE_NEXT = "...", "-"
_DOTTED = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d(?:\.\d+)?)$")
_ABOUT = "start_hms", "duration_hms", "duration_sec", "epoch_sec"
# Lights on, movement, unscored and unknown, each with the word that Luna also takes for it.
_NO_STAGE = "L", "Lights", "M", "Movement", "U", "?", "Unknown"
_SAMPLED, _MOSTLY = 100, 0.7
_UNSURE = (
    "Its 'Unsure' events are taken as hypopneas with over 50% less flow, as NSRR uses that label."
)


class _Time(NamedTuple):
    """Seconds since the start, or else a time of day as it is written."""

    seconds: float = 0
    clock: str = ""


def read_luna(path: Path, lines: Sequence[str], recorded: Recorded) -> ScoringData | None:
    """Return None if the lines are not Luna's."""
    body = [(n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()[:1] not in "#"]
    if _lists_epochs(labels := [line for _, line in body]):
        has_heading = bool(Columns.of([column_name(labels[0])]).stage)
        return _read_epochs(path, labels[has_heading:])
    cut = ((n, [c.strip() for c in line.split("\t" if "\t" in line else None)]) for n, line in body)
    rows = [
        Row(path, number, dict(zip(_COLUMNS.get(len(cells), ()), cells, strict=False)))
        for number, cells in cut
    ]
    if rows and tuple(cell.casefold() for cell in rows[0].cells.values()) in _COLUMNS.values():
        return _read_spans(path, rows[1:], recorded)
    are_spans = [_is_span(row) for row in rows[:_SAMPLED]]
    is_luna = are_spans[:1] == [True] and sum(are_spans) > len(are_spans) / 2
    return _read_spans(path, rows, recorded) if is_luna else None


def add_annotation(
    scored: ScoringData,
    onset_s: float,
    duration_s: float,
    label: str,
    instance: str = "",
    *,
    about: Mapping[str, str] | None = None,
    is_luna: bool = False,
) -> None:
    """Add a span from NSRR's files or Luna's, whose `instance` may be what names it.

    `about` is what else the file says of it, by name.
    """
    if label.partition("|")[0].strip().casefold() == "unsure":
        scored.notes += [_UNSURE] * (_UNSURE not in scored.notes)
        scored.add(onset_s, duration_s, label, "hypopnea")
    elif is_luna and label in _NO_STAGE:
        scored.add(onset_s, duration_s, label, UNSCORED)
    elif label == "edf_annot":
        scored.add(onset_s, duration_s, instance)
    elif canonical_name(label) in (None, "apnea") and canonical_name(
        joined := f"{label} - {instance}"
    ):
        scored.add(onset_s, duration_s, joined)
    else:
        scored.add(onset_s, duration_s, label, size=_fall(about or {}, scored))


def time_of_day_s(text: str) -> float | None:
    """Read a clock time, which EDF and the programs near it write with points."""
    return moment[1] if (moment := split_date_and_time(_with_colons(text))) else None


def _fall(about: Mapping[str, str], scored: ScoringData) -> float | None:
    """Return the size of a desaturation, as NSRR or Profusion gives it."""
    values = {
        name.casefold(): float(text.replace(",", "."))
        for name, text in about.items()
        if re.fullmatch(_NUMBER, text.strip().replace(",", "."))
    }
    if {"spo2baseline", "spo2nadir"} <= values.keys():
        scored.is_from_nsrr = True
        return round(values["spo2baseline"] - values["spo2nadir"], 1)
    return values.get("desaturation")


def _lists_epochs(lines: Sequence[str]) -> bool:
    """Whether each line is one label, and nearly all are stages."""
    sample = lines[:_SAMPLED]
    is_mostly_stages = sum(bool(parse_stage(line)) for line in sample) > _MOSTLY * len(sample)
    return is_mostly_stages and not any(re.search(r"[\t,;:]|\d\s", line) for line in lines)


def _read_epochs(path: Path, labels: Sequence[str]) -> ScoringData:
    scored = ScoringData(path, "Luna")
    for index, label in enumerate(labels):
        scored.add_state(index * EPOCH_S, EPOCH_S, label, parse_stage(label))
    return scored


def _is_span(row: Row) -> bool:
    """A row's class is a word, which tells it from a table that starts with a time."""
    if not re.match(r"[^\d\s]", row.cells.get("class", "")):
        return False
    is_day = re.fullmatch(r"d\d+", row.cells["class"])
    return row.cells["class"] in _ABOUT or (not is_day and _time(row.cells["start"]) is not None)


def _read_spans(path: Path, rows: Sequence[Row], recorded: Recorded) -> ScoringData:
    scored = ScoringData(path, "Luna")
    if broken := next((row for row in rows if not row.cells), None):
        raise broken.error("does not have Luna's 3, 4 or 6 columns. Separate them with tabs.")
    about = {row.cells["class"]: row.cells.get("instance", "") for row in rows}
    if (start_s := time_of_day_s(about.get("start_hms", ""))) is not None:
        scored.clock_s, recorded = start_s, recorded._replace(day=None, time_of_day_s=start_s)
    rows = [row for row in rows if row.cells["class"] not in _ABOUT]
    pairs = [_start_and_stop(row) for row in rows]
    times_s = _in_seconds(
        [(r, t) for r, p in zip(rows, pairs, strict=True) for t in p], recorded, scored
    )
    starts_s = [*times_s[::2], max([recorded.duration_s or 0, *times_s])]
    for index, row in enumerate(rows):
        stop, (start_s, stop_s) = row.cells["stop"], times_s[2 * index : 2 * index + 2]
        if stop in _UNTIL_THE_NEXT:
            stop_s = starts_s[index + 1]
        elif re.fullmatch(rf"\+{_NUMBER}", stop):
            stop_s += float(stop)
        if stop_s < start_s:
            raise row.error("ends before it starts. Correct it.")
        label, instance = row.cells["class"], row.cells.get("instance", "")
        meta = dict(re.findall(r"(\w{1,40})=([^|;]*)", row.cells.get("meta", "")[:400]))
        add_annotation(scored, start_s, stop_s - start_s, label, instance, about=meta, is_luna=True)
    return scored


def _start_and_stop(row: Row) -> tuple[_Time, _Time]:
    """A stop that depends on the start or on the next row is given as the start."""
    start, stop = row.cells["start"], row.cells["stop"]
    if start == stop == ".":  # a remark on the whole recording
        return _Time(), _Time()
    if stop == "." and _EPOCH.fullmatch(start):
        stop = start
    is_relative = stop in (".", *_UNTIL_THE_NEXT) or re.fullmatch(rf"\+{_NUMBER}", stop)
    first, last = _time(start), _time(start if is_relative else stop, is_stop=not is_relative)
    if first is None or last is None:
        raise row.error(
            f"has the times {start[:40]!r} and {stop[:40]!r}. Give seconds, hh:mm:ss or e:1."
        )
    return first, last


def _time(text: str, *, is_stop: bool = False) -> _Time | None:
    if re.fullmatch(_NUMBER, text):
        return _Time(float(text))
    if epoch := _EPOCH.fullmatch(text):
        length_s = float(epoch["length"] or EPOCH_S)
        step_s = float(epoch["step"] or length_s)
        return _Time((int(epoch["number"]) - 1) * step_s + is_stop * length_s)
    if text.startswith("0+"):
        return None if (seconds := elapsed_s(_with_colons(text))) is None else _Time(seconds)
    clock = re.sub(r"^d\d+-", "", _with_colons(text))
    return _Time(clock=clock) if clock.count(":") == 2 and split_date_and_time(clock) else None


def _in_seconds(
    times: Sequence[tuple[Row, _Time]], recorded: Recorded, scored: ScoringData
) -> list[float]:
    """One file may mix times of day with seconds, and then only the PSG's start relates them."""
    clocks = [Row(row.path, row.line, {"time": each.clock}) for row, each in times if each.clock]
    if not clocks:
        return [each.seconds for _, each in times]
    moments = read_clock_times(clocks, "time", around_s=recorded.middle_s)
    clock_s, since_s = float(moments.seconds.min()), moments.seconds - moments.seconds.min()
    if len(clocks) == len(times) and scored.clock_s is None:
        scored.clock_s, scored.day = clock_s, moments.day
        return since_s.tolist()
    if recorded.time_of_day_s is None:
        raise InputError(
            f"{scored.path}: mixes clock times with elapsed times, and the recording's start is "
            "not known. Add the PSG (--psg), or give the time at which the recording began "
            "(--start)."
        )
    placed = iter(since_s + recorded.places_s(moments.day, clock_s, since_s.max())[0])
    return [float(next(placed)) if each.clock else each.seconds for _, each in times]


def _with_colons(text: str) -> str:
    return _DOTTED.sub(r"\1:\2:\3", text[:100].strip())
