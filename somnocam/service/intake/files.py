"""All the files of a recording, what each is used as, and the analysis that they make."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.index_file import INDEX
from somnocam.formats.cards.listing import is_video_name
from somnocam.formats.cards.window import Window
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.study import study_files
from somnocam.formats.recognise import Use, use_of
from somnocam.formats.result.folder import read_summary
from somnocam.pipelines.analyze import inputs
from somnocam.pipelines.sources import sources_of, start_of_sources, window_of
from somnocam.schema.summary import Summary
from somnocam.service.intake.archive import Archive
from somnocam.service.intake.uploads import Uploads
from somnocam.service.library import Library
from somnocam.service.schemas.recordings import Options
from somnocam.service.schemas.studies import Place
from somnocam.settings import NightSettings
from somnocam.words import some_names

EMPTY = "It is empty."
_NOT_RECOGNISED = "It is not a video, a PSG, a scoring or an oximeter's file."


@dataclass(frozen=True)
class Part:
    """One file. `note` says why it is not used, and is empty for one that serves another file."""

    name: str
    path: Path
    place: Place
    use: Use
    note: str = ""


class Files:
    """A recording's files were uploaded, lie in the archive, or are named by its result."""

    def __init__(self, uploads: Uploads, archive: Archive, library: Library) -> None:
        self._uploads, self._archive, self._library = uploads, archive, library

    def parts(self, recording: str, chosen: Mapping[str, Use]) -> list[Part]:
        """`chosen` are the uses that somebody gave, in place of those that are recognised."""
        own = [
            Part(name, path, "uploaded", _recognised(path))
            if size
            else Part(name, path, "uploaded", "unused", EMPTY)
            for name, (path, size) in self._uploads.paths(recording).items()
        ]
        own += [
            Part(name, path, "archive", _recognised(path))
            if path.is_file() or not path.exists()
            else Part(name, path, "archive", "unused", "It is not an ordinary file.")
            for name, path in self._archive.paths(recording).items()
        ]
        if self._uploads.window(recording) is None:
            paths, names = {part.path for part in own}, {part.name for part in own}
            found = self._found(recording)
            own[:0] = (p for p in found if p.path not in paths and p.name not in names)
        return _settled(own, chosen)

    def request(self, recording: str, options: Options) -> inputs.Request:
        """Say what to analyse. Where the result goes and how it is run is left to the job."""
        parts = self.parts(recording, options.uses)
        for part in parts:  # going on without one could lose the gravest evidence
            path = study_files([part.path])[0] if part.place == "found" else part.path  # may have *
            if part.use != "unused" and not path.exists():
                raise InputError(f"{part.name} is no longer there. Put it back, or leave it out.")
        videos, psg, scoring, oximeter = (
            [part.path for part in parts if part.use == use]
            for use in ("video", "psg", "scoring", "oximeter")
        )
        if videos:
            paths, window = self._video(recording, parts, videos, options)
        elif psg:
            paths, psg, window = psg, [], Window()
        elif oximeter:
            paths, oximeter, window = oximeter, [], Window()
        elif parts:
            names = some_names([part.name for part in parts])
            raise InputError(f"There is no video and no PSG among its files ({names}). Add one.")
        else:
            raise InputError("Its result and its video are gone.")
        settings = NightSettings.checked(
            psg=psg,
            scoring=scoring,
            oximeter=next(iter(oximeter), None),
            since=window.since,
            until=window.until,
            **options.model_dump(exclude={"uses"}),
        )
        unused = [part.name for part in parts if part.note]
        return inputs.Request(paths, None, settings, (), None, True, unused=unused)

    def _video(
        self, recording: str, parts: Sequence[Part], videos: list[Path], options: Options
    ) -> tuple[list[Path], Window]:
        """A part of a card stays the same part when its clock is corrected."""
        folder, window = self._library.find(recording), self._uploads.window(recording)
        with suppress(InputError):
            if folder and not (cut := window_of(summary := read_summary(folder))).is_open:
                before, wanted = start_of_sources(summary), set(videos)
                kept = [path for path in sources_of(folder, summary) if path in wanted]
                return kept, cut.moved(before, options.start) if before and options.start else cut
        # Given as a folder, a card's junk is passed over and its streams are told apart.
        links = self._archive.links(recording)
        places = [self._uploads.folder(recording), *map(self._archive.find, links)]
        is_changed = any(p.use != "video" == _recognised(p.path) and p.path.exists() for p in parts)
        for place in places if len(videos) > 1 and not is_changed else ():
            if all(_is_listed_in(place, path) for path in videos):
                return [place], window or Window()
        return videos, window or Window()

    def _found(self, recording: str) -> Iterator[Part]:
        """Yield the files of a result that the command line wrote."""
        if (folder := self._library.find(recording)) is None:
            return
        summary = read_summary(folder)
        settings = NightSettings.of(summary)
        psg, scoring, oximeter = list(settings.psg), list(settings.scoring), settings.oximeter
        is_filmed = summary["respiratory"].get("source", "video") == "video"
        named: dict[Use, list[Path]] = {"video": [], "psg": psg, "scoring": scoring}
        named["video" if is_filmed else "psg"] += _sources(folder, summary)
        named["oximeter"] = [Path(oximeter)] if oximeter else []
        for use, paths in named.items():
            for path in paths:
                if self._uploads.folder(recording) not in path.parents:
                    yield Part(path.name, path, "found", use)


def _sources(folder: Path, summary: Summary) -> list[Path]:
    try:
        return sources_of(folder, summary)
    except InputError:
        return list(map(Path, summary["recording"]["sources"]))


def _settled(parts: Sequence[Part], chosen: Mapping[str, Use]) -> list[Part]:
    """Decide each file's use in the light of the others, and say why any is left out."""
    uses = [chosen.get(part.name, part.use) for part in parts]
    has_psg, settled = "psg" in uses, list[Part]()
    sidecars = {part.path.with_suffix(".json") for part in parts if part.path.suffix == ".tsv"}
    for part, use in zip(parts, uses, strict=True):
        if note := part.note:
            use = "unused"
        elif part.name in chosen:
            note = "It was left out on purpose." * (use == "unused")
        elif use == "oximeter" and has_psg and part.place != "found" and is_edf(part.path):
            use = "psg"  # some recorders keep SpO2 in a file of its own
        elif use == "unused" and part.path.name != INDEX and part.path not in sidecars:
            note = _NOT_RECOGNISED
        settled.append(replace(part, use=use, note=note))
    for index in [index for index, part in enumerate(settled) if part.use == "oximeter"][:-1]:
        note = "Only one oximeter's file can be used, and that is the last one added."
        settled[index] = replace(settled[index], use="unused", note=note)
    return settled


def _is_listed_in(folder: Path, path: Path) -> bool:
    return folder in path.parents and not path.relative_to(folder).parts[0].startswith(".")


def _recognised(path: Path) -> Use:
    try:
        status = path.stat()
    except OSError:  # it must have some use, so that it is missed
        return "video" if is_video_name(path) else "scoring"
    return _use_of(path, status.st_size, status.st_mtime_ns)


@lru_cache(4096)
def _use_of(path: Path, *_version: int) -> Use:
    return use_of(path)
