"""From the files and folders that a user names to the segments of one night, in order."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import median

from somnocam.errors import InputError, LimitError
from somnocam.formats.cache import fingerprint
from somnocam.formats.cards.clock_change import elapsed_starts
from somnocam.formats.cards.file_names import natural_order, read_name
from somnocam.formats.video.packets import ABUTTING_S, Segment, measured_s
from somnocam.formats.video.probe import MAX_DURATION_S, Video, check_fps, probe

MAX_FILES = 50_000
_VIDEO_SUFFIXES = """
    264 265 3gp asf avi dav dv flv h264 h265 hevc m2ts m4v mjpeg mjpg mkv mov mp4 mpeg mpg mts mxf
    ts webm wmv
"""
_OTHER_SUFFIXES = """
    bmp csv db edf gif heic html idx ini jpeg jpg json log lrf lrv m3u8 md npz pdf png srt thm txt
    wav webp xlsx xml
"""
_THUMBNAIL = re.compile(r"^[.@$]|(?<![a-z])(thumb(nail)?s?|previews?)(?![a-z])|\.somnocam$", re.I)
_PRE_ROLL_S = 30  # the most that a camera repeats at the start of its next file
_LISTED = 3


@dataclass(frozen=True)
class Recording:
    """One night's files. `notes` are warnings, as a code and a message."""

    segments: list[Segment]
    start: datetime | None
    start_source: str | None
    notes: list[tuple[str, str]]
    fingerprint: str = ""

    @property
    def videos(self) -> list[Video]:
        return [segment.video for segment in self.segments if segment.video]

    @property
    def expected_s(self) -> float | None:
        if last_s := self.segments[-1].offset_s:
            return last_s + self.segments[-1].duration_s
        return sum(segment.duration_s for segment in self.segments) or None


@dataclass
class _File:
    path: Path
    named: datetime | None
    camera: str
    video: Video | None = None
    duration_s: float = 0.0


def find_recording(inputs: Sequence[Path], *, fps: float | None = None) -> Recording:
    """Recognise one video, or the segments of one night from one camera."""
    check_fps(fps)
    if not inputs:
        raise InputError("No video was given. Give a file, its segments, or their folder.")
    files, errors = list(_files(inputs)), []
    if not files:
        raise InputError(f"{inputs[0]}: is a folder with no video in it. Check the path.")
    _check_span(
        inputs[0], [file.named for file in files if file.named and is_video_name(file.path)]
    )
    for file in files:
        try:
            file.video = probe(file.path, fps=fps)
        except InputError as error:
            if isinstance(error, LimitError) or not os.path.exists(file.path):  # noqa: PTH110
                raise
            errors.append(error)
    files = [
        file for file in files if file.video or file.path in inputs or is_video_name(file.path)
    ]
    if not any(file.video for file in files):
        if not files:
            raise InputError(f"{inputs[0]}: is a folder with no video in it. Check the path.")
        raise next(error for error in errors if str(files[0].path) in str(error))
    recording = _joined(inputs[0], files) if len(files) > 1 else _alone(files[0])
    return replace(recording, fingerprint=inputs_fingerprint(inputs))


def inputs_fingerprint(inputs: Sequence[Path]) -> str:
    """A name that changes when any file that may be video is changed, added or removed."""
    return fingerprint(file.path for file in _files(inputs))


def is_video_name(path: Path) -> bool:
    return path.suffix[1:].casefold() in _VIDEO_SUFFIXES.split()


