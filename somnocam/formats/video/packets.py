"""A night's files as one stream of coded frames on one clock, read without decoding."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeAlias

import av

from somnocam.core.seek_point import UNCOUNTED, SeekPoint
from somnocam.formats.video.container import (
    LONGEST_GAP_S,
    AvPacket,
    demux_packets,
    open_container,
    packet_pts_s,
    packet_timing_s,
)
from somnocam.formats.video.probe import VideoFile, check_limits, packet_checksum

JOIN_TOLERANCE_S = 1.5  # file names give the time only to the second
_JUMP_S, _JUMP_FRAMES = 2.0, 8  # frames that are merely out of order are never this far out
MAX_REORDER_S = 1.0  # frames stored after a later one are never further behind it
_LOOKAHEAD = 6
_WORTH_SEEKING_S = 30.0
_LONGEST_LEAD, _KEYFRAMES_RECALLED = 2000, 200  # in packets
_APART_S = 1.9  # the least time between landmarks

_Stamped: TypeAlias = "tuple[float | None, AvPacket]"


class CodedFrame(NamedTuple):
    """A coded frame. One that is not `shown` is decoded only for the frames that build on it."""

    time_s: float
    shown: bool
    data: AvPacket
    video: VideoFile


class VideoSegment(NamedTuple):
    """One file of a night. It has no `video` if unreadable, no `offset_s` if it just follows.

    What lies before an offset of 0 is left out.
    """

    path: Path
    video: VideoFile | None
    offset_s: float | None = None
    duration_s: float = 0.0


@dataclass
class DecodeLog:
    """What a pass over the files met. `end_s` includes any time that is known to be missing."""

    frames: int = 0
    end_s: float = 0.0
    damaged_packets: int = 0
    misplaced_frames: int = 0
    clock_resets: int = 0
    cut_off: list[str] = field(default_factory=list)
    landmarks: list[SeekPoint] = field(default_factory=list)
    source_starts_s: list[float] = field(default_factory=list)


def demux_segments(
    segments: Iterable[VideoSegment],
    log: DecodeLog,
    until_s: float = math.inf,
    *,
    roughly: bool = False,
) -> Iterator[CodedFrame]:
    """Each file in its place, up to `until_s`. Where two overlap, the earlier one is shown.

    With `roughly`, files without an index are sought in too, though their clocks may have jumped.
    """
    previous: VideoSegment | None = None
    keyframes = deque[tuple[int, float]](maxlen=_KEYFRAMES_RECALLED)
    for source, segment in enumerate(segments):
        before_s = log.end_s
        offset_s = _place_s(segment, previous, before_s, keyframes)
        previous = segment._replace(offset_s=offset_s)
        log.source_starts_s.append(round(offset_s, 6))
        if (video := segment.video) is None:
            log.end_s = max(before_s, offset_s + segment.duration_s)
            continue
        keyframes.clear()
        if video.is_from_recorder:  # where the file before it ends is only an estimate
            before_s = min(before_s, max(offset_s, 0))
        skip_s = before_s - offset_s if roughly or video.declared_duration_s else 0
        numbered = (
            (
                number,
                CodedFrame(t, before_s - 1e-4 < t < until_s - 1e-4 and not d.is_discard, d, video),
            )
            for number, t, d in _file_packets(video, offset_s, log, skip_s)
        )
        for count, (number, packet) in enumerate(_from_first_needed(numbered, before_s)):
            if packet.time_s > until_s + MAX_REORDER_S:
                log.end_s = until_s
                return
            check_limits(video.path, min(packet.time_s, until_s))
            if packet.data.is_keyframe:
                keyframes.append((packet_checksum(packet.data), packet.time_s))
            _note_landmark(log.landmarks, packet, source, number, is_first=count == 0)
            log.frames += packet.shown
            yield packet
    log.end_s = min(log.end_s, until_s)


def video_duration_s(video: VideoFile) -> float:
    """A file's length, by its header or else by reading it through."""
    log = DecodeLog()
    if video.declared_duration_s is None:
        deque(_file_packets(video, 0, log), maxlen=0)
    return video.declared_duration_s or log.end_s


def preroll_start(packets: Sequence[CodedFrame]) -> int:
    """Where among some packets a new decoder must start to be ready at the last, a keyframe."""
    ready_s = packets[-1].time_s - packets[-1].video.recovery_s
    starts = (at for at, p in enumerate(packets) if p.data.is_keyframe and p.time_s <= ready_s)
    return max(starts, default=0)


def _place_s(
    segment: VideoSegment,
    previous: VideoSegment | None,
    end_s: float,
    keyframes: Iterable[tuple[int, float]],
) -> float:
    """Where a file begins. Its name gives that to the second, and the file before it exactly.

    The file may repeat one of that file's keyframes, or carry on with its timestamps.
    """
    video, named_s = segment.video, segment.offset_s
    if previous is None or (video and video.is_from_recorder and named_s is not None):
        return named_s or 0
    guess_s = end_s if named_s is None else named_s
    if video and previous.video and previous.offset_s is not None:
        exact_s = [t for mark, t in keyframes if mark == video.opening and t > previous.offset_s]
        if named_s is None and len(exact_s) == 1:
            return exact_s[0]
        if (later_s := video.origin_s - previous.video.origin_s) > JOIN_TOLERANCE_S:
            exact_s.append(previous.offset_s + later_s)
        if near_s := [t for t in exact_s if abs(t - guess_s) <= JOIN_TOLERANCE_S]:
            return near_s[-1]
    return end_s if abs(guess_s - end_s) <= JOIN_TOLERANCE_S else guess_s


