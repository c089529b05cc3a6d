"""Demux a night's files into one stream of coded frames on one clock, without decoding.

Time comes from the timestamps, so a changing or misstated frame rate does no harm. Some faults
leave no trace: an MPEG-TS, DAV or raw stream that was cut off reads as a shorter recording, and so
may an AVI with a hole in it.
"""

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

# Judgement, all of these.
JOIN_TOLERANCE_S = 1.5  # File names give the time only to the second.
MAX_REORDER_S = 1.0  # A B-frame's PTS is never further behind that of a frame stored before it.
ROUNDING_S = 1e-4  # Times that are this close are the same.
_JUMP_S = 2.0  # A step in PTS is a jump if it is longer than this and than `_JUMP_FRAMES`.
_JUMP_FRAMES = 8
_LOOKAHEAD_PACKETS = 6
_MIN_SEEK_S = 30.0  # A shorter stretch is read through.
_SEEK_OVERSHOOT_S = 0.5
_MAX_PREROLL_PACKETS = 2000
_KEYFRAMES_REMEMBERED = 200
_SEEK_POINT_SPACING_S = 1.9
_CUT_OFF_S = 2  # A file is cut off if it lacks this much, and this share, of its stated duration.
_CUT_OFF_SHARE = 0.002

_StampedPacket: TypeAlias = "tuple[float | None, AvPacket]"


class CodedFrame(NamedTuple):
    """A video packet with its time in the night.

    One that is not `shown` is pre-roll: it is decoded only as a reference for other frames.
    """

    time_s: float
    shown: bool
    data: AvPacket
    video: VideoFile


class VideoSegment(NamedTuple):
    """One file of a night.

    Attributes
    ----------
    video
        None if the file cannot be read. It then leaves a gap of `duration_s`.
    offset_s
        Where it starts in the night, or None if it simply follows the file before. Whatever lies
        before time 0 is left out.
    """

    path: Path
    video: VideoFile | None
    offset_s: float | None = None
    duration_s: float = 0.0


@dataclass
class DecodeLog:
    """What a pass over a night's files has met. The cache stores these fields by name.

    Attributes
    ----------
    frames
        The number of frames that are shown.
    end_s
        The end of the night so far, including any time that is known to be missing.
    misplaced_frames, clock_resets
        The stray timestamps and the discontinuities that `repair_timestamps` has mended.
    cut_off
        The names of the files that end before their header says.
    landmarks
        Seek points about every 2 s or every GOP, and at the start of each file.
    source_starts_s
        Where in the night each file starts.
    """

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
    """Yield the coded frames of a night's files in stored order, up to `until_s`, and fill `log`.

    Where two files overlap, the earlier one is shown. With `roughly`, files without an index are
    sought in too, although a jump in their timestamps may then be missed.
    """
    previous: VideoSegment | None = None
    keyframes = deque[tuple[int, float]](maxlen=_KEYFRAMES_REMEMBERED)  # checksum and time
    for source, segment in enumerate(segments):
        shown_from_s = log.end_s
        offset_s = _segment_offset_s(segment, previous, log.end_s, keyframes)
        previous = segment._replace(offset_s=offset_s)
        log.source_starts_s.append(round(offset_s, 6))
        video = segment.video
        if video is None:
            log.end_s = max(log.end_s, offset_s + segment.duration_s)
            continue
        keyframes.clear()
        if video.is_from_recorder:  # Its start is exact, but the last file's end is an estimate.
            shown_from_s = min(shown_from_s, max(offset_s, 0))
        may_seek = roughly or video.declared_duration_s
        skip_s = shown_from_s - offset_s if may_seek else 0
        packets = _demux_file(video, offset_s, log, skip_s)
        frames = _mark_shown(packets, video, shown_from_s, until_s)
        for count, (number, frame) in enumerate(_drop_unneeded_preroll(frames, shown_from_s)):
            if frame.time_s > until_s + MAX_REORDER_S:
                log.end_s = until_s
                return
            check_limits(video.path, min(frame.time_s, until_s))
            if frame.data.is_keyframe:
                keyframes.append((packet_checksum(frame.data), frame.time_s))
            _add_seek_point(log.landmarks, frame, source, number, starts_file=count == 0)
            if frame.shown:
                log.frames += 1
            yield frame
    log.end_s = min(log.end_s, until_s)


def video_duration_s(video: VideoFile) -> float:
    """Return a file's duration in seconds, by its header or else by reading it through."""
    log = DecodeLog()
    if video.declared_duration_s is None:
        for _ in _demux_file(video, 0, log):
            pass
    return video.declared_duration_s or log.end_s


