"""Learn from a video's first pictures what is needed to decode and place the rest."""

import re
import struct
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer
from av.video.reformatter import ColorRange

from somnocam.errors import InputError, LimitError
from somnocam.formats.video.container import (
    RAW_FORMATS,
    UNINDEXED_FORMATS,
    AvPacket,
    demux_packets,
    min_duration_s,
    open_container,
    packet_pts_s,
)

MAX_DURATION_S = 24 * 3600
MAX_PIXELS = 8192 * 4320
RECORDER_TAG = "TIMED_BY"

_STAMPED_AS_STORED = {"avi", "asf", "dhav"}
_MAY_LACK_HEADERS = ".264", ".265", ".h264", ".h265", ".hevc", ".ts"
_MAX_PACKETS_TO_A_PICTURE, _MAX_PACKETS_TO_RECOVER = 20_000, 1200
_LONGEST_BLIND_START_S, _SOUND_MAY_LEAD_S = 60.0, 0.5
_PIXEL_SHAPES = 0.25, 4.0


class Orientation(NamedTuple):
    """How a stored picture is shown: first transposed, and then stepped through by 1 or -1."""

    is_transposed: bool = False
    row_step: int = 1
    column_step: int = 1


@dataclass(frozen=True, eq=False)
class VideoFile:
    """A video file that can be decoded. Use `probe_video` to make one.

    Attributes
    ----------
    kind
        FFmpeg's name for the file's format.
    frame_size
        The width and height of the first picture as it is shown: upright, in square pixels.
    origin_s, interval_s
        The timestamp at which the file begins, and the time between frames that it claims.
    first_picture_s
        How much of its beginning cannot be decoded without the file before it.
    recovery_s
        How long after a keyframe a new decoder's pictures are sure to be right. It is 0 unless
        the encoder spreads each keyframe over many frames, which is called intra refresh.
    opening
        The `packet_checksum` of its first frame, by which a repeat of another file's end is known.
    assumed_fps
        The frame rate that stands in for timestamps, or None if the file's own are used.
    declared_duration_s
        The length that the header promises, if any.
    has_true_pts
        Whether each frame's timestamp is the time at which it is shown.
    reorders
        Whether frames may be stored in another order than they are shown in.
    is_full_range
        Whether its greys run from 0 to 255, as many cameras' do, and not from 16 to 235.
    borrows_headers
        Whether its codec's headers come from an earlier file of the same stream.
    is_from_recorder
        Whether our own recorder wrote it, so that its name and its timestamps are exact.
    """

    path: Path
    kind: str
    frame_size: tuple[int, int]
    orientation: Orientation
    origin_s: float
    interval_s: float
    first_picture_s: float
    recovery_s: float
    opening: int
    assumed_fps: float | None
    declared_duration_s: float | None
    has_true_pts: bool
    reorders: bool
    is_full_range: bool
    has_sound: bool
    borrows_headers: bool
    is_from_recorder: bool
    codec: str
    settings: dict[str, object] = field(repr=False)

    def decoder(self) -> av.VideoCodecContext:
        """A decoder of its own for whoever asks, so that parts of a file can be decoded at once."""
        return _decoder(self.codec, self.settings)


def probe_video(path: Path, *, fps: float | None = None) -> VideoFile:
    """Recognise a local video file by its content. `fps` overrides its timestamps."""
    check_fps(fps)
    try:
        return _probe_file(path, fps)
    except InputError as error:
        if not isinstance(error, LimitError) and (first := _first_of_its_series(path)):
            with suppress(InputError):
                return _probe_file(path, fps, _probe_file(first, fps))
        raise


def packet_checksum(packet: AvPacket) -> int:
    """A checksum of a frame's last bytes, which no container adds to."""
    return zlib.crc32(bytes(packet)[-256:])


def check_fps(fps: float | None) -> None:
    if fps is not None and not 0.1 <= fps <= 1000:
        raise InputError(f"A frame rate of {fps:g} is not possible. Give 0.1 to 1000.")


def check_limits(path: Path, duration_s: float, size: tuple[int, int] = (0, 0)) -> None:
    if duration_s > MAX_DURATION_S:
        raise LimitError(
            f"{path}: runs for more than the limit of {MAX_DURATION_S // 3600} h. Give one night. "
            "If its timestamps are wrong, give its frames a second (--fps)."
        )
    if size[0] * size[1] > MAX_PIXELS:
        raise LimitError(f"{path}: its frames are larger than 8K. Scale it down.")


