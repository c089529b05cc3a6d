"""Describe a result's clock, and find the same pictures or samples on that of another analysis."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from datetime import datetime
from itertools import pairwise
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np

from somnocam.core.clocks import Clock
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint
from somnocam.formats.psg.study import EDF_SUFFIXES
from somnocam.formats.video.packets import JOIN_TOLERANCE_S
from somnocam.results.timeline import AnalysisTimeline, Keyframe, PlacedDevice, PlacedFile
from somnocam.storage.identity import joint_identity, json_digest

FollowedClock = Literal["recording", "psg", "oximeter"]

_KEYFRAME_TOLERANCE_S = 0.1
_NUMBER, _STAMP = map(Keyframe._fields.index, ("number", "stamp"))


class MovedSpan(NamedTuple):
    """What an analysis shows of a span, and the share of the span that this is."""

    onset_s: float
    end_s: float
    share: float


def timeline_of(night: NightData) -> AnalysisTimeline:
    """Return where a night's files lie on its clock."""
    recording = night.summary["recording"]
    files = tuple(sorted(_placed_files(night), key=lambda file: file.shown_from_s))
    psg = _placed_psg(night)
    oximeter = _placed_oximeter(night.summary)
    places = [(file.identity, float(file.start_s), float(file.fps or 0)) for file in files]
    devices = [device and astuple(device) for device in (psg, oximeter)]
    name = json_digest(places, devices, recording["duration_s"])[:12]
    unplaced = set(identities_of(night.summary)) - {file.identity for file in files}
    return AnalysisTimeline(
        id=name,
        duration_s=recording["duration_s"],
        is_video=night.source == "video",
        frame_rate_hz=recording["frame_rate_hz"],
        files=files,
        unplaced=() if night.landmarks else tuple(sorted(unplaced)),
        psg=psg,
        oximeter=oximeter,
    )


def identities_of(summary: Summary) -> list[str]:
    """Return each source's identity, or if it is not known, a name that only this result has."""
    provenance = summary["provenance"]
    return [
        identity or f"{provenance['inputs']}/{source}"
        for source, identity in enumerate(provenance["identities"])
    ]


