"""The plain facts about a file from which its night is found."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from somnocam.formats.video.header import VideoHeader


@dataclass(frozen=True, eq=False, slots=True)
class FileFacts:
    """What a disk or a browser can tell of a file without decoding it.

    Attributes
    ----------
    path
        As the user knows it. Its folders may hold a part of the date.
    size
        In bytes.
    depth
        The number of folders between the file and the folder that the user chose. Only those say
        which camera it is from. It is None if the user named this very file.
    modified
        When it was last written, by the computer's clock and without a zone.
    header
        What its header says, if that is known already.
    is_blank
        Whether it is known to hold only padding, as a file that a camera has reserved does.
    indexed_start
        Its start according to the card's index.
    base
        The folder that a relative `path` starts from, if that is known.
    """

    path: Path
    size: int
    depth: int | None = 0
    modified: datetime | None = None
    header: VideoHeader | None = None
    is_blank: bool = False
    indexed_start: datetime | None = None
    base: Path | None = None

    @property
    def parts_below(self) -> tuple[str, ...]:
        """The parts of its path below the chosen folder. A file that was named itself has none."""
        if self.depth is None:
            return ()
        return self.path.parts[-self.depth - 1 :]