def _from_first_needed(
    numbered: Iterator[tuple[int, CodedFrame]], first_s: float
) -> Iterator[tuple[int, CodedFrame]]:
    """Leave out the packets on which nothing from `first_s` on builds."""
    lead: list[tuple[int, CodedFrame]] = []
    for number, packet in numbered:
        lead.append((number, packet))
        if packet.data.is_keyframe and packet.time_s < first_s + 1e-4:
            del lead[: preroll_start([each for _, each in lead])]
        if packet.time_s > first_s - 1e-4 or len(lead) > _LONGEST_LEAD:
            yield from chain(lead, numbered)


def _note_landmark(
    landmarks: list[SeekPoint], packet: CodedFrame, source: int, number: int, *, is_first: bool
) -> None:
    time_s, data = round(packet.time_s, 6), packet.data
    if is_first:  # a file that repeats the end of another takes over, so that times stay sorted
        while landmarks and landmarks[-1].time_s > time_s:
            landmarks.pop()
    elif not (data.is_keyframe and time_s > landmarks[-1].time_s + _APART_S):
        return
    stamp = (data.pts if data.dts is None else data.dts) or 0
    landmarks.append(SeekPoint(time_s, source, number, data.pos or 0, data.size, stamp))


def _file_packets(
    video: VideoFile, offset_s: float, log: DecodeLog, skip_s: float = 0
) -> Iterator[tuple[int, float, AvPacket]]:
    """The number, time and data of each frame. Those before `skip_s` may be left out."""
    data_end_s, latest = 0.0, [-2 * video.interval_s, -video.interval_s]
    seek_s = skip_s - 2 * video.recovery_s - MAX_REORDER_S
    seek_s = seek_s if seek_s > _WORTH_SEEKING_S and not video.assumed_fps else 0

    def stamped() -> Iterator[_Stamped]:
        nonlocal data_end_s
        count = 0
        for packet, is_picture in _packets_from(video, seek_s):
            time_s, length_s = packet_timing_s(packet)
            if time_s is not None:
                time_s -= video.origin_s
                data_end_s = max(data_end_s, time_s + length_s)  # sound may outlast pictures
            if is_picture:
                yield count / video.assumed_fps if video.assumed_fps else time_s, packet
                count += not packet.is_discard

    for number, (time_s, packet) in enumerate(repair_timestamps(stamped(), video.interval_s, log)):
        latest = sorted({*latest, time_s})[-3:]
        yield UNCOUNTED if seek_s else number, offset_s + time_s, packet
    length_s = latest[-1] + min(b - a for a, b in pairwise(latest))
    if (
        declared_duration_s := video.declared_duration_s
    ) and data_end_s < declared_duration_s - max(2, 0.002 * declared_duration_s):
        log.cut_off.append(video.path.name)
        length_s = max(length_s, declared_duration_s)
    log.end_s = max(log.end_s, offset_s + length_s)


def _packets_from(video: VideoFile, seek_s: float) -> Iterator[tuple[AvPacket, bool]]:
    """The packets of every track, and whether each is of the pictures.

    They begin before `seek_s`: near it if seeking works, and otherwise at the file's start.
    """
    for may_seek in (seek_s > 0, False):
        with open_container(video.path, video.kind) as (container, stream):
            packets = demux_packets(video.path, container)
            if may_seek:
                with suppress(av.FFmpegError, OSError):
                    container.seek(round((video.origin_s + seek_s) * av.time_base))
                own = (p for p in packets if p.stream_index == stream.index and p.pts is not None)
                first = next(own, None)
                if not (first and 0 <= (packet_pts_s(first) or 0) - video.origin_s <= seek_s + 0.5):
                    continue
                packets = chain([first], packets)
            yield from ((packet, packet.stream_index == stream.index) for packet in packets)
            return


def repair_timestamps(
    stamped: Iterable[_Stamped], interval_s: float, log: DecodeLog
) -> Iterator[tuple[float, AvPacket]]:
    """Mend stray timestamps, and carry on from the last frame where the clock wraps or is set."""
    shift_s, latest_s = 0.0, None
    for (stamp, packet), ahead in _with_lookahead(stamped):
        expected_s = 0.0 if latest_s is None else latest_s + interval_s
        time_s = expected_s if stamp is None else stamp + shift_s
        is_jump = latest_s is not None and abs(time_s - latest_s) > _JUMP_S
        later = [each for each, _ in ahead if each is not None] if is_jump else []
        if len(later) > 3:  # the header's frame rate may be wrong
            interval_s = median(b - a for a, b in pairwise(sorted(later))) or interval_s
        if latest_s is not None and is_jump and abs(time_s - latest_s) > _JUMP_FRAMES * interval_s:
            then_s = median(later) + shift_s if later else time_s
            if abs(then_s - latest_s) < abs(then_s - time_s):
                time_s = expected_s
                log.misplaced_frames += 1
            elif not 0 < time_s - latest_s < LONGEST_GAP_S:
                shift_s, time_s = shift_s + expected_s - time_s, expected_s
                log.clock_resets += 1
        latest_s = time_s if latest_s is None else max(latest_s, time_s)
        yield time_s, packet


def _with_lookahead(stamped: Iterable[_Stamped]) -> Iterator[tuple[_Stamped, Iterable[_Stamped]]]:
    window = deque[_Stamped]()
    for item in stamped:
        window.append(item)
        if len(window) > _LOOKAHEAD:
            yield window.popleft(), window
    while window:
        yield window.popleft(), window
