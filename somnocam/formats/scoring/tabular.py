"""Scoring in a table with a header: RemLogic, Noxturnal, MNE, BIDS, or anybody's CSV or XLSX."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from somnocam.core.clocks import StartTime, Timing
from somnocam.core.constants import EPOCH_S, POSTURES, RESPIRATORY_TYPES, STAGES, UNSCORED
from somnocam.core.labels import stated_code
from somnocam.core.words import format_count, format_names
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import canonical_name, parse_posture, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.fixed_columns import find_fixed_table
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.reading import Row, Table, column_name, find_tables
from somnocam.formats.tables.text import read_bytes

PLAIN_TABLE_FORMAT = "table"
_REJECTED = {"rejected", "deleted", "excluded"}
_UNIT_CELL = re.compile(r"(\[\w*\])?")
# MNE counts from this moment, and writes 1970 if it does not know one.
_MNE_ORIGIN = re.compile(r"#\s*orig_time\s*:\s*(?!1970)(\d[^,]*)")

_Levels = Mapping[str, Mapping[str, str]]
"""For each column with codes, what each code means."""


class _TimedRow(NamedTuple):
    """A row with its times. Its length is NaN if it is not given."""

    row: Row
    onset_s: float
    duration_s: float


def read_tabular(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in the table, or in each sheet that has one. Nothing if none has a header.

    A row is an event, a stage or a posture, and may say in which posture it lay.
    """
    levels = _read_bids_levels(file.path)

    def as_header(names: list[str]) -> list[str] | None:
        return names if Columns.of(names, levels).are_sufficient else None

    def as_header_with_lengths(names: list[str]) -> list[str] | None:
        columns = Columns.of(names)
        has_lengths = columns.duration or columns.end  # A list without them may be Natus's log.
        return names if columns.are_sufficient and columns.labels and has_lengths else None

    tables = find_tables(file.path, as_header)
    if not tables:
        fixed = find_fixed_table(file.path, file.text, as_header_with_lengths)
        tables = [fixed] if fixed else []
    return [_read_table(table, levels, file.timing) for table in tables]


def _read_table(table: Table, levels: _Levels, timing: Timing) -> ScoringData:
    name = table.path.name
    rows = table.rows()
    titles = [",".join(cells) for cells in table.titles]
    scoring = ScoringData(table.path, PLAIN_TABLE_FORMAT)
    if rows and all(_UNIT_CELL.fullmatch(cell) for cell in rows[0].cells.values()):
        scoring.format = "Noxturnal"
        rows = rows[1:]
    if titles and titles[0].startswith("RemLogic"):
        scoring.format = "RemLogic"
        scoring.patient_code = _remlogic_patient_code(table.titles)
    columns = Columns.of(table.header, levels)
    if scoring.format != PLAIN_TABLE_FORMAT:
        columns = replace(columns, kind="clock")

    if table.separator == " ":
        _refuse_events_out_of_place(rows, columns)

    kept = [row for row in rows if row.cells.get("status", "").casefold() not in _REJECTED]
    if len(kept) < len(rows):
        rejected = format_count(len(rows) - len(kept), "rejected event")
        scoring.notes.append(f"{name} has {rejected}. Those are left out.")
    if not kept:
        scoring.notes.append(f"{name} has no rows, which is taken to mean no events.")
        return scoring
    _expand_codes(kept, levels)

    onsets, durations_s = columns.read_times(kept, timing)
    scoring.start = onsets.start
    scoring.notes += onsets.notes(name)
    timed = list(map(_TimedRow, kept, onsets.seconds.tolist(), durations_s.tolist()))
    _add_events(timed, columns, scoring)
    _add_states(timed, columns, scoring)
    if not scoring.has_clock_time:
        scoring.start = _mne_origin(table.path, titles)
    return scoring


def _refuse_events_out_of_place(rows: Sequence[Row], columns: Columns) -> None:
    """Refuse a list in fixed columns whose labels have run into another column."""
    for row in rows:
        if _row_label(row, columns):
            continue
        for column, cell in row.cells.items():
            if canonical_name(cell) in RESPIRATORY_TYPES:
                raise row.error(f"has {cell!r} under {column}. Line it up under its own heading.")


def _remlogic_patient_code(titles: Sequence[list[str]]) -> str:
    for cells in titles:
        if cells[:1] == ["Patient ID:"]:
            return stated_code("".join(cells[1:2]))
    return ""


def _expand_codes(rows: Sequence[Row], levels: _Levels) -> None:
    """Replace each code by what it means, unless it is a known label as it stands."""
    for column, meanings in levels.items():
        for row in rows:
            code = row.cells.get(column)
            if code is not None and code in meanings and not canonical_name(code):
                row.cells[column] = meanings[code]


