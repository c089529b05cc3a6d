"""Decode a file's first picture, to learn what is needed to decode and place the rest."""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer
from av.video.reformatter import ColorRange

from somnocam.core.settings import check_fps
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
from somnocam.formats.video.decoder_setup import (
    DecoderSettings,
    configure_decoder,
    create_decoder,
    decode_first_frame,
    measure_recovery_s,
)

MAX_DURATION_S = 24 * 3600
MAX_PIXELS = 8192 * 4320
RECORDER_TAG = "TIMED_BY"  # the Matroska tag in every segment that our recorder writes

_DTS_ONLY_FORMATS = {"avi", "asf", "dhav"}  # They stamp frames in decoding order.
_DURATION_FROM_ZERO_FORMATS = "matroska", "asf", "nut", "flv"
_SUFFIXES_THAT_MAY_LACK_HEADERS = ".264", ".265", ".h264", ".h265", ".hevc", ".ts"
_MAX_PACKETS_TO_FIRST_FRAME = 20_000
_CHECKSUM_BYTES = 256

# Judgement, all of these.
_DEFAULT_FPS = 25  # for a stream that states no frame rate
_MIN_STATED_FPS = 0.1
_MAX_STATED_FPS = 120
_MAX_UNDECODABLE_START_S = 60.0
_MAX_AUDIO_LEAD_S = 0.5  # In an indexed file, audio that starts earlier shows dropped frames.
_MIN_SAMPLE_ASPECT = 0.25
_MAX_SAMPLE_ASPECT = 4.0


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
    format_name
        FFmpeg's name for the container format.
    frame_size
        The width and height of the first picture as it is shown: upright, in square pixels.
    origin_s
        The timestamp at which the file begins.
    interval_s
        The time between frames, by the frame rate that is stated or assumed.
    first_picture_s
        How much of its beginning cannot be decoded without the file before it.
    recovery_s
        How long after a keyframe a new decoder's pictures are sure to be right. It is 0 unless
        the encoder spreads each keyframe over many frames, which is called intra refresh.
    first_checksum
        The `packet_checksum` of its first frame, which reveals a repeat of another file's end.
    assumed_fps
        The frame rate that stands in for timestamps, or None if the file's own are used.
    declared_duration_s
        The duration that the header states, if any.
    has_true_pts
        Whether each frame's timestamp is the time at which it is shown.
    has_b_frames
        Whether frames may be stored in another order than they are shown in.
    is_full_range
        Whether its greys run from 0 to 255, as many cameras' do, and not from 16 to 235.
    borrows_headers
        Whether its codec's parameter sets come from an earlier file of the same stream.
    is_from_recorder
        Whether our own recorder wrote it, so that its name and its timestamps are exact.
    """

    path: Path
    format_name: str
    frame_size: tuple[int, int]
    orientation: Orientation
    origin_s: float
    interval_s: float
    first_picture_s: float
    recovery_s: float
    first_checksum: int
    assumed_fps: float | None
    declared_duration_s: float | None
    has_true_pts: bool
    has_b_frames: bool
    is_full_range: bool
    has_sound: bool
    borrows_headers: bool
    is_from_recorder: bool
    codec: str
    decoder_settings: DecoderSettings = field(repr=False)

    def new_decoder(self) -> av.VideoCodecContext:
        """Return a separate decoder, so that parts of a file can be decoded in parallel."""
        return create_decoder(self.codec, self.decoder_settings)


class _ProbedPacket(NamedTuple):
    """A video or audio packet that was read on the way to the first picture."""

    pts_s: float | None
    is_video: bool
    checksum: int


def probe_video(path: Path, *, fps: float | None = None) -> VideoFile:
    """Recognise a local video file by its content, and return its description.

    `fps` is a frame rate that overrides the file's timestamps. A raw or MPEG-TS segment without
    parameter sets borrows those of the first file of its series.
    """
    check_fps(fps)
    try:
        return _probe_file(path, fps)
    except LimitError:
        raise
    except InputError:
        first_path = _first_of_series(path)
        if first_path:
            with suppress(InputError):
                return _probe_file(path, fps, header_source=_probe_file(first_path, fps))
        raise


def packet_checksum(packet: AvPacket) -> int:
    """Return a CRC of a packet's last bytes, which stay the same in any container."""
    return zlib.crc32(bytes(packet)[-_CHECKSUM_BYTES:])


