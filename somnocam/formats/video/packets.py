"""A night's files as one stream of coded frames on one clock, read without decoding."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from somnocam.formats.video.probe import (
    AvPacket,
    Video,
    check_limits,
    demux,
    open_container,
    stamp_s,
)

ABUTTING_S = 1.5  # file names give the time only to the second
_JUMP_S, _JUMP_FRAMES = 2.0, 8  # frames that are merely out of order are never this far out
_LONGEST_GAP_S = 12 * 3600  # a longer one is the camera's clock being set
_LOOKAHEAD = 6
_APART_S = 1.9  # the least time between landmarks


class Packet(NamedTuple):
    """A coded frame. One that is not `shown` is decoded only for the frames that build on it."""

    time_s: float
    shown: bool
    data: AvPacket
    video: Video


class Segment(NamedTuple):
    """One file of a night. It has no `video` if unreadable, no `offset_s` if it just follows."""

    path: Path
    video: Video | None
    offset_s: float | None = None
    duration_s: float = 0.0


class Landmark(NamedTuple):
    """A keyframe to start reading at: its time, its file's index, and how to find it there."""

    time_s: float
    source: int
    number: int
    position: int
    size: int
    stamp: int

    def marks(self, packet: AvPacket) -> bool:
        return (packet.pos or 0, packet.size) == (self.position, self.size)


@dataclass
class DecodeLog:
    """What a pass over the files met. `end_s` includes any time that is known to be missing."""

    frames: int = 0
    end_s: float = 0.0
    damaged_packets: int = 0
    misplaced_frames: int = 0
    clock_resets: int = 0
    cut_off: list[str] = field(default_factory=list)
    landmarks: list[Landmark] = field(default_factory=list)


def night_packets(segments: Sequence[Segment], log: DecodeLog) -> Iterator[Packet]:
    """Each file in its place. Where two overlap, the earlier one is shown."""
    for source, (path, video, offset_s, duration_s) in enumerate(segments):
        before_s = log.end_s
        if offset_s is None or abs(offset_s - before_s) <= ABUTTING_S:
            offset_s = before_s
        if video is None:
            log.end_s = max(before_s, offset_s + duration_s)
            continue
        for number, (time_s, data) in enumerate(_file_packets(video, offset_s, log)):
            check_limits(path, time_s)
            if number == 0 or (data.is_keyframe and time_s > log.landmarks[-1].time_s + _APART_S):
                stamp = (data.pts if data.dts is None else data.dts) or 0
                place = source, number, data.pos or 0, data.size, stamp
                log.landmarks.append(Landmark(round(time_s, 6), *place))
            shown = time_s > before_s - 1e-4 and not data.is_discard
            log.frames += shown
            yield Packet(time_s, shown, data, video)


def measured_s(video: Video) -> float:
    """A file's length, by its header or else by reading it through."""
    log = DecodeLog()
    if video.declared_s is None:
        deque(_file_packets(video, 0, log), maxlen=0)
    return video.declared_s or log.end_s


def _file_packets(
    video: Video, offset_s: float, log: DecodeLog
) -> Iterator[tuple[float, AvPacket]]:
    data_end_s, latest = 0.0, [-2 * video.interval_s, -video.interval_s]

    def stamped() -> Iterator[tuple[float | None, AvPacket]]:
        nonlocal data_end_s
        with open_container(video.path) as (container, stream):
            count = 0
            for packet in demux(video.path, container):
                if (time_s := stamp_s(packet)) is not None:
                    time_s -= video.origin_s
                    length_s = float((packet.duration or 0) * (packet.time_base or 0))
                    data_end_s = max(data_end_s, time_s + length_s)  # sound may outlast pictures
                if packet.stream_index == stream.index:
                    yield count / video.assumed_fps if video.assumed_fps else time_s, packet
                    count += not packet.is_discard

    for time_s, packet in steadied(stamped(), video.interval_s, log):
        latest = sorted({*latest, time_s})[-3:]
        yield offset_s + time_s, packet
    length_s = latest[-1] + min(b - a for a, b in pairwise(latest))
    if (declared_s := video.declared_s) and data_end_s < declared_s - max(2, 0.002 * declared_s):
        log.cut_off.append(video.path.name)
        length_s = max(length_s, declared_s)
    log.end_s = max(log.end_s, offset_s + length_s)


def steadied(
    stamped: Iterable[tuple[float | None, AvPacket]], interval_s: float, log: DecodeLog
) -> Iterator[tuple[float, AvPacket]]:
    """Mend stray timestamps, and carry on from the last frame where the clock wraps or is set."""
    shift_s, latest_s = 0.0, None
    for (stamp, packet), later in _with_lookahead(stamped):
        expected_s = 0.0 if latest_s is None else latest_s + interval_s
        time_s = expected_s if stamp is None else stamp + shift_s
        is_jump = latest_s is not None and abs(time_s - latest_s) > _JUMP_S
        if is_jump and len(later) > 3:  # the header's frame rate may be wrong
            interval_s = median(b - a for a, b in pairwise(sorted(later))) or interval_s
        if latest_s is not None and is_jump and abs(time_s - latest_s) > _JUMP_FRAMES * interval_s:
            then_s = median(later) + shift_s if later else time_s
            if abs(then_s - latest_s) < abs(then_s - time_s):
                time_s = expected_s
                log.misplaced_frames += 1
            elif not 0 < time_s - latest_s < _LONGEST_GAP_S:
                shift_s, time_s = shift_s + expected_s - time_s, expected_s
                log.clock_resets += 1
        latest_s = time_s if latest_s is None else max(latest_s, time_s)
        yield time_s, packet


def _with_lookahead(
    stamped: Iterable[tuple[float | None, AvPacket]],
) -> Iterator[tuple[tuple[float | None, AvPacket], list[float]]]:
    window: deque[tuple[float | None, AvPacket]] = deque()

    def oldest() -> tuple[tuple[float | None, AvPacket], list[float]]:
        return window.popleft(), [stamp for stamp, _ in window if stamp is not None]

    for item in stamped:
        window.append(item)
        if len(window) > _LOOKAHEAD:
            yield oldest()
    while window:
        yield oldest()