def _mne_origin(path: Path, titles: Sequence[str]) -> StartTime:
    """Return the start that a comment above MNE's table gives, if there is one."""
    for title in titles:
        origin = _MNE_ORIGIN.match(title)
        if origin:
            seconds, day = read_clock_times([Row(path, 2, {"orig_time": origin[1]})], "orig_time")
            return StartTime(day, float(seconds[0]))
    return StartTime()


def _add_events(rows: Sequence[_TimedRow], columns: Columns, scoring: ScoringData) -> None:
    """Add each row that has a label, and refuse a table whose events all lack a length."""
    respiratory_rows = []
    for row, onset_s, duration_s in rows:
        label = _row_label(row, columns)
        if not label:
            continue
        name = canonical_name(label)
        if name in RESPIRATORY_TYPES:
            respiratory_rows.append(row)
        is_state = name in STAGES or name in POSTURES
        if columns.onset or duration_s > 0 or is_state:
            scoring.add(onset_s, duration_s, label)
        else:  # An event in a list of epochs is only known to lie in that epoch.
            scoring.add(onset_s, EPOCH_S, label)
        if name in STAGES or name == UNSCORED:
            posture = parse_posture(_cell_text(row, columns.posture))
            if posture:
                scoring.add(onset_s, duration_s, posture, posture)
    lengths_s = [span.duration_s for span in scoring.spans if span.type in RESPIRATORY_TYPES]
    if respiratory_rows and not any(lengths_s):
        raise respiratory_rows[0].error("has no length. Give duration_s or end_s, in seconds.")


def _add_states(rows: Sequence[_TimedRow], columns: Columns, scoring: ScoringData) -> None:
    """Add what the columns of stages and of postures hold.

    Beside an event, a stage or a posture only says where that event lay. So these columns are
    read in the rows without an event, or in every row of a list of epochs.
    """
    if columns.onset:
        rows = [each for each in rows if not _row_label(each.row, columns)]
    rows = sorted(rows, key=lambda each: each.onset_s)
    if columns.stage:
        _add_state_column(rows, columns, columns.stage, parse_stage, scoring)
    if columns.posture:
        _add_state_column(rows, columns, columns.posture, parse_posture, scoring)
    name = scoring.path.name
    blank_lines = []
    for row, _, _ in rows:
        if not any(_cell_text(row, column) for column in columns.descriptive):
            blank_lines.append(str(row.line))
    if blank_lines:
        scoring.notes.append(
            f"{name} has lines without a label, which are left out. Their numbers are "
            f"{format_names(blank_lines)}."
        )
    has_stages = any(span.type in STAGES for span in scoring.spans)
    if columns.stage and not rows and not has_stages:
        scoring.notes.append(f"{name} gives stages only at its events, so it has no hypnogram.")


def _add_state_column(
    rows: Sequence[_TimedRow],
    columns: Columns,
    column: str,
    name_of: Callable[[str], str | None],
    scoring: ScoringData,
) -> None:
    """Add one column's states. One without a length of its own lasts until the next."""
    filled = [each for each in rows if each.row.cells[column]]
    for (row, onset_s, duration_s), following in zip_longest(filled, filled[1:]):
        has_own_length = duration_s > 0 and not _row_label(row, columns)
        if following and not has_own_length:
            duration_s = following.onset_s - onset_s
        label = row.cells[column]
        scoring.add_state(onset_s, duration_s, label, name_of(label))


def _row_label(row: Row, columns: Columns) -> str:
    """Return a row's first label that is known. Another column may say what kind of apnea it is."""
    cells = [_cell_text(row, column) for column in columns.labels]
    labels = [cell for cell in cells if cell]
    if not labels:
        return ""
    label = next((each for each in labels if canonical_name(each)), labels[0])
    combined = " - ".join(labels)
    if canonical_name(label) == "apnea" and canonical_name(combined) in RESPIRATORY_TYPES:
        return combined
    return label


def _cell_text(row: Row, column: str) -> str:
    """Return a cell, or nothing if it is missing. A question mark is an unscored epoch."""
    cell = row.cells.get(column, "")
    return "" if is_missing(cell) and cell != "?" else cell


def _read_bids_levels(path: Path) -> _Levels:
    """Return the meanings of codes, which BIDS puts in a JSON file of the same name."""
    if path.suffix.casefold() != ".tsv":
        return {}
    sidecar = path.with_suffix(".json")
    if not sidecar.is_file():
        return {}
    levels = {}
    try:
        for column, about in json.loads(read_bytes(sidecar)).items():
            if isinstance(about, dict) and "Levels" in about:
                meanings = {code: _level_text(level) for code, level in about["Levels"].items()}
                levels[column_name(column)] = meanings
    except (ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{sidecar}: is not valid JSON for BIDS. Mend or remove it.") from error
    return levels


def _level_text(level: Any) -> str:
    return str(level["Description"] if isinstance(level, dict) else level)