def preroll_start(frames: Sequence[CodedFrame]) -> int:
    """Return the index at which a new decoder must start, to be right from the last frame on.

    The last frame is a keyframe. It is enough by itself, unless the stream uses intra refresh.
    """
    latest_start_s = frames[-1].time_s - frames[-1].video.recovery_s
    start = 0
    for index, frame in enumerate(frames):
        if frame.data.is_keyframe and frame.time_s <= latest_start_s:
            start = index
    return start


def repair_timestamps(
    packets: Iterable[_StampedPacket], interval_s: float, log: DecodeLog
) -> Iterator[tuple[float, AvPacket]]:
    """Yield each packet with a repaired timestamp in seconds, and count the repairs in `log`.

    A packet with no timestamp, or with a stray one, follows the packet before it. A jump forward
    of up to 12 h stays, as a gap. At any other jump the clock has wrapped or was set, and the two
    parts are joined.
    """
    shift_s = 0.0
    latest_s = None
    for (pts_s, packet), ahead in _with_lookahead(packets):
        expected_s = 0.0 if latest_s is None else latest_s + interval_s
        time_s = expected_s if pts_s is None else pts_s + shift_s
        if latest_s is not None and abs(time_s - latest_s) > _JUMP_S:
            step_s = time_s - latest_s
            ahead_s = sorted(later_s for later_s, _ in ahead if later_s is not None)
            if len(ahead_s) > 3:  # The header's frame rate may be wrong.
                interval_s = median(b - a for a, b in pairwise(ahead_s)) or interval_s
            if abs(step_s) > _JUMP_FRAMES * interval_s:
                following_s = median(ahead_s) + shift_s if ahead_s else time_s
                is_stray = abs(following_s - latest_s) < abs(following_s - time_s)
                if is_stray:
                    time_s = expected_s
                    log.misplaced_frames += 1
                elif not 0 < step_s < LONGEST_GAP_S:
                    shift_s = shift_s + expected_s - time_s
                    time_s = expected_s
                    log.clock_resets += 1
        latest_s = time_s if latest_s is None else max(latest_s, time_s)
        yield time_s, packet


def _with_lookahead(
    packets: Iterable[_StampedPacket],
) -> Iterator[tuple[_StampedPacket, Iterable[_StampedPacket]]]:
    """Yield each packet together with the few that follow it."""
    window = deque[_StampedPacket]()
    for packet in packets:
        window.append(packet)
        if len(window) > _LOOKAHEAD_PACKETS:
            yield window.popleft(), window
    while window:
        yield window.popleft(), window


def _segment_offset_s(
    segment: VideoSegment,
    previous: VideoSegment | None,
    end_s: float,
    keyframes: Iterable[tuple[int, float]],
) -> float:
    """Return where in the night a file starts. The previous file ends at `end_s`.

    Its name gives the start only to the second. The start is known exactly if the file begins by
    repeating one of the previous file's `keyframes`, or continues that file's timestamps.
    """
    video = segment.video
    named_s = segment.offset_s
    is_name_exact = video is not None and video.is_from_recorder and named_s is not None
    if previous is None or is_name_exact:
        return named_s or 0
    rough_s = end_s if named_s is None else named_s
    if video and previous.video and previous.offset_s is not None:
        exact_s = [
            time_s
            for checksum, time_s in keyframes
            if checksum == video.first_checksum and time_s > previous.offset_s
        ]
        if named_s is None and len(exact_s) == 1:
            return exact_s[0]
        origin_step_s = video.origin_s - previous.video.origin_s
        if origin_step_s > JOIN_TOLERANCE_S:
            exact_s.append(previous.offset_s + origin_step_s)
        plausible_s = [time_s for time_s in exact_s if abs(time_s - rough_s) <= JOIN_TOLERANCE_S]
        if plausible_s:
            return plausible_s[-1]
    return end_s if abs(rough_s - end_s) <= JOIN_TOLERANCE_S else rough_s


def _mark_shown(
    packets: Iterable[tuple[int, float, AvPacket]], video: VideoFile, from_s: float, until_s: float
) -> Iterator[tuple[int, CodedFrame]]:
    """Turn numbered packets into coded frames, of which those between two times are shown."""
    for number, time_s, packet in packets:
        is_in_range = from_s - ROUNDING_S < time_s < until_s - ROUNDING_S
        yield number, CodedFrame(time_s, is_in_range and not packet.is_discard, packet, video)


