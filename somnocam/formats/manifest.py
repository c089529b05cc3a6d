"""The nights of a batch, from a folder or a manifest."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePath

from somnocam.core.arrays import Box
from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.core.constants import MAX_AHI
from somnocam.core.dates import parse_clock_time, parse_zone
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.formats.cards.file_kinds import is_passed_over, is_video_name
from somnocam.formats.cards.file_names import parse_file_name
from somnocam.formats.cards.listing import walk_possible_videos
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.tables.numbers import is_missing, read_numbers
from somnocam.formats.tables.reading import NoHeaderError, RequiredColumns, Row, open_table

MAX_NIGHTS = 100_000
_COLUMNS = {
    **dict.fromkeys(["video_file", "video_path", "recording"], "video"),
    **dict.fromkeys(["night_id", "study_id", "recording_id"], "id"),
    **dict.fromkeys(["psg_file", "psg_path", "edf", "edf_file"], "psg"),
    **dict.fromkeys(["scoring_file", "scoring_path"], "scoring"),
    **dict.fromkeys(["subject", "patient"], "person"),
    "offset_s": "offset",
    "time_zone": "timezone",
    "actigraph": "actigraphy",
}
_KNOWN = {
    "video",
    "id",
    "person",
    "psg",
    "scoring",
    "ahi",
    "start",
    "fps",
    "bed",
    "head",
    "offset",
    "oximeter",
    "from",
    "to",
    "timezone",
    "hypopnea_rule",
    "actigraphy",
}
_LONGEST_NAME_BYTES = 200


@dataclass(frozen=True)
class NightEntry:
    """One night. `video` may be an EDF alone. `ahi`, `person` and `actigraphy` are only carried
    along, for `evaluate` and `train`.

    For a night that was found on a card, `video` is the card's folder and `card` has its files.
    `result` names its result folder once a batch has placed it.
    """

    id: str
    video: Path
    person: str = ""
    psg: Path | None = None
    scoring: Path | None = None
    ahi: float | None = None
    start: datetime | None = None
    fps: float | None = None
    bed: Box | None = None
    head: str | None = None
    offset: float | None = None
    oximeter: Path | None = None
    window: TimeWindow = ALL_TIME
    timezone: str | None = None
    card: NightFiles | None = None
    hypopnea_rule: int | None = None
    actigraphy: Path | None = None
    result: str = ""

    @property
    def folder_name(self) -> str:
        return self.result or result_name(self.id)


def result_name(name: str, ending: str = "") -> str:
    """A name for a result that every file system takes, and that stays inside its folder."""
    plain = re.sub(r'^[.\s]|^$|[<>:"/\\|?*\x00-\x1f]', "_", name).encode(errors="replace")
    return f"{plain[:_LONGEST_NAME_BYTES].decode(errors='ignore')}{ending}.somnocam"


def read_nights(path: Path) -> tuple[list[NightEntry], list[str]]:
    """The nights, and notes for the user. In a folder, each video and each subfolder is one."""
    entries, notes = (children_of(path), []) if path.is_dir() else _manifest(path)
    check_nights(entries, path)
    return entries, notes


def check_nights(entries: Sequence[NightEntry], path: Path) -> None:
    if not entries:
        raise InputError(f"{path}: has no nights in it. Give videos, or a table that lists them.")
    if len(entries) > MAX_NIGHTS:
        raise InputError(f"{path}: has over the limit of {MAX_NIGHTS} nights. Split it.")
    firsts: dict[str, NightEntry] = {}
    for entry in entries:
        if (first := firsts.setdefault(entry.folder_name.casefold(), entry)) is not entry:
            raise InputError(
                f"{path}: {first.video} and {entry.video} would share the result "
                f"{entry.folder_name}. Give each night an id of its own."
            )


def has_columns(path: Path, required: RequiredColumns) -> bool:
    try:
        open_table(path, required, aliases=_COLUMNS)
    except NoHeaderError:
        return False
    return True


def parse_box(text: str) -> Box:
    if not (match := re.fullmatch(r"\s*(\d{1,6})" + r"[,;\s]+(\d{1,6})" * 3 + r"\s*", text)):
        raise InputError(
            f"The bed cannot be {text!r}. Give left, top, width and height, as 80,40,480,300."
        )
    left, top, width, height = map(int, match.groups())
    return left, top, width, height


def children_of(folder: Path) -> list[NightEntry]:
    """Take each video and each subfolder with video in it as a night."""
    try:
        children = sorted(child for child in folder.iterdir() if not is_passed_over(child.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}).") from error
    nights = [
        child.absolute()
        for child in children
        if any(map(is_video_name, walk_possible_videos(child) if child.is_dir() else [child]))
    ]
    return [NightEntry(name, night) for name, night in zip(_names(nights), nights, strict=True)]


def _manifest(path: Path) -> tuple[list[NightEntry], list[str]]:
    first = "video" if has_columns(path, ["video"]) or not has_columns(path, ["psg"]) else "psg"
    table = open_table(path, [first], aliases=_COLUMNS)
    rows = table.rows()
    has_offsets = "offset" in table.header
    offsets_s = read_numbers(rows, "offset")[0] if has_offsets else [math.nan] * len(rows)
    videos = [_path(row, first) or _without_video(row, first) for row in rows]
    entries = [_entry(*each) for each in zip(rows, videos, _names(videos), offsets_s, strict=True)]
    notes = []
    if unused := ", ".join(name for name in table.header if name and name not in _KNOWN):
        notes.append(f"These columns are not used: {unused}.")
    if table.other_sheets:
        notes.append(
            f"Nights are also listed on {format_count(table.other_sheets, 'more sheet')}. Only the "
            "first is used."
        )
    return entries, notes


def _entry(row: Row, video: Path, name: str, offset_s: float) -> NightEntry:
    def number(column: str) -> float | None:
        return None if is_missing(row.cells.get(column, "")) else row.number(column)

    if ((ahi := number("ahi")) or 0) > MAX_AHI:
        raise row.error(f"an AHI of {ahi:g} is not possible. Give events per hour.")
    with row.named_in_errors():
        bed = parse_box(row.cells["bed"]) if row.cells.get("bed") else None
        ends = (parse_clock_time(row.cells.get(end) or None, end) for end in ("from", "to"))
        window = TimeWindow(*ends)
        parse_zone(timezone := row.cells.get("timezone") or None)
    return NightEntry(
        row.cells.get("id") or name,
        video,
        row.cells.get("person", ""),
        _path(row, "psg") if "video" in row.cells else None,
        _path(row, "scoring"),
        ahi,
        _start(row),
        number("fps"),
        bed,
        row.cells.get("head", "").casefold() or None,
        None if math.isnan(offset_s) else offset_s,
        _path(row, "oximeter"),
        window,
        timezone,
        hypopnea_rule=_hypopnea_rule(row),
        actigraphy=_path(row, "actigraphy"),
    )


def _hypopnea_rule(row: Row) -> int | None:
    if is_missing(text := row.cells.get("hypopnea_rule", "")):
        return None
    if not (found := re.fullmatch(r"([34])([.,]0+)? ?%?", text)):
        raise row.error(f"hypopnea_rule is {text!r}. Give 3 or 4.")
    return int(found[1])


def _start(row: Row) -> datetime | None:
    if not (text := row.cells.get("start")):
        return None
    try:
        start = datetime.fromisoformat(text) if ":" in text else None
    except ValueError:
        start = parse_file_name(PurePath(text.replace("/", "-") + ".name")).start
    if start is None:
        raise row.error(f"start is {text!r}. Write it year first, as 2026-01-31 23:10.")
    return start


def _path(row: Row, column: str) -> Path | None:
    return row.file(column).absolute() if row.cells.get(column) else None


def _without_video(row: Row, column: str) -> Path:
    raise row.error(f"{column} is empty. Give a file or a folder, or remove the row.")


def _names(videos: Sequence[Path]) -> list[str]:
    """The shortest names that tell the nights apart: stem, whole name, or with the folder's."""
    options = [
        [
            video.stem
            if is_video_name(video) or video.suffix.lower() in (".edf", ".bdf")
            else video.name
            for video in videos
        ],
        [video.name for video in videos],
        [f"{video.parent.name}_{video.name}" for video in videos],
    ]
    unique = (each for each in options if len({name.casefold() for name in each}) == len(each))
    return next(unique, options[0])
