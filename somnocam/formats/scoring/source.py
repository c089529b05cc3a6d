"""The file that a reader of scoring is offered."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from somnocam.core.clocks import Timing
from somnocam.errors import LimitError
from somnocam.formats.tables.reading import MAX_ROWS
from somnocam.formats.tables.text import clean_text, decode_text, read_bytes
from somnocam.formats.tables.workbook import is_workbook, read_sheets


@dataclass(frozen=True)
class ScoringFile:
    """A file that may hold scoring. It is read once, when a reader first asks for its content.

    `timing` is that of the PSG, or else of the video. It settles times that can be read two ways.
    """

    path: Path
    timing: Timing

    @cached_property
    def content(self) -> bytes:
        """Its bytes."""
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """Its text. A spreadsheet gives the rows of all its sheets, with tabs between the cells."""
        if not is_workbook(self.content):
            return decode_text(self.content)
        rows = []
        for sheet in read_sheets(self.path, self.content):
            rows += ["\t".join(cells) for _, cells in sheet]
        return "\n".join(rows)

    @cached_property
    def lines(self) -> list[str]:
        """Its lines, trimmed. Empty ones are kept, so that errors can give a line's number."""
        if max(self.text.count("\n"), self.text.count("\r")) > MAX_ROWS:
            raise LimitError(
                f"{self.path}: is over the limit of {MAX_ROWS:,} lines. Give one study's scoring."
            )
        return [clean_text(line) for line in re.split(r"\r\n?|\n", self.text)]
