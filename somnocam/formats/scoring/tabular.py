"""Scoring in a table with a header: RemLogic, Noxturnal, MNE, BIDS, or anybody's CSV or XLSX."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from somnocam.core.constants import EPOCH_S, POSTURES, RESPIRATORY_TYPES, STAGES, UNSCORED
from somnocam.core.words import format_count, format_names
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.vocabulary import canonical_name, parse_posture, parse_stage
from somnocam.formats.tables.clock_times import read_clock_times
from somnocam.formats.tables.columns import Columns
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.reading import Row, Table, column_name, find_tables, read_bytes
from somnocam.formats.tables.times import Recorded

Levels = Mapping[str, Mapping[str, str]]

_REJECTED = {"rejected", "deleted", "excluded"}


class Timed(NamedTuple):
    """A row with its times. Its length is NaN if it is not given."""

    row: Row
    onset_s: float
    duration_s: float


def read_tabular(path: Path, recorded: Recorded) -> list[ScoringData]:
    """Read the table, or each sheet that has one. Return nothing if there is no header.

    A row is an event, a stage or a posture, and may say in which posture it lay.
    """
    levels = _levels(path)
    tables = find_tables(path, lambda names: names if Columns.of(names, levels).suffice else None)
    return [_read(table, levels, recorded) for table in tables]


def _read(table: Table, levels: Levels, recorded: Recorded) -> ScoringData:
    path, columns, rows = table.path, Columns.of(table.header, levels), table.rows()
    titles = [",".join(cells) for cells in table.titles]
    has_units = bool(rows) and all(re.fullmatch(r"(\[\w*\])?", c) for c in rows[0].cells.values())
    is_remlogic = any(title.startswith("RemLogic") for title in titles[:1])
    scored = ScoringData(path, "RemLogic" if is_remlogic else "Noxturnal" if has_units else "table")
    if scored.format != "table":
        columns = replace(columns, kind="clock")
    kept = [r for r in rows[has_units:] if r.cells.get("status", "").casefold() not in _REJECTED]
    if rejected := len(rows) - has_units - len(kept):
        scored.notes.append(
            f"{path.name} has {format_count(rejected, 'rejected event')}. Those are left out."
        )
    if not kept:
        scored.notes.append(f"{path.name} has no rows, which is taken to mean no events.")
        return scored
    for row in kept if levels else ():
        codes = ((name, cell) for name, cell in row.cells.items() if not canonical_name(cell))
        row.cells.update({name: levels.get(name, {}).get(cell, cell) for name, cell in codes})
    times, durations_s = columns.times(kept, recorded)
    scored.clock_s, scored.day = times.clock_s, times.day
    scored.notes += filter(None, [times.remark(path.name)])
    timed = list(map(Timed, kept, times.seconds.tolist(), durations_s.tolist()))
    _add_events(timed, columns, scored)
    _add_states(timed, columns, scored)
    for title in titles if scored.clock_s is None else ():
        # MNE counts from this moment, and writes 1970 if it does not know one.
        if origin := re.match(r"#\s*orig_time\s*:\s*(?!1970)(\d[^,]*)", title):
            moments = read_clock_times([Row(path, 2, {"orig_time": origin[1]})], "orig_time")
            scored.clock_s, scored.day = float(moments.seconds[0]), moments.day
    return scored


def _add_events(rows: Sequence[Timed], columns: Columns, scored: ScoringData) -> None:
    without_length = None
    for row, onset_s, duration_s in rows:
        if not (label := _label(row, columns)):
            continue
        name = canonical_name(label)
        if name in RESPIRATORY_TYPES:
            without_length = without_length or row
        # An event in a list of epochs is only known to lie in that epoch.
        is_in_epoch = not (columns.onset or duration_s > 0 or name in (*STAGES, *POSTURES))
        scored.add(onset_s, EPOCH_S if is_in_epoch else duration_s, label)
        if name in (*STAGES, UNSCORED) and (posture := parse_posture(_cell(row, columns.posture))):
            scored.add(onset_s, duration_s, posture, posture)
    if without_length and not any(
        s.duration_s for s in scored.spans if s.type in RESPIRATORY_TYPES
    ):
        raise without_length.error("has no length. Give duration_s or end_s, in seconds.")


def _add_states(rows: Sequence[Timed], columns: Columns, scored: ScoringData) -> None:
    """Beside an event, a stage or a posture only says where that event lay.

    So these columns are read in the rows without an event, or in every row of a list of epochs.
    """
    own = [each for each in rows if not columns.onset or not _label(each.row, columns)]
    own.sort(key=lambda each: each.onset_s)
    for column, name_of in ((columns.stage, parse_stage), (columns.posture, parse_posture)):
        given = [each for each in own if column and each.row.cells[column]]
        for (row, onset_s, duration_s), later in zip_longest(given, given[1:]):
            if later and (not duration_s > 0 or _label(row, columns)):
                duration_s = later.onset_s - onset_s
            scored.add_state(onset_s, duration_s, label := row.cells[column], name_of(label))
    name = scored.path.name
    if blank := [row.line for row, *_ in own if not any(_cell(row, c) for c in columns.named)]:
        lines = format_names([str(line) for line in blank])
        scored.notes.append(
            f"{name} has lines without a label, which are left out. Their numbers are {lines}."
        )
    if columns.stage and not own and not scored.counts().keys() & set(STAGES):
        scored.notes.append(f"{name} gives stages only at its events, so it has no hypnogram.")


def _label(row: Row, columns: Columns) -> str:
    """Take the first label that is known. Another column may say what kind of apnea it is."""
    labels = [cell for column in columns.labels if (cell := _cell(row, column))]
    label = next((each for each in labels if canonical_name(each)), labels[0] if labels else "")
    joined = " - ".join(labels)
    return (
        joined
        if canonical_name(label) == "apnea" and canonical_name(joined) in RESPIRATORY_TYPES
        else label
    )


def _cell(row: Row, column: str) -> str:
    cell = row.cells.get(column, "")
    return "" if is_missing(cell) and cell != "?" else cell


def _levels(path: Path) -> Levels:
    """BIDS explains the codes of a column in a JSON file of the same name."""
    if path.suffix.casefold() != ".tsv" or not (sidecar := path.with_suffix(".json")).is_file():
        return {}
    try:
        return {
            column_name(column): {
                code: str(text["Description"] if isinstance(text, dict) else text)
                for code, text in about["Levels"].items()
            }
            for column, about in json.loads(read_bytes(sidecar)).items()
            if isinstance(about, dict) and "Levels" in about
        }
    except (ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{sidecar}: is not valid JSON for BIDS. Mend or remove it.") from error
