"""All the files of a recording, and what each is used as."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, cast

from somnocam.core.clocks import TimeWindow
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.errors import InputError
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.index_file import INDEX
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.recognise import FileUse, recognise_use
from somnocam.pipelines.recognition import changed_files
from somnocam.pipelines.sources import locate_added_files, locate_sources
from somnocam.results.folder import read_summary
from somnocam.service.intake.archive import Archive
from somnocam.service.intake.uploads import Uploads
from somnocam.service.library import ResultLibrary
from somnocam.service.schemas.studies import Place
from somnocam.storage.identity import file_identity, size_in_identity
from somnocam.verdict.grading import is_oximeter_alone

UnusedReason: TypeAlias = Literal["empty", "special", "left_out", "unrecognised"]

_NOTES: dict[UnusedReason, str] = {
    "empty": "It is empty.",
    "special": "It is not an ordinary file.",
    "left_out": "It was left out on purpose.",
    "unrecognised": "It is not a video, a PSG, a scoring or an oximeter's file.",
}


@dataclass(frozen=True)
class RecordingFile:
    """One file of a recording.

    Attributes
    ----------
    recognised_as
        Its use unless somebody chooses another.
    use_in_result
        None if the recording's result was made without it.
    unused_reason
        Why it is not used. It is None for a file that serves another, such as a card's index.
    has_changed
        Whether it is a PSG, a scoring or an oximeter's file that is no longer as it was analysed.
    """

    name: str
    path: Path
    place: Place
    recognised_as: FileUse
    use_in_result: FileUse | None = None
    use: FileUse = "unused"
    unused_reason: UnusedReason | None = None
    has_changed: bool = False

    @property
    def note(self) -> str:
        """A sentence that says why it is not used, or an empty one."""
        return _NOTES[self.unused_reason] if self.unused_reason else ""


class _ResultFile(NamedTuple):
    """A file that a result was made from."""

    path: Path
    use: FileUse
    identity: str | None
    has_changed: bool


class RecordingFiles:
    """Lists recordings' files, which were uploaded, lie in the archive, or only a result names."""

    def __init__(self, uploads: Uploads, archive: Archive, library: ResultLibrary) -> None:
        self._uploads = uploads
        self._archive = archive
        self._library = library

    def summary(self, recording: str) -> Summary | None:
        """Return the summary of a recording's result, if it has one that can be read."""
        folder = self._library.find(recording)
        if folder is None:
            return None
        try:
            return read_summary(folder)
        except InputError:
            return None

    def folders(self, recording: str) -> list[Path]:
        """Return the folder of a recording's upload, and what was chosen in the archive."""
        linked = [self._archive.find(name) for name in self._archive.links(recording)]
        return [self._uploads.folder(recording), *linked]

    def first_window(self, recording: str) -> TimeWindow:
        """Return the part of its video that was asked for when the recording was added."""
        return self._uploads.window(recording)

    def parts(self, recording: str, chosen: Mapping[str, FileUse]) -> list[RecordingFile]:
        """Return the files with their uses. `chosen` overrules the recognised use, by name."""
        return _assign_uses(self._list_files(recording), chosen)

    def uses_in_result(self, recording: str, asked: Mapping[str, FileUse]) -> dict[str, FileUse]:
        """Return the uses to choose in order to make the recording's result again.

        `asked` are those that its latest analysis was given. The result has the last word, because
        that analysis may have failed, and the command line may have added or removed a file.
        """
        uses: dict[str, FileUse] = {}
        for part in self._list_files(recording):
            is_mentioned = part.name in asked or part.use_in_result is not None
            if not is_mentioned and self._is_undecided(part):
                continue
            use = part.use_in_result or "unused"
            if use != part.recognised_as:
                uses[part.name] = use
        return uses

    def _is_undecided(self, part: RecordingFile) -> bool:
        """Return whether a file is new in the archive, or is video that may be passed over."""
        is_video = part.recognised_as == "video"
        return part.place == "archive" or (is_video and not self._uploads.came_later(part.path))

    def _list_files(self, recording: str) -> list[RecordingFile]:
        """Return the files with their recognised uses and their uses in the result."""
        own = []
        for name, (path, size) in self._uploads.paths(recording).items():
            if size:
                own.append(RecordingFile(name, path, "uploaded", _recognised_use(path)))
            else:
                own.append(RecordingFile(name, path, "uploaded", "unused", unused_reason="empty"))
        for name, path in self._archive.paths(recording).items():
            if path.is_file() or not path.exists():
                own.append(RecordingFile(name, path, "archive", _recognised_use(path)))
            else:
                own.append(RecordingFile(name, path, "archive", "unused", unused_reason="special"))
        summary = self.summary(recording)
        if summary is None:
            return own
        return _merge_with_result(
            own, list(_result_files(self._library.folder(recording), summary))
        )


