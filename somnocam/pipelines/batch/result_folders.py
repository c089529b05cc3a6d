"""Give each night of a batch its result folder, by the identity of its recording."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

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

_SAME_NIGHT = timedelta(hours=15)  # one of two starts may be in UTC


def files_stamp(request: AnalysisRequest) -> str:
    """Return a name that changes with a night's files. It is empty if they cannot be read."""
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
    unlisted = dict(_unlisted(folder, placed)) if new else {}
    for index in new:
        entry = placed[index]
        for result, summary in unlisted.items():
            if _was_renamed(entry, request_of(entry), result, summary):
                placed[index] = replace(entry, result=result.name)
                del unlisted[result]
                break
    return placed


def _own_or_free_name(
    entry: NightEntry, request: AnalysisRequest, folder: Path, taken: set[str]
) -> str:
    numbered = (result_name(entry.id, f"-{number}") for number in count(2))
    name = entry.folder_name
    while _holds_another(replace(request, output=folder / name)):
        name = next(each for each in numbered if each.casefold() not in taken)
    return name


def _holds_another(request: AnalysisRequest) -> bool:
    assert request.output is not None
    record = read_batch_record(request.output)
    if record and record.files == files_stamp(request):
        return False
    try:
        find_earlier_result(request, run_stages)
    except OtherRecordingError:
        return True
    except InputError:  # the analysis will say what is wrong
        return False
    return False


def _unlisted(folder: Path, entries: Sequence[NightEntry]) -> Iterator[tuple[Path, Summary]]:
    listed = {entry.folder_name.casefold() for entry in entries}
    for path in sorted(folder.glob(f"[!.]*/{SUMMARY}")):
        if path.parent.name.casefold() not in listed:
            with suppress(InputError):
                yield path.parent, read_summary(path.parent)


def _was_renamed(
    entry: NightEntry, request: AnalysisRequest, result: Path, summary: Summary
) -> bool:
    """Return whether an unlisted result is this night's. One video may be listed under two ids."""
    source = Path(summary["recording"]["sources"][0])
    record = read_batch_record(result)
    if source.exists() and not (record and record.id == entry.id):
        return False
    start = entry.card.clips[0].start if entry.card else parse_file_name(entry.video).start
    stored = summary["recording"]["start"]
    if start and stored and summary["recording"]["start_source"] != "given":
        apart = start.replace(tzinfo=None) - datetime.fromisoformat(stored).replace(tzinfo=None)
        if abs(apart) > _SAME_NIGHT:
            return False
    with suppress(InputError):
        return any(matching_files(result, summary, offered_files(request)))
    return False
