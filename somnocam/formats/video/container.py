"""Open a local video file by its content, and demux its packets."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from statistics import median_low
from typing import Any, BinaryIO, TypeAlias

import av
from av.container import InputContainer

from somnocam.errors import InputError

AvPacket: TypeAlias = "av.Packet[Any]"

# Only formats that hold their own pictures: a playlist would open other files or the network.
_FORMATS = "mov,matroska,avi,asf,mpegts,mpeg,dhav,flv,h264,hevc,m4v,mjpeg,mxf,ogg,nut,ivf,dv"
RAW_FORMATS = {"h264", "hevc", "m4v", "mjpeg"}  # elementary streams, which have no timestamps
UNINDEXED_FORMATS = {"mpegts", "mpeg", "dhav"} | RAW_FORMATS

# Cameras write tags in any encoding. PyAV tolerates that by itself from version 19.
_LENIENT_METADATA = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
open_input: Callable[..., InputContainer] = partial(av.open, **_LENIENT_METADATA)

LONGEST_GAP_S = 12 * 3600  # Judgement: a longer jump means that the camera's clock was set.
_MAX_READ_ERRORS = 100
_SAMPLED_POSITIONS = 32
_PACKETS_PER_POSITION = 5  # Their median outvotes a stray timestamp.
_TAIL_BYTES = 2**14


@contextmanager
def open_container(
    path: Path, format_name: str | None = None
) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """Open a file, and yield its container and its largest video stream.

    `format_name` is FFmpeg's name for the format, for a file whose content does not show it.
    """
    with _open_file(path) as file:
        is_mp4 = file.read(8)[4:] == b"ftyp"
        file.seek(0)
        options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
        try:
            container = open_input(file, "r", format=format_name, container_options=options)
        except (av.FFmpegError, OSError) as error:
            if is_mp4:
                raise InputError(
                    f"{path}: this MP4 is cut off before its index, as when recording or copying "
                    "stops early. Copy it again, or repair it with a tool such as untrunc."
                ) from error
            raise InputError(
                f"{path}: not a video that can be read. Give a file such as MP4, MKV or AVI."
            ) from error
        with container:
            yield container, _largest_video_stream(path, container)


def demux_packets(path: Path, container: InputContainer) -> Iterator[AvPacket]:
    """Yield the packets of every stream in stored order, and read on past damage."""
    for _ in range(_MAX_READ_ERRORS):
        try:
            # At the end, PyAV raises an IndexError for a stream that damage added in mid-file.
            with suppress(IndexError):
                for packet in container.demux():
                    if packet.size:
                        yield packet
            return
        except av.FFmpegError as error:
            failure = error
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}). Copy it again."
            ) from error
    if container.format.name in UNINDEXED_FORMATS or not container.duration:
        # With no duration to compare against, the missing end could not be reported as a gap.
        raise InputError(
            f"{path}: cannot be read to its end ({failure.strerror}). Copy it again, or keep "
            "what is there with: ffmpeg -i FILE -c copy fixed.mkv"
        ) from failure


def min_duration_s(path: Path, format_name: str) -> float:
    """Return a lower bound on the duration of a file without an index, in seconds.

    Timestamps are sampled at even steps through the file. A step in which they wrap, or in which
    the camera's clock is set, is left out.
    """
    times_s = []
    with (
        open_container(path, format_name) as (container, stream),
        suppress(av.FFmpegError, OSError),
    ):
        last_position = max(path.stat().st_size - _TAIL_BYTES, 0)
        for number in range(_SAMPLED_POSITIONS + 1):
            position = last_position * number // _SAMPLED_POSITIONS
            time_s = _pts_at_byte_s(container, stream, position)
            if time_s is not None:
                times_s.append(time_s)
    steps_s = [later - earlier for earlier, later in pairwise(times_s)]
    return sum(step_s for step_s in steps_s if 0 < step_s < LONGEST_GAP_S)


def packet_pts_s(packet: AvPacket) -> float | None:
    """Return a packet's PTS in seconds, or else its DTS, or None if it has neither."""
    return packet_timing_s(packet)[0]


def packet_timing_s(packet: AvPacket) -> tuple[float | None, float]:
    """Return a packet's timestamp, as `packet_pts_s` does, and its duration in seconds."""
    ticks = packet.dts if packet.pts is None else packet.pts
    time_base = packet.time_base
    if ticks is None or not time_base:
        return None, 0
    # Arithmetic on the fraction itself would take longer than reading the packet.
    numerator = time_base.numerator
    denominator = time_base.denominator
    return ticks * numerator / denominator, (packet.duration or 0) * numerator / denominator


def _pts_at_byte_s(
    container: InputContainer, stream: av.VideoStream, position: int
) -> float | None:
    """Return the median PTS of the first few video packets after a byte position."""
    container.seek(position, unsupported_byte_offset=True)
    try:
        packets = list(islice(container.demux(stream), _PACKETS_PER_POSITION))
    except IndexError:  # as in `demux_packets`
        return None
    known_s = [pts_s for pts_s in map(packet_pts_s, packets) if pts_s is not None]
    return median_low(known_s) if known_s else None


def _open_file(path: Path) -> BinaryIO:
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path}: is not an ordinary file. Give a video.")
        if path.stat().st_size == 0:
            raise InputError(f"{path}: the file is empty. Copy it from the camera again.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error


def _largest_video_stream(path: Path, container: InputContainer) -> av.VideoStream:
    cover_art = av.stream.Disposition.attached_pic
    streams = [
        stream
        for stream in container.streams.video
        if stream.codec_context is not None and not stream.disposition & cover_art
    ]
    if not streams:
        raise InputError(
            f"{path}: has no video track that can be decoded. Give the camera's video."
        )
    return max(streams, key=lambda each: each.codec_context.width * each.codec_context.height)
