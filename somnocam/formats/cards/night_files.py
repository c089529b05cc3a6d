"""The files of one night, and the nights that were found among a card's files."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from somnocam.core.clocks import TimeRange
from somnocam.core.warning_codes import CodedMessage
from somnocam.formats.cards.clips import Clip
from somnocam.formats.cards.days import ClipRun


@dataclass
class NightFiles:
    """The files of one night, or of a session that is still to be cut into nights.

    Attributes
    ----------
    where
        What the user gave, to name in messages.
    clips
        The files that are still in use. With a `span`, they are dated and in order.
    passed_over
        The number of files that were "blank", "unfinished", "repeated" or "other".
    notes
        Warnings, as a code and a message.
    span
        The time that is wanted from the files. It is None if their starts do not place them.
    camera
        The words that tell its camera from the others on a card.
    own_path
        The file or subfolder that holds this whole night and nothing else, if there is one.
    is_personal
        Whether its camera films one person night after night, unlike that of a lab's bed.
    """

    where: Path
    clips: list[Clip]
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[CodedMessage] = field(default_factory=list)
    span: TimeRange | None = None
    camera: str = ""
    own_path: Path | None = None
    is_personal: bool = False

    @property
    def run(self) -> ClipRun:
        """The files and the span of a night that is known to have one."""
        assert self.span is not None
        return ClipRun(self.clips, self.span)

    def with_run(self, run: ClipRun) -> "NightFiles":
        """Return a copy with the files and the span of a run."""
        return replace(
            self,
            clips=list(run.clips),
            span=run.span,
            passed_over=self.passed_over.copy(),
            notes=list(self.notes),
        )

    def pass_over(self, clips: Iterable[Clip], kind: str | None = None) -> None:
        """Take files out of use, and count them under `kind` or else under each one's fault."""
        unused = set(clips)
        self.passed_over.update(kind or clip.fault for clip in unused)
        self.clips = [clip for clip in self.clips if clip not in unused]


@dataclass
class FoundNights:
    """What a set of files holds.

    Attributes
    ----------
    nights
        The nights in the time that was asked for, and those that have no time.
    sessions
        All that each camera recorded, before it was cut into nights.
    undated
        The videos that are in no session. Each may be a night, or a part of one.
    passed_over
        As in `NightFiles`, for the files of a card that belong to no night.
    notes
        What the user should know of files that were left out.
    """

    nights: list[NightFiles] = field(default_factory=list)
    sessions: list[NightFiles] = field(default_factory=list)
    undated: list[Clip] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
