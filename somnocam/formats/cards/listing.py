"""List the files on a card that may be video, and count those that are not."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from somnocam.errors import InputError, LimitError
from somnocam.formats.cards.file_names import NameFacts, natural_order, parse_file_name
from somnocam.formats.video.header import VideoHeader, read_video_header
from somnocam.formats.video.packets import video_duration_s
from somnocam.formats.video.probe import VideoFile, probe_video

MAX_FILES = 500_000
_VIDEO_SUFFIXES = """
    264 265 3gp asf avi dav dv flv h264 h265 hevc m2ts m4v mjpeg mjpg mkv mov mp4 mpeg mpg mts mxf
    ts webm wmv
"""
_OTHER_SUFFIXES = """
    aae annot bdf bmp csv db eannot edf gif heic html idx ini jpeg jpg json log lrf lrv m3u8 md npz
    pdf pic png rml srt thm tsv txt wav webp xlsx xml
"""
_VIDEO, _OTHER = (frozenset(text.split()) for text in (_VIDEO_SUFFIXES, _OTHER_SUFFIXES))
_HIDDEN_OR_OURS = re.compile(r"^[.@$]|\.somnocam$")
_NOT_A_RECORDING = re.compile(
    rf"{_HIDDEN_OR_OURS.pattern}|^(system volume information|lost\+found|lost\.dir)$"
    r"|(?<![a-z])(thumb(nail)?s?|previews?|time[-_ ]?lapses?)(?![a-z])",
    re.I,
)
_BLANK_BYTES, _BELIEVED_S = 65_536, 2 * 3600


@dataclass(eq=False)
class Clip:
    """A file that may be video. The fields from `start` on are filled in as more is learned.

    Attributes
    ----------
    is_given
        Whether the user named this very file, and not its folder.
    fps
        The frame rate that the user gave for it, if any.
    start_source
        What `start` was read from.
    video
        None until the file is probed, and afterwards if it cannot be read.
    """

    path: Path
    is_given: bool
    name: NameFacts
    fps: float | None = None
    start: datetime | None = None
    start_source: str | None = None
    video: VideoFile | None = None
    duration_s: float = 0.0

    @cached_property
    def header(self) -> VideoHeader | None:
        """None if the file cannot be opened as video."""
        try:
            return None if self.is_blank else read_video_header(self.path)
        except InputError:
            return None

    @cached_property
    def size(self) -> int:
        try:
            return self.path.stat().st_size
        except OSError:
            return 0

    @cached_property
    def written(self) -> datetime:
        """When it was last written, by this computer's clock."""
        try:
            return datetime.fromtimestamp(round(self.path.stat().st_mtime))
        except (OSError, OverflowError, ValueError):
            return datetime(1970, 1, 2)

    @cached_property
    def is_blank(self) -> bool:
        """Whether it begins with nothing but padding, as a file that a camera has reserved does."""
        if not self.size:
            return False
        try:
            with self.path.open("rb") as file:
                return set(file.read(_BLANK_BYTES)) in ({0}, {255})
        except OSError:
            return False

    @cached_property
    def estimated_s(self) -> float:
        """Its length by the header, or by reading it if need be. It is 0 if it is unreadable."""
        if self.header is None:
            return 0
        length_s = self.header.duration_s
        # A long estimate for a file without an index may come from a jump of the camera's clock.
        if length_s and not self.fps and (self.header.has_index or length_s < _BELIEVED_S):
            return length_s
        try:
            return video_duration_s(probe_video(self.path, fps=self.fps))
        except InputError:
            return length_s or 0

    @property
    def is_expected(self) -> bool:
        """Whether it ought to be video, so that a failure to read it must be reported."""
        is_finished = not (self.name.is_unfinished or self.is_blank)
        return self.is_given or (is_video_name(self.path) and is_finished)

    @property
    def began(self) -> datetime:
        """The start of a clip that is known to have one."""
        assert self.start is not None
        return self.start

    @property
    def ended(self) -> datetime:
        """By the measured length, or before probing by the estimated one."""
        return self.began + timedelta(seconds=self.duration_s or self.estimated_s or 1)

    @property
    def fault(self) -> str:
        """The kind of file that this is counted as, if it cannot be used."""
        if self.is_blank and is_video_name(self.path):
            return "blank"
        return "unfinished" if is_video_name(self.path) or self.name.is_unfinished else "other"


def list_clips(
    inputs: Sequence[Path], passed_over: Counter[str], fps: float | None = None
) -> list[Clip]:
    """Files that the user names one by one are taken to be of one camera, whatever their names."""
    clips = []
    for path, depth in _paths(inputs, passed_over):
        name = parse_file_name(path.absolute(), depth=depth or 0)
        is_given = depth is None
        clips.append(Clip(path, is_given, name._replace(camera="") if is_given else name, fps))
    return clips


def video_files(inputs: Sequence[Path]) -> list[Path]:
    """Return the files among the inputs, and in their folders, that may be video."""
    return [path for path, _ in _paths(inputs, Counter())]


def is_video_name(path: Path) -> bool:
    return path.suffix[1:].casefold() in _VIDEO


def is_passed_over(name: str) -> bool:
    suffix = name.rpartition(".")[2].casefold() if "." in name else ""
    return suffix in _OTHER or bool(_NOT_A_RECORDING.search(name))


def walk_possible_videos(folder: Path, passed_over: Counter[str] | None = None) -> Iterator[Path]:
    """The files at any depth that may be video. Those that cannot are counted as "other"."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be listed ({error.strerror}).") from error

    counts = Counter[tuple[str, ...]]()  # by subfolder, since each may be a night of a large batch
    for parent, folders, names in os.walk(folder, onerror=refuse):
        counts[below := Path(parent).relative_to(folder).parts[:1]] += len(names)
        if counts[below] > MAX_FILES:
            raise LimitError(f"{folder}: holds over {MAX_FILES} files. Give a folder inside it.")
        kept = sorted(name for name in names if not is_passed_over(name))
        if passed_over is not None:
            passed_over["other"] += len(names) - len(kept) + _files_passed_over(parent, folders)
        folders[:] = sorted(name for name in folders if not is_passed_over(name))
        yield from (Path(parent, name) for name in kept)


def _files_passed_over(parent: str, folders: list[str]) -> int:
    """Count those in folders of thumbnails and the like, but not in the system's or our own."""
    skipped = (n for n in folders if is_passed_over(n) and not _HIDDEN_OR_OURS.search(n))
    return sum(len(files) for name in skipped for *_, files in os.walk(Path(parent, name)))


def _paths(inputs: Sequence[Path], passed_over: Counter[str]) -> Iterator[tuple[Path, int | None]]:
    """Each file once, with the number of folders between it and the one that was given."""
    seen = set()
    for given in inputs:
        is_folder = os.path.isdir(given)  # noqa: PTH112 (Path.is_dir raises on an impossible name)
        found = (
            sorted(walk_possible_videos(given, passed_over), key=natural_order)
            if is_folder
            else [given]
        )
        for path in found:
            if (whole := str(path.absolute())) not in seen:
                seen.add(whole)
                yield path, len(path.parts) - len(given.parts) - 1 if is_folder else None
