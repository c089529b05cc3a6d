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
from somnocam.core.clocks import DAY_S, Timing
from somnocam.core.constants import POSTURES
from somnocam.core.events import Posture
from somnocam.errors import InputError
from somnocam.formats.psg.edf import open_edf
from somnocam.formats.scoring.vocabulary import parse_posture
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.reading import NoHeaderError, Row, find_tables
from somnocam.signals.spans import find_runs

_POSITION_CHANNEL = re.compile(r"(^|[^a-z]|body)pos(ition|\b)|körperlage|^lage$|^body$", re.I)
_CODE = re.compile(r"(?P<posture>[^=]+)=\s*(?P<level>-?\d+(?:\.\d+)?)\s*")
_MOST_LEVELS_LISTED = 8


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
    tables = find_tables(path, _as_header)
    if not tables:
        raise NoHeaderError(f"{path}: no line names the columns start_s and posture. Add a header.")
    columns = Columns.of(tables[0].header)
    if start and not columns.kind:
        columns = replace(columns, kind="clock")
    labels = PostureLabels({})
    if len(tables) > 1:
        labels.notes.append(f"{path.name} has labels on several sheets. Only the first is used.")
    unknown: Counter[str] = Counter()
    for video, rows in _group_by_video(tables[0].rows()).items():
        labels.postures[video] = []
        for onset_s, duration_s, label in _timed_labels(rows, columns, start):
            posture = parse_posture(label)
            if posture:
                labels.postures[video].append(Posture(onset_s, duration_s, posture, 1))
            else:
                unknown[unicodedata.normalize("NFC", label)] += 1
    if not any(labels.postures.values()):
        raise InputError(f"{path}: names no posture. Use the words {', '.join(POSTURES)}.")
    if unknown:
        listed = ", ".join(f"{word!r} ({count})" for word, count in sorted(unknown.items()))
        labels.notes.append(f"These labels are not postures, so their rows are left out: {listed}.")
    return labels


def read_position_channel(
    path: Path, *, channel: str | None, codes: str | None, offset_s: float
) -> PostureLabels:
    """Read an EDF's position channel. `offset_s` is the time in it at which the video starts.

    Makers number the postures differently, so `codes` must say how, as "supine=1,left=2".
    """
    label, signal = _read_position_signal(path, channel)
    values = signal.values.astype(float)
    rate_hz = signal.rate_hz
    if codes is None:
        levels = Counter(np.round(values[np.isfinite(values)], 1).tolist())
        commonest = levels.most_common(_MOST_LEVELS_LISTED)
        found = ", ".join(f"{level:g} for {count / rate_hz:.0f} s" for level, count in commonest)
        raise InputError(
            f"{path}: {label} holds {found}. Say what they mean, "
            "as --codes supine=1,left=2,right=3,prone=4."
        )
    meanings = _parse_codes(codes)
    tolerance = min(np.diff(sorted(meanings)), default=1) / 4
    postures = []
    for level, name in meanings.items():
        for run in find_runs(np.abs(values - level) <= tolerance):
            onset_s = run.start / rate_hz - offset_s
            postures.append(Posture(onset_s, (run.stop - run.start) / rate_hz, name, 1))
    if not postures:
        raise InputError(
            f"{path}: {label} holds none of the values in --codes. Omit it to list them."
        )
    labels = PostureLabels({None: sorted(postures, key=lambda part: part.onset_s)})
    unexplained_s = signal.duration_s - sum(part.duration_s for part in postures)
    if unexplained_s > 1:
        labels.notes.append(f"For {unexplained_s:.0f} s, {label} has other values than --codes.")
    return labels


def _read_position_signal(path: Path, label: str | None) -> tuple[str, Signal]:
    """Return the label and the signal of the named channel, or else of the one for position."""
    edf = open_edf(path)
    if label:
        matches = [each for each in edf.channels if each.label.casefold() == label.casefold()]
    else:
        matches = [each for each in edf.channels if _POSITION_CHANNEL.search(each.label)]
    if len(matches) != 1:
        raise InputError(
            f"{path}: has {len(matches) or 'no'} channels named {label or 'for position'}. "
            f"Choose with --channel among: {', '.join(each.label for each in edf.channels)}."
        )
    return matches[0].label, edf.read(matches[0])


def _parse_codes(codes: str) -> dict[float, str]:
    """Return the posture for each level of the channel."""
    meanings: dict[float, str] = {}
    for pair in codes.split(","):
        found = _CODE.fullmatch(pair)
        posture = parse_posture(found["posture"]) if found else None
        if not found or not posture or float(found["level"]) in meanings:
            raise InputError(
                f"--codes cannot have {pair!r}. Give each a number of its own, as supine=1,left=2."
            )
        meanings[float(found["level"])] = posture
    return meanings


def _as_header(names: list[str]) -> list[str] | None:
    columns = Columns.of(names)
    return names if columns.onset and (columns.posture or columns.labels) else None


def _group_by_video(rows: Sequence[Row]) -> dict[Path | None, list[Row]]:
    by_video: dict[Path | None, list[Row]] = {}
    for row in rows:
        if row.cells.get("video") == "":
            raise row.error("video is empty. Name the video that this row is about.")
        video = row.file("video") if "video" in row.cells else None
        by_video.setdefault(video, []).append(row)
    return by_video


def _timed_labels(
    rows: Sequence[Row], columns: Columns, start: datetime | None
) -> Iterator[tuple[float, float, str]]:
    """Yield the onset in the video, the length and the label of each row, in order."""
    timing = Timing.of_video(start, None)
    times, durations_s = columns.read_times(rows, timing)
    onsets_s = times.seconds
    if times.kind == "clock":
        if start is None:
            raise rows[0].error(
                f"{columns.onset} is {rows[0].cells[columns.onset]!r}, which is a time of day. "
                "Give --start, or seconds or h:mm:ss into the video."
            )
        onsets_s = onsets_s + timing.best_onsets_s(times.start, onsets_s.max())[0]
    order = np.argsort(onsets_s, kind="stable")
    steps_s = np.diff(onsets_s[order], append=np.inf)
    for index, step_s in zip(order, steps_s, strict=True):
        row = rows[index]
        duration_s = durations_s[index] if durations_s[index] > 0 else min(step_s, DAY_S)
        if duration_s > step_s + 1 or not step_s:
            raise row.error("overlaps the row that follows it in time. Correct one of them.")
        label = row.cells[columns.posture or columns.labels[0]]
        yield float(onsets_s[index]), float(duration_s), label
