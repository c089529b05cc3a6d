"""Scoring in a table: RemLogic, Noxturnal, or anybody's CSV or XLSX."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam.formats.scoring.vocabulary import UNSCORED, Scored, named, posture_named, stage_named
from somnocam.formats.tables.moments import DAY_S, read_moments, split_moment
from somnocam.formats.tables.reading import Row, numbers, read_table
from somnocam.types import EPOCH_S, POSTURES, STAGES

_NAMES = {
    "onset_s": "onset start start_s start_time start_sec time time_s heure_de_début startzeit",
    "end_s": "end stop stop_s end_time heure_de_fin endzeit",
    "duration_s": "duration duration_sec dur length durée dauer",
    "type": "event event_type label name description annotation événement ereignis",
    "stage": "sleep_stage sleep stade",
    "posture": "position body_position",
    "epoch": "epoch_number",
}
_ALIASES = {alias: name for name, aliases in _NAMES.items() for alias in aliases.split()}


def read_tabular(path: Path, text: str) -> Scored:
    """A row is an event, a stage or a posture, and may say in which posture it lay.

    A stage or a posture without a length lasts until the next.
    """
    required = [("onset_s", "epoch"), ("type", "stage", "posture")]
    rows = read_table(path, required, aliases=_ALIASES)
    has_units = bool(rows) and all(re.fullmatch(r"(\[\w*\])?", c) for c in rows[0].cells.values())
    kind = "RemLogic" if text.startswith("RemLogic") else "Noxturnal" if has_units else "table"
    scored, rows = Scored(path, kind), rows[has_units:]
    if rejected := sum(row.cells.get("status") == "rejected" for row in rows):
        scored.notes.append(f"{rejected} rejected event(s) of {path.name} are left out.")
    if not (rows := [row for row in rows if row.cells.get("status") != "rejected"]):
        scored.notes.append(f"{path.name} has no rows, which is taken to mean no events.")
        return scored
    onsets_s, durations_s = _times_s(rows, scored)
    column = next(name for name in required[1] if name in rows[0].cells)
    name_of = {"type": named, "stage": stage_named, "posture": posture_named}[column]
    names = [name_of(row.cells[column]) if row.cells[column] else None for row in rows]
    for group in ((*STAGES, UNSCORED), POSTURES):
        own = [i for i, name in enumerate(names) if name in group or column != "type"]
        own.sort(key=onsets_s.__getitem__)
        ends_s = [
            *(onsets_s[index] for index in own[1:]),
            *(onsets_s[i] + EPOCH_S for i in own[-1:]),
        ]
        for index, end_s in zip(own, ends_s, strict=True):
            if math.isnan(durations_s[index]):
                durations_s[index] = end_s - onsets_s[index]
    for row, onset_s, duration_s, name in zip(rows, onsets_s, durations_s, names, strict=True):
        if name is None:
            scored.unknown[row.cells[column]] += 1
            continue
        if not duration_s >= 0:
            raise row.error("has no length. Give duration_s or end_s, in seconds.")
        scored.add(onset_s, duration_s, row.cells[column], name)
        if name in (*STAGES, UNSCORED) and (posture := posture_named(row.cells.get("posture", ""))):
            scored.add(onset_s, duration_s, posture, posture)
    return scored


def _times_s(rows: Sequence[Row], scored: Scored) -> tuple[list[float], list[float]]:
    """Onsets and lengths, which are NaN where not given. Clock times set the scoring's clock."""
    columns = [name for name in ("onset_s", "duration_s", "end_s") if name in rows[0].cells]
    plain = [name for name in columns if not any(":" in row.cells[name] for row in rows)]
    times = dict(zip(plain, map(np.array, numbers(rows, *plain)), strict=True))
    for name in set(columns) - {"onset_s", *plain}:
        times[name] = np.array([(split_moment(r.cells[name]) or ("", np.nan))[1] for r in rows])
    if "onset_s" not in columns:
        (epochs,) = numbers(rows, "epoch")
        onsets_s = EPOCH_S * (np.array(epochs) - (0 if 0 in epochs else 1))
    elif "onset_s" in plain:
        if 0 < np.ptp(onsets_s := times["onset_s"]) < 1.5:
            raise rows[0].error("the onsets look like a spreadsheet's days. Format them as times.")
    else:
        onsets_s = read_moments(rows, "onset_s").seconds
        scored.clock_s = float(onsets_s.min())
    if np.isnan(onsets_s).any():
        raise rows[int(np.isnan(onsets_s).argmax())].error(
            "has no onset. Give it, or remove the row."
        )
    by_end = times.get("end_s", np.nan) - onsets_s
    given = times.get("duration_s", np.full(len(rows), np.nan))
    durations_s = np.where(np.isnan(given), by_end if "end_s" in plain else by_end % DAY_S, given)
    return (onsets_s - (scored.clock_s or 0)).tolist(), durations_s.tolist()
