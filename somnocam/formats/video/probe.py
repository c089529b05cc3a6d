"""Open a video file, and learn from its first picture what the rest needs to know."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import av
from av.container import InputContainer
from av.video.reformatter import ColorRange

from somnocam.errors import InputError, LimitError

MAX_DURATION_S = 24 * 3600
MAX_PIXELS = 8192 * 4320

AvPacket: TypeAlias = "av.Packet[Any]"

# Only containers that hold their own pictures: a playlist would open other files or the network.
_CONTAINERS = "mov,matroska,avi,asf,mpegts,mpeg,dhav,flv,h264,hevc,m4v,mjpeg,mxf,ogg,nut,ivf,dv"
_WITHOUT_TIMESTAMPS = {"h264", "hevc", "m4v", "mjpeg"}
WITHOUT_INDEX = {"mpegts", "mpeg", "dhav", *_WITHOUT_TIMESTAMPS}
_STAMPED_AS_STORED = {"avi", "asf", "dhav"}
# Cameras write tags in any encoding. PyAV tolerates that by itself from version 19.
_LENIENT_METADATA = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_open: Callable[..., InputContainer] = partial(av.open, **_LENIENT_METADATA)
_MAX_PACKETS_TO_A_PICTURE = 20_000
_MAX_READ_ERRORS = 100


@dataclass(frozen=True, eq=False)
class Video:
    """A video file that can be decoded. Use `probe` to make one.

    Attributes
    ----------
    frame_size
        The width and height of the first picture, upright.
    origin_s, interval_s
        The timestamp of the first picture, and the time between frames that the header claims.
    assumed_fps
        The frame rate that stands in for timestamps, or None if the file's own are used.
    declared_s
        The length that the header promises, if any.
    knows_order
        Whether each frame's timestamp is the time at which it is shown.
    reorders
        Whether frames may be stored in another order than they are shown in.
    is_full_range
        Whether its greys run from 0 to 255, as many cameras' do, and not from 16 to 235.
    """

    path: Path
    frame_size: tuple[int, int]
    quarter_turns: int
    origin_s: float
    interval_s: float
    assumed_fps: float | None
    declared_s: float | None
    created: datetime | None
    knows_order: bool
    reorders: bool
    is_full_range: bool
    has_sound: bool
    codec: str
    settings: dict[str, object] = field(repr=False)

    def decoder(self) -> av.VideoCodecContext:
        """A decoder of its own for whoever asks, so that parts of a file can be decoded at once."""
        return _decoder(self.codec, self.settings)


def probe(path: Path, *, fps: float | None = None) -> Video:
    """Recognise a local video file by its content. `fps` overrides its timestamps."""
    check_fps(fps)
    # Errors are asked for, so that damage is not painted over; but some cameras always give them.
    for is_strict in (True, False):
        with open_container(path) as (container, stream):
            if video := _probe(path, container, stream, fps, is_strict):
                check_limits(path, video.declared_s or 0, video.frame_size)
                return video
    raise InputError(f"{path}: holds no picture that can be decoded. Copy it again.")


def check_fps(fps: float | None) -> None:
    if fps is not None and not 0.1 <= fps <= 1000:
        raise InputError(f"A frame rate of {fps:g} is not possible. Give 0.1 to 1000.")


def check_limits(path: Path, duration_s: float, size: tuple[int, int] = (0, 0)) -> None:
    if duration_s > MAX_DURATION_S:
        raise LimitError(
            f"{path}: runs for more than the limit of {MAX_DURATION_S // 3600} h. "
            "Give one night, or --fps if its timestamps are wrong."
        )
    if size[0] * size[1] > MAX_PIXELS:
        raise LimitError(f"{path}: its frames are larger than 8K. Scale it down.")


@contextmanager
def open_container(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    with _open_file(path) as file:
        is_mp4 = file.read(8)[4:] == b"ftyp"
        file.seek(0)
        options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
        try:
            container = _open(file, "r", container_options=options)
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


def demux(path: Path, container: InputContainer) -> Iterator[AvPacket]:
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
    if container.format.name in WITHOUT_INDEX or not container.duration:
        # With no length to compare against, the missing end could not be reported as a gap.
        raise InputError(
            f"{path}: cannot be read to its end ({failure.strerror}). Copy it again, or keep "
            "what is there with: ffmpeg -i FILE -c copy fixed.mkv"
        ) from failure


def stamp_s(packet: AvPacket) -> float | None:
    stamp = packet.dts if packet.pts is None else packet.pts
    return None if stamp is None or not packet.time_base else float(stamp * packet.time_base)


def _probe(
    path: Path,
    container: InputContainer,
    stream: av.VideoStream,
    fps: float | None,
    is_strict: bool,
) -> Video | None:
    context, name = stream.codec_context, container.format.name
    check_limits(path, 0, (context.width, context.height))
    settings = {
        key: getattr(context, key)
        for key in ("extradata", "width", "height", "bits_per_coded_sample", "pix_fmt")
        if getattr(context, key)
    }
    with suppress(ValueError):
        settings |= {"codec_tag": context.codec_tag} if len(context.codec_tag) == 4 else {}
    settings["options"] = {"err_detect": "explode"} if is_strict else {}
    context.options = dict(settings["options"])
    if (frame := _first_frame(path, container, stream)) is None:
        return None
    quarter_turns, rate = round(frame.rotation / 90), stream.guessed_rate or stream.average_rate
    if name in _WITHOUT_TIMESTAMPS or frame.pts is None:
        fps = fps or float(rate or 25)
    origin_s = 0.0 if fps else float((frame.pts or 0) * (stream.time_base or 0))
    return Video(
        path,
        (frame.height, frame.width) if quarter_turns % 2 else (frame.width, frame.height),
        quarter_turns,
        origin_s,
        1 / (fps or min(max(float(rate or 25), 0.1), 120)),
        fps,
        None if fps else _declared_s(container, stream, origin_s),
        _created(container, origin_s),
        knows_order=not fps and (name not in _STAMPED_AS_STORED or not context.has_b_frames),
        reorders=bool(context.has_b_frames),
        is_full_range=frame.color_range == ColorRange.JPEG and not frame.format.is_rgb,
        has_sound=bool(container.streams.audio),
        codec=context.codec.name,
        settings=settings,
    )


def _first_frame(
    path: Path, container: InputContainer, stream: av.VideoStream
) -> av.VideoFrame | None:
    own = (packet for packet in demux(path, container) if packet.stream_index == stream.index)
    for packet in islice(own, _MAX_PACKETS_TO_A_PICTURE):
        packet.pts = packet.dts if packet.pts is None else packet.pts
        with suppress(av.FFmpegError):
            if frames := stream.codec_context.decode(packet):
                return frames[0]
    with suppress(av.FFmpegError):
        return next(iter(stream.codec_context.decode(None)), None)
    return None


def _decoder(codec: str, settings: dict[str, object]) -> av.VideoCodecContext:
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    for key, value in settings.items():
        setattr(decoder, key, copy(value))
    return decoder


def _declared_s(container: InputContainer, stream: av.VideoStream, origin_s: float) -> float | None:
    name = container.format.name
    if name in WITHOUT_INDEX or not container.duration:
        return None
    declared_s = container.duration / av.time_base
    if name == "avi" and stream.time_base:
        # FFmpeg shortens an AVI's duration to fit the file; the frame count is the header's own.
        return max(declared_s, float(stream.frames * stream.time_base))
    # Some headers count the duration from zero, wherever the timestamps start.
    counts_from_zero = name.startswith(("matroska", "asf", "nut", "flv")) and declared_s > origin_s
    return declared_s - max(origin_s, 0) if counts_from_zero else declared_s


def _created(container: InputContainer, origin_s: float) -> datetime | None:
    """When the file says it was made. A camera whose clock was never set says 1970 or 2000."""
    tags = {key.casefold(): value for key, value in container.metadata.items()}
    with suppress(ValueError, OverflowError, OSError):
        if container.format.name == "dhav":  # its timestamps are the camera's clock
            created = datetime.fromtimestamp(origin_s, UTC).replace(tzinfo=None)
        else:
            text = tags.get("com.apple.quicktime.creationdate") or tags.get("creation_time", "")
            created = datetime.fromisoformat(text)
        if 2000 < created.year < 2100:
            return created
    return None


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