class TimeMapping:
    """Takes spans from the clock of one analysis to that of another."""

    def __init__(
        self, old: AnalysisTimeline, new: AnalysisTimeline, new_identities: Mapping[str, str]
    ) -> None:
        unplaced = {new_identities.get(each, each) for each in old.unplaced + new.unplaced}
        self._old = old = _with_identities(old, new_identities, unplaced)
        self._new = new = _with_identities(new, new_identities, unplaced)
        self._old_edges_s = [-math.inf, *(file.shown_from_s for file in old.files[1:]), math.inf]
        self._new_edges_s = [0, *(file.shown_from_s for file in new.files[1:]), new.duration_s]
        self._counterparts = _pair_files(old.files, new.files)

    @property
    def shares_time(self) -> bool:
        """Whether both analyses show any of the same pictures or samples."""
        return self.move(0, self._old.duration_s, "recording") is not None

    def move(self, onset_s: float, end_s: float, clock: FollowedClock) -> MovedSpan | None:
        """Return where a span lies now, or None if none of it was analysed.

        If a file was put into the middle of it, that is its larger part.
        """
        if clock == "recording" and self._old.is_video != self._new.is_video:
            clock = "psg"  # video was added to a study, or taken from it
        if clock != "recording":
            return self._move_on_device(onset_s, end_s, clock)
        runs: list[MovedSpan] = []
        free_until_s = -math.inf
        for piece, reach_s in self._pieces(onset_s, end_s):
            if runs and runs[-1].onset_s <= piece.onset_s <= free_until_s + JOIN_TOLERANCE_S:
                runs[-1] = MovedSpan(runs[-1].onset_s, piece.end_s, runs[-1].share + piece.share)
            else:
                runs.append(piece)
            free_until_s = reach_s
        return max(runs, key=lambda run: run.share, default=None)

    def _pieces(self, onset_s: float, end_s: float) -> Iterator[tuple[MovedSpan, float]]:
        """Yield the part of a span in each file that is still shown.

        With each comes the time until which it, or the pause after its file, goes on.
        """
        for old in range(bisect_right(self._old_edges_s, onset_s) - 1, len(self._old.files)):
            first_s = max(onset_s, self._old_edges_s[old])
            last_s = min(end_s, self._old_edges_s[old + 1])
            if first_s >= end_s:
                return
            new = self._counterparts.get(old)
            if new is None or first_s >= last_s:
                continue
            moved_s = self._in_file(self._old.files[old], self._new.files[new], (first_s, last_s))
            piece = _clipped(moved_s, self._new_edges_s[new], self._new_edges_s[new + 1])
            if piece:
                share = piece.share * (last_s - first_s) / (end_s - onset_s)
                yield piece._replace(share=share), max(moved_s[1], self._new_edges_s[new + 1])

    def _in_file(self, old: PlacedFile, new: PlacedFile, times_s: Sequence[float]) -> list[float]:
        """Return the times at which the same frames of one file are shown now."""
        if (old.fps is None) != (new.fps is None):
            # Timestamps may be uneven, so one factor would not fit the whole file.
            for column in (_NUMBER, _STAMP):
                if _rises(old.keyframes, column) and _rises(new.keyframes, column):
                    places = [_interpolate(each, old.keyframes, 0, column) for each in times_s]
                    return [_interpolate(each, new.keyframes, column, 0) for each in places]
        old_s = old.start_s
        new_s = new.start_s
        if old.keyframes and new.keyframes and old.keyframes[0][1:] == new.keyframes[0][1:]:
            old_s = old.keyframes[0].time_s
            new_s = new.keyframes[0].time_s
        return [new_s + (each - old_s) * self._time_scale(old, new) for each in times_s]

    def _time_scale(self, old: PlacedFile, new: PlacedFile) -> float:
        if old.fps == new.fps:
            return 1
        old_fps = old.fps or self._old.frame_rate_hz
        new_fps = new.fps or self._new.frame_rate_hz
        if old_fps and new_fps:
            return old_fps / new_fps
        return self._new.duration_s / self._old.duration_s  # a table, which is always read whole

    def _move_on_device(
        self, onset_s: float, end_s: float, name: FollowedClock
    ) -> MovedSpan | None:
        old: PlacedDevice | None = getattr(self._old, name)
        new: PlacedDevice | None = getattr(self._new, name)
        if old is None or new is None or not _is_same_device(old, new):
            return None
        earlier_part_s = 0.0
        if old.start and new.start and old.duration_s != new.duration_s:
            starts = datetime.fromisoformat(old.start), datetime.fromisoformat(new.start)
            earlier_part_s = (starts[0] - starts[1]).total_seconds()
        old_clock = Clock(old.offset_s + earlier_part_s, old.drift_ppm / 1e6)
        new_clock = Clock(new.offset_s, new.drift_ppm / 1e6)
        moved_s = [new_clock.to_video(old_clock.to_psg(each)) for each in (onset_s, end_s)]
        return _clipped(moved_s, 0, self._new.duration_s)


def _placed_files(night: NightData) -> Iterator[PlacedFile]:
    """Yield the files that the result shows, and whose start is known."""
    recording = night.summary["recording"]
    provenance = night.summary["provenance"]
    landmarks = defaultdict(list)
    for landmark in night.landmarks:
        landmarks[landmark.source].append(landmark)
    for source, identity in enumerate(identities_of(night.summary)):
        path = PurePath(recording["sources"][source])
        corrected = recording.get("corrected_fps")
        fps = corrected[source] if corrected else provenance["settings"].get("fps")
        if path.suffix.casefold() in EDF_SUFFIXES:
            fps = None
        keyframes = _fewest_keyframes(landmarks[source])
        start_s = provenance["source_starts_s"][source]
        if start_s is None and source == 0:
            start_s = -recording.get("skipped_s", 0)
        elif start_s is None and keyframes:
            rate_hz = fps or recording["frame_rate_hz"] or math.inf
            start_s = keyframes[0].time_s - max(keyframes[0].number, 0) / rate_hz
        if start_s is not None and (keyframes or not night.landmarks):
            shown_from_s = max(keyframes[0].time_s if keyframes else start_s, 0)
            yield PlacedFile(identity, path.name, start_s, shown_from_s, fps, keyframes)


def _placed_psg(night: NightData) -> PlacedDevice | None:
    psg = night.summary["psg"]
    if psg is None:
        return None
    provenance = night.summary["provenance"]
    files = (
        provenance["added"].get("psg", []) if night.source == "video" else provenance["identities"]
    )
    identities = list(filter(None, files))
    if identities:  # the same files may have been given as their folder
        identities.append(joint_identity(identities))
    return PlacedDevice(
        identities=tuple(identities),
        start=psg["start"],
        duration_s=float(psg["duration_s"]),
        offset_s=float(psg["offset_s"]),
        drift_ppm=float(psg["drift_ppm"]),
        has_eeg="eeg" in psg["channels"],
    )


