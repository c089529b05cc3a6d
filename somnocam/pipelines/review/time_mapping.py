"""Find the pictures or samples of one analysis on the clock of another.

Between a file's own timestamps and a frame rate that was given, a time is placed by the file's
keyframes. So it can be a few frames out in video with open GOPs, and further out next to a pause
in the timestamps.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal, NamedTuple

from somnocam.core.clocks import Clock, seconds_between
from somnocam.formats.video.packets import JOIN_TOLERANCE_S
from somnocam.pipelines.review.timeline import TIME_COLUMN, rising_columns
from somnocam.results.timeline import AnalysisTimeline, Keyframe, PlacedDevice, PlacedFile

FollowedClock = Literal["recording", "psg", "oximeter"]


class MovedSpan(NamedTuple):
    """What an analysis shows of a span, and the share of the span that this is."""

    onset_s: float
    end_s: float
    share: float


class TimeMapping:
    """Takes spans from the clock of one analysis to that of another.

    `new_identities` are the identities that files have now, by those that they had before.
    """

    def __init__(
        self, old: AnalysisTimeline, new: AnalysisTimeline, new_identities: Mapping[str, str]
    ) -> None:
        unplaced = {new_identities.get(each, each) for each in old.unplaced + new.unplaced}
        self._old = _update_identities(old, new_identities, unplaced)
        self._new = _update_identities(new, new_identities, unplaced)
        # File `n` is shown from edge `n` to edge `n + 1`.
        old_changes_s = [file.shown_from_s for file in self._old.files[1:]]
        new_changes_s = [file.shown_from_s for file in self._new.files[1:]]
        self._old_edges_s = [-math.inf, *old_changes_s, math.inf]
        self._new_edges_s = [0, *new_changes_s, new.duration_s]
        self._new_indices = _pair_files(self._old.files, self._new.files)

    @property
    def shares_time(self) -> bool:
        """Whether both analyses show any of the same pictures or samples."""
        return self.move(0, self._old.duration_s, "recording") is not None

    def move(self, onset_s: float, end_s: float, clock: FollowedClock) -> MovedSpan | None:
        """Return where a span lies now, or None if none of it was analysed.

        If a file was put into the middle of it, its larger part is returned.
        """
        if clock == "recording" and self._old.is_video != self._new.is_video:
            clock = "psg"  # video was added to a study, or taken from it
        if clock != "recording":
            return self._move_with_device(onset_s, end_s, clock)
        runs: list[MovedSpan] = []
        joins_until_s = -math.inf
        for piece, reach_s in self._pieces_by_file(onset_s, end_s):
            if runs and runs[-1].onset_s <= piece.onset_s <= joins_until_s + JOIN_TOLERANCE_S:
                runs[-1] = MovedSpan(runs[-1].onset_s, piece.end_s, runs[-1].share + piece.share)
            else:
                runs.append(piece)
            joins_until_s = reach_s
        return max(runs, key=lambda run: run.share, default=None)

    def _pieces_by_file(self, onset_s: float, end_s: float) -> Iterator[tuple[MovedSpan, float]]:
        """Yield the part of a span in each file that is still shown.

        With each comes the time until which it, or the pause after its file, goes on.
        """
        first_index = bisect_right(self._old_edges_s, onset_s) - 1
        for old_index in range(first_index, len(self._old.files)):
            first_s = max(onset_s, self._old_edges_s[old_index])
            last_s = min(end_s, self._old_edges_s[old_index + 1])
            if first_s >= end_s:
                return
            new_index = self._new_indices.get(old_index)
            if new_index is None or first_s >= last_s:
                continue
            old_file = self._old.files[old_index]
            new_file = self._new.files[new_index]
            moved_s = self._move_in_file(old_file, new_file, (first_s, last_s))
            shown_until_s = self._new_edges_s[new_index + 1]
            piece = _clip_span(moved_s, self._new_edges_s[new_index], shown_until_s)
            if piece:
                share = piece.share * (last_s - first_s) / (end_s - onset_s)
                yield piece._replace(share=share), max(moved_s[1], shown_until_s)

    def _move_in_file(
        self, old: PlacedFile, new: PlacedFile, times_s: Sequence[float]
    ) -> list[float]:
        """Return the times at which the same frames of one file are shown now."""
        if (old.fps is None) != (new.fps is None):
            # Timestamps may be uneven, so one factor would not fit the whole file.
            for column in rising_columns(old.keyframes):
                if column in rising_columns(new.keyframes):
                    return [_move_by_keyframes(time_s, old, new, column) for time_s in times_s]
        if _have_same_first_keyframe(old, new):
            old_anchor_s = old.keyframes[0].time_s
            new_anchor_s = new.keyframes[0].time_s
        else:
            old_anchor_s = old.start_s
            new_anchor_s = new.start_s
        scale = self._time_scale(old, new)
        return [new_anchor_s + (time_s - old_anchor_s) * scale for time_s in times_s]

    def _time_scale(self, old: PlacedFile, new: PlacedFile) -> float:
        """Return how many new seconds one old second of a file lasts."""
        if old.fps == new.fps:
            return 1
        old_fps = old.fps or self._old.frame_rate_hz
        new_fps = new.fps or self._new.frame_rate_hz
        if old_fps and new_fps:
            return old_fps / new_fps
        return self._new.duration_s / self._old.duration_s  # a table, which is always read whole

    def _move_with_device(
        self, onset_s: float, end_s: float, clock: FollowedClock
    ) -> MovedSpan | None:
        """Return where the same samples of a PSG or an oximeter lie now, if it is still there."""
        old = self._old.psg if clock == "psg" else self._old.oximeter
        new = self._new.psg if clock == "psg" else self._new.oximeter
        if old is None or new is None or not _is_same_device(old, new):
            return None
        prepended_s = 0.0  # the length of any earlier part of the study that was added
        if old.start and new.start and old.duration_s != new.duration_s:
            old_start = datetime.fromisoformat(old.start)
            new_start = datetime.fromisoformat(new.start)
            prepended_s = seconds_between(new_start, old_start)
        old_clock = Clock.from_ppm(old.offset_s + prepended_s, old.drift_ppm)
        new_clock = Clock.from_ppm(new.offset_s, new.drift_ppm)
        moved_s = [new_clock.to_video(old_clock.to_psg(time_s)) for time_s in (onset_s, end_s)]
        return _clip_span(moved_s, 0, self._new.duration_s)


def _have_same_first_keyframe(old: PlacedFile, new: PlacedFile) -> bool:
    if not (old.keyframes and new.keyframes):
        return False
    old_first = old.keyframes[0]
    new_first = new.keyframes[0]
    return old_first.number == new_first.number and old_first.stamp == new_first.stamp


def _move_by_keyframes(time_s: float, old: PlacedFile, new: PlacedFile, column: int) -> float:
    """Return the new time of a frame, by way of its number or its PTS."""
    in_file = _interpolate_keyframes(time_s, old.keyframes, TIME_COLUMN, column)
    return _interpolate_keyframes(in_file, new.keyframes, column, TIME_COLUMN)


def _interpolate_keyframes(
    value: float, keyframes: Sequence[Keyframe], given: int, wanted: int
) -> float:
    """Convert a value between two columns of the keyframes. Beyond the ends, the line goes on."""
    index = bisect_right(keyframes, value, 1, len(keyframes) - 1, key=lambda each: each[given])
    before = keyframes[index - 1]
    after = keyframes[index]
    share = (value - before[given]) / (after[given] - before[given])
    return before[wanted] + share * (after[wanted] - before[wanted])


def _clip_span(span_s: Sequence[float], first_s: float, last_s: float) -> MovedSpan | None:
    """Return the part of a span that lies between two times, or None if there is none."""
    onset_s = max(span_s[0], first_s)
    end_s = min(span_s[1], last_s)
    if end_s <= onset_s:
        return None
    return MovedSpan(onset_s, end_s, (end_s - onset_s) / (span_s[1] - span_s[0]))


def _update_identities(
    timeline: AnalysisTimeline, new_identities: Mapping[str, str], left_out: Collection[str]
) -> AnalysisTimeline:
    """Return a timeline whose files have their latest identities, less those that are left out."""
    files = []
    for file in timeline.files:
        identity = new_identities.get(file.identity, file.identity)
        if identity not in left_out:
            files.append(replace(file, identity=identity))
    return replace(timeline, files=tuple(files))


def _pair_files(old: Sequence[PlacedFile], new: Sequence[PlacedFile]) -> dict[int, int]:
    """Return each file's new index by its old one. Copies of one file are told apart by name."""
    old_files = _names_by_identity(old)
    new_files = _names_by_identity(new)
    pairs = {}
    for identity in old_files.keys() & new_files.keys():
        old_names = old_files[identity]
        new_names = new_files[identity]
        is_renamed = set(old_names.values()).isdisjoint(new_names.values())
        for old_index, name in old_names.items():
            candidates = [index for index in new_names if is_renamed or new_names[index] == name]
            if candidates:
                pairs[old_index] = candidates[0]
                del new_names[candidates[0]]
    return pairs


def _names_by_identity(files: Sequence[PlacedFile]) -> dict[str, dict[int, str]]:
    """Return for each identity the names of the files that have it, by their indices."""
    names: dict[str, dict[int, str]] = defaultdict(dict)
    for index, file in enumerate(files):
        names[file.identity][index] = file.name
    return names


def _is_same_device(old: PlacedDevice, new: PlacedDevice) -> bool:
    """Return whether two analyses had the same PSG or oximeter, by its files or else its times."""
    if old.identities and new.identities:
        return not set(old.identities).isdisjoint(new.identities)
    return old.start == new.start and old.duration_s == new.duration_s
