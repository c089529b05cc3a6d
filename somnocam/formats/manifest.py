"""Read a manifest, which is a table that lists the nights of a batch, and name their results.

A manifest that is unclear is refused, by line, before any work starts.
"""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path, PurePath

from somnocam.core.arrays import Box
from somnocam.core.awake import parse_awake
from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.core.constants import MAX_AHI, SIDES
from somnocam.core.dates import parse_clock_time, parse_start, parse_zone
from somnocam.core.labels import parse_tags
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.file_names import parse_file_name
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.tables.numbers import is_missing, read_numbers
from somnocam.formats.tables.reading import (
    NoHeaderError,
    RequiredColumns,
    Row,
    column_name,
    open_table,
)

MAX_NIGHTS = 100_000
# Each column, and the other names that it may have.
_COLUMNS: dict[str, list[str]] = {
    "video": ["video_file", "video_path", "recording"],
    "id": ["night_id", "study_id", "recording_id"],
    "person": ["subject", "patient"],
    "psg": ["psg_file", "psg_path", "edf", "edf_file"],
    "scoring": ["scoring_file", "scoring_path"],
    "ahi": [],
    "start": [],
    "fps": [],
    "bed": [],
    "head": [],
    "side": [],
    "offset": ["offset_s"],
    "oximeter": [],
    "from": [],
    "to": [],
    "timezone": ["time_zone"],
    "hypopnea_rule": [],
    "awake": [],
    "tags": ["tag"],
    "actigraphy": ["actigraph"],
}
_MAIN_COLUMNS = "video", "psg", "oximeter"  # The first that a manifest has names the recordings.
_ALIASES = {alias: column for column, aliases in _COLUMNS.items() for alias in aliases}
_BOX = re.compile(r"\s*(\d{1,6})[,;\s]+(\d{1,6})[,;\s]+(\d{1,6})[,;\s]+(\d{1,6})\s*")
_UNSAFE_IN_A_NAME = re.compile(r'^[.\s]|^$|[<>:"/\\|?*\x00-\x1f]')
_LONGEST_NAME_BYTES = 200
_LIKENESS_OF_A_SLIP = 0.8  # Judgement: "ofset" is this like "offset", and "site" is not like "side"


@dataclass(frozen=True)
class NightEntry:
    """One night of a batch. Most fields are the manifest's columns of the same names.

    Attributes
    ----------
    video
        A video, a folder, an EDF alone, or the first of `oximeter` if there is nothing else. For a
        night that was found on a card, the card's folder.
    ahi, actigraphy
        These are only carried along, for `evaluate` and `train`.
    card
        The files of a night that was found on a card.
    result
        The name of its result folder, once a batch has placed it.
    cells
        Its whole row of the manifest, by the headings as the user spelt them.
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
    oximeter: tuple[Path, ...] = ()
    window: TimeWindow = ALL_TIME
    timezone: str | None = None
    card: NightFiles | None = None
    hypopnea_rule: int | None = None
    actigraphy: Path | None = None
    result: str = ""
    awake: tuple[str, ...] = ()
    side: str | None = None
    tags: tuple[str, ...] = ()
    cells: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def own_cells(self) -> dict[str, str]:
        """The cells of the columns that mean nothing to somnocam, such as a site or a BMI."""
        return {heading: text for heading, text in self.cells.items() if _is_own_column(heading)}

    @property
    def is_oximeter_alone(self) -> bool:
        """Whether the oximeter's files are the recording itself."""
        return self.video in self.oximeter

    @property
    def folder_name(self) -> str:
        """The name of its result folder."""
        return self.result or result_name(self.id)


def result_name(name: str, ending: str = "") -> str:
    """Return a name for a result that every file system takes, and that stays inside its folder."""
    safe = _UNSAFE_IN_A_NAME.sub("_", name).encode(errors="replace")
    short = safe[:_LONGEST_NAME_BYTES].decode(errors="ignore")
    return f"{short}{ending}.somnocam"


def read_nights(path: Path) -> tuple[list[NightEntry], list[str]]:
    """Return the nights that a manifest lists, and notes for the user."""
    main_column = next((name for name in _MAIN_COLUMNS if has_columns(path, [name])), "video")
    table = open_table(path, [main_column], aliases=_ALIASES)
    rows = table.rows()
    offsets_s = read_numbers(rows, "offset")[0] if "offset" in table.header else None
    videos = [_required_path(row, main_column) for row in rows]
    names = default_ids(videos)
    headings = dict(zip(table.header, table.headings, strict=True))
    entries = []
    for index, row in enumerate(rows):
        offset_s = math.nan if offsets_s is None else offsets_s[index]
        entry = _read_entry(row, videos[index], names[index], offset_s)
        cells = {headings[name]: text for name, text in row.cells.items()}
        entries.append(replace(entry, cells=cells))
    check_nights(entries, path)

    notes = _notes_on_own_columns(list(entries[0].own_cells), table.header)
    if table.other_sheets:
        sheets = format_count(table.other_sheets, "more sheet")
        notes.append(f"Nights are also listed on {sheets}. Only the first is used.")
    return entries, notes


def check_nights(entries: Sequence[NightEntry], path: Path) -> None:
    """Raise an `InputError` if there is no night, or too many, or two would share a result."""
    if not entries:
        raise InputError(f"{path}: has no nights in it. Give videos, or a table that lists them.")
    if len(entries) > MAX_NIGHTS:
        raise InputError(f"{path}: has over the limit of {MAX_NIGHTS} nights. Split it.")
    by_result: dict[str, NightEntry] = {}
    for entry in entries:
        name = entry.folder_name.casefold()
        if name in by_result:
            raise InputError(
                f"{path}: {by_result[name].video} and {entry.video} would share the result "
                f"{entry.folder_name}. Give each night an id of its own."
            )
        by_result[name] = entry


