"""Give each night of a batch its result folder, by the identity of its recording."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from somnocam.core.clocks import seconds_between
from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError, OtherRecordingError
from somnocam.formats.cards.file_names import parse_file_name
from somnocam.formats.manifest import NightEntry, result_name
from somnocam.pipelines.analyze.reanalysis import find_earlier_result, offered_files
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.recognition import matching_files
from somnocam.results.batch_record import read_batch_record
from somnocam.results.folder import SUMMARY, read_summary
from somnocam.storage.cache import stat_fingerprint
from somnocam.storage.identity import path_identity

_SAME_NIGHT_S = 15 * 3600  # Judgement: one of two starts may be in UTC.


def files_stamp(request: AnalysisRequest) -> str:
    """Return a digest that changes with a night's files. It is empty if they cannot be read."""
    with suppress(InputError, OSError):
        files = offered_files(request)
        if files:
            return stat_fingerprint(files, path_identity(files[0]))
    return ""


def place_results(
    entries: Sequence[NightEntry], folder: Path, request_of: Callable[[NightEntry], AnalysisRequest]
) -> list[NightEntry]:
    """Return the entries, each with the folder that holds its result or is free for it.

    A night keeps its result when its files or that result are renamed. Another recording under
    the same id gets the next free name.
    """
    taken = {entry.folder_name.casefold() for entry in entries}
    placed = []
    for entry in entries:
        name = _own_or_free_name(entry, request_of(entry), folder, taken)
        taken.add(name.casefold())
        placed.append(replace(entry, result=name))
    new = [index for index, entry in enumerate(placed) if not (folder / entry.result).exists()]
    unlisted = _unlisted_results(folder, placed) if new else {}
    for index in new:
        entry = placed[index]
        for result, summary in unlisted.items():
            if _is_result_of(entry, request_of(entry), result, summary):
                placed[index] = replace(entry, result=result.name)
                del unlisted[result]
                break
    return placed


def _own_or_free_name(
    entry: NightEntry, request: AnalysisRequest, folder: Path, taken: set[str]
) -> str:
    """Return the first name for a night's result under which no other recording's lies."""
    numbered = (result_name(entry.id, f"-{number}") for number in count(2))
    name = entry.folder_name
    while _holds_another_recording(replace(request, output=folder / name)):
        name = next(each for each in numbered if each.casefold() not in taken)
    return name


def _holds_another_recording(request: AnalysisRequest) -> bool:
    assert request.output is not None
    record = read_batch_record(request.output)
    if record and record.files == files_stamp(request):
        return False
    try:
        find_earlier_result(request, run_stages)
    except OtherRecordingError:
        return True
    except InputError:  # The analysis will say what is wrong.
        return False
    return False


def _unlisted_results(folder: Path, entries: Sequence[NightEntry]) -> dict[Path, Summary]:
    """Return the summaries of the readable results in a folder that no entry names."""
    listed = {entry.folder_name.casefold() for entry in entries}
    summaries = {}
    for path in sorted(folder.glob(f"[!.]*/{SUMMARY}")):
        if path.parent.name.casefold() not in listed:
            with suppress(InputError):
                summaries[path.parent] = read_summary(path.parent)
    return summaries


def _is_result_of(
    entry: NightEntry, request: AnalysisRequest, result: Path, summary: Summary
) -> bool:
    """Return whether an unlisted result is this night's, under a name that one of them has lost."""
    recording = summary["recording"]
    record = read_batch_record(result)
    has_same_id = record is not None and record.id == entry.id
    # One video may be listed under two ids, and each of those has a result of its own.
    if Path(recording["sources"][0]).exists() and not has_same_id:
        return False
    start = entry.card.clips[0].start if entry.card else parse_file_name(entry.video).start
    if start and recording["start"] and recording["start_source"] != "given":
        apart_s = seconds_between(datetime.fromisoformat(recording["start"]), start)
        if abs(apart_s) > _SAME_NIGHT_S:
            return False
    try:
        return any(matching_files(result, summary, offered_files(request)))
    except InputError:
        return False
