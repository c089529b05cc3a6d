"""Sort a camera's dated files into nights and days, by their times alone."""

import os
import shlex
import subprocess
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from heapq import nlargest
from pathlib import Path

from somnocam.core.clocks import NOON, TimeRange, TimeWindow
from somnocam.errors import InputError, SeveralNightsError
from somnocam.formats.cards.listing import Clip
from somnocam.formats.video.probe import MAX_DURATION_S

_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)
_AFTERNOON = timedelta(hours=6)
_PAUSE_BY_DAY, _PAUSE = timedelta(hours=3), timedelta(hours=12)
_LISTED = 40


@dataclass(frozen=True)
class ClipRun:
    """Files in order of their starts, and the span of time that is wanted from them."""

    clips: Sequence[Clip]
    span: TimeRange

    @classmethod
    def of(cls, clips: Sequence[Clip]) -> "ClipRun":
        ordered = sorted(clips, key=lambda clip: clip.began)
        return cls(
            ordered, TimeRange(ordered[0].began, max(c.ended for c in _last_to_end(ordered)))
        )

    @cached_property
    def _starts(self) -> list[datetime]:
        return [clip.began for clip in self.clips]

    @property
    def window(self) -> TimeWindow:
        """The ends of the span that cut into the files."""
        ends = zip(self.span, ClipRun.of(self.clips).span, strict=True)
        return TimeWindow(*(wanted if wanted != own else None for wanted, own in ends))

    def within(self, span: TimeRange) -> "ClipRun":
        """The part in a span, which has no files if nothing was recorded then."""
        first, last = (bisect_left(self._starts, moment) for moment in span)
        earlier = self.clips[bisect_left(self._starts, span.start - _DAY) : first]
        running = [clip for clip in _last_to_end(earlier) if clip.ended > span.start]
        clips = [*running, *self.clips[first:last]]
        if not clips:
            return ClipRun(clips, span)
        own = ClipRun.of(clips).span
        return ClipRun(clips, TimeRange(max(span.start, own.start), min(span.end, own.end)))

    def sessions(self) -> list["ClipRun"]:
        """Split where the camera paused between two nights. Runs of only junk are left out."""
        runs = [[self.clips[0]]]
        for clip in self.clips[1:]:
            run = runs[-1]
            is_far = separates_nights(TimeRange(run[-1].began, clip.began))
            if is_far and separates_nights(TimeRange(ClipRun.of(run).span.end, clip.began)):
                runs.append([])
            runs[-1].append(clip)
        filmed = [run for run in runs if any(clip.header for clip in run)] or runs
        return [ClipRun.of(run).within(self.span) for run in filmed]

    def days(self) -> list["ClipRun"]:
        """Split at each noon."""
        noon = noon_before(self.span.start)
        noons = (noon + count * _DAY for count in range((self.span.end - noon).days + 1))
        spans = (TimeRange(max(at, self.span.start), min(at + _DAY, self.span.end)) for at in noons)
        days = (self.within(span) for span in spans if span.start < span.end)
        return [day for day in days if day.clips]

    def asked_for(self, window: TimeWindow) -> list["ClipRun"]:
        """The sessions in a window."""
        parts = [part for span in window.spans(self.span) if (part := self.within(span)).clips]
        return [session for part in parts for session in part.sessions()]


def noon_before(moment: datetime) -> datetime:
    """A night belongs to the day on whose evening it began."""
    noon = datetime.combine(moment.date(), NOON, moment.tzinfo)
    return noon if noon <= moment else noon - _DAY


def one_night(clips: Sequence[Clip], window: TimeWindow, where: Path) -> ClipRun:
    """The only night that dated files hold in a window. Otherwise the error says what they hold."""
    whole = ClipRun.of(clips)
    sessions = whole.asked_for(window)
    if not sessions:
        raise InputError(
            f"{where}: has no video in the time that was asked for (--from and --to). It runs "
            f"from {whole.span.start:%Y-%m-%d %H:%M} to {whole.span.end:%Y-%m-%d %H:%M}."
        )
    if len(sessions) == 1 and not is_too_long(sessions[0].span):
        return sessions[0]
    nights = [night for s in sessions for night in (s.days() if is_too_long(s.span) else [s])]
    raise SeveralNightsError(*_listing(nights, where))


def is_too_long(span: TimeRange) -> bool:
    return span.length.total_seconds() > MAX_DURATION_S


def separates_nights(pause: TimeRange) -> bool:
    """Whether a pause lies between two nights.

    A camera that motion triggers may rest for hours at night, but then it is no afternoon.
    """
    if pause.length < _PAUSE_BY_DAY:
        return False
    return pause.length >= _PAUSE or pause.start < noon_before(pause.end) + _AFTERNOON


def _last_to_end(clips: Sequence[Clip]) -> list[Clip]:
    """The files that may end last, found without opening them all: the latest and the largest."""
    largest = nlargest(3, clips[-2000:], key=lambda clip: clip.size)
    return sorted(dict.fromkeys([*largest, *clips[-6:]]), key=lambda clip: clip.began)


def _listing(nights: Sequence[ClipRun], where: Path) -> Iterator[str]:
    folder = Path(os.path.commonpath([n.clips[0].path.absolute() for n in nights]))
    command = ["somnocam", "batch", str(where if where.is_dir() else folder), "-o", "nights"]
    quoted = subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)
    hours = (nights[-1].span.end - nights[0].span.start) / timedelta(hours=1)
    yield (
        f"{where}: its files span {hours:.0f} h and hold {len(nights)} nights. "
        f"To analyse them all, run: {quoted}"
    )
    yield "To analyse one, add its options:"
    if len(nights) > _LISTED:
        yield f"  ({len(nights) - _LISTED} earlier nights are not listed.)"
    for night in nights[-_LISTED:]:
        start, end = night.span.start, night.span.end + _MINUTE - timedelta(microseconds=1)
        files = f"{len(night.clips)} file{'s' * (len(night.clips) != 1)}"
        yield f"  --from {start:%Y-%m-%dT%H:%M} --to {end:%Y-%m-%dT%H:%M}  ({files})"
