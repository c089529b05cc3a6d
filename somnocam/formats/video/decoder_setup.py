"""Make decoders that are independent of a container, and measure what a new one needs to start."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from itertools import chain, dropwhile, islice
from typing import TypeAlias

import av

from somnocam.formats.video.container import AvPacket, packet_pts_s

DecoderSettings: TypeAlias = dict[str, object]
"""Attributes of a PyAV codec context, by name."""

_COPIED_ATTRIBUTES = "extradata", "width", "height", "bits_per_coded_sample", "pix_fmt"
_MAX_PACKETS_TO_RECOVER = 1200


def configure_decoder(context: av.VideoCodecContext, *, is_strict: bool) -> DecoderSettings:
    """Set a decoder's error detection, and return the settings that make another one like it.

    A strict decoder raises an error for a damaged frame, where a lenient one conceals the damage.
    """
    settings: DecoderSettings = {}
    for name in _COPIED_ATTRIBUTES:
        value = getattr(context, name)
        if value:
            settings[name] = value
    with suppress(ValueError):  # PyAV cannot return a tag that is not ASCII.
        if len(context.codec_tag) == 4:
            settings["codec_tag"] = context.codec_tag
    options = {"err_detect": "explode"} if is_strict else {}
    settings["options"] = options
    context.options = dict(options)
    return settings


def create_decoder(codec: str, settings: DecoderSettings) -> av.VideoCodecContext:
    """Return a new single-threaded decoder."""
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    for name, value in settings.items():
        setattr(decoder, name, copy(value))
    return decoder


def decode_first_frame(
    decoder: av.VideoCodecContext, packets: Iterable[AvPacket]
) -> av.VideoFrame | None:
    """Feed a decoder until it gives a frame, and return that. Return None if it never does."""
    for packet in chain(packets, [None]):  # None flushes the decoder.
        with suppress(av.FFmpegError):
            frames = decoder.decode(packet)
            if frames:
                return frames[0]
    return None


def measure_recovery_s(
    decoder: av.VideoCodecContext,
    packets: Iterator[AvPacket],
    assumed_fps: float | None,
    interval_s: float,
) -> float:
    """Return how many seconds after a keyframe a new decoder's pictures are sure to be right.

    The decoder is started at the next keyframe among the packets. If that frame comes out first,
    the result is 0. Otherwise the stream uses intra refresh. The first refresh sometimes leaves
    flaws that only the second removes, so the result covers both.
    """
    times_s: list[float | None] = []
    keyframe_numbers = []

    def numbered_packets() -> Iterator[AvPacket]:
        """Replace each PTS by the packet's number, which shows where a frame came from."""
        ahead = islice(packets, _MAX_PACKETS_TO_RECOVER)
        from_keyframe = dropwhile(lambda packet: not packet.is_keyframe, ahead)
        for number, packet in enumerate(from_keyframe):
            times_s.append(None if assumed_fps else packet_pts_s(packet))
            if packet.is_keyframe:
                keyframe_numbers.append(number)
            packet.pts = number
            packet.dts = None
            yield packet

    numbered = numbered_packets()
    frame = decode_first_frame(decoder, numbered)
    frames_lost = len(times_s) if frame is None else frame.pts
    if not frames_lost:
        return 0
    for _ in numbered:  # Read on to the second keyframe, which gives the refresh period.
        if len(keyframe_numbers) >= 2:
            break
    known_s = [time_s for time_s in times_s if time_s is not None]
    span_s = max(known_s, default=0) - min(known_s, default=0)
    step_s = max(interval_s, span_s / len(times_s))
    return (frames_lost + keyframe_numbers[-1]) * step_s