def _first_of_its_series(path: Path) -> Path | None:
    """Some recorders, such as a Raspberry Pi, write the headers into their first segment only."""
    if path.suffix.casefold() not in _MAY_LACK_HEADERS:
        return None
    series = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", path.name))))
    with suppress(OSError):
        names = (each.name for each in path.parent.iterdir() if series.fullmatch(each.name))
        if (first := min(names, key=lambda name: (len(name), name), default=None)) != path.name:
            return path.with_name(first) if first else None
    return None


def _probe_file(path: Path, fps: float | None, lender: VideoFile | None = None) -> VideoFile:
    # Errors are asked for, so that damage is not painted over; but some cameras always give them.
    for is_strict in (True,) if lender else (True, False):
        with open_container(path, lender.kind if lender else None) as (container, stream):
            if video := _probe(path, container, stream, fps, is_strict, lender):
                check_limits(path, _known_length_s(video), video.frame_size)
                return video
    raise InputError(f"{path}: holds no picture that can be decoded. Copy it again.")


def _known_length_s(video: VideoFile) -> float:
    """Return what can be known of a file's length without reading it through, or 0."""
    if video.kind in UNINDEXED_FORMATS and not (video.assumed_fps or video.borrows_headers):
        return min_duration_s(video.path, video.kind)
    return video.declared_duration_s or 0


def _probe(
    path: Path,
    container: InputContainer,
    stream: av.VideoStream,
    fps: float | None,
    is_strict: bool,
    lender: VideoFile | None,
) -> VideoFile | None:
    context, kind = stream.codec_context, container.format.name.partition(",")[0]
    check_limits(path, 0, (context.width, context.height))
    if lender and isinstance(headers := lender.settings.get("extradata"), bytes):
        context.extradata = headers
    settings = _settings(context, is_strict)
    read: list[tuple[float | None, bool, int]] = []  # each packet's time, track and signature

    def pictures() -> Iterator[AvPacket]:
        for packet in demux_packets(path, container):
            is_picture = packet.stream_index == stream.index
            if not packet.is_discard and (is_picture or packet.stream.type == "audio"):
                read.append((packet_pts_s(packet), is_picture, packet_checksum(packet)))
            if is_picture:
                packet.pts = packet.dts if packet.pts is None else packet.pts
                yield packet

    packets = pictures()
    if (frame := _first_frame(context, islice(packets, _MAX_PACKETS_TO_A_PICTURE))) is None:
        return None
    rate = 1 / lender.interval_s if lender else stream.guessed_rate or stream.average_rate
    if kind in RAW_FORMATS or frame.pts is None:
        fps = fps or float(rate or 25)
    interval_s = 1 / (fps or min(max(float(rate or 25), 0.1), 120))
    shown_s = float((frame.pts or 0) * (stream.time_base or 0))
    origin_s = 0.0 if fps else _origin_s(shown_s, [each[:2] for each in read], kind)
    own = [mark for _, is_picture, mark in read if is_picture]
    orientation = _orientation(frame)
    shape = stream.sample_aspect_ratio or context.sample_aspect_ratio or 1
    width = round(frame.width * (shape if _PIXEL_SHAPES[0] <= shape <= _PIXEL_SHAPES[1] else 1))
    codec = context.codec.name
    return VideoFile(
        path=path,
        kind=kind,
        frame_size=(frame.height, width) if orientation.is_transposed else (width, frame.height),
        orientation=orientation,
        origin_s=origin_s,
        interval_s=interval_s,
        first_picture_s=max(len(own) - 1, 0) * interval_s if fps else shown_s - origin_s,
        recovery_s=(
            _recovery_s(_decoder(codec, settings), packets, fps, interval_s)
            if codec == "h264"
            else 0
        ),
        opening=own[0] if own else 0,
        assumed_fps=fps,
        declared_duration_s=None if fps else _declared_s(container, stream, origin_s),
        has_true_pts=not fps and (kind not in _STAMPED_AS_STORED or not context.has_b_frames),
        reorders=bool(context.has_b_frames),
        is_full_range=frame.color_range == ColorRange.JPEG and not frame.format.is_rgb,
        has_sound=bool(container.streams.audio),
        borrows_headers=lender is not None,
        is_from_recorder=RECORDER_TAG in container.metadata,
        codec=codec,
        settings=settings,
    )


