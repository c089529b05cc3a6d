"""Remux a live stream into short files, and recover those that a crash cut off.

A crash loses about 2 s of video, and a power cut at most the open file. Packets that the stream's
clock was buffering are lost as well.
"""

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

# Judgement, all of these.
SEGMENT_S = 20.0  # A segment ends at the first keyframe after this long.
_ROUNDING_S = 0.01
_MIN_SEGMENT_S = 0.5
_MAX_INTERLEAVE_S = 1.0  # how long one stream waits for the other


def write_segments(
    packets: Iterable[TimedPacket],
    source: SourceStreams,
    folder: Path,
    zone: tzinfo | None,
    on_resuming: Callable[[float], object],
) -> Iterator[Path]:
    """Write a stream into segments that start at keyframes, and yield each when it is finished.

    A segment also ends at a gap, and where the picture changes its size. `on_resuming` is called
    with the Unix time of the first frame that is stored, and of the first after each gap.
    """
    if source.audio:
        packets = _interleave_by_time(packets)
    writer = None
    try:
        for timed in packets:
            is_keyframe = timed.is_video and timed.packet.is_keyframe
            is_resized = is_keyframe and source.update_from_keyframe(timed.packet)
            is_resuming = writer is None or timed.follows_gap
            if writer:
                is_long_enough = timed.time_s - writer.start_s > SEGMENT_S - _ROUNDING_S
                if (is_keyframe and is_long_enough) or is_resized or timed.follows_gap:
                    ended = writer
                    writer = None
                    yield from _finish_segment(ended)
            if writer is None and is_keyframe and all(source.size):
                start_s = round(timed.time_s, 3)
                path = folder / f"{segment_name(start_s, zone)}.part"
                writer = MatroskaWriter(path, start_s, source)
                if is_resuming:
                    on_resuming(start_s)
            if writer:
                writer.add(timed)
    except BaseException:
        if writer:
            _abandon_segment(writer)
        raise
    if writer:
        yield from _finish_segment(writer)


def recover_segments(folder: Path) -> list[Path]:
    """Finish the segments that a crash or a full disk cut off, and return their new paths.

    One that cannot be read is left as it is.
    """
    recovered = []
    for part in list_segments(folder, unfinished=True):
        path = part.with_suffix("")
        try:
            with atomic_file(path) as draft:
                length_s = _remux_readable_part(part, draft)
                written_s = part.stat().st_mtime
                os.utime(draft, (written_s, written_s))
        except (InputError, av.FFmpegError):
            continue
        part.unlink()
        if length_s < _MIN_SEGMENT_S:
            path.unlink()
        else:
            recovered.append(path)
    return recovered


def _remux_readable_part(part: Path, draft: Path) -> float:
    """Copy what can be read of an unfinished segment, and return its length in seconds."""
    with open_container(part) as (container, video):
        audio = next(iter(container.streams.audio), None)
        writer = MatroskaWriter(draft, 0, SourceStreams(video, audio))
        try:
            with suppress(InputError):  # A power cut can leave anything at the end.
                for packet in demux_packets(part, container):
                    is_video = packet.stream_index == video.index
                    writer.add(TimedPacket(packet_pts_s(packet) or 0, is_video, packet))
        finally:
            writer.close()
    return writer.length_s


def _finish_segment(writer: MatroskaWriter) -> Iterator[Path]:
    """Close a segment and yield its final path, or delete it if it is too short."""
    writer.close()
    if writer.length_s < _MIN_SEGMENT_S:
        writer.path.unlink()
        return
    path = writer.path.with_suffix("")
    move_with_retries(writer.path, path)
    yield path


def _abandon_segment(writer: MatroskaWriter) -> None:
    """Close a segment after a failure. `recover_segments` will save what was written."""
    with suppress(OSError, av.FFmpegError):
        writer.close()
    if writer.length_s < _MIN_SEGMENT_S:
        writer.path.unlink()


def _interleave_by_time(packets: Iterable[TimedPacket]) -> Iterator[TimedPacket]:
    """Merge video and audio by time, so that audio which arrives late still finds its segment."""
    audio = deque[TimedPacket]()
    video = deque[TimedPacket]()

    def pop_earliest() -> TimedPacket:
        if not video or (audio and audio[0].time_s <= video[0].time_s):
            return audio.popleft()
        return video.popleft()

    for timed in packets:
        queue = video if timed.is_video else audio
        queue.append(timed)
        while queue:
            has_waited_enough = queue[-1].time_s - queue[0].time_s > _MAX_INTERLEAVE_S
            if not (audio and video) and not has_waited_enough:
                break
            yield pop_earliest()
    while audio or video:
        yield pop_earliest()
