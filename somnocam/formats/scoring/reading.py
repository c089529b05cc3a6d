"""Recognise scoring by its content, and join the files of one study.

Files that complete each other are joined, such as stages and events, or the halves of a night.
Two scorings of the same events are never summed: `rescoring` chooses between them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import median

from somnocam.core.clocks import UNKNOWN_TIMING, Timing
from somnocam.core.constants import POSTURES, RESPIRATORY_TYPES, STAGES
from somnocam.core.events import Event
from somnocam.core.words import format_count, format_names
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.edf_annotations import EDF_FORMAT
from somnocam.formats.scoring.registry import FORMATS, SCORING_SUFFIXES
from somnocam.formats.scoring.rescoring import is_superseded, without_rescored
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.tabular import PLAIN_TABLE_FORMAT
from somnocam.formats.tables.reading import NoHeaderError

MAX_FILES = 50
MAX_TIME_S = 7 * 24 * 3600
_USUAL_EVENT_S = 5, 300  # Judgement: a median length outside this suggests a wrong unit.
_MOST_LABELS_LISTED = 12


def read_scoring(paths: Sequence[Path], timing: Timing = UNKNOWN_TIMING) -> ScoringData:
    """Read one study's scoring from its files or their folder. No other file is read.

    What several files score is taken from the last of them, and in a folder from the fullest.
    `timing` is that of the PSG, or else of the video. It settles times that can be read two ways.
    """
    order: dict[Path, int] = {}
    for position, path in enumerate(paths):
        order |= dict.fromkeys(scoring_files(path), position)
    if not 0 < len(order) <= MAX_FILES:
        raise InputError(f"{paths[0]}: has {len(order)} files. Give those of one study's scoring.")
    parts = []
    passed_over: list[str] = []
    for file in order:
        try:
            parts.append(read_scoring_file(file, timing))
        except NoHeaderError:
            passed_over.append(file.name)
            if file in paths or len(passed_over) == len(order):
                raise
    parts.sort(key=lambda part: (order[part.path], len(part.spans)))
    whole = replace(join_scorings(parts, timing), path=paths[0])
    if passed_over:
        whole.notes.append(
            f"These files are not scoring, and are left out: {format_names(passed_over)}."
        )
    if not whole.spans and (whole.unknown or whole.format == EDF_FORMAT):
        labels = [repr(label) for label, _ in whole.unknown.most_common(_MOST_LABELS_LISTED)]
        raise InputError(
            f"{paths[0]}: has no event or stage by a known name. Its labels are: "
            f"{', '.join(labels) or 'none'}. Use names such as Hypopnea and N2, because programs "
            "number their stages differently."
        )
    whole.notes += _plausibility_notes(whole)
    return whole


def read_scoring_file(path: Path, timing: Timing = UNKNOWN_TIMING) -> ScoringData:
    """Read one file in any format of the registry, or raise a `NoHeaderError` if it is in none."""
    parts = _read_with_any_reader(ScoringFile(path, timing))
    for part in parts:
        times_s = [part.duration_s or 0]
        for span in part.spans:
            times_s += [span.onset_s, span.duration_s]
        if not all(abs(time_s) <= MAX_TIME_S for time_s in times_s):
            raise InputError(
                f"{path}: has times of over a week. Give seconds from the study's start."
            )
        part.fill_in_lengths()
    return join_scorings(parts, timing)


def scoring_files(path: Path) -> list[Path]:
    """Return the files in a folder that may be scoring, or else the file itself."""
    if not path.is_dir():
        return [path]
    sidecar_suffixes = {".json"} - set(SCORING_SUFFIXES)  # BIDS explains a table in such a file.
    files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    return sorted(file for file in files if file.suffix.casefold() not in sidecar_suffixes)


def superseded_scorings(new_paths: Sequence[Path], earlier_paths: Sequence[Path]) -> list[Path]:
    """Return the earlier files or folders that new ones score again, and so can replace.

    One that still has something of its own is not among them, such as the stages beside events
    that are scored again. `read_scoring` then takes from it only what the later files lack.
    """
    superseded = []
    for path in earlier_paths:
        if path in new_paths or not path.exists():
            superseded.append(path)
            continue
        with suppress(InputError):
            earlier = read_scoring([path])
            new = read_scoring(new_paths)
            if earlier.has_clock_time and new.has_clock_time:
                earlier, new = _on_one_clock([earlier, new], UNKNOWN_TIMING)
            if is_superseded(earlier.spans, new.spans):
                superseded.append(path)
    return superseded


def join_scorings(parts: Sequence[ScoringData], timing: Timing) -> ScoringData:
    """Join the parts of a scoring into one. What several of them score is taken from the last."""
    parts = _with_one_scorer(parts)
    first = _first_with_clock_time(parts)
    whole = ScoringData(first.path, parts[0].format, start=first.start)
    if any(part.scorer == "device" for part in parts):
        whole.scorer = "device"
    aligned = _on_one_clock(parts, timing)
    for index, part in enumerate(aligned):
        for later in aligned[index + 1 :]:
            part = without_rescored(part, later)
        whole.spans += part.spans
        whole.unknown += part.unknown
        whole.guessed |= part.guessed
        whole.patient_code = part.patient_code or whole.patient_code
        for note in part.notes:
            whole.note_once(note)
        if part.is_from_nsrr and "hypopnea" in part.counts():
            whole.is_from_nsrr = True
        if part.duration_s:
            whole.duration_s = max(whole.duration_s or 0, part.duration_s)
    distinct = sorted(dict.fromkeys(whole.spans), key=lambda span: span.onset_s)
    repeats = len(whole.spans) - len(distinct)
    if repeats:
        whole.notes.append(
            f"{first.path.name} has {format_count(repeats, 'repeated row')}. Repeats count once."
        )
    with_postures = [part for part in parts if part.counts().keys() & set(POSTURES)]
    if with_postures and with_postures[-1].has_open_posture:
        whole.has_open_posture = True
        _extend_last_posture(distinct, whole.duration_s or whole.end_s)
    return replace(whole, spans=distinct)


def _extend_last_posture(spans: list[Event], end_s: float) -> None:
    """Make the last posture among spans in order of onset last until a time, in place."""
    index = max(index for index, span in enumerate(spans) if span.type in POSTURES)
    last = spans[index]
    spans[index] = replace(last, duration_s=round(max(end_s, last.end_s) - last.onset_s, 3))


def _with_one_scorer(parts: Sequence[ScoringData]) -> Sequence[ScoringData]:
    """Return the parts less a CPAP device's, if a technician has scored the breathing too."""
    by_device = [part.path.name for part in parts if part.scorer == "device"]
    others = [part for part in parts if part.scorer != "device"]
    is_scored = any(part.counts().keys() & set(RESPIRATORY_TYPES) for part in others)
    if not (by_device and is_scored):
        return parts
    note = (
        f"The CPAP device's events in {format_names(by_device)} are left out, because a technician "
        "has scored the breathing."
    )
    return [replace(others[0], notes=[*others[0].notes, note]), *others[1:]]