def _settings(context: av.VideoCodecContext, is_strict: bool) -> dict[str, object]:
    """Set a decoder's strictness, and return all that is needed to make another like it."""
    settings = {
        key: getattr(context, key)
        for key in ("extradata", "width", "height", "bits_per_coded_sample", "pix_fmt")
        if getattr(context, key)
    }
    with suppress(ValueError):
        settings |= {"codec_tag": context.codec_tag} if len(context.codec_tag) == 4 else {}
    settings["options"] = {"err_detect": "explode"} if is_strict else {}
    context.options = dict(settings["options"])
    return settings


def _first_frame(
    decoder: av.VideoCodecContext, packets: Iterable[AvPacket]
) -> av.VideoFrame | None:
    for packet in chain(packets, [None]):
        with suppress(av.FFmpegError):
            if frames := decoder.decode(packet):
                return frames[0]
    return None


def _origin_s(shown_s: float, read: list[tuple[float | None, bool]], kind: str) -> float:
    """A file that was cut between keyframes begins before its first picture.

    The frames that cannot be decoded show this, or the sound does where they were dropped.
    """
    sound_lead_s = _LONGEST_BLIND_START_S if kind in UNINDEXED_FORMATS else _SOUND_MAY_LEAD_S
    earlier_s = (
        time_s
        for time_s, is_picture in read
        if time_s is not None
        and (0 if is_picture else sound_lead_s) < shown_s - time_s < _LONGEST_BLIND_START_S
    )
    return min(earlier_s, default=shown_s)


def _recovery_s(
    decoder: av.VideoCodecContext, packets: Iterator[AvPacket], fps: float | None, interval_s: float
) -> float:
    """Start a new decoder at the next keyframe, and see which picture comes out first.

    Now and then the first refresh leaves flaws that only the next one removes, so both count.
    """
    stamps_s: list[float | None] = []
    keyframes = []

    def numbered() -> Iterator[AvPacket]:
        ahead = islice(packets, _MAX_PACKETS_TO_RECOVER)
        for number, packet in enumerate(dropwhile(lambda packet: not packet.is_keyframe, ahead)):
            stamps_s.append(None if fps else packet_pts_s(packet))
            keyframes.extend([number] * packet.is_keyframe)
            packet.pts, packet.dts = number, None
            yield packet

    frame = _first_frame(decoder, rest := numbered())
    if not (count := len(stamps_s) if frame is None else frame.pts or 0):
        return 0
    deque(takewhile(lambda _: len(keyframes) < 2, rest), maxlen=0)
    known_s = [each for each in stamps_s if each is not None]
    step_s = max(interval_s, (max(known_s, default=0) - min(known_s, default=0)) / len(stamps_s))
    return (count + keyframes[-1]) * step_s


def _orientation(frame: av.VideoFrame) -> Orientation:
    """The display matrix takes (x, y) to (a x + c y, b x + d y), and may turn and mirror."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    is_transposed = abs(b) > abs(a)
    down, right = (b, c) if is_transposed else (d, a)
    return Orientation(is_transposed, -1 if down < 0 else 1, -1 if right < 0 else 1)


def _decoder(codec: str, settings: dict[str, object]) -> av.VideoCodecContext:
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    for key, value in settings.items():
        setattr(decoder, key, copy(value))
    return decoder


def _declared_s(container: InputContainer, stream: av.VideoStream, origin_s: float) -> float | None:
    name = container.format.name
    if name in UNINDEXED_FORMATS or not container.duration:
        return None
    declared_duration_s = container.duration / av.time_base
    if name == "avi" and stream.time_base:
        # FFmpeg shortens an AVI's duration to fit the file; the frame count is the header's own.
        return max(declared_duration_s, float(stream.frames * stream.time_base))
    # Some headers count the duration from zero, wherever the timestamps start.
    counts_from_zero = (
        name.startswith(("matroska", "asf", "nut", "flv")) and declared_duration_s > origin_s
    )
    return declared_duration_s - max(origin_s, 0) if counts_from_zero else declared_duration_s