def has_columns(path: Path, required: RequiredColumns) -> bool:
    """Return whether a table has these columns of a manifest, under any of their names."""
    try:
        open_table(path, required, aliases=_ALIASES)
    except NoHeaderError:
        return False
    return True


def parse_box(text: str) -> Box:
    """Return the bed's left, top, width and height in pixels, from four numbers in a text."""
    match = _BOX.fullmatch(text)
    if not match:
        raise InputError(
            f"The bed cannot be {text!r}. Give left, top, width and height, as 80,40,480,300."
        )
    left, top, width, height = map(int, match.groups())
    return left, top, width, height


def default_ids(videos: Sequence[Path]) -> list[str]:
    """Return the shortest names that tell nights apart: stem, whole name, or with the folder's."""
    stems = [_name_without_format(video) for video in videos]
    whole = [video.name for video in videos]
    with_folders = [f"{video.parent.name}_{video.name}" for video in videos]
    for names in (stems, whole, with_folders):
        if len({name.casefold() for name in names}) == len(names):
            return names
    return stems


def _is_own_column(heading: str) -> bool:
    name = column_name(heading)
    return name not in _COLUMNS and name not in _ALIASES


def _notes_on_own_columns(headings: Sequence[str], header: Sequence[str]) -> list[str]:
    """Return a note that names the user's own columns, and one for each that looks misspelt."""
    if not headings:
        return []
    notes = [f"These columns are carried into the tables, and set nothing: {', '.join(headings)}."]
    absent = [name for name in (*_COLUMNS, *_ALIASES) if _ALIASES.get(name, name) not in header]
    for heading in headings:
        for meant in get_close_matches(column_name(heading), absent, 1, _LIKENESS_OF_A_SLIP):
            notes.append(f"The column {heading} may be misspelt. If it means {meant}, rename it.")
    return notes


def _name_without_format(path: Path) -> str:
    """Return a recording's stem. What follows a point in a folder's name is no suffix."""
    has_suffix = is_video_name(path) or path.suffix.lower() in (".edf", ".bdf")
    return path.stem if has_suffix else path.name


def _read_entry(row: Row, video: Path, default_id: str, offset_s: float) -> NightEntry:
    cells = row.cells
    ahi = _optional_number(row, "ahi")
    if ahi and ahi > MAX_AHI:
        raise row.error(f"an AHI of {ahi:g} is not possible. Give events per hour.")
    timezone = cells.get("timezone") or None
    with row.named_in_errors():
        bed = parse_box(cells["bed"]) if cells.get("bed") else None
        since = parse_clock_time(cells.get("from") or None, "from")
        until = parse_clock_time(cells.get("to") or None, "to")
        parse_zone(timezone)
        start = _read_start(cells["start"]) if cells.get("start") else None
        awake = () if is_missing(cells.get("awake", "")) else parse_awake(cells["awake"])
        tags = parse_tags(re.split("[,;]", cells.get("tags", "")))
    return NightEntry(
        id=cells.get("id") or default_id,
        video=video,
        person=cells.get("person", ""),
        psg=_optional_path(row, "psg") if "video" in cells else None,
        scoring=_optional_path(row, "scoring"),
        ahi=ahi,
        start=start,
        fps=_optional_number(row, "fps"),
        bed=bed,
        head=cells.get("head", "").casefold() or None,
        offset=None if math.isnan(offset_s) else offset_s,
        oximeter=_oximeter_paths(row),
        window=TimeWindow(since, until),
        timezone=timezone,
        hypopnea_rule=_hypopnea_rule(row),
        actigraphy=_optional_path(row, "actigraphy"),
        awake=awake,
        side=_picture_side(row),
        tags=tuple(tag for tag in tags if not is_missing(tag)),
    )


def _read_start(text: str) -> datetime:
    """Return a start, which may also be written as in a camera's file name, 20260131_231000."""
    try:
        return parse_start(text, "start")
    except InputError:
        start = parse_file_name(PurePath(text.replace("/", "-") + ".name")).start
        if start is None:
            raise
        return start


def _hypopnea_rule(row: Row) -> int | None:
    text = row.cells.get("hypopnea_rule", "")
    if is_missing(text):
        return None
    found = re.fullmatch(r"([34])([.,]0+)? ?%?", text)
    if not found:
        raise row.error(f"hypopnea_rule is {text!r}. Give 3 or 4.")
    return int(found[1])


def _picture_side(row: Row) -> str | None:
    text = row.cells.get("side", "")
    if is_missing(text):
        return None
    if text.casefold() not in SIDES:
        raise row.error(f"side is {text!r}. Give a side of the picture: {', '.join(SIDES)}.")
    return text.casefold()


def _optional_number(row: Row, column: str) -> float | None:
    return None if is_missing(row.cells.get(column, "")) else row.number(column)


def _optional_path(row: Row, column: str) -> Path | None:
    return row.file(column).absolute() if row.cells.get(column) else None


def _oximeter_paths(row: Row) -> tuple[Path, ...]:
    """Return the oximeter's files or folders, which semicolons part unless one is so named."""
    whole = _optional_path(row, "oximeter")
    if whole is None:
        return ()
    if os.path.exists(whole):  # noqa: PTH110 (Path.exists raises on an impossible name)
        return (whole,)
    names = [name.strip() for name in row.cells["oximeter"].split(";") if name.strip()]
    return tuple(replace(row, cells={"part": name}).file("part").absolute() for name in names)


def _required_path(row: Row, column: str) -> Path:
    path = _optional_path(row, column)
    if column == "oximeter":
        path = next(iter(_oximeter_paths(row)), None)
    if path is None:
        raise row.error(f"{column} is empty. Give a file or a folder, or remove the row.")
    return path
