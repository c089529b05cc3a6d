"""Decode a video once, as grey pictures with their timestamps."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import av
import numpy as np
from av.container import InputContainer

from somnocam.errors import InputError
from somnocam.types import Picture

MAX_DURATION_S = 24 * 3600
MAX_PIXELS = 8192 * 4320

# Only containers that hold their own pictures: a playlist would open other files or the network.
_CONTAINERS = "mov,matroska,avi,asf,mpegts,mpeg,dhav,flv,h264,hevc,m4v,mjpeg,mxf,ogg,nut,ivf,dv"
_WITHOUT_TIMESTAMPS = {"h264", "hevc", "m4v", "mjpeg"}
_LUMA_FIRST = {"gray", "nv12", "nv21"} | {
    f"yuv{levels}{chroma}p" for levels in ("", "j") for chroma in (411, 420, 422, 444)
}
# Cameras write tags in any encoding. PyAV tolerates that by itself from version 19.
_LENIENT_METADATA: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_RESET_S = 2.0  # frames that are merely out of order are never this far back
_REMUX = "ffmpeg -i FILE -c copy fixed.mkv"


@dataclass
class DecodeLog:
    """What a pass over the file met."""

    frames: int = 0
    last_time_s: float = 0.0
    damaged_packets: int = 0
    misplaced_frames: int = 0
    clock_resets: int = 0


class Video:
    """An open video. Use `open_video` to make one.

    Attributes
    ----------
    assumed_fps
        The frame rate that stands in for timestamps, or None if the file's own are used.
    declared_duration_s
        What the header claims, if anything.
    """

    def __init__(self, path: Path, container: InputContainer, fps: float | None) -> None:
        self.path = path
        self.log = DecodeLog()
        self._container = container
        self._stream = stream = _picture_stream(path, container)
        decoder = stream.codec_context
        decoder.thread_type = "AUTO"
        # More threads than cores, so that the decoder runs ahead while a picture is analysed.
        decoder.thread_count = min(3 * (os.cpu_count() or 1), 12)
        self.assumed_fps = fps
        self.declared_duration_s = None
        if container.format.name in _WITHOUT_TIMESTAMPS:
            self.assumed_fps = fps or float(stream.guessed_rate or 25)
        elif container.duration and not fps:
            self.declared_duration_s = container.duration / av.time_base
        self._check_limits(self.declared_duration_s or 0, decoder.width * decoder.height)

    def pictures(self, rate_hz: float) -> Iterator[tuple[float, Picture]]:
        """Yield the time and the luma of the first frame in each 1 / `rate_hz` seconds."""
        last_slot = -1
        for time_s, frame in self._timed_frames():
            slot = int(time_s * rate_hz + 0.01)  # timestamps are rounded, often to 1 ms
            if slot > last_slot:
                last_slot = slot
                self._check_limits(time_s, frame.width * frame.height)
                yield time_s, _luma(frame)
        if self.log.frames + self.log.misplaced_frames < 2:
            raise InputError(
                f"{self.path}: holds {self.log.frames} readable frames, so it is a still picture "
                "or damaged. Give a video."
            )
        if self.log.last_time_s == 0:
            raise InputError(f"{self.path}: its timestamps do not advance. Give --fps.")

    def _timed_frames(self) -> Iterator[tuple[float, av.VideoFrame]]:
        log, origin_s = self.log, None
        for frame in self._frames():
            time_s = log.frames / self.assumed_fps if self.assumed_fps else frame.time
            if origin_s is None:
                origin_s = time_s
            if time_s is not None and time_s - origin_s < log.last_time_s - _RESET_S:
                # The camera's clock started again: carry on from the last frame.
                origin_s = time_s - log.last_time_s - log.last_time_s / max(log.frames - 1, 1)
                log.clock_resets += 1
            if time_s is None or time_s - origin_s < log.last_time_s:
                log.misplaced_frames += 1
                continue
            log.frames += 1
            log.last_time_s = time_s - origin_s
            yield log.last_time_s, frame

    def _frames(self) -> Iterator[av.VideoFrame]:
        try:
            for packet in _packets(self._container, self._stream):
                try:
                    yield from self._stream.decode(packet)
                except av.FFmpegError:
                    self.log.damaged_packets += 1
        except av.FFmpegError as error:
            raise InputError(
                f"{self.path}: cannot be read past {self.log.last_time_s:.0f} s "
                f"({error.strerror}). Copy it again, or keep what is there with: {_REMUX}"
            ) from error

    def _check_limits(self, duration_s: float, pixels: int) -> None:
        if duration_s > MAX_DURATION_S:
            raise InputError(
                f"{self.path}: runs for more than the limit of {MAX_DURATION_S // 3600} h. "
                "Cut it to one night, or give --fps if its timestamps are wrong."
            )
        if pixels > MAX_PIXELS:
            raise InputError(f"{self.path}: its frames are larger than 8K. Scale it down.")


@contextmanager
def open_video(path: Path, *, fps: float | None = None) -> Iterator[Video]:
    """Open a local video file, recognised by its content. `fps` overrides its timestamps."""
    if fps is not None and not 0.1 <= fps <= 1000:
        raise InputError(f"A frame rate of {fps:g} is not possible. Give 0.1 to 1000.")
    with ExitStack() as stack:
        file = stack.enter_context(_open_file(path))
        with _open_container(path, file) as container:
            _check_complete(path, container)
        yield Video(path, stack.enter_context(_open_container(path, file)), fps)


def _open_file(path: Path) -> BinaryIO:
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Give one video file.")
        if path.stat().st_size == 0:
            raise InputError(f"{path}: the file is empty. Copy it from the camera again.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error


def _open_container(path: Path, file: BinaryIO) -> InputContainer:
    file.seek(0)
    is_mp4 = file.read(8)[4:] == b"ftyp"
    file.seek(0)
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    try:
        return av.open(file, "r", container_options=options, **_LENIENT_METADATA)
    except (av.FFmpegError, OSError) as error:
        if is_mp4:
            raise InputError(
                f"{path}: this MP4 is cut off before its index, as when recording or copying "
                "stops early. Copy it again, or repair it with a tool such as untrunc."
            ) from error
        raise InputError(
            f"{path}: not a video that can be read. Give a file such as MP4, MKV or AVI."
        ) from error


def _picture_stream(path: Path, container: InputContainer) -> av.VideoStream:
    cover_art = av.stream.Disposition.attached_pic
    for stream in container.streams.video:
        if stream.codec_context is not None and not stream.disposition & cover_art:
            return stream
    raise InputError(f"{path}: has no video track that can be decoded. Give the camera's video.")


def _check_complete(path: Path, container: InputContainer) -> None:
    """Refuse a file whose data ends before its header says, without decoding all of it."""
    if not container.duration or container.format.name in _WITHOUT_TIMESTAMPS:
        return
    start_s = (container.start_time or 0) / av.time_base
    declared_s = container.duration / av.time_base
    stream = _picture_stream(path, container)
    if container.format.name == "avi" and stream.time_base:
        # FFmpeg shortens an AVI's duration to fit the file; the frame count is the header's own.
        declared_s = max(declared_s, float(stream.frames * stream.time_base))
    needed_s = declared_s - max(2.0, 0.002 * declared_s)
    for seek_s in (max(needed_s - 10, 0), 0):  # from the start only if the end is not found
        found_s = _last_packet_s(container, start_s + seek_s)
        if found_s >= needed_s:  # not less the start: some headers count the duration from zero
            return
    raise InputError(
        f"{path}: cut off: its header promises {declared_s:.0f} s but the data ends at "
        f"{found_s:.0f} s. Copy it again, or keep what is there with: {_REMUX}"
    )


def _last_packet_s(container: InputContainer, from_s: float) -> float:
    last_s = 0.0
    with suppress(av.FFmpegError):
        container.seek(int(from_s * av.time_base))
    with suppress(av.FFmpegError):
        for packet in _packets(container):
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None and packet.time_base:
                last_s = max(last_s, float((stamp + (packet.duration or 0)) * packet.time_base))
    return last_s


def _packets(container: InputContainer, *streams: av.VideoStream) -> "Iterator[av.Packet[Any]]":
    # At the very end, PyAV trips over any stream that damage made appear in mid-file.
    with suppress(IndexError):
        yield from container.demux(*streams)


def _luma(frame: av.VideoFrame) -> Picture:
    """The frame's brightness, upright, and without a colour conversion where none is needed."""
    quarter_turns = round(frame.rotation / 90)
    if frame.format.name not in _LUMA_FIRST:
        frame = frame.reformat(format="gray")
    plane = frame.planes[0]
    rows = np.frombuffer(cast(bytes, plane), np.uint8, plane.line_size * frame.height)
    return np.rot90(rows.reshape(frame.height, -1)[:, : frame.width], quarter_turns)