def check_limits(path: Path, duration_s: float, size: tuple[int, int] = (0, 0)) -> None:
    """Raise a `LimitError` if a video is too long, or its frames are too large."""
    if duration_s > MAX_DURATION_S:
        raise LimitError(
            f"{path}: runs for more than the limit of {MAX_DURATION_S // 3600} h. Give one night. "
            "If its timestamps are wrong, give its frames a second (--fps)."
        )
    if size[0] * size[1] > MAX_PIXELS:
        raise LimitError(f"{path}: its frames are larger than 8K. Scale it down.")


def _first_of_series(path: Path) -> Path | None:
    """Return the first file whose name differs from this one only in its numbers, if another is.

    Some recorders, such as a Raspberry Pi, write the parameter sets into their first segment only.
    """
    if path.suffix.casefold() not in _SUFFIXES_THAT_MAY_LACK_HEADERS:
        return None
    fixed_parts = [re.escape(part) for part in re.split(r"\d+", path.name)]
    pattern = re.compile(r"\d+".join(fixed_parts))
    try:
        names = [each.name for each in path.parent.iterdir() if pattern.fullmatch(each.name)]
    except OSError:
        return None
    first_name = min(names, key=lambda name: (len(name), name), default=path.name)
    return None if first_name == path.name else path.with_name(first_name)


def _probe_file(path: Path, fps: float | None, header_source: VideoFile | None = None) -> VideoFile:
    """Probe with a strict decoder, and else with a lenient one.

    Strict decoding keeps damage from being concealed, but some cameras' streams never pass it.
    """
    format_name = header_source.format_name if header_source else None
    attempts = [True] if header_source else [True, False]
    for is_strict in attempts:
        with open_container(path, format_name) as (container, stream):
            video = _probe_stream(path, container, stream, fps, is_strict, header_source)
            if video:
                check_limits(path, _known_duration_s(video), video.frame_size)
                return video
    raise InputError(f"{path}: holds no picture that can be decoded. Copy it again.")


def _known_duration_s(video: VideoFile) -> float:
    """Return what can be known of a file's duration without reading it through, or 0."""
    can_be_sampled = not video.assumed_fps and not video.borrows_headers
    if video.format_name in UNINDEXED_FORMATS and can_be_sampled:
        return min_duration_s(video.path, video.format_name)
    return video.declared_duration_s or 0


def _probe_stream(
    path: Path,
    container: InputContainer,
    stream: av.VideoStream,
    fps: float | None,
    is_strict: bool,
    header_source: VideoFile | None,
) -> VideoFile | None:
    """Describe an open file, or return None if no picture can be decoded."""
    context = stream.codec_context
    format_name = container.format.name.partition(",")[0]
    check_limits(path, 0, (context.width, context.height))
    if header_source:
        extradata = header_source.decoder_settings.get("extradata")
        if isinstance(extradata, bytes):
            context.extradata = extradata
    settings = configure_decoder(context, is_strict=is_strict)

    probed: list[_ProbedPacket] = []
    packets = _video_packets(path, container, stream, probed)
    frame = decode_first_frame(context, islice(packets, _MAX_PACKETS_TO_FIRST_FRAME))
    if frame is None:
        return None
    checksums = [packet.checksum for packet in probed if packet.is_video]

    if header_source:
        stated_fps = 1 / header_source.interval_s
    else:
        stated_fps = float(stream.guessed_rate or stream.average_rate or _DEFAULT_FPS)
    if not fps and (format_name in RAW_FORMATS or frame.pts is None):
        fps = stated_fps

    if fps:
        interval_s = 1 / fps
        origin_s = 0.0
        first_picture_s = max(len(checksums) - 1, 0) * interval_s
        declared_duration_s = None
    else:
        interval_s = 1 / min(max(stated_fps, _MIN_STATED_FPS), _MAX_STATED_FPS)
        first_pts_s = float((frame.pts or 0) * (stream.time_base or 0))
        origin_s = _origin_s(first_pts_s, probed, format_name)
        first_picture_s = first_pts_s - origin_s
        declared_duration_s = _declared_duration_s(container, stream, origin_s)

    orientation = _read_orientation(frame)
    frame_size = _display_size(frame, stream, orientation)
    codec = context.codec.name
    recovery_s = 0.0
    if codec == "h264":
        recovery_s = measure_recovery_s(create_decoder(codec, settings), packets, fps, interval_s)
    has_b_frames = bool(context.has_b_frames)
    is_stamped_by_dts = has_b_frames and format_name in _DTS_ONLY_FORMATS
    return VideoFile(
        path=path,
        format_name=format_name,
        frame_size=frame_size,
        orientation=orientation,
        origin_s=origin_s,
        interval_s=interval_s,
        first_picture_s=first_picture_s,
        recovery_s=recovery_s,
        first_checksum=checksums[0] if checksums else 0,
        assumed_fps=fps,
        declared_duration_s=declared_duration_s,
        has_true_pts=not fps and not is_stamped_by_dts,
        has_b_frames=has_b_frames,
        is_full_range=frame.color_range == ColorRange.JPEG and not frame.format.is_rgb,
        has_sound=bool(container.streams.audio),
        borrows_headers=header_source is not None,
        is_from_recorder=RECORDER_TAG in container.metadata,
        codec=codec,
        decoder_settings=settings,
    )


