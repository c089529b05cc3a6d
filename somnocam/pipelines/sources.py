"""Find a result's files again after a move or a rename, and read its video as the analysis did."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from somnocam.core.clocks import TimeWindow
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.errors import InputError
from somnocam.formats.cards.segments import VideoRecording, find_recording
from somnocam.formats.psg.study import study_files
from somnocam.formats.scoring.reading import scoring_files
from somnocam.storage.identity import files_identity, may_have_identity, path_identity

_MOST_FOLDERS_UP = 3  # A moved file is looked for this far above its result.


def locate_sources(folder: Path, summary: Summary) -> list[Path]:
    """Return where the files of a result's recording are now. Only the first must be there."""
    sources = [Path(name) for name in summary["recording"]["sources"]]
    identities = summary["provenance"]["identities"]
    first = _find_again(sources[0], identities[0], path_identity, [folder])
    if first is None and not sources[0].exists():
        raise InputError(
            f"{sources[0]}: is no longer there. Put it back, or put it beside its result."
        )
    found = [first or sources[0]]
    for path, identity in zip(sources[1:], identities[1:], strict=True):
        moved = _find_again(path, identity, path_identity, [folder, found[0]])
        found.append(moved or path)
    return found


def added_identity(name: str, path: Path) -> str | None:
    """Return the identity of a "psg", a "scoring" or an "oximeter", which may be a folder."""
    if name == "scoring" and path.is_dir():
        return files_identity(scoring_files(path))
    return files_identity(study_files([path]))


def added_identities(settings: NightSettings) -> dict[str, list[str | None]]:
    """Return the identities of all that the settings add, as a result stores them."""
    identities = {}
    for name in ADDED_FILES:
        paths = settings.files(name)
        if paths:
            identities[name] = [added_identity(name, path) for path in paths]
    return identities


def locate_added_files(
    folder: Path, summary: Summary, name: str, near: Sequence[Path] = ()
) -> dict[Path, Path | None]:
    """Return where each of a result's "psg", "scoring" or "oximeter" files is now, by its old path.

    It is None if the file is gone or has changed. `near` are the recording's files.
    """
    paths = NightSettings.of(summary).files(name)
    identities = summary["provenance"]["added"].get(name, [])
    identity_of = partial(added_identity, name)
    return {
        path: _find_again(path, identity, identity_of, [folder, *near[:1]])
        for path, identity in zip(paths, identities, strict=True)
    }


def analysed_window(summary: Summary) -> TimeWindow:
    """Return the part of its sources that a result shows. It is open if that is all of them."""
    recording = summary["recording"]
    if not recording["start"] or NightSettings.of(summary).window.is_open:
        return TimeWindow()
    start = datetime.fromisoformat(recording["start"])
    return TimeWindow(start, start + timedelta(seconds=recording["duration_s"]))


def start_of_sources(summary: Summary) -> datetime | None:
    """Return when the first source begins, which is before the night if --from skipped some."""
    recording = summary["recording"]
    if not recording["start"]:
        return None
    skipped = timedelta(seconds=recording.get("skipped_s", 0))
    return datetime.fromisoformat(recording["start"]) - skipped


def reopen_recording(folder: Path, summary: Summary) -> VideoRecording:
    """Return a result's video, on the same timeline as when it was analysed."""
    settings = NightSettings.of(summary)
    return find_recording(
        locate_sources(folder, summary),
        fps=settings.fps,
        start=start_of_sources(summary),
        window=analysed_window(summary),
        zone=settings.zone,
    )


def _find_again(
    path: Path,
    identity: str | None,
    identity_of: Callable[[Path], str | None],
    anchors: Sequence[Path],
) -> Path | None:
    """Return where a file is now, or None if it cannot be found.

    It is looked for where it was, then where it would be if it moved along with one of the
    `anchors`, and then under other names in those folders. A file whose identity is not known is
    recognised by its name.
    """
    folders = list[Path]()
    for place in _possible_places(path, anchors):
        folders.append(place.parent)
        if identity is None and study_files([place])[0].exists():
            return place
        if identity and identity_of(place) == identity:
            return place
    if identity is None:
        return None
    for folder in dict.fromkeys(folders):
        with suppress(OSError):
            for place in sorted(folder.iterdir()):
                if may_have_identity(place, identity) and path_identity(place) == identity:
                    return place
    return None


def _possible_places(path: Path, anchors: Sequence[Path]) -> Iterator[Path]:
    """Yield a path, and then each of its endings below the folders around the anchors."""
    yield path
    new_parents = []
    for anchor in map(Path.absolute, anchors):
        new_parents += [anchor, *anchor.parents[:_MOST_FOLDERS_UP]]
    for old_parent in path.parents:
        for new_parent in dict.fromkeys(new_parents):
            yield new_parent / path.relative_to(old_parent)
