"""Tell whether some files are the recording that a result was made from, or have changed."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint
from somnocam.core.settings import ADDED_FILES
from somnocam.errors import InputError
from somnocam.formats.psg.study import study_files
from somnocam.formats.video.probe import probe_video
from somnocam.formats.video.seeking import demux_from_seek_point
from somnocam.pipelines.sources import locate_added_files, locate_sources
from somnocam.results.folder import read_seek_points
from somnocam.storage.identity import file_identity, path_identity, size_in_identity

# Judgement: two analyses of one recording correlate at least this well.
_SAME_SIGNAL = 0.95
_COMPARED_SIGNALS = "Breathing", "SpO2"


def matching_files(
    folder: Path, summary: Summary, files: Sequence[Path]
) -> Iterator[tuple[int, Path]]:
    """Yield the index of each of a result's sources that is among `files`, and that file.

    A file that has grown since, as after an interrupted copy, still matches. Where the result
    holds no identity, a video is known by the places and sizes of its keyframes.
    """
    sizes = _sizes(files)
    by_size = defaultdict(list)
    by_name = defaultdict(list)
    for file, size in sizes.items():
        by_size[size].append(file)
        by_name[file.name].append(file)
    sources = summary["recording"]["sources"]
    identities = summary["provenance"]["identities"]
    keyframes = {} if any(identities) else _keyframes_by_source(folder)
    for index, (source, identity) in enumerate(zip(sources, identities, strict=True)):
        namesakes = by_name[PureWindowsPath(source).name]
        if len(sizes) == len(sources):
            namesakes = [*namesakes, list(sizes)[index]]
        if identity:
            size = size_in_identity(identity)
            grown = [file for file in namesakes if sizes[file] > size]
            candidates = by_size[size] + grown
            found = _first_match(candidates, _begins_as, identity)
        else:
            found = _first_match(namesakes, _has_keyframes, keyframes.get(index, []))
        if found:
            yield index, found


def changed_files(
    folder: Path, summary: Summary, names: Collection[str] = ADDED_FILES
) -> list[Path]:
    """Return a result's "psg", "scoring" and "oximeter" files that now hold something else.

    A file that is gone is not among them, and neither is one whose old version lies nearby.
    """
    near = [Path(source) for source in summary["recording"]["sources"]]
    lost = []
    if "psg" in names and summary["respiratory"]["source"] != "video":
        lost += [path for path, found in _locate_sensor_files(folder, summary).items() if not found]
    for name in names:
        places = locate_added_files(folder, summary, name, near)
        lost += [path for path, found in places.items() if not found]
    return [path for path in lost if study_files([path])[0].exists()]


def locate_psg(folder: Path, summary: Summary) -> list[Path]:
    """Return where the files of a result's PSG are now, less any that are gone or have changed."""
    if summary["respiratory"]["source"] == "video":
        near = [Path(source) for source in summary["recording"]["sources"]]
        places = locate_added_files(folder, summary, "psg", near)
    else:
        places = _locate_sensor_files(folder, summary)
    return [found for found in places.values() if found]


def have_same_signals(first: NightData, second: NightData) -> bool:
    """Return whether two nights hold the same breathing or oxygen from start to end."""
    for label in _COMPARED_SIGNALS:
        if label not in first.signals or label not in second.signals:
            continue
        ours = first.signals[label]
        theirs = second.signals[label]
        if abs(ours.duration_s - theirs.duration_s) > 2:
            return False
        length = min(len(ours.values), len(theirs.values))
        both = np.array([ours.values[:length], theirs.values[:length]])
        both = both[:, np.isfinite(both).all(axis=0)]
        both_vary = both.size > 0 and both.std(axis=1).all()
        if both_vary and np.corrcoef(both)[0, 1] > _SAME_SIGNAL:
            return True
    return False


def _locate_sensor_files(folder: Path, summary: Summary) -> dict[Path, Path | None]:
    """Return where each file of a night without video is now, or None, by its old path."""
    paths = [Path(source) for source in summary["recording"]["sources"]]
    places: dict[Path, Path | None] = dict.fromkeys(paths)
    with suppress(InputError):
        identities = summary["provenance"]["identities"]
        located = locate_sources(folder, summary)
        for path, found, identity in zip(paths, located, identities, strict=True):
            if found.exists() and identity in (None, path_identity(found)):
                places[path] = found
    return places


def _sizes(files: Sequence[Path]) -> dict[Path, int]:
    sizes = {}
    for file in files:
        with suppress(OSError, ValueError):
            sizes[file] = file.stat().st_size
    return sizes


def _first_match(files: Sequence[Path], test: Callable[..., bool], wanted: object) -> Path | None:
    """Return the first file that can be read and for which `test(file, wanted)` holds."""
    for file in dict.fromkeys(files):
        with suppress(InputError):
            if test(file, wanted):
                return file
    return None


def _begins_as(file: Path, identity: str) -> bool:
    return file_identity(file, size_in_identity(identity)) == identity


def _keyframes_by_source(folder: Path) -> dict[int, list[SeekPoint]]:
    keyframes = defaultdict(list)
    for seek_point in read_seek_points(folder) or ():
        keyframes[seek_point.source].append(seek_point)
    return keyframes


def _has_keyframes(file: Path, keyframes: Sequence[SeekPoint]) -> bool:
    """Return whether a video has the first and the last of these keyframes in their places."""
    if not keyframes:
        return False
    video = probe_video(file)
    for keyframe in (keyframes[0], keyframes[-1]):
        if not next(demux_from_seek_point(video, keyframe), None):
            return False
    return True
