"""Known postures against time: a table that somebody wrote, or a PSG's position channel."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.psg.edf import open_edf
from somnocam.formats.scoring.vocabulary import posture_named
from somnocam.formats.tables.reading import Row, read_table
from somnocam.signals.spans import runs
from somnocam.types import POSTURES, Posture, Signal

_COLUMNS = {
    **dict.fromkeys(["onset_s", "time_s", "time", "start", "onset", "from"], "start_s"),
    **dict.fromkeys(["end", "stop", "to", "stop_s"], "end_s"),
    **dict.fromkeys(["label", "position"], "posture"),
    "duration": "duration_s",
}
_POSITION_CHANNEL = re.compile(r"(^|[^a-z]|body)pos(ition|\b)|körperlage|^lage$|^body$", re.I)
_DAY_S = 24 * 3600


@dataclass
class Labels:
    """Postures by video, or under None if the file names none. The last may never end."""

    postures: dict[Path | None, list[Posture]]
    notes: list[str] = field(default_factory=list)


def read_label_table(path: Path, start: datetime | None = None) -> Labels:
    """Read the columns start_s and posture, and optionally end_s or duration_s, and video.

    Without an end, a row lasts until the next. Times are seconds or h:mm:ss into the video, or
    clock times if its `start` is given.
    """
    by_video: dict[Path | None, list[Row]] = {}
    for row in read_table(path, ["start_s", "posture"], aliases=_COLUMNS):
        if row.cells.get("video") == "":
            raise row.error("video is empty. Name the video that this row is about.")
        video = row.file("video") if "video" in row.cells else None
        by_video.setdefault(video, []).append(row)

    labels, passed_over = Labels({}), Counter[str]()
    for video, rows in by_video.items():
        timed = sorted((_seconds(row, "start_s", start), row.line, row) for row in rows)
        labels.postures[video] = []
        for (onset_s, _, row), next_s in zip(
            timed, [t[0] for t in timed[1:]] + [_DAY_S], strict=True
        ):
            end_s = _end_s(row, onset_s, start) or next_s
            if end_s > next_s + 1 or onset_s == next_s:
                raise row.error("overlaps the row that follows it in time. Correct one of them.")
            if posture := posture_named(row.cells["posture"]):
                labels.postures[video].append(Posture(onset_s, end_s - onset_s, posture, 1))
            else:
                passed_over[row.cells["posture"]] += 1
    if not any(labels.postures.values()):
        raise InputError(f"{path}: names no posture. Use the words {', '.join(POSTURES)}.")
    if passed_over:
        listed = ", ".join(f"{word!r} ({count})" for word, count in sorted(passed_over.items()))
        labels.notes.append(f"These labels are not postures, so their rows are left out: {listed}.")
    return labels


def read_position_channel(
    path: Path, *, channel: str | None, codes: str | None, offset_s: float
) -> Labels:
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
        for run in runs(np.abs(values - level) <= tolerance)
    ]
    if not postures:
        raise InputError(
            f"{path}: {label} holds none of the values in --codes. Omit it to list them."
        )
    labels = Labels({None: sorted(postures, key=lambda part: part.onset_s)})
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
        if not match or not (name := posture_named(match[1])) or float(match[2]) in meanings:
            raise InputError(
                f"--codes cannot have {pair!r}. Give each a number of its own, as supine=1,left=2."
            )
        meanings[float(match[2])] = name
    return meanings


def _end_s(row: Row, onset_s: float, start: datetime | None) -> float | None:
    if row.cells.get("end_s"):
        end_s = _seconds(row, "end_s", start)
    elif row.cells.get("duration_s"):
        end_s = onset_s + _seconds(row, "duration_s", None)
    else:
        return None
    if end_s <= onset_s:
        raise row.error("ends before it starts. If these are clock times, give --start.")
    return end_s


def _seconds(row: Row, column: str, start: datetime | None) -> float:
    text = row.cells[column]
    if re.fullmatch(r"[1-9]\d?,\d{3}", text):
        raise row.error(f"{column} is {text!r}, which may be thousands. Write it without a comma.")
    if ":" not in text:
        return row.number(column)
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])m)?", text, re.I)
    if not match or (start is None and (match[4] or not match[3])):
        raise row.error(
            f"{column} is {text!r}. Give seconds or h:mm:ss into the video, "
            "or clock times and --start."
        )
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    time_s = 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
    if start is None:
        return time_s
    # A label may begin up to an hour before the video does.
    return (time_s - 3600 * start.hour - 60 * start.minute - start.second + 3600) % _DAY_S - 3600
