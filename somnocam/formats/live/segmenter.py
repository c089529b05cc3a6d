"""Cut a live stream into short files, without encoding it again."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import av

from somnocam.errors import InputError
from somnocam.formats.live.matroska import MatroskaWriter, SourceStreams
from somnocam.formats.live.stream_clock import TimedPacket
from somnocam.formats.video.container import demux_packets, open_container, packet_pts_s
from somnocam.formats.video.segment_files import list_segments, segment_name
from somnocam.storage.atomic import atomic_file, move_with_retries

SEGMENT_S = 20.0  # it ends at the next keyframe
_SHORTEST_S = 0.5
_SOUND_LAG_S = 1.0


def write_segments(
    stream: Iterable[TimedPacket],
    tracks: SourceStreams,
    folder: Path,
    zone: tzinfo | None,
    on_resuming: Callable[[float], object],
) -> Iterator[Path]:
    """Yield each segment as it is finished. One also ends at a gap, or if the size changes.

    `on_resuming` is given the time of the first frame that is stored, and of the first after a gap.
    """
    writer = None
    try:
        for timed in _in_order(stream):
            is_key = timed.is_picture and timed.packet.is_keyframe
            is_resized = is_key and tracks.note(timed.packet)
            is_due = is_key and writer and timed.time_s - writer.start_s > SEGMENT_S - 0.01
            is_unbroken = writer and not timed.follows_gap
            if writer and (is_due or is_resized or timed.follows_gap):
                ended, writer = writer, None
                yield from _finished(ended)
            if is_key and not writer and all(tracks.size):
                start_s = round(timed.time_s, 3)
                writer = MatroskaWriter(
                    folder / f"{segment_name(start_s, zone)}.part", start_s, tracks
                )
                if not is_unbroken:
                    on_resuming(start_s)
            if writer:
                writer.add(timed)
    except BaseException:
        if writer:
            with suppress(OSError, av.FFmpegError):  # `recover_segments` will save what was written
                writer.close()
            if writer.length_s < _SHORTEST_S:
                writer.path.unlink()
        raise
    if writer:
        yield from _finished(writer)


def recover_segments(folder: Path) -> list[Path]:
    """Finish the segments that a crash or a full disk cut off. One that is unreadable is left."""
    mended = []
    for part in list_segments(folder, unfinished=True):
        with suppress(InputError, av.FFmpegError):
            with atomic_file(path := part.with_suffix("")) as draft:
                length_s = _copy(part, draft)
                os.utime(draft, (part.stat().st_mtime,) * 2)
            part.unlink()
            if length_s < _SHORTEST_S:
                path.unlink()
            else:
                mended.append(path)
    return mended


def _copy(part: Path, draft: Path) -> float:
    with open_container(part) as (container, pictures):
        writer = MatroskaWriter(
            draft, 0, SourceStreams(pictures, next(iter(container.streams.audio), None))
        )
        try:
            with suppress(InputError):  # a power cut can leave anything at the end
                for packet in demux_packets(part, container):
                    is_picture = packet.stream_index == pictures.index
                    writer.add(TimedPacket(packet_pts_s(packet) or 0, is_picture, packet))
        finally:
            writer.close()
    return writer.length_s


def _finished(writer: MatroskaWriter) -> Iterator[Path]:
    writer.close()
    if writer.length_s < _SHORTEST_S:
        writer.path.unlink()
    else:
        move_with_retries(writer.path, finished := writer.path.with_suffix(""))
        yield finished


def _in_order(stream: Iterable[TimedPacket]) -> Iterator[TimedPacket]:
    """Merge the two tracks by time, so that sound which comes late still finds its segment."""
    sound, pictures = tracks = deque[TimedPacket](), deque[TimedPacket]()

    def earliest() -> TimedPacket:
        return min(filter(None, tracks), key=lambda track: track[0].time_s).popleft()

    for timed in stream:
        (own := tracks[timed.is_picture]).append(timed)
        while own and (all(tracks) or own[-1].time_s - own[0].time_s > _SOUND_LAG_S):
            yield earliest()
    while sound or pictures:
        yield earliest()
