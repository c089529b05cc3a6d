"""Coded frames in, grey pictures out, with no work spent on frames that nothing needs."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import cast

import av
import numpy as np

from somnocam.core.arrays import Picture, slot
from somnocam.formats.video.packets import (
    MAX_REORDER_S,
    CodedFrame,
    DecodeLog,
    VideoSegment,
    demux_segments,
)
from somnocam.formats.video.probe import VideoFile, check_limits, probe_video

_LUMA_FIRST = {"gray", "nv12", "nv21"} | {
    f"yuv{levels}{chroma}p" for levels in ("", "j") for chroma in (411, 420, 422, 444)
}
_TICKS_PER_S = 1_000_000
_SMEARED_S = 10.0  # how long damage is taken to last where no keyframe comes to end it
_REORDERED, _JITTER_S = 6, 0.1
_LONGEST_GROUP = 300


def read_pictures(
    path: Path, rate_hz: float, *, fps: float | None = None
) -> Iterator[tuple[float, Picture]]:
    """The time and the luma of one frame in each 1 / `rate_hz` seconds of a file."""
    log = DecodeLog()
    packets = demux_segments([VideoSegment(path, probe_video(path, fps=fps))], log)
    return (
        (time_s, each)
        for time_s, each in decode_pictures(packets, rate_hz, log)
        if each is not None
    )


def decode_pictures(
    packets: Iterable[CodedFrame], rate_hz: float, log: DecodeLog
) -> Iterator[tuple[float, Picture | None]]:
    """Yield the first frame in each 1 / `rate_hz` seconds, and None where damage begins.

    The very last frame is always yielded, in place of an earlier one if need be. So a night can
    be cut at a keyframe that goes into both parts, and no motion is lost between them.
    """
    held: tuple[float, av.VideoFrame, VideoFile] | None = None
    newest = held
    for video, own in _streams(packets):
        for time_s, frame in _in_order(_frames(video, own, rate_hz, log), video):
            if held and (frame is None or slot(time_s, rate_hz) > slot(held[0], rate_hz)):
                yield held[0], _luma(*held[1:])
                held = None
            if frame is None:
                newest = None
                yield time_s, None
            elif newest is None or time_s >= newest[0]:
                newest = time_s, frame, video
                held = held or newest
    if newest:
        yield newest[0], _luma(*newest[1:])


def _streams(packets: Iterable[CodedFrame]) -> Iterator[tuple[VideoFile, Iterator[CodedFrame]]]:
    """Group the packets that one decoder can take, with the first file of each group."""
    before: CodedFrame | None = None
    first: VideoFile | None = None

    def first_video(packet: CodedFrame) -> VideoFile:
        nonlocal before, first
        if not (before and first and (packet.video is before.video or _carries_on(before, packet))):
            first = packet.video
        before = packet
        return first

    return groupby(packets, first_video)


def _carries_on(last: CodedFrame, first: CodedFrame) -> bool:
    """Whether a file begins with the very next frame of a stream that was cut between keyframes."""
    earlier, later = last.video, first.video
    step_s = 1.5 * earlier.interval_s + (MAX_REORDER_S if earlier.reorders else _JITTER_S)
    return (
        (not first.data.is_keyframe or later.recovery_s > 0)
        and (later.codec, later.frame_size) == (earlier.codec, earlier.frame_size)
        and (later.assumed_fps is not None or later.origin_s > earlier.origin_s)
        and abs(first.time_s - last.time_s) < step_s
    )


def _frames(
    video: VideoFile, packets: Iterable[CodedFrame], rate_hz: float, log: DecodeLog
) -> Iterator[tuple[float, av.VideoFrame | None]]:
    """Frames that build on a damaged one are smeared, and come as None."""
    decoder, smeared = video.decoder(), deque[list[float]](maxlen=16)

    def is_smeared(time_s: float) -> bool:
        return any(start_s <= time_s < end_s for start_s, end_s in smeared)

    def timed(frames: list[av.VideoFrame]) -> Iterator[tuple[float, av.VideoFrame | None]]:
        for frame in frames:
            if frame.pts is not None and frame.pts >= 0:
                time_s = frame.pts / _TICKS_PER_S
                yield time_s, None if frame.is_corrupt or is_smeared(time_s) else frame

    def drained() -> list[av.VideoFrame]:
        try:
            return decoder.decode(None)
        except av.FFmpegError:
            log.damaged_packets += 1
            return []

    is_spoilt, has_begun, count = False, False, 0
    for (time_s, shown, data, _), is_wanted, is_torn in _needed(packets, video, rate_hz):
        if data.is_keyframe and is_spoilt:  # start afresh, or the damage could outlast it
            for span_s in smeared:
                span_s[1] = min(span_s[1], time_s - 1e-5)
            yield from timed(drained())
            decoder, is_spoilt, count = video.decoder(), False, 0
        data.pts, data.dts = max(round(time_s * _TICKS_PER_S), 0) if shown else -1, None
        decoder.skip_frame = "DEFAULT" if is_wanted else "NONREF"
        try:
            frames = decoder.decode(data)
        except av.FFmpegError:
            # Frames stored just after a first keyframe may build on what came before it.
            frames, is_torn = [], not (video.reorders and 0 < count <= _REORDERED)
        # Frames before a stream's first keyframe cannot be decoded, but are not damaged.
        has_begun = has_begun or data.is_keyframe or bool(frames)
        count += has_begun
        if is_torn and shown and has_begun:
            log.damaged_packets, is_spoilt = log.damaged_packets + 1, True
            if not is_smeared(time_s):
                smeared.append([time_s - 1e-5, time_s + _SMEARED_S])
            if not frames and not video.reorders:
                yield time_s, None
        yield from timed(frames)
    yield from timed(drained())


def _needed(
    packets: Iterable[CodedFrame], video: VideoFile, rate_hz: float
) -> Iterator[tuple[CodedFrame, bool, bool]]:
    """The packets to decode, whether each is wanted for its own picture, and whether it is torn.

    An unwanted frame is still decoded if later ones build on it. Those between the last wanted
    frame and a keyframe never are, unless the keyframe is only the start of an intra refresh.
    """
    taken = -1
    for group, before_keyframe in _groups(packets):
        wanted = [not video.has_true_pts] * len(group)
        for index in sorted(range(len(group)), key=lambda index: group[index].time_s):
            own = slot(group[index].time_s, rate_hz)
            if group[index].data.is_keyframe or (group[index].shown and own != taken):
                wanted[index], taken = True, own if group[index].shown else taken
        if before_keyframe and not video.reorders and not video.recovery_s:
            while wanted and not wanted[-1]:
                wanted.pop()
        # Where transport streams were joined, the packets beside the joint are flagged but sound.
        torn = [0 < at < len(group) - 2 and each.data.is_corrupt for at, each in enumerate(group)]
        yield from zip(group, wanted, torn, strict=False)


def _groups(packets: Iterable[CodedFrame]) -> Iterator[tuple[list[CodedFrame], bool]]:
    group: list[CodedFrame] = []
    for packet in packets:
        if group and (packet.data.is_keyframe or len(group) == _LONGEST_GROUP):
            yield group, packet.data.is_keyframe
            group = []
        group.append(packet)
    yield group, False


def _in_order(
    frames: Iterable[tuple[float, av.VideoFrame | None]], video: VideoFile
) -> Iterator[tuple[float, av.VideoFrame | None]]:
    """Frames leave a decoder in the right order, even if their timestamps do not: sort those."""
    waiting, times_s = deque[av.VideoFrame | None](), list[float]()
    for time_s, frame in frames:
        waiting.append(frame)
        heapq.heappush(times_s, time_s)
        if len(waiting) > (_REORDERED if video.reorders and not video.has_true_pts else 2):
            yield heapq.heappop(times_s), waiting.popleft()
    yield from zip(sorted(times_s), waiting, strict=True)


def _luma(frame: av.VideoFrame, video: VideoFile) -> Picture:
    """The frame's brightness, turned and mirrored as it is shown, but in its stored pixels."""
    check_limits(video.path, 0, (frame.width, frame.height))
    if frame.format.name not in _LUMA_FIRST:
        # By way of 8-bit YUV, so that the range of grey is that of any other video.
        frame = frame.reformat(format="yuv420p")
    plane = frame.planes[0]
    rows = np.frombuffer(cast(bytes, plane), np.uint8, plane.line_size * frame.height)
    stored = rows.reshape(frame.height, -1)[:, : frame.width]
    is_transposed, row_step, column_step = video.orientation
    return (stored.T if is_transposed else stored)[::row_step, ::column_step]
