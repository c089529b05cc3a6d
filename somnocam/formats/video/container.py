"""Open a local video file by its content, and read its packets."""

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

# Only containers that hold their own pictures: a playlist would open other files or the network.
_CONTAINERS = "mov,matroska,avi,asf,mpegts,mpeg,dhav,flv,h264,hevc,m4v,mjpeg,mxf,ogg,nut,ivf,dv"
RAW_FORMATS = {"h264", "hevc", "m4v", "mjpeg"}
UNINDEXED_FORMATS = {"mpegts", "mpeg", "dhav", *RAW_FORMATS}
# Cameras write tags in any encoding. PyAV tolerates that by itself from version 19.
_LENIENT_METADATA = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
open_input: Callable[..., InputContainer] = partial(av.open, **_LENIENT_METADATA)
LONGEST_GAP_S = 12 * 3600  # a longer one is the camera's clock being set
_MAX_READ_ERRORS = 100
_SAMPLED_PLACES = 32
_SAMPLED_PACKETS = 5  # so that a stray timestamp is outvoted
_TAIL_BYTES = 2**14


@contextmanager
def open_container(
    path: Path, kind: str | None = None
) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """`kind` is FFmpeg's name for the format, for a file whose content does not show it."""
    with _open_file(path) as file:
        is_mp4 = file.read(8)[4:] == b"ftyp"
        file.seek(0)
        options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
        try:
            container = open_input(file, "r", format=kind, container_options=options)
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
            yield container, _picture_stream(path, container)


def demux_packets(path: Path, container: InputContainer) -> Iterator[AvPacket]:
    """Every packet of every track, reading on past damage."""
    for _ in range(_MAX_READ_ERRORS):
        # At the very end, PyAV trips over any stream that damage made appear in mid-file.
        try:
            with suppress(IndexError):
                yield from (packet for packet in container.demux() if packet.size)
            return
        except av.FFmpegError as error:
            failure = error
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}). Copy it again."
            ) from error
    if container.format.name in UNINDEXED_FORMATS or not container.duration:
        # With no length to compare against, the missing end could not be reported as a gap.
        raise InputError(
            f"{path}: cannot be read to its end ({failure.strerror}). Copy it again, or keep "
            "what is there with: ffmpeg -i FILE -c copy fixed.mkv"
        ) from failure


def min_duration_s(path: Path, kind: str) -> float:
    """Return how long a file without an index lasts at least, from timestamps all through it.

    A stretch in which the clock wraps or is set is left out.
    """
    times_s = []
    with open_container(path, kind) as (container, stream), suppress(av.FFmpegError, OSError):
        for number in range(_SAMPLED_PLACES + 1):
            place = max(path.stat().st_size - _TAIL_BYTES, 0) * number // _SAMPLED_PLACES
            container.seek(place, unsupported_byte_offset=True)
            with suppress(IndexError):  # as in `demux_packets`
                stamps_s = map(packet_pts_s, islice(container.demux(stream), _SAMPLED_PACKETS))
                known_s = [each for each in stamps_s if each is not None]
                times_s += [median_low(known_s)] if known_s else []
    steps_s = (later - earlier for earlier, later in pairwise(times_s))
    return sum(step_s for step_s in steps_s if 0 < step_s < LONGEST_GAP_S)


def packet_pts_s(packet: AvPacket) -> float | None:
    return packet_timing_s(packet)[0]


def packet_timing_s(packet: AvPacket) -> tuple[float | None, float]:
    """A packet's timestamp and length. Arithmetic on fractions would take longer than reading."""
    stamp, tick = packet.dts if packet.pts is None else packet.pts, packet.time_base
    if stamp is None or not tick:
        return None, 0
    count, per = tick.numerator, tick.denominator
    return stamp * count / per, (packet.duration or 0) * count / per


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


def _picture_stream(path: Path, container: InputContainer) -> av.VideoStream:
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