def _video_packets(
    path: Path, container: InputContainer, stream: av.VideoStream, probed: list[_ProbedPacket]
) -> Iterator[AvPacket]:
    """Yield the video packets, and note each video and audio packet in `probed`."""
    for packet in demux_packets(path, container):
        is_video = packet.stream_index == stream.index
        if not packet.is_discard and (is_video or packet.stream.type == "audio"):
            probed.append(_ProbedPacket(packet_pts_s(packet), is_video, packet_checksum(packet)))
        if is_video:
            if packet.pts is None:
                packet.pts = packet.dts
            yield packet


def _origin_s(first_pts_s: float, probed: Sequence[_ProbedPacket], format_name: str) -> float:
    """Return the timestamp at which a file begins, given that of its first decoded picture.

    A file that was cut in mid-GOP begins before that picture. The frames that cannot be decoded
    show this. If the muxer dropped them, the audio shows it.
    """
    origin_s = first_pts_s
    for packet in probed:
        if packet.pts_s is None:
            continue
        if packet.is_video:
            usual_lead_s = 0.0
        elif format_name in UNINDEXED_FORMATS:
            continue  # These formats keep such frames, so their audio tells nothing more.
        else:
            usual_lead_s = _MAX_AUDIO_LEAD_S
        if usual_lead_s < first_pts_s - packet.pts_s < _MAX_UNDECODABLE_START_S:
            origin_s = min(origin_s, packet.pts_s)
    return origin_s


def _read_orientation(frame: av.VideoFrame) -> Orientation:
    """Return the rotation and mirroring that a frame's display matrix asks for.

    The matrix takes (x, y) to (a x + c y, b x + d y).
    """
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    is_transposed = abs(b) > abs(a)
    down = b if is_transposed else d
    right = c if is_transposed else a
    row_step = -1 if down < 0 else 1
    column_step = -1 if right < 0 else 1
    return Orientation(is_transposed, row_step, column_step)


def _display_size(
    frame: av.VideoFrame, stream: av.VideoStream, orientation: Orientation
) -> tuple[int, int]:
    """Return a frame's width and height when it is upright and has square pixels."""
    aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
    if not _MIN_SAMPLE_ASPECT <= aspect <= _MAX_SAMPLE_ASPECT:
        aspect = 1
    width = round(frame.width * aspect)
    if orientation.is_transposed:
        return frame.height, width
    return width, frame.height


def _declared_duration_s(
    container: InputContainer, stream: av.VideoStream, origin_s: float
) -> float | None:
    """Return the duration that a file's header states, or None if it states none."""
    name = container.format.name
    if name in UNINDEXED_FORMATS or not container.duration:
        return None
    duration_s = container.duration / av.time_base
    if name == "avi" and stream.time_base:
        # FFmpeg shortens an AVI's duration to fit the file; the frame count is the header's own.
        return max(duration_s, float(stream.frames * stream.time_base))
    if name.startswith(_DURATION_FROM_ZERO_FORMATS) and duration_s > origin_s:
        # These headers count the duration from zero, wherever the timestamps start.
        return duration_s - max(origin_s, 0)
    return duration_s