def _result_files(folder: Path, summary: Summary) -> Iterator[_ResultFile]:
    """Yield the files that a result was made from."""
    provenance = summary["provenance"]
    try:
        sources = locate_sources(folder, summary)
    except InputError:
        sources = [Path(source) for source in summary["recording"]["sources"]]
    use: FileUse = "video"
    if summary["respiratory"]["source"] != "video":
        use = "oximeter" if is_oximeter_alone(summary) else "psg"
    changed = changed_files(folder, summary)
    for path, identity in zip(sources, provenance["identities"], strict=True):
        yield _ResultFile(path, use, identity, path in changed)
    settings = NightSettings.of(summary)
    for name in ADDED_FILES:
        places = locate_added_files(folder, summary, name, sources)
        identities = provenance["added"].get(name, ())
        for path, identity in zip(settings.files(name), identities, strict=True):
            yield _ResultFile(places[path] or path, cast(FileUse, name), identity, path in changed)


def _merge_with_result(
    own: Sequence[RecordingFile], used: Sequence[_ResultFile]
) -> list[RecordingFile]:
    """Return the files that a result used, in its order, and then the service's other files."""
    by_path = {os.path.realpath(part.path): part for part in own}
    by_name: dict[str, list[RecordingFile]] = {}
    for part in own:
        by_name.setdefault(part.path.name, []).append(part)
    names = {part.name for part in own}
    merged: dict[str, RecordingFile] = {}
    for file in used:
        match = by_path.get(os.path.realpath(file.path))
        if match is None:
            match = _find_moved(file, by_name.get(file.path.name, []), own)
        if match is None:
            match = RecordingFile(_free_name(file.path.name, names), file.path, "found", file.use)
        names.add(match.name)
        merged[match.name] = replace(match, use_in_result=file.use, has_changed=file.has_changed)
    others = [part for part in own if part.name not in merged]
    return list(merged.values()) + others


def _find_moved(
    file: _ResultFile, namesakes: list[RecordingFile], own: Sequence[RecordingFile]
) -> RecordingFile | None:
    """Return the file with the same identity, or with the same name if that cannot be known."""
    namesakes = sorted(namesakes, key=lambda part: -_shared_ending(part.path, file.path))
    identity = file.identity
    if identity is None and namesakes and file.path.is_file():
        identity = file_identity(file.path)
    if identity is None:
        return namesakes[0] if namesakes else None
    for part in namesakes or own:
        with suppress(InputError, OSError):
            is_as_large = part.path.stat().st_size == size_in_identity(identity)
            if is_as_large and file_identity(part.path) == identity:
                return part
    return None


def _shared_ending(first: Path, second: Path) -> int:
    """Return the number of parts at the ends of two paths that are the same."""
    shared = 0
    for ours, theirs in zip(reversed(first.parts), reversed(second.parts), strict=False):
        if ours != theirs:
            break
        shared += 1
    return shared


def _free_name(name: str, taken: set[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    names = (f"{name} ({number})" if number > 1 else name for number in count(1))
    return next(each for each in names if each not in taken)


def _assign_uses(
    parts: Sequence[RecordingFile], chosen: Mapping[str, FileUse]
) -> list[RecordingFile]:
    """Decide each file's use in the light of the others, and say why any is left out."""
    uses = [chosen.get(part.name, part.recognised_as) for part in parts]
    has_psg = "psg" in uses
    sidecars = {part.path.with_suffix(".json") for part in parts if part.path.suffix == ".tsv"}
    decided = []
    for part, use in zip(parts, uses, strict=True):
        reason = part.unused_reason
        if reason:
            use = "unused"
        elif part.name in chosen:
            reason = "left_out" if use == "unused" else None
        elif use == "oximeter" and has_psg and not part.use_in_result and is_edf(part.path):
            use = "psg"  # Some recorders keep SpO2 in a file of its own.
        elif use == "unused" and part.path.name != INDEX and part.path not in sidecars:
            reason = "unrecognised"
        decided.append(replace(part, use=use, unused_reason=reason))
    return decided


def _recognised_use(path: Path) -> FileUse:
    """Return what a file's content says that it is, which is read again only if it changes."""
    try:
        status = path.stat()
    except OSError:  # It must have some use, so that it is missed.
        return "video" if is_video_name(path) else "scoring"
    return _cached_use(path, status.st_size, status.st_mtime_ns)


@lru_cache(4096)
def _cached_use(path: Path, *_version: int) -> FileUse:
    return recognise_use(path)
