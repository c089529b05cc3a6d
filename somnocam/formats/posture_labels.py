"""Known postures against time: a table that somebody wrote, or a PSG's position channel."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Signal
from somnocam.core.clocks import DAY_S
from somnocam.core.constants import POSTURES
from somnocam.core.events import Posture
from somnocam.errors import InputError
from somnocam.formats.psg.edf import open_edf
from somnocam.formats.scoring.vocabulary import parse_posture
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.reading import NoHeaderError, Row, find_tables
from somnocam.formats.tables.times import Recorded
from somnocam.signals.spans import find_runs

_POSITION_CHANNEL = re.compile(r"(^|[^a-z]|body)pos(ition|\b)|körperlage|^lage$|^body$", re.I)


@dataclass
class PostureLabels:
    """Postures by video, or under None if the file names none. The last may never end."""

    postures: dict[Path | None, list[Posture]]
    notes: list[str] = field(default_factory=list)


def read_label_table(path: Path, start: datetime | None = None) -> PostureLabels:
    """Read the columns start_s and posture, and optionally end_s or duration_s, and video.

    Without an end, a row lasts until the next. Times are seconds or h:mm:ss into the video, or
    clock times if its `start` is given.
    """
    if not (tables := find_tables(path, _as_header)):
        raise NoHeaderError(f"{path}: no line names the columns start_s and posture. Add a header.")
    columns, by_video = Columns.of(tables[0].header), dict[Path | None, list[Row]]()
    if start and not columns.kind:
        columns = replace(columns, kind="clock")
    for row in tables[0].rows():
        if row.cells.get("video") == "":
            raise row.error("video is empty. Name the video that this row is about.")
        video = row.file("video") if "video" in row.cells else None
        by_video.setdefault(video, []).append(row)

    labels, passed_over = PostureLabels({}), Counter[str]()
    if tables[1:]:
        labels.notes.append(f"{path.name} has labels on several sheets. Only the first is used.")
    for video, rows in by_video.items():
        labels.postures[video] = []
        for onset_s, duration_s, label in _postures(rows, columns, start):
            if posture := parse_posture(label):
                labels.postures[video].append(Posture(onset_s, duration_s, posture, 1))
            else:
                passed_over[unicodedata.normalize("NFC", label)] += 1
    if not any(labels.postures.values()):
        raise InputError(f"{path}: names no posture. Use the words {', '.join(POSTURES)}.")
    if passed_over:
        listed = ", ".join(f"{word!r} ({count})" for word, count in sorted(passed_over.items()))
        labels.notes.append(f"These labels are not postures, so their rows are left out: {listed}.")
    return labels


def read_position_channel(
    path: Path, *, channel: str | None, codes: str | None, offset_s: float
) -> PostureLabels:
    """Read an EDF's position channel. `offset_s` is the time in it at which the video starts.

    Makers number the postures differently, so `codes` must say how, as "supine=1,left=2".
    """
    label, signal = _position_signal(path, channel)
    values, rate_hz = signal.values.astype(float), signal.rate_hz
    if codes is None:
        levels = Counter(np.round(values[np.isfinite(values)], 1).tolist()).most_common(8)
        found = ", ".join(f"{level:g} for {count / rate_hz:.0f} s" for level, count in levels)
        raise InputError(
            f"{path}: {label} holds {found}. Say what they mean, "
            "as --codes supine=1,left=2,right=3,prone=4."
        )
    meanings = _meanings(codes)
    tolerance = min(np.diff(sorted(meanings)), default=1) / 4
    postures = [
        Posture(run.start / rate_hz - offset_s, (run.stop - run.start) / rate_hz, name, 1)
        for level, name in meanings.items()
        for run in find_runs(np.abs(values - level) <= tolerance)
    ]
    if not postures:
        raise InputError(
            f"{path}: {label} holds none of the values in --codes. Omit it to list them."
        )
    labels = PostureLabels({None: sorted(postures, key=lambda part: part.onset_s)})
    if (other_s := len(values) / rate_hz - sum(part.duration_s for part in postures)) > 1:
        labels.notes.append(f"For {other_s:.0f} s, {label} has other values than --codes.")
    return labels


def _position_signal(path: Path, channel: str | None) -> tuple[str, Signal]:
    edf = open_edf(path)
    matches = [
        signal
        for signal in edf.channels
        if (
            channel.casefold() == signal.label.casefold()
            if channel
            else _POSITION_CHANNEL.search(signal.label)
        )
    ]
    if len(matches) != 1:
        raise InputError(
            f"{path}: has {len(matches) or 'no'} channels named {channel or 'for position'}. "
            f"Choose with --channel among: {', '.join(each.label for each in edf.channels)}."
        )
    return matches[0].label, edf.read(matches[0])


def _meanings(codes: str) -> dict[float, str]:
    meanings: dict[float, str] = {}
    for pair in codes.split(","):
        match = re.fullmatch(r"([^=]+)=\s*(-?\d+(?:\.\d+)?)\s*", pair)
        if not match or not (name := parse_posture(match[1])) or float(match[2]) in meanings:
            raise InputError(
                f"--codes cannot have {pair!r}. Give each a number of its own, as supine=1,left=2."
            )
        meanings[float(match[2])] = name
    return meanings


def _as_header(names: list[str]) -> list[str] | None:
    columns = Columns.of(names)
    return names if columns.onset and (columns.posture or columns.labels) else None


def _postures(
    rows: Sequence[Row], columns: Columns, start: datetime | None
) -> Iterator[tuple[float, float, str]]:
    """Yield the onset in the video, the length and the label of each row, in order."""
    times, durations_s = columns.times(rows, recorded := Recorded.at(start, None))
    onsets_s = times.seconds
    if times.clock_s is not None and start is None:
        raise rows[0].error(
            f"{columns.onset} is {rows[0].cells[columns.onset]!r}, which is a time of day. Give "
            "--start, or seconds or h:mm:ss into the video."
        )
    if times.clock_s is not None:
        onsets_s = onsets_s + recorded.places_s(times.day, times.clock_s, onsets_s.max())[0]
    order = np.argsort(onsets_s, kind="stable")
    for index, step_s in zip(order, np.diff(onsets_s[order], append=np.inf), strict=True):
        duration_s = durations_s[index] if durations_s[index] > 0 else min(step_s, DAY_S)
        if duration_s > step_s + 1 or not step_s:
            raise rows[index].error(
                "overlaps the row that follows it in time. Correct one of them."
            )
        label = rows[index].cells[columns.posture or columns.labels[0]]
        yield float(onsets_s[index]), float(duration_s), label
