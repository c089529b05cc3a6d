"""Recognise scoring by its content, and join the files of one study."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from pathlib import Path
from statistics import median

from somnocam.core.constants import RESPIRATORY_TYPES, STAGES
from somnocam.core.events import Event
from somnocam.core.words import format_count, format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.edf import is_edf, open_edf
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.domino import domino_start, read_domino
from somnocam.formats.scoring.luna import read_luna
from somnocam.formats.scoring.natus import has_days, read_natus
from somnocam.formats.scoring.rescoring import is_replaced, without_rivals
from somnocam.formats.scoring.tabular import read_tabular
from somnocam.formats.scoring.xml_formats import read_markup
from somnocam.formats.tables.reading import MAX_ROWS, NoHeaderError, decoded, read_bytes, trimmed
from somnocam.formats.tables.times import UNKNOWN, Recorded
from somnocam.formats.tables.workbook import is_workbook, read_sheets

MAX_FILES = 50
MAX_TIME_S = 7 * 24 * 3600
_USUAL_EVENT_S = 5, 300


def read_scoring(paths: Sequence[Path], recorded: Recorded = UNKNOWN) -> ScoringData:
    """Read one study from its files or their folder. No other file is read.

    What several files score is taken from the last of them, and in a folder from the fullest.
    `recorded` describes the PSG, or else the video. It settles times that can be read two ways.
    """
    files = {file: place for place, path in enumerate(paths) for file in scoring_files(path)}
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"{paths[0]}: has {len(files)} files. Give those of one study's scoring.")
    parts, passed_over = [], list[str]()
    for file in files:
        try:
            parts.append(read_scoring_file(file, recorded))
        except NoHeaderError:
            if file in paths or len(passed_over) + 1 == len(files):
                raise
            passed_over.append(file.name)
    parts.sort(key=lambda part: (files[part.path], len(part.spans)))
    whole = replace(join_scorings(parts, recorded), path=paths[0])
    if passed_over:
        whole.notes.append(
            f"These files are not scoring, and are left out: {format_names(passed_over)}."
        )
    if not whole.spans and (whole.unknown or whole.format == "EDF+"):
        listed = ", ".join(repr(label) for label, _ in whole.unknown.most_common(12)) or "none"
        raise InputError(
            f"{paths[0]}: has no event or stage by a known name. Its labels are: {listed}. Use "
            "names such as Hypopnea and N2, because programs number their stages differently."
        )
    whole.notes += _doubts(whole)
    return whole


def superseded_scorings(new_paths: Sequence[Path], earlier_paths: Sequence[Path]) -> list[Path]:
    """Return the earlier files or folders that new ones score again, and so can replace.

    One that still has something of its own is not among them, such as the stages beside events
    that are scored again. `read_scoring` then takes from it only what the later files lack.
    """
    rivals = []
    for path in earlier_paths:
        if path in new_paths or not path.exists():
            rivals.append(path)
            continue
        with suppress(InputError):
            earlier, new = read_scoring([path]), read_scoring(new_paths)
            if None not in (earlier.clock_s, new.clock_s):
                earlier, new = _on_one_clock([earlier, new], UNKNOWN)
            if is_replaced(earlier.spans, new.spans):
                rivals.append(path)
    return rivals


def read_scoring_file(path: Path, recorded: Recorded = UNKNOWN) -> ScoringData:
    parts = [_annotations(path)] if is_edf(path) else _read_text(path, recorded)
    for part in parts:
        times_s = (time_s for span in part.spans for time_s in (span.onset_s, span.duration_s))
        if not all(abs(time_s) <= MAX_TIME_S for time_s in (*times_s, part.duration_s or 0)):
            raise InputError(
                f"{path}: has times of over a week. Give seconds from the study's start."
            )
        part.close()
    return join_scorings(parts, recorded)


def join_scorings(parts: Sequence[ScoringData], recorded: Recorded) -> ScoringData:
    """Join the parts of a scoring. What several of them score is taken from the last."""
    moved = _on_one_clock(parts, recorded)
    first = _first_with_a_clock(parts)
    whole = ScoringData(first.path, parts[0].format, clock_s=first.clock_s, day=first.day)
    for place, own in enumerate(moved, 1):
        part = reduce(without_rivals, moved[place:], own)
        whole.spans += part.spans
        whole.is_from_nsrr |= part.is_from_nsrr and "hypopnea" in part.counts()
        whole.unknown += part.unknown
        whole.guessed |= part.guessed
        whole.notes += part.notes
        if part.duration_s:
            whole.duration_s = max(whole.duration_s or 0, part.duration_s)
    distinct = sorted(dict.fromkeys(whole.spans), key=lambda span: span.onset_s)
    if repeats := len(whole.spans) - len(distinct):
        whole.notes.append(
            f"{first.path.name} has {format_count(repeats, 'repeated row')}. Repeats count once."
        )
    return replace(whole, spans=distinct)


def _on_one_clock(parts: Sequence[ScoringData], recorded: Recorded) -> list[ScoringData]:
    """Bring the parts of a scoring onto the clock of the first that has one."""
    first = _first_with_a_clock(parts)
    moved = []
    for part in parts:
        shift_s = _start_s(part, first, recorded) - _start_s(first, first, recorded)
        spans = [replace(span, onset_s=round(span.onset_s + shift_s, 3)) for span in part.spans]
        duration_s = part.duration_s and shift_s + part.duration_s
        moved.append(replace(part, spans=spans, duration_s=duration_s))
    return moved


def _first_with_a_clock(parts: Sequence[ScoringData]) -> ScoringData:
    return next((part for part in parts if part.clock_s is not None), parts[0])


def _start_s(part: ScoringData, first: ScoringData, recorded: Recorded) -> float:
    """A part that counts in seconds starts with the recording."""
    if first.clock_s is None:
        return 0
    if recorded.time_of_day_s is None:
        if part.clock_s is None and part.format == "table" and part.spans:
            raise InputError(f"{part.path}: some of the scoring is in clock time and some is not.")
        recorded = Recorded(first.day, first.clock_s, first.end_s)
    if part.clock_s is None:
        return 0
    return recorded.places_s(part.day, part.clock_s, part.end_s)[0]


def _read_text(path: Path, recorded: Recorded) -> list[ScoringData]:
    if is_workbook(content := read_bytes(path)):
        rows = (cells for sheet in read_sheets(path, content) for _, cells in sheet)
        text = "\n".join("\t".join(cells) for cells in rows)
    elif (text := decoded(content)).lstrip().startswith("<"):
        return [read_markup(path, text)]
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise LimitError(
            f"{path}: is over the limit of {MAX_ROWS:,} lines. Give one study's scoring."
        )
    if domino_start(text):
        return [read_domino(path, text)]
    lines = [trimmed(line) for line in re.split(r"\r\n?|\n", text)]
    if found := read_natus(path, lines, recorded) if has_days(lines) else None:
        return [found]
    if found := read_luna(path, lines, recorded):
        return [found]
    if tables := read_tabular(path, recorded):
        return tables
    if found := read_natus(path, lines, recorded):
        return [found]
    raise NoHeaderError(
        f"{path}: is not scoring in a known format. A table needs a line that names the columns "
        "onset_s, duration_s and type."
    )


def _annotations(path: Path) -> ScoringData:
    edf = open_edf(path)
    length_s = edf.duration_s if edf.channels else None
    scored = ScoringData(path, "EDF+", clock_s=edf.clock_s, day=edf.day, duration_s=length_s)
    scored.notes += edf.notes
    for annotation in edf.annotations():
        scored.add(*annotation)
    return scored


def _doubts(scored: ScoringData) -> Iterator[str]:
    """Point out what suggests a wrong unit, or the work of two scorers in one place."""
    name = scored.path.name
    events = [span for span in scored.spans if span.type in RESPIRATORY_TYPES]
    lengths_s = [event.duration_s for event in events]
    if lengths_s and not _USUAL_EVENT_S[0] <= median(lengths_s) <= _USUAL_EVENT_S[1]:
        yield f"The events in {name} typically last {median(lengths_s):g} s. Check their unit."
    elif count := lengths_s.count(0):
        yield f"{name} has {format_count(count, 'respiratory event')} with no length. Each is counted."
    if count := len(_overlapping(events)):
        yield (
            f"{name} has {format_count(count, 'respiratory event')} overlapping the one before. Each "
            "is counted."
        )
    stages = _overlapping([span for span in scored.spans if span.type in STAGES])
    if count := sum(before.type != after.type for before, after in stages):
        yield (
            f"{name} has {format_count(count, 'stage')} overlapping a different one. The one that "
            "starts later is taken."
        )


def _overlapping(spans: Sequence[Event]) -> list[tuple[Event, Event]]:
    return [
        (before, after) for before, after in pairwise(spans) if after.onset_s < before.end_s - 1
    ]


def scoring_files(path: Path) -> list[Path]:
    """Return the files in a folder, or else the file itself."""
    if not path.is_dir():
        return [path]
    files = (file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
    return sorted(file for file in files if file.suffix.casefold() != ".json")