def _drop_unneeded_preroll(
    frames: Iterator[tuple[int, CodedFrame]], first_s: float
) -> Iterator[tuple[int, CodedFrame]]:
    """Drop the numbered frames that are not needed to decode from `first_s` on."""
    preroll: list[tuple[int, CodedFrame]] = []
    for number, frame in frames:
        preroll.append((number, frame))
        if frame.data.is_keyframe and frame.time_s < first_s + ROUNDING_S:
            start = preroll_start([each for _, each in preroll])
            del preroll[:start]
        if frame.time_s > first_s - ROUNDING_S or len(preroll) > _MAX_PREROLL_PACKETS:
            yield from preroll
            yield from frames
            return


def _add_seek_point(
    points: list[SeekPoint], frame: CodedFrame, source: int, number: int, *, starts_file: bool
) -> None:
    """Append a seek point if a frame starts a file, or is a keyframe well after the last point."""
    time_s = round(frame.time_s, 6)
    packet = frame.data
    if starts_file:
        # A file that repeats the end of another replaces its points, so that times stay sorted.
        while points and points[-1].time_s > time_s:
            points.pop()
    elif not packet.is_keyframe or time_s <= points[-1].time_s + _SEEK_POINT_SPACING_S:
        return
    ticks = packet.pts if packet.dts is None else packet.dts
    points.append(SeekPoint(time_s, source, number, packet.pos or 0, packet.size, ticks or 0))


def _demux_file(
    video: VideoFile, offset_s: float, log: DecodeLog, skip_s: float = 0
) -> Iterator[tuple[int, float, AvPacket]]:
    """Yield the number, time in the night and packet of each frame, and then log the file's end.

    Frames in the file's first `skip_s` seconds may be left out.
    """
    seek_s = skip_s - 2 * video.recovery_s - MAX_REORDER_S
    if seek_s <= _MIN_SEEK_S or video.assumed_fps:
        seek_s = 0
    data_end_s = 0.0  # of any stream, since audio may outlast video

    def stamped_packets() -> Iterator[_StampedPacket]:
        nonlocal data_end_s
        count = 0
        for packet, is_video in _demux_from(video, seek_s):
            time_s, duration_s = packet_timing_s(packet)
            if time_s is not None:
                time_s -= video.origin_s
                data_end_s = max(data_end_s, time_s + duration_s)
            if not is_video:
                continue
            if video.assumed_fps:
                time_s = count / video.assumed_fps
            yield time_s, packet
            if not packet.is_discard:
                count += 1

    last_times_s = [-2 * video.interval_s, -video.interval_s]
    repaired = repair_timestamps(stamped_packets(), video.interval_s, log)
    for number, (time_s, packet) in enumerate(repaired):
        last_times_s = sorted({*last_times_s, time_s})[-3:]
        yield UNCOUNTED if seek_s else number, offset_s + time_s, packet

    last_frame_s = min(later - earlier for earlier, later in pairwise(last_times_s))
    file_end_s = last_times_s[-1] + last_frame_s
    declared_s = video.declared_duration_s
    if declared_s and data_end_s < declared_s - max(_CUT_OFF_S, _CUT_OFF_SHARE * declared_s):
        log.cut_off.append(video.path.name)
        file_end_s = max(file_end_s, declared_s)
    log.end_s = max(log.end_s, offset_s + file_end_s)


def _demux_from(video: VideoFile, seek_s: float) -> Iterator[tuple[AvPacket, bool]]:
    """Yield the packets of every stream, and whether each is video.

    They begin at a keyframe near `seek_s` if seeking works, and otherwise at the file's start.
    """
    for should_seek in (seek_s > 0, False):
        with open_container(video.path, video.format_name) as (container, stream):
            packets = demux_packets(video.path, container)
            if should_seek:
                with suppress(av.FFmpegError, OSError):
                    container.seek(round((video.origin_s + seek_s) * av.time_base))
                first = _first_with_pts(packets, stream)
                if first is None:
                    continue
                landed_s = (packet_pts_s(first) or 0) - video.origin_s
                if not 0 <= landed_s <= seek_s + _SEEK_OVERSHOOT_S:
                    continue
                packets = chain([first], packets)
            for packet in packets:
                yield packet, packet.stream_index == stream.index
            return


def _first_with_pts(packets: Iterator[AvPacket], stream: av.VideoStream) -> "AvPacket | None":
    for packet in packets:
        if packet.stream_index == stream.index and packet.pts is not None:
            return packet
    return None
