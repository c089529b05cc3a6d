"""A camera's files as they are handed from step to step, with an account of those left out."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.cards.dating import date_clips
from somnocam.formats.cards.listing import Clip, list_clips
from somnocam.formats.video.packets import video_duration_s
from somnocam.formats.video.probe import probe_video

_NEGLIGIBLE = 0.1  # of the dated files' size


@dataclass
class NightFiles:
    """The files that are still in use, dated where that is possible.

    Attributes
    ----------
    where
        What the user gave, to name in messages.
    passed_over
        The number of files that were "blank", "unfinished", "repeated" or "other".
    notes
        Warnings, as a code and a message.
    """

    where: Path
    clips: list[Clip]
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[CodedMessage] = field(default_factory=list)

    @classmethod
    def read(cls, inputs: Sequence[Path], fps: float | None, zone: tzinfo | None) -> "NightFiles":
        """List and date the files. Afterwards either all of them have a start, or none has."""
        clips = list_clips(inputs, passed_over := Counter[str](), fps)
        card = cls(inputs[0], clips, passed_over, date_clips(clips, zone))
        if any(clip.start for clip in clips):
            card._leave_out_undated()
        elif any(clip.header for clip in clips):
            card.pass_over(clip for clip in clips if not (clip.is_expected or clip.header))
        return card

    def pass_over(self, clips: Iterable[Clip], kind: str | None = None) -> None:
        gone = set(clips)
        self.passed_over.update(kind or clip.fault for clip in gone)
        self.clips = [clip for clip in self.clips if clip not in gone]

    def probe(self) -> None:
        """Open and measure every file. Of the unreadable ones, those that should be video stay."""
        errors = {}
        for clip in self.clips:
            try:
                clip.video = clip.video or probe_video(clip.path, fps=clip.fps)
            except InputError as error:
                if isinstance(error, LimitError) or not os.path.exists(clip.path):  # noqa: PTH110
                    raise
                errors[clip] = error
            else:
                is_alone = len(self.clips) == 1  # and so need not be read through to be placed
                clip.duration_s = (
                    (clip.video.declared_duration_s or 0)
                    if is_alone
                    else video_duration_s(clip.video)
                )
        self.pass_over(clip for clip in errors if not clip.is_expected)
        if not self.clips:
            raise self._no_video()
        if not any(clip.video for clip in self.clips):
            raise errors[self.clips[0]]

    def _leave_out_undated(self) -> None:
        self.pass_over(
            clip
            for clip in self.clips
            if not (clip.start or clip.is_given) and (clip.name.is_unfinished or not clip.header)
        )
        dated = [clip for clip in self.clips if clip.start]
        if not (undated := [clip for clip in self.clips if not clip.start]):
            return
        is_small = sum(c.size for c in undated) < _NEGLIGIBLE * sum(c.size for c in dated)
        if is_small and not any(clip.is_given for clip in undated):
            names = format_names([clip.path.name for clip in undated])
            self.notes.append(
                (
                    WarningCode.UNDATED_FILE,
                    f"These files are left out, because they have no date and time: {names}.",
                )
            )
            self.clips = dated
        elif any(clip.name.start for clip in dated):
            probe_video(
                undated[0].path
            )  # if it is missing or unreadable, that is the better reason
            is_in_utc = undated[0].header and undated[0].header.start
            raise InputError(
                f"{undated[0].path}: has no date and time in its name, but other segments do. "
                "Rename it or move it "
                f"away{', or give your time zone (--timezone)' if is_in_utc else ''}."
            )
        else:
            for clip in dated:
                clip.start = clip.start_source = None

    def _no_video(self) -> InputError:
        advice = (
            " Some cameras encrypt their cards. If yours does, export the recordings with the "
            "camera's app."
            if self.passed_over.total()
            else ""
        )
        return InputError(f"{self.where}: is a folder with no video in it. Check the path.{advice}")
