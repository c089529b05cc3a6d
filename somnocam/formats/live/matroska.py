"""Write coded frames into a Matroska file, which can be read up to wherever it is cut off."""

import os
from contextlib import suppress
from fractions import Fraction
from io import BytesIO, FileIO
from pathlib import Path

import av

from somnocam.formats.live.stream_clock import TimedPacket
from somnocam.formats.video.container import AvPacket, packet_timing_s
from somnocam.formats.video.packets import MAX_REORDER_S
from somnocam.formats.video.probe import RECORDER_TAG
from somnocam.storage.permissions import set_permissions

_MILLISECOND = Fraction(1, 1000)
_EVERY_SECOND = {"cluster_time_limit": "1000", "flush_packets": "1", "max_interleave_delta": "1"}
# The first byte of a parameter set: a mask, and the values that it may then have.
_PARAMETER_SETS = {"h264": (0x1F, (7, 8)), "hevc": (0x7E, (64, 66, 68))}
_START_CODE, _HEADER_BYTES = b"\0\0\1", 4096


class SourceStreams:
    """A source's pictures and sound. The size and the codec's headers follow its keyframes.

    Sound is copied if PyAV will put it into Matroska. Other sound, such as the G.711 of cheap
    cameras, is unpacked into plain samples, which loses nothing.
    """

    def __init__(self, pictures: av.VideoStream, sound: av.AudioStream | None) -> None:
        self.pictures, self.sound, context = pictures, sound, pictures.codec_context
        self.size, self.headers = (context.width, context.height), context.extradata
        self.is_sound_copied = sound is not None and _can_copy(sound)
        self._to_samples = av.AudioResampler("s16")

    def note(self, keyframe: AvPacket) -> bool:
        """Return whether the size has changed. Only a keyframe with new headers is decoded."""
        codec, size = self.pictures.codec_context.codec.name, self.size
        mask, kinds = _PARAMETER_SETS.get(codec, (0, ()))
        units = bytes(memoryview(keyframe)[:_HEADER_BYTES]).split(_START_CODE)[1:-1]
        sets = [_START_CODE + unit for unit in units if unit and unit[0] & mask in kinds]
        if not kinds or len(sets) < len(kinds) or b"".join(sets) == self.headers:
            return False
        decoder = av.CodecContext.create(codec, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        with suppress(av.FFmpegError):
            decoder.thread_count = 1
            decoder.decode(av.Packet(bytes(keyframe)))
            if decoder.width:
                self.size, self.headers = (decoder.width, decoder.height), b"".join(sets)
        return self.size != size

    def unpacked(self, packet: AvPacket) -> AvPacket:
        """A packet of sound as 16-bit samples. It is empty if it is damaged."""
        assert self.sound is not None
        samples = b""
        with suppress(av.FFmpegError, ValueError):
            for frame in self.sound.codec_context.decode(packet):
                for plain in self._to_samples.resample(frame):
                    samples += bytes(plain.planes[0])[
                        : 2 * plain.samples * len(plain.layout.channels)
                    ]
        return av.Packet(samples)


class MatroskaWriter:
    """One file, whose timestamps count from `start_s`."""

    def __init__(self, path: Path, start_s: float, tracks: SourceStreams) -> None:
        self.path, self.start_s, self.length_s = path, start_s, 0.0
        self._tracks, self._sound_ms = tracks, 0
        self._file = _create_private(path)
        self._output = av.open(self._file, "w", "matroska", container_options=dict(_EVERY_SECOND))
        self._output.metadata[RECORDER_TAG] = "somnocam"
        self._pictures = self._output.add_stream_from_template(tracks.pictures, opaque=True)
        context = self._pictures.codec_context
        (context.width, context.height), context.extradata = tracks.size, tracks.headers
        self._sound: av.AudioStream | None = None
        if tracks.sound and tracks.is_sound_copied:
            self._sound = self._output.add_stream_from_template(tracks.sound, opaque=True)
        elif sound := tracks.sound:
            self._sound = self._output.add_stream("pcm_s16le", sound.rate, layout=sound.layout)

    def add(self, timed: TimedPacket) -> None:
        packet, ms = timed.packet, round(1000 * (timed.time_s - self.start_s))
        length_s = packet_timing_s(packet)[1]
        if timed.is_picture and ms >= 0:  # this drops leading B-frames
            self.length_s = max(self.length_s, ms / 1000)
            # Only the time of showing is stored, but FFmpeg insists on an order of decoding.
            packet.stream, packet.dts = (
                self._pictures,
                round(1000 * (self.length_s - MAX_REORDER_S)),
            )
            ms = max(ms, packet.dts)
        elif not timed.is_picture and self._sound and ms >= self._sound_ms:
            packet = packet if self._tracks.is_sound_copied else self._tracks.unpacked(packet)
            packet.stream, packet.dts, self._sound_ms = self._sound, ms, ms
        else:
            return
        packet.pts, packet.time_base = ms, _MILLISECOND
        packet.duration = round(1000 * length_s) if length_s < 1 else 0
        if packet.size:
            self._output.mux_one(packet)

    def close(self) -> None:
        with self._file:
            self._output.close()
            os.fsync(self._file.fileno())


def _create_private(path: Path) -> FileIO:
    """Open a new file that at no moment has wider permissions than it should."""
    path.touch(0o600)
    set_permissions(path)
    return path.open("wb", buffering=0)


def _can_copy(sound: av.AudioStream) -> bool:
    with suppress(av.FFmpegError, ValueError), av.open(BytesIO(), "w", "matroska") as trial:
        trial.add_stream_from_template(sound, opaque=True)
        trial.start_encoding()
        return True
    return False
