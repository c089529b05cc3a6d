"""A video's sound track, on the night's clock."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import cast

import av
import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.seek_point import SeekPoint
from somnocam.formats.video.container import AvPacket, packet_pts_s
from somnocam.formats.video.probe import VideoFile
from somnocam.formats.video.seeking import demux_from_seek_point, seek_points_between

SOUND_HZ = 8000
_INTERLEAVED_S = 2.0  # sound may be stored this far from the pictures that it goes with
_JITTER_S = 0.15


def read_sound(
    landmarks: Sequence[SeekPoint],
    video_of: Callable[[int], VideoFile],
    start_s: float,
    end_s: float,
) -> Signal:
    """The first track, mixed to one channel from -1 to 1. It is NaN where there is none."""
    values = np.full(round((end_s - start_s) * SOUND_HZ), np.nan, np.float32)
    files = seek_points_between(landmarks, start_s - _INTERLEAVED_S, end_s)
    videos = ((video_of(own[0].source), own) for own in files)
    tracks = (_timed(video, own, start_s - 1, end_s) for video, own in videos if video.has_sound)
    for time_s, piece in _pieces(chain.from_iterable(tracks)):
        place = round((time_s - start_s) * SOUND_HZ)
        room = values[max(place, 0) : max(place + len(piece), 0)]
        room[:] = piece[max(-place, 0) :][: len(room)]
    return Signal(values, SOUND_HZ)


def _timed(
    video: VideoFile, landmarks: list[SeekPoint], start_s: float, end_s: float
) -> Iterator[tuple[float, AvPacket]]:
    """Each landmark ties the file's timestamps to the night anew, in case they have jumped."""
    waiting, shift_s, track = landmarks[::-1], 0.0, None
    for packet, is_picture in demux_from_seek_point(video, landmarks[0]):
        if is_picture:
            if waiting and waiting[-1].marks(packet):
                shift_s = waiting.pop().time_s - (packet_pts_s(packet) or 0)
            elif not waiting and (packet_pts_s(packet) or 0) + shift_s > end_s + _INTERLEAVED_S:
                return
            continue
        if track is None and packet.stream.type == "audio" and packet.stream.codec_context:
            track = packet.stream_index
        stamp = packet_pts_s(packet) if packet.stream_index == track else None
        if stamp is not None and start_s < stamp + shift_s < end_s:
            yield stamp + shift_s, packet


def _pieces(packets: Iterator[tuple[float, AvPacket]]) -> Iterator[tuple[float, Floats]]:
    """Unbroken stretches of sound. Timestamps that only jitter do not break one.

    Nor does a file that carries on in the same format, since a new decoder would fade in.
    """
    start_s, next_s, parts = 0.0, -np.inf, list[bytes]()
    decoder = resampler = track = last_format = None
    for time_s, packet in packets:
        is_broken = abs(time_s - next_s) > _JITTER_S
        if packet.stream is not track:
            own = (track := cast(av.AudioStream, packet.stream)).codec_context
            own_format = own.name, own.sample_rate, own.layout.name, own.extradata
            is_broken, last_format = is_broken or own_format != last_format, own_format
        if is_broken or decoder is None or resampler is None:
            yield start_s, np.frombuffer(b"".join(parts), np.float32)
            start_s, next_s, parts = time_s, time_s, []
            decoder, resampler = own, av.AudioResampler("flt", "mono", SOUND_HZ)
        with suppress(av.FFmpegError, ValueError):  # damage, or a change of format, leaves a hole
            for frame in decoder.decode(packet):
                converted = resampler.resample(frame)
                parts += (bytes(each.planes[0])[: 4 * each.samples] for each in converted)
                next_s += frame.samples / frame.sample_rate
    yield start_s, np.frombuffer(b"".join(parts), np.float32)
