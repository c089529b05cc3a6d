"""Find the nights on a card from a description of its files, before any of them is copied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path, PurePosixPath
from statistics import median
from typing import NamedTuple

from somnocam.core.clocks import TimeWindow
from somnocam.formats.cards.days import ClipRun
from somnocam.formats.cards.file_kinds import is_passed_over, is_video_name
from somnocam.formats.cards.file_names import natural_order, parse_file_name
from somnocam.formats.cards.listing import Clip
from somnocam.formats.cards.survey import LONGEST_NIGHT, survey_clips
from somnocam.formats.video.header import VideoHeader

_NOWHERE = Path("/described").absolute()  # only a place to hang the paths on


class Described(NamedTuple):
    """What a browser can tell of a file. `created` and `duration_s` are from an MP4's header."""

    path: PurePosixPath
    size: int
    written: datetime | None = None
    created: datetime | None = None
    duration_s: float | None = None


class Dated(NamedTuple):
    """A night. `window` has the ends that cut into its files, which are given by their numbers."""

    camera: str
    files: list[int]
    start: datetime
    end: datetime
    window: TimeWindow


@dataclass
class Found:
    """The nights that could be dated, and the other videos in groups that are named alike.

    Each group may be the parts of one night, or several nights.
    """

    nights: list[Dated]
    undated: list[list[int]]
    is_round_the_clock: bool


def find_nights(files: Sequence[Described], hours: TimeWindow, zone: tzinfo | None) -> Found:
    """Where a camera never stops, keep the `hours` of each day, as no picture can be looked at."""
    numbers = dict(_clips(files))
    found = survey_clips(_NOWHERE, list(numbers), zone)
    sessions = [(session.camera, session.stretch) for session in found.sessions]
    sessions += [("", stretch) for stretch in _by_last_writes(found.pieces)]
    nights, is_round_the_clock = [], False
    for camera, session in sessions:
        whole = _with_lengths(session.clips)
        is_round_the_clock |= (is_long := whole.span.length > LONGEST_NIGHT)
        nights += [
            Dated(camera, [numbers[clip] for clip in part.clips], *part.span, part.window)
            for part in (whole.asked_for(hours) if is_long else [whole])
        ]
    placed, groups = {c for _, each in sessions for c in each.clips}, dict[object, list[int]]()
    for clip, number in numbers.items():
        if clip not in placed and clip.is_expected:
            groups.setdefault((clip.path.parent, clip.name.camera), []).append(number)
    nights.sort(key=lambda night: night.start.replace(tzinfo=None))
    return Found(nights, list(groups.values()), is_round_the_clock)


def _clips(files: Sequence[Described]) -> Iterator[tuple[Clip, int]]:
    """Yield those that may be video, with all that would be read from the disk filled in."""
    # A folder that was chosen whole is the card, and its name says nothing about the cameras.
    tops = {file.path.parts[0] if file.path.parent.name else "" for file in files}
    skipped = int(len(tops) == 1 and "" not in tops)
    for number, file in sorted(enumerate(files), key=lambda pair: natural_order(pair[1].path)):
        below = file.path.parts[skipped:]
        if not file.size or any(map(is_passed_over, below)):
            continue
        name = parse_file_name(file.path, depth=len(below) - 1)
        clip = Clip(_NOWHERE.joinpath(*below), False, name)
        if is_video_name(clip.path) or name.start:
            clip.header = VideoHeader(file.created, file.duration_s, (0, 0))
            clip.size, clip.is_blank = file.size, False
            clip.written = file.written or datetime(1970, 1, 2)
            clip.estimated_s = file.duration_s or name.length_s or 0
            yield clip, number


def _by_last_writes(pieces: Sequence[Clip]) -> list[ClipRun]:
    """Files that a camera reserves at one size were each last written as it filled up."""
    ends = sorted(clip.written for clip in pieces)
    steps = [later - earlier for earlier, later in pairwise(ends)]
    if not steps or (usual := sorted(steps)[len(steps) // 2]) < timedelta(minutes=1):
        return []
    for clip in pieces:
        clip.start, clip.duration_s = clip.written - usual, usual.total_seconds()
    return ClipRun.of(pieces).sessions()


def _with_lengths(clips: Sequence[Clip]) -> ClipRun:
    """A file of unknown length is taken to last as long as the camera's files usually do."""
    starts = sorted({clip.began for clip in clips})
    steps_s = [(later - earlier).total_seconds() for earlier, later in pairwise(starts)]
    usual_s = median(steps_s or [0])
    for clip in clips:
        clip.duration_s = clip.duration_s or clip.estimated_s or usual_s
    return ClipRun.of(clips)