def _read_with_any_reader(file: ScoringFile) -> list[ScoringData]:
    for scoring_format in FORMATS:
        parts = scoring_format.read(file)
        if parts:
            return parts
    raise NoHeaderError(
        f"{file.path}: is not scoring in a known format. A table needs a line that names the "
        "columns onset_s, duration_s and type."
    )


def _on_one_clock(parts: Sequence[ScoringData], timing: Timing) -> list[ScoringData]:
    """Return the parts of a scoring, shifted onto the clock of the first that has one."""
    first = _first_with_clock_time(parts)
    shifted = []
    for part in parts:
        shift_s = _start_s(part, first, timing) - _start_s(first, first, timing)
        spans = [replace(span, onset_s=round(span.onset_s + shift_s, 3)) for span in part.spans]
        duration_s = shift_s + part.duration_s if part.duration_s else None
        shifted.append(replace(part, spans=spans, duration_s=duration_s))
    return shifted


def _first_with_clock_time(parts: Sequence[ScoringData]) -> ScoringData:
    return next((part for part in parts if part.has_clock_time), parts[0])


def _start_s(part: ScoringData, first: ScoringData, timing: Timing) -> float:
    """Return the time in the recording at which a part starts. One in seconds starts with it."""
    if not first.has_clock_time:
        return 0
    if timing.start.time_of_day_s is None:
        if not part.has_clock_time and part.format == PLAIN_TABLE_FORMAT and part.spans:
            raise InputError(f"{part.path}: some of the scoring is in clock time and some is not.")
        timing = Timing(first.start, first.end_s)
    if not part.has_clock_time:
        return 0
    return timing.best_onsets_s(part.start, part.end_s)[0]


def _plausibility_notes(scoring: ScoringData) -> Iterator[str]:
    """Point out what suggests a wrong unit, or the work of two scorers in one place."""
    name = scoring.path.name
    events = [span for span in scoring.spans if span.type in RESPIRATORY_TYPES]
    lengths_s = [event.duration_s for event in events]
    shortest_s, longest_s = _USUAL_EVENT_S
    if lengths_s and not shortest_s <= median(lengths_s) <= longest_s:
        yield f"The events in {name} typically last {median(lengths_s):g} s. Check their unit."
    elif 0 in lengths_s:
        counted = format_count(lengths_s.count(0), "respiratory event")
        yield f"{name} has {counted} with no length. Each is counted."
    overlaps = _overlapping_pairs(events)
    if overlaps:
        counted = format_count(len(overlaps), "respiratory event")
        yield f"{name} has {counted} overlapping the one before. Each is counted."
    stages = [span for span in scoring.spans if span.type in STAGES]
    conflicts = sum(before.type != after.type for before, after in _overlapping_pairs(stages))
    if conflicts:
        yield (
            f"{name} has {format_count(conflicts, 'stage')} overlapping a different one. The one "
            "that starts later is taken."
        )


def _overlapping_pairs(spans: Sequence[Event]) -> list[tuple[Event, Event]]:
    """Return each pair of neighbours that share more than a second."""
    return [
        (first, second) for first, second in pairwise(spans) if second.onset_s < first.end_s - 1
    ]
