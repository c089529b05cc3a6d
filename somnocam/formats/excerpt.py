"""Read a short part of a night, on the night's own clock, without reading what comes before."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, groupby, islice, takewhile

import av

from somnocam.errors import InputError
from somnocam.formats.packets import DecodeLog, Landmark, Packet, steadied
from somnocam.formats.video import WITHOUT_INDEX, AvPacket, Video, demux, open_container, stamp_s

_REORDERED_S = 1.0  # frames stored after a later one are never further behind it


def packets_between(
    landmarks: Sequence[Landmark], video_of: Callable[[int], Video], start_s: float, end_s: float
) -> Iterator[Packet]:
    """The coded frames that show a span, from the keyframe before it. `video_of` opens a source."""
    first, last = (
        bisect_right(landmarks, time_s, key=lambda landmark: landmark.time_s)
        for time_s in (start_s, end_s)
    )
    shown_s = -1.0
    for source, own in groupby(landmarks[max(first - 1, 0) : last], lambda each: each.source):
        video, before_s = video_of(source), shown_s
        for time_s, data in steadied(_stamped(video, next(own)), video.interval_s, DecodeLog()):
            if time_s > end_s + _REORDERED_S:
                break
            shown_s = max(shown_s, time_s)
            yield Packet(time_s, time_s > before_s and not data.is_discard, data, video)


def _stamped(video: Video, landmark: Landmark) -> Iterator[tuple[float | None, AvPacket]]:
    shift_s = None
    for count, packet in enumerate(_from(video, landmark)):
        stamp = count / video.assumed_fps if video.assumed_fps else stamp_s(packet)
        if shift_s is None:
            shift_s = landmark.time_s - (stamp or 0)
        yield None if stamp is None else stamp + shift_s, packet


def _from(video: Video, landmark: Landmark) -> Iterator[AvPacket]:
    """Seek to a landmark. Where that does not find the very packet, count from the start."""
    for may_seek in (landmark.number > 0, False):
        with open_container(video.path) as (container, stream):
            own = (p for p in demux(video.path, container) if p.stream_index == stream.index)
            candidates: Iterator[AvPacket]
            if may_seek:
                with suppress(av.FFmpegError, OSError):
                    if container.format.name in WITHOUT_INDEX:
                        container.seek(landmark.position, unsupported_byte_offset=True)
                    else:
                        container.seek(landmark.stamp, stream=stream)
                candidates = takewhile(lambda p: (p.pos or 0) <= landmark.position, own)
            else:
                candidates = islice(own, landmark.number, landmark.number + 1)
            place = landmark.position, landmark.size
            if found := next((p for p in candidates if (p.pos or 0, p.size) == place), None):
                yield from chain([found], own)
                return
    raise InputError(f"{video.path}: has changed since it was analysed. Analyse it again.")
