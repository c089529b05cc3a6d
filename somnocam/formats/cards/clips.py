"""A file that may be video, with what has been worked out about it so far."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Literal, Self, TypeAlias

from somnocam.formats.cards.facts import FileFacts
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.file_names import NameFacts, parse_file_name
from somnocam.formats.cards.listing import FileReader
from somnocam.formats.video.header import VideoHeader
from somnocam.formats.video.probe import VideoFile

StartSource: TypeAlias = Literal["given", "file name", "metadata", "index", "file times"]

_SILENT_HEADER = VideoHeader(None, None, (0, 0))
_LONG_AGO = datetime(1970, 1, 2)


@dataclass(eq=False)
class Clip:
    """A file that may be video. The fields from `start` on are filled in as more is learned.

    Attributes
    ----------
    reader
        Opens the file for what `facts` do not say. It is None if the file is out of reach.
    start_source
        What `start` was read from.
    camera_start
        The start by the camera's clock, if the user has corrected that clock.
    video
        None until the file is probed, and afterwards if it cannot be read.
    duration_s
        0 until it is measured, or inferred from the other files.
    """

    facts: FileFacts
    name: NameFacts
    reader: FileReader | None = None
    start: datetime | None = None
    start_source: StartSource | None = None
    camera_start: datetime | None = None
    video: VideoFile | None = None
    duration_s: float = 0.0

    @classmethod
    def from_facts(cls, facts: FileFacts, reader: FileReader | None) -> Self:
        """Return the clip of a file, with its name parsed.

        Files that the user names one by one are taken to be of one camera, whatever their names.
        """
        path = facts.base / facts.path if facts.base else facts.path
        name = parse_file_name(path, depth=facts.depth or 0)
        if facts.depth is None:
            name = name._replace(camera="")
        return cls(facts, name, reader)

    @property
    def path(self) -> Path:
        """The file's path."""
        return self.facts.path

    @property
    def size(self) -> int:
        """The file's size in bytes."""
        return self.facts.size

    @property
    def modified(self) -> datetime:
        """When the file was last written, or a time long ago if that is not known."""
        return self.facts.modified or _LONG_AGO

    @property
    def is_given(self) -> bool:
        """Whether the user named this very file, and not its folder."""
        return self.facts.depth is None

    @property
    def fps(self) -> float | None:
        """The frame rate that the user gave for it, if any."""
        return self.reader.fps if self.reader else None

    @cached_property
    def is_blank(self) -> bool:
        """Whether it begins with nothing but padding, as a file that a camera has reserved does."""
        if self.reader and self.size:
            return self.reader.is_blank(self.path)
        return self.facts.is_blank

    @cached_property
    def header(self) -> VideoHeader | None:
        """What its header says, or None if it is not readable video.

        A file that is out of reach is taken to be video if it has a video's suffix or a date.
        """
        if self.is_blank:
            return None
        if self.facts.header:
            return self.facts.header
        if self.reader:
            return self.reader.read_header(self.path)
        is_named_as_video = is_video_name(self.path) or self.name.start is not None
        return _SILENT_HEADER if self.size and is_named_as_video else None

    @property
    def stored_size(self) -> tuple[int, int] | None:
        """The width and height of its pictures in pixels, by its header."""
        return self.header.stored_size if self.header else None

    @cached_property
    def estimated_s(self) -> float:
        """Its length before it is probed. That is 0 if it is unreadable, or nothing tells."""
        if self.header is None:
            return 0
        if self.reader:
            return self.reader.estimate_length_s(self.path, self.header)
        return self.header.duration_s or self.name.length_s or 0

    @property
    def is_expected(self) -> bool:
        """Whether it ought to be video, so that a failure to read it must be reported."""
        if self.is_given:
            return True
        return is_video_name(self.path) and not (self.name.is_unfinished or self.is_blank)

    @property
    def is_finished_video(self) -> bool:
        """Whether it can be read as video, and is not named as still being written."""
        return self.header is not None and not self.name.is_unfinished

    @property
    def began(self) -> datetime:
        """The start of a clip that is known to have one."""
        assert self.start is not None
        return self.start

    @property
    def ended(self) -> datetime:
        """The end of a dated clip by its measured length, or else by the estimated one."""
        return self.began + timedelta(seconds=self.duration_s or self.estimated_s or 1)

    @property
    def fault(self) -> str:
        """The kind of file that it is counted as if it cannot be used."""
        if is_video_name(self.path):
            return "blank" if self.is_blank else "unfinished"
        return "unfinished" if self.name.is_unfinished else "other"
