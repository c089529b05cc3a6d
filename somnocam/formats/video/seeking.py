"""Demux a short part of a night by its seek points, without reading what comes before."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice, takewhile
from operator import attrgetter

import av
from av.container import InputContainer

from somnocam.core.seek_point import UNCOUNTED, SeekPoint
from somnocam.errors import InputError
from somnocam.formats.video.container import (
    UNINDEXED_FORMATS,
    AvPacket,
    demux_packets,
    open_container,
    packet_pts_s,
)
from somnocam.formats.video.packets import (
    MAX_REORDER_S,
    ROUNDING_S,
    CodedFrame,
    DecodeLog,
    repair_timestamps,
)
from somnocam.formats.video.probe import VideoFile


def packets_between(
    seek_points: Sequence[SeekPoint],
    video_of: Callable[[int], VideoFile],
    start_s: float,
    end_s: float,
) -> Iterator[CodedFrame]:
    """Yield the coded frames that are needed to show the night between two times.

    They start at an earlier keyframe. `video_of` returns the file that has a given index.
    """
    for points in seek_points_between(seek_points, start_s, start_s):
        video = video_of(points[0].source)
        start_s -= max(video.recovery_s, video.first_picture_s)
    latest_s = -ROUNDING_S
    for points in seek_points_between(seek_points, start_s, end_s):
        video = video_of(points[0].source)
        previous_file_end_s = latest_s
        stamped = _with_night_times(video, points[0])
        for time_s, packet in repair_timestamps(stamped, video.interval_s, DecodeLog()):
            if time_s > end_s + MAX_REORDER_S:
                break
            latest_s = max(latest_s, time_s)
            is_shown = time_s > previous_file_end_s and not packet.is_discard
            yield CodedFrame(time_s, is_shown, packet, video)


def seek_points_between(
    seek_points: Sequence[SeekPoint], start_s: float, end_s: float
) -> list[list[SeekPoint]]:
    """Return the seek points from the last one before `start_s` up to `end_s`, grouped by file."""
    first = bisect_right(seek_points, start_s, key=attrgetter("time_s"))
    stop = bisect_right(seek_points, end_s, key=attrgetter("time_s"))
    inside = seek_points[max(first - 1, 0) : stop]
    return [list(points) for _, points in groupby(inside, attrgetter("source"))]


def demux_from_seek_point(video: VideoFile, point: SeekPoint) -> Iterator[tuple[AvPacket, bool]]:
    """Yield the packets of every stream from a seek point on, and whether each is video.

    If seeking does not find that very packet, the file is read from its start.

    Raises
    ------
    InputError
        If the file no longer has that packet.
    """
    for should_seek in (point.number != 0, False):
        with open_container(video.path, video.format_name) as (container, stream):
            packets = demux_packets(video.path, container)
            video_packets = (packet for packet in packets if packet.stream_index == stream.index)
            candidates: Iterator[AvPacket]
            if should_seek:
                _seek_to(container, stream, point)
                candidates = takewhile(
                    lambda packet: (packet.pos or 0) <= point.position, video_packets
                )
            elif point.number == UNCOUNTED:
                candidates = video_packets
            else:
                candidates = islice(video_packets, point.number, point.number + 1)
            keyframe = next(filter(point.matches, candidates), None)
            if keyframe is None:
                continue
            yield keyframe, True
            for packet in packets:
                yield packet, packet.stream_index == stream.index
            return
    raise InputError(f"{video.path}: has changed since it was analysed. Analyse it again.")


def _seek_to(container: InputContainer, stream: av.VideoStream, point: SeekPoint) -> None:
    with suppress(av.FFmpegError, OSError):
        if container.format.name in UNINDEXED_FORMATS:
            container.seek(point.position, unsupported_byte_offset=True)
        else:
            container.seek(point.stamp, stream=stream)


def _with_night_times(
    video: VideoFile, point: SeekPoint
) -> Iterator[tuple[float | None, AvPacket]]:
    """Yield the video packets from a seek point on, each with its time in the night."""
    packets = (packet for packet, is_video in demux_from_seek_point(video, point) if is_video)
    shift_s = None
    for count, packet in enumerate(packets):
        pts_s = count / video.assumed_fps if video.assumed_fps else packet_pts_s(packet)
        if shift_s is None:
            shift_s = point.time_s - (pts_s or 0)
        time_s = None if pts_s is None else pts_s + shift_s
        yield time_s, packet