def _placed_oximeter(summary: Summary) -> PlacedDevice | None:
    oximeter = summary["oximeter"]
    if oximeter is None:
        return None
    return PlacedDevice(
        identities=tuple(filter(None, summary["provenance"]["added"].get("oximeter", ()))),
        start=oximeter["start"],
        duration_s=float(oximeter["duration_s"]),
        offset_s=float(oximeter["offset_s"]),
        drift_ppm=0.0,
        has_eeg=False,
    )


def _fewest_keyframes(landmarks: Sequence[SeekPoint]) -> tuple[Keyframe, ...]:
    """Return the keyframes at which a file's timing bends (Ramer, Douglas and Peucker)."""
    keyframes = [Keyframe(each.time_s, each.number, each.stamp) for each in landmarks]
    if len(keyframes) < 3:
        return tuple(keyframes)
    table = np.array(keyframes, float)
    columns = [column for column in (_NUMBER, _STAMP) if _rises(keyframes, column)]
    kept = {0, len(keyframes) - 1}
    stretches = [(0, len(keyframes) - 1)]
    while columns and stretches:
        first, last = stretches.pop()
        part = table[first : last + 1]
        ends = part[[0, -1]]
        lines_s = [np.interp(part[:, each], ends[:, each], ends[:, 0]) for each in columns]
        errors_s = np.abs(np.array(lines_s) - part[:, 0]).max(axis=0)
        if errors_s.max() > _KEYFRAME_TOLERANCE_S:
            worst = first + int(errors_s.argmax())
            kept.add(worst)
            stretches += [(first, worst), (worst, last)]
    return tuple(keyframes[index] for index in sorted(kept))


def _rises(keyframes: Sequence[Keyframe], column: int) -> bool:
    """Frames reached by seeking have no numbers, and timestamps may be missing or start again."""
    return len(keyframes) > 1 and all(a[column] < b[column] for a, b in pairwise(keyframes))


def _interpolate(value: float, keyframes: Sequence[Keyframe], given: int, wanted: int) -> float:
    """Convert between two columns of the keyframes. Beyond the ends, the line goes on."""
    index = bisect_right(keyframes, value, 1, len(keyframes) - 1, key=lambda each: each[given])
    before = keyframes[index - 1]
    after = keyframes[index]
    share = (value - before[given]) / (after[given] - before[given])
    return before[wanted] + share * (after[wanted] - before[wanted])


def _clipped(span_s: Sequence[float], first_s: float, last_s: float) -> MovedSpan | None:
    onset_s = max(span_s[0], first_s)
    end_s = min(span_s[1], last_s)
    if end_s <= onset_s:
        return None
    return MovedSpan(onset_s, end_s, (end_s - onset_s) / (span_s[1] - span_s[0]))


def _with_identities(
    timeline: AnalysisTimeline, new_identities: Mapping[str, str], left_out: Collection[str]
) -> AnalysisTimeline:
    """Return a timeline whose files have today's identities, less those that are left out."""
    files = [
        replace(file, identity=new_identities.get(file.identity, file.identity))
        for file in timeline.files
    ]
    return replace(timeline, files=tuple(file for file in files if file.identity not in left_out))


def _pair_files(old: Sequence[PlacedFile], new: Sequence[PlacedFile]) -> dict[int, int]:
    """Return each file's new index by its old one. Copies of one file are told apart by name."""
    old_files = _by_identity(old)
    new_files = _by_identity(new)
    pairs = {}
    for identity in old_files.keys() & new_files.keys():
        old_names = old_files[identity]
        new_names = new_files[identity]
        is_renamed = set(old_names.values()).isdisjoint(new_names.values())
        for index, name in old_names.items():
            free = [other for other in new_names if is_renamed or new_names[other] == name]
            if free:
                pairs[index] = free[0]
                del new_names[free[0]]
    return pairs


def _by_identity(files: Sequence[PlacedFile]) -> dict[str, dict[int, str]]:
    names: dict[str, dict[int, str]] = defaultdict(dict)
    for index, file in enumerate(files):
        names[file.identity][index] = file.name
    return names


def _is_same_device(old: PlacedDevice, new: PlacedDevice) -> bool:
    if old.identities and new.identities:
        return not set(old.identities).isdisjoint(new.identities)
    return (old.start, old.duration_s) == (new.start, new.duration_s)
