"""Decode coded frames into luma pictures at a low rate, and skip the frames that are not needed."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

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

# The pixel formats whose first plane is 8-bit luma.
_LUMA_PLANE_FORMATS = {"gray", "nv12", "nv21", "yuv411p", "yuv420p", "yuv422p", "yuv444p"}
_LUMA_PLANE_FORMATS |= {"yuvj411p", "yuvj420p", "yuvj422p", "yuvj444p"}
_TICKS_PER_S = 1_000_000  # the time base of the PTS that the decoder is given
_HIDDEN_PTS = -1  # marks a frame that is decoded only as a reference
_ROUNDING_S = 1e-5

# Judgement, all of these.
_DAMAGE_S = 10.0  # how long damage is taken to last if no keyframe ends it
_DAMAGES_REMEMBERED = 16
_B_FRAME_REORDER_DEPTH = 6
_USUAL_REORDER_DEPTH = 2  # for timestamps that are slightly out of order by mistake
_JITTER_S = 0.1
_MAX_GOP_FRAMES = 300  # A longer GOP is handled in parts, which bounds the memory.

_TimedFrame: TypeAlias = tuple[float, av.VideoFrame | None]
"""A time in the night, with the decoded frame, or with None if that frame is damaged."""


class _DecodedFrame(NamedTuple):
    time_s: float
    frame: av.VideoFrame
    video: VideoFile


def read_pictures(
    path: Path, rate_hz: float, *, fps: float | None = None
) -> Iterator[tuple[float, Picture]]:
    """Return the time and luma of one frame in each 1 / `rate_hz` seconds of a single file.

    Damaged frames are left out. `fps` overrides the file's timestamps.
    """
    log = DecodeLog()
    segment = VideoSegment(path, probe_video(path, fps=fps))
    pictures = decode_pictures(demux_segments([segment], log), rate_hz, log)
    return ((time_s, picture) for time_s, picture in pictures if picture is not None)


def decode_pictures(
    packets: Iterable[CodedFrame], rate_hz: float, log: DecodeLog
) -> Iterator[tuple[float, Picture | None]]:
    """Yield the time and luma of the first frame in each 1 / `rate_hz` seconds.

    A picture is uint8 of shape (height, width), or None where the video is damaged.

    In the last interval, the last frame is yielded instead of the first. A night can therefore be
    cut at a keyframe that goes into both parts, and no motion is lost between them.
    """
    first_in_slot: _DecodedFrame | None = None
    newest: _DecodedFrame | None = None
    for video, stream in _group_by_bitstream(packets):
        frames = _BitstreamDecoder(video, log).decode(stream, rate_hz)
        for time_s, frame in _sort_timestamps(frames, video):
            if first_in_slot:
                is_next_slot = slot(time_s, rate_hz) > slot(first_in_slot.time_s, rate_hz)
                if is_next_slot or frame is None:
                    yield first_in_slot.time_s, _luma_plane(first_in_slot)
                    first_in_slot = None
            if frame is None:
                newest = None
                yield time_s, None
            elif newest is None or time_s >= newest.time_s:
                newest = _DecodedFrame(time_s, frame, video)
                first_in_slot = first_in_slot or newest
    if newest:
        yield newest.time_s, _luma_plane(newest)


def _group_by_bitstream(
    packets: Iterable[CodedFrame],
) -> Iterator[tuple[VideoFile, Iterator[CodedFrame]]]:
    """Group the packets that one decoder can take, and give the first file of each group."""
    previous: CodedFrame | None = None
    first_video: VideoFile | None = None

    def first_video_of(packet: CodedFrame) -> VideoFile:
        nonlocal previous, first_video
        if previous is None or first_video is None or not _continues_bitstream(previous, packet):
            first_video = packet.video
        previous = packet
        return first_video

    return groupby(packets, first_video_of)


def _continues_bitstream(previous: CodedFrame, packet: CodedFrame) -> bool:
    """Return whether a packet is in the same file, or is the next of a stream cut in mid-GOP."""
    earlier = previous.video
    later = packet.video
    if later is earlier:
        return True
    needs_references = not packet.data.is_keyframe or later.recovery_s > 0
    is_same_coding = later.codec == earlier.codec and later.frame_size == earlier.frame_size
    has_running_clock = later.assumed_fps is not None or later.origin_s > earlier.origin_s
    tolerance_s = MAX_REORDER_S if earlier.has_b_frames else _JITTER_S
    is_adjacent = abs(packet.time_s - previous.time_s) < 1.5 * earlier.interval_s + tolerance_s
    return needs_references and is_same_coding and has_running_clock and is_adjacent


@dataclass
class _DamagedSpan:
    start_s: float
    end_s: float


class _BitstreamDecoder:
    """Decodes one unbroken bitstream, and withholds the frames that refer to a damaged one.

    Damage lasts until the next keyframe, or for `_DAMAGE_S` if none comes.
    """

    def __init__(self, video: VideoFile, log: DecodeLog) -> None:
        self._video = video
        self._log = log
        self._decoder = video.new_decoder()
        self._damaged_spans = deque[_DamagedSpan](maxlen=_DAMAGES_REMEMBERED)
        self._needs_restart = False
        self._has_started = False  # whether a keyframe or a picture has been met
        self._packets_since_start = 0

    def decode(self, packets: Iterable[CodedFrame], rate_hz: float) -> Iterator[_TimedFrame]:
        """Yield the frames as they leave the decoder."""
        for packet, is_wanted, is_corrupt in _select_packets(packets, self._video, rate_hz):
            if packet.data.is_keyframe and self._needs_restart:
                yield from self._restart(packet.time_s)
            yield from self._decode_packet(packet, is_wanted, is_corrupt)
        yield from self._flush()

    def _decode_packet(
        self, packet: CodedFrame, is_wanted: bool, is_corrupt: bool
    ) -> list[_TimedFrame]:
        data = packet.data
        data.pts = max(round(packet.time_s * _TICKS_PER_S), 0) if packet.shown else _HIDDEN_PTS
        data.dts = None
        self._decoder.skip_frame = "DEFAULT" if is_wanted else "NONREF"
        try:
            frames = self._decoder.decode(data)
        except av.FFmpegError:
            frames = []
            # The leading B-frames of an open GOP refer to frames before the first keyframe.
            is_near_start = 0 < self._packets_since_start <= _B_FRAME_REORDER_DEPTH
            is_corrupt = not (self._video.has_b_frames and is_near_start)
        # Frames before a stream's first keyframe cannot be decoded, but are not damaged.
        if data.is_keyframe or frames:
            self._has_started = True
        if self._has_started:
            self._packets_since_start += 1
            if is_corrupt and packet.shown:
                self._note_damage(packet.time_s)
                if not frames and not self._video.has_b_frames:
                    return [(packet.time_s, None)]
        return self._with_times(frames)

    def _note_damage(self, time_s: float) -> None:
        self._log.damaged_packets += 1
        self._needs_restart = True
        if not self._is_damaged(time_s):
            self._damaged_spans.append(_DamagedSpan(time_s - _ROUNDING_S, time_s + _DAMAGE_S))

    def _restart(self, keyframe_s: float) -> list[_TimedFrame]:
        """Replace the decoder at a keyframe, since damage could outlast it in the old one."""
        for span in self._damaged_spans:
            span.end_s = min(span.end_s, keyframe_s - _ROUNDING_S)
        remaining = self._flush()
        self._decoder = self._video.new_decoder()
        self._needs_restart = False
        self._packets_since_start = 0
        return remaining

    def _flush(self) -> list[_TimedFrame]:
        try:
            frames = self._decoder.decode(None)
        except av.FFmpegError:
            self._log.damaged_packets += 1
            return []
        return self._with_times(frames)

    def _with_times(self, frames: Sequence[av.VideoFrame]) -> list[_TimedFrame]:
        """Give each frame its time, leave out hidden frames, and put None for damaged ones."""
        timed: list[_TimedFrame] = []
        for frame in frames:
            if frame.pts is None or frame.pts < 0:
                continue
            time_s = frame.pts / _TICKS_PER_S
            is_damaged = frame.is_corrupt or self._is_damaged(time_s)
            timed.append((time_s, None if is_damaged else frame))
        return timed

    def _is_damaged(self, time_s: float) -> bool:
        return any(span.start_s <= time_s < span.end_s for span in self._damaged_spans)


def _select_packets(
    packets: Iterable[CodedFrame], video: VideoFile, rate_hz: float
) -> Iterator[tuple[CodedFrame, bool, bool]]:
    """Yield each packet to decode, whether its own picture is wanted, and whether it is corrupt.

    An unwanted frame goes to the decoder in case it is a reference frame. Those between a GOP's
    last wanted frame and the next keyframe are dropped, unless B-frames or intra refresh let
    later frames refer to them.
    """
    has_closed_gops = not video.has_b_frames and not video.recovery_s
    filled_slot = -1
    for gop, is_complete in _split_into_gops(packets):
        wanted = [not video.has_true_pts] * len(gop)  # Without true PTS, any frame may be needed.
        for index in sorted(range(len(gop)), key=lambda index: gop[index].time_s):
            packet = gop[index]
            own_slot = slot(packet.time_s, rate_hz)
            if packet.data.is_keyframe:
                wanted[index] = True
            if packet.shown and own_slot != filled_slot:
                wanted[index] = True
                filled_slot = own_slot
        if is_complete and has_closed_gops:
            while wanted and not wanted[-1]:
                wanted.pop()
        for index, is_wanted in enumerate(wanted):
            # Where transport streams were joined, intact packets beside the joint are flagged too.
            is_at_edge = index == 0 or index >= len(gop) - 2
            yield gop[index], is_wanted, gop[index].data.is_corrupt and not is_at_edge


def _split_into_gops(packets: Iterable[CodedFrame]) -> Iterator[tuple[list[CodedFrame], bool]]:
    """Yield each GOP, and whether a keyframe follows it."""
    gop: list[CodedFrame] = []
    for packet in packets:
        if gop and (packet.data.is_keyframe or len(gop) == _MAX_GOP_FRAMES):
            yield gop, packet.data.is_keyframe
            gop = []
        gop.append(packet)
    yield gop, False


def _sort_timestamps(frames: Iterable[_TimedFrame], video: VideoFile) -> Iterator[_TimedFrame]:
    """Sort the timestamps of neighbouring frames, and leave the frames in their order.

    Frames leave a decoder in display order, even if their timestamps are in decoding order.
    """
    depth = _USUAL_REORDER_DEPTH
    if video.has_b_frames and not video.has_true_pts:
        depth = _B_FRAME_REORDER_DEPTH
    waiting = deque[av.VideoFrame | None]()
    times_s: list[float] = []
    for time_s, frame in frames:
        waiting.append(frame)
        heapq.heappush(times_s, time_s)
        if len(waiting) > depth:
            yield heapq.heappop(times_s), waiting.popleft()
    yield from zip(sorted(times_s), waiting, strict=True)


def _luma_plane(decoded: _DecodedFrame) -> Picture:
    """Return a frame's luma, rotated and mirrored as it is shown, but not scaled."""
    frame = decoded.frame
    check_limits(decoded.video.path, 0, (frame.width, frame.height))
    if frame.format.name not in _LUMA_PLANE_FORMATS:
        # By way of 8-bit YUV, so that the range of grey is that of any other video.
        frame = frame.reformat(format="yuv420p")
    plane = frame.planes[0]
    padded = np.frombuffer(cast(bytes, plane), np.uint8, plane.line_size * frame.height)
    luma = padded.reshape(frame.height, -1)[:, : frame.width]
    orientation = decoded.video.orientation
    if orientation.is_transposed:
        luma = luma.T
    return luma[:: orientation.row_step, :: orientation.column_step]
