"""Read a short part of a night, on the night's own clock, without reading what comes before."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, groupby, islice, takewhile

import av

from somnocam.core.seek_point import UNCOUNTED, SeekPoint
from somnocam.errors import InputError
from somnocam.formats.video.container import (
    UNINDEXED_FORMATS,
    AvPacket,
    demux_packets,
    open_container,
    packet_pts_s,
)
from somnocam.formats.video.packets import MAX_REORDER_S, CodedFrame, DecodeLog, repair_timestamps
from somnocam.formats.video.probe import VideoFile


def packets_between(
    landmarks: Sequence[SeekPoint],
    video_of: Callable[[int], VideoFile],
    start_s: float,
    end_s: float,
) -> Iterator[CodedFrame]:
    """The coded frames that show a span, from the keyframe before it. `video_of` opens a source."""
    shown_s = -1e-4
    for own in seek_points_between(landmarks, start_s, start_s):
        video = video_of(own[0].source)
        start_s -= max(video.recovery_s, video.first_picture_s)
    for own in seek_points_between(landmarks, start_s, end_s):
        video, before_s = video_of(own[0].source), shown_s
        for time_s, data in repair_timestamps(
            _stamped(video, own[0]), video.interval_s, DecodeLog()
        ):
            if time_s > end_s + MAX_REORDER_S:
                break
            shown_s = max(shown_s, time_s)
            yield CodedFrame(time_s, time_s > before_s and not data.is_discard, data, video)


def seek_points_between(
    landmarks: Sequence[SeekPoint], start_s: float, end_s: float
) -> list[list[SeekPoint]]:
    """For each file that a span touches, its landmarks from the last one before the span."""
    first, last = (
        bisect_right(landmarks, time_s, key=lambda landmark: landmark.time_s)
        for time_s in (start_s, end_s)
    )
    inside = landmarks[max(first - 1, 0) : last]
    return [list(own) for _, own in groupby(inside, lambda landmark: landmark.source)]


def _stamped(video: VideoFile, landmark: SeekPoint) -> Iterator[tuple[float | None, AvPacket]]:
    shift_s = None
    own = (packet for packet, is_picture in demux_from_seek_point(video, landmark) if is_picture)
    for count, packet in enumerate(own):
        stamp = count / video.assumed_fps if video.assumed_fps else packet_pts_s(packet)
        if shift_s is None:
            shift_s = landmark.time_s - (stamp or 0)
        yield None if stamp is None else stamp + shift_s, packet


def demux_from_seek_point(video: VideoFile, landmark: SeekPoint) -> Iterator[tuple[AvPacket, bool]]:
    """The packets of every track from a landmark on, and whether each is of the pictures.

    Where seeking does not find the very packet, it is counted to from the start.
    """
    for may_seek in (landmark.number != 0, False):
        with open_container(video.path, video.kind) as (container, stream):
            packets = demux_packets(video.path, container)
            own = (packet for packet in packets if packet.stream_index == stream.index)
            candidates: Iterator[AvPacket]
            if may_seek:
                with suppress(av.FFmpegError, OSError):
                    if container.format.name in UNINDEXED_FORMATS:
                        container.seek(landmark.position, unsupported_byte_offset=True)
                    else:
                        container.seek(landmark.stamp, stream=stream)
                candidates = takewhile(lambda p: (p.pos or 0) <= landmark.position, own)
            elif landmark.number == UNCOUNTED:
                candidates = own
            else:
                candidates = islice(own, landmark.number, landmark.number + 1)
            if found := next(filter(landmark.marks, candidates), None):
                yield from ((p, p.stream_index == stream.index) for p in chain([found], packets))
                return
    raise InputError(f"{video.path}: has changed since it was analysed. Analyse it again.")