def candidates(folder: Path) -> Iterator[Path]:
    """The files at any depth that may be video: not hidden, thumbnails or known to be other."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be listed ({error.strerror}).") from error

    count = 0
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not is_passed_over(name))
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{folder}: holds over {MAX_FILES} files. Give one night's folder.")
        yield from (Path(parent, name) for name in sorted(names) if not is_passed_over(name))


def is_passed_over(name: str) -> bool:
    suffix = name.rpartition(".")[2].casefold() if "." in name else ""
    return suffix in _OTHER_SUFFIXES.split() or bool(_THUMBNAIL.search(name))


def _files(inputs: Sequence[Path]) -> Iterator[_File]:
    """Files that the user names one by one are taken to be of one camera, whatever their names."""
    seen = set()
    for given in inputs:
        is_folder = os.path.isdir(given)  # noqa: PTH112 (Path.is_dir raises on an impossible name)
        for path in sorted(candidates(given), key=natural_order) if is_folder else [given]:
            if (whole := path.absolute()) not in seen:
                seen.add(whole)
                start, camera = read_name(whole, within=given.absolute() if is_folder else None)
                yield _File(path, start, camera if is_folder else "")


def _alone(file: _File) -> Recording:
    assert file.video is not None
    source = "file name" if file.named else "metadata" if file.video.created else None
    segment = Segment(file.path, file.video, duration_s=file.video.declared_s or 0)
    return Recording([segment], file.named or file.video.created, source, [])


def _joined(where: Path, files: list[_File]) -> Recording:
    labelled = [file for file in files if file.camera]
    if other := next((file for file in labelled if file.camera != labelled[0].camera), None):
        raise _two_cameras(where, labelled[0], other, "are named as different")
    for file in files:
        file.duration_s = measured_s(file.video) if file.video else 0
    usual_s = median(file.duration_s for file in files if file.video)
    notes = []
    if unreadable := [file.path.name for file in files if not file.video]:
        more = f" and {len(unreadable) - _LISTED} more" if len(unreadable) > _LISTED else ""
        listed = ", ".join(unreadable[:_LISTED]) + more
        notes.append(("unreadable_segment", f"{listed} could not be read, which leaves a gap."))

    starts, source = _starts(files)
    if starts is None:
        note = (
            f"The {len(files)} files do not say when they were recorded, so they were joined end "
            "to end in order of name. Any pause between them is not known."
        )
        files = sorted(files, key=lambda file: natural_order(file.path))
        segments = [Segment(f.path, f.video, None, f.duration_s or usual_s) for f in files]
        _check_length(where, sum(segment.duration_s for segment in segments))
        return Recording(segments, None, None, [*notes, ("order_assumed", note)])

    _check_span(where, starts)
    timed = _without_copies(sorted(zip(starts, files, strict=True), key=lambda pair: pair[0]))
    local = [start for start, _ in timed]
    elapsed = elapsed_starts(local, [file.duration_s or usual_s for _, file in timed])
    if elapsed != local:
        note = "The clocks changed in the night. Times go on by the clock that it began with."
        notes.append(("clock_change", note))
    timed = sorted(zip(elapsed, (file for _, file in timed), strict=True), key=lambda pair: pair[0])
    if pair := _overlap(timed):
        raise _two_cameras(where, *pair, "cover the same time, as if from two")
    offsets_s = [(start - timed[0][0]).total_seconds() for start, _ in timed]
    segments = [
        Segment(file.path, file.video, offset_s, file.duration_s or min(usual_s, next_s - offset_s))
        for (_, file), offset_s, next_s in zip(timed, offsets_s, [*offsets_s[1:], 1e9], strict=True)
    ]
    _check_length(where, offsets_s[-1] + segments[-1].duration_s)
    return Recording(segments, timed[0][0], source, notes)


def _starts(files: list[_File]) -> tuple[list[datetime] | None, str | None]:
    """From the names, or else from the metadata if that puts the files one after another."""
    named = [file.named for file in files if file.named]
    if len(named) == len(files) and _alike(named) and len(set(named)) > 1:
        return named, "file name"
    created = [file.video.created for file in files if file.video and file.video.created]
    if len(created) == len(files) and _alike(created) and len(set(created)) == len(files):
        timed = sorted(zip(created, files, strict=True), key=lambda pair: pair[0])
        if not _overlap(timed):
            return created, "metadata"
    if named and len(named) < len(files):
        odd = next(file for file in files if not file.named)
        raise InputError(
            f"{odd.path}: has no date and time in its name, but other segments do. "
            "Rename it or move it away."
        )
    if named and any(file.path.parent != files[0].path.parent for file in files):
        return (named, "file name") if _alike(named) else (None, None)
    return None, None


def _alike(starts: Sequence[datetime]) -> bool:
    return len({start.tzinfo is None for start in starts}) == 1


def _without_copies(timed: list[tuple[datetime, _File]]) -> list[tuple[datetime, _File]]:
    """A file that was downloaded twice has the same start, folder and size."""
    unique: dict[tuple[datetime, Path, int], tuple[datetime, _File]] = {}
    for start, file in timed:
        unique.setdefault((start, file.path.parent, file.path.stat().st_size), (start, file))
    return list(unique.values())


def _overlap(timed: list[tuple[datetime, _File]]) -> tuple[_File, _File] | None:
    for (first_start, first), (second_start, second) in pairwise(timed):
        shared_s = first.duration_s - (second_start - first_start).total_seconds()
        if second.video and shared_s > max(min(_PRE_ROLL_S, first.duration_s / 3), ABUTTING_S):
            return first, second
    return None


def _two_cameras(where: Path, first: _File, second: _File, reason: str) -> InputError:
    names = (
        f.path.relative_to(where) if where in f.path.parents else f.path for f in (first, second)
    )
    raw = first.video and first.video.assumed_fps
    return InputError(
        f"{where}: {' and '.join(map(str, names))} {reason} cameras or recordings. Give the files "
        f"of one{', or the right frame rate with --fps' if raw else ''}."
    )


def _check_span(where: Path, starts: Sequence[datetime]) -> None:
    if starts and _alike(starts):
        _check_length(where, (max(starts) - min(starts)).total_seconds())


def _check_length(where: Path, duration_s: float) -> None:
    if duration_s > MAX_DURATION_S:
        raise LimitError(
            f"{where}: its files span {duration_s / 3600:.0f} h, over the limit of "
            f"{MAX_DURATION_S // 3600} h. Give one night's files, or a folder a night to `batch`."
        )
