"""Remux packets into a Matroska file, which stays readable up to wherever it is cut off."""

import os
from contextlib import suppress
from fractions import Fraction
from io import BytesIO, FileIO
from pathlib import Path

import av

from somnocam.formats.live.stream_clock import TimedPacket
from somnocam.formats.video.container import AvPacket, packet_timing_s
from somnocam.formats.video.decoder_setup import create_decoder
from somnocam.formats.video.packets import MAX_REORDER_S
from somnocam.formats.video.probe import RECORDER_TAG
from somnocam.storage.permissions import set_permissions

_TIME_BASE = Fraction(1, 1000)
# A cluster goes to the file every second, so that a crash loses little.
_MUXER_OPTIONS = {"cluster_time_limit": "1000", "flush_packets": "1", "max_interleave_delta": "1"}
# For the first byte of a NAL unit: the mask of its type, and its values for the parameter sets.
# Those are the SPS and PPS, and in HEVC also the VPS.
_PARAMETER_SET_TYPES = {"h264": (0x1F, (7, 8)), "hevc": (0x7E, (64, 66, 68))}
_START_CODE = b"\0\0\1"
_SEARCHED_BYTES = 4096
_PCM_SAMPLE_BYTES = 2


class SourceStreams:
    """The video and audio streams that are being remuxed.

    Attributes
    ----------
    size, extradata
        The video's present width and height, and its parameter sets.
    is_audio_copied
        Whether PyAV can put the audio into Matroska as it is, as with AAC, MP3 and Opus. Other
        audio, such as the G.711 of cheap cameras, is decoded to PCM, which loses nothing.
    """

    def __init__(self, video: av.VideoStream, audio: av.AudioStream | None) -> None:
        self.video = video
        self.audio = audio
        self.size = video.codec_context.width, video.codec_context.height
        self.extradata = video.codec_context.extradata
        self.is_audio_copied = audio is not None and _can_copy(audio)
        self._resampler = av.AudioResampler("s16")

    def update_from_keyframe(self, keyframe: AvPacket) -> bool:
        """Take up any new parameter sets in a keyframe, and return whether the size has changed.

        The keyframe is decoded only if its parameter sets are new.
        """
        codec = self.video.codec_context.codec.name
        parameter_sets = _read_parameter_sets(keyframe, codec)
        if parameter_sets is None or parameter_sets == self.extradata:
            return False
        decoder = create_decoder(codec, {})
        try:
            decoder.decode(av.Packet(bytes(keyframe)))
        except av.FFmpegError:
            return False
        if not decoder.width:
            return False
        old_size = self.size
        self.size = decoder.width, decoder.height
        self.extradata = parameter_sets
        return self.size != old_size

    def decode_to_pcm(self, packet: AvPacket) -> AvPacket:
        """Return an audio packet as 16-bit PCM. The result is empty if the packet is damaged."""
        assert self.audio is not None
        samples = b""
        with suppress(av.FFmpegError, ValueError):
            for frame in self.audio.codec_context.decode(packet):
                for pcm in self._resampler.resample(frame):
                    length = _PCM_SAMPLE_BYTES * pcm.samples * len(pcm.layout.channels)
                    samples += bytes(pcm.planes[0])[:length]
        return av.Packet(samples)


class MatroskaWriter:
    """Writes one file, whose timestamps count from the Unix time `start_s`.

    Attributes
    ----------
    length_s
        The latest PTS of the video that has been written.
    """

    def __init__(self, path: Path, start_s: float, source: SourceStreams) -> None:
        self.path = path
        self.start_s = start_s
        self.length_s = 0.0
        self._source = source
        self._audio_pts_ms = 0
        self._file = _create_private_file(path)
        self._output = av.open(self._file, "w", "matroska", container_options=dict(_MUXER_OPTIONS))
        self._output.metadata[RECORDER_TAG] = "somnocam"
        self._video = self._output.add_stream_from_template(source.video, opaque=True)
        context = self._video.codec_context
        context.width, context.height = source.size
        context.extradata = source.extradata
        self._audio: av.AudioStream | None = None
        audio = source.audio
        if audio and source.is_audio_copied:
            self._audio = self._output.add_stream_from_template(audio, opaque=True)
        elif audio:
            self._audio = self._output.add_stream("pcm_s16le", audio.rate, layout=audio.layout)

    def add(self, timed: TimedPacket) -> None:
        """Write a packet, unless it lies before the file's start or is audio out of order."""
        pts_ms = round(1000 * (timed.time_s - self.start_s))
        _, duration_s = packet_timing_s(timed.packet)
        duration_ms = round(1000 * duration_s) if duration_s < 1 else 0
        if timed.is_video:
            self._add_video(timed.packet, pts_ms, duration_ms)
        else:
            self._add_audio(timed.packet, pts_ms, duration_ms)

    def close(self) -> None:
        """Finish the file, and wait until it is on the disk."""
        with self._file:
            self._output.close()
            os.fsync(self._file.fileno())

    def _add_video(self, packet: AvPacket, pts_ms: int, duration_ms: int) -> None:
        if pts_ms < 0:  # Drop leading B-frames.
            return
        self.length_s = max(self.length_s, pts_ms / 1000)
        # Matroska stores only the PTS, but FFmpeg insists on a DTS that never falls or exceeds it.
        dts_ms = round(1000 * (self.length_s - MAX_REORDER_S))
        packet.stream = self._video
        self._mux(packet, max(pts_ms, dts_ms), dts_ms, duration_ms)

    def _add_audio(self, packet: AvPacket, pts_ms: int, duration_ms: int) -> None:
        if self._audio is None or pts_ms < self._audio_pts_ms:
            return
        self._audio_pts_ms = pts_ms
        if not self._source.is_audio_copied:
            packet = self._source.decode_to_pcm(packet)
        packet.stream = self._audio
        self._mux(packet, pts_ms, pts_ms, duration_ms)

    def _mux(self, packet: AvPacket, pts_ms: int, dts_ms: int, duration_ms: int) -> None:
        packet.time_base = _TIME_BASE
        packet.pts = pts_ms
        packet.dts = dts_ms
        packet.duration = duration_ms
        if packet.size:
            self._output.mux_one(packet)


def _read_parameter_sets(keyframe: AvPacket, codec: str) -> bytes | None:
    """Return the parameter sets at the start of an Annex B keyframe, or None if it lacks any."""
    if codec not in _PARAMETER_SET_TYPES:
        return None
    mask, types = _PARAMETER_SET_TYPES[codec]
    beginning = bytes(memoryview(keyframe)[:_SEARCHED_BYTES])
    whole_units = beginning.split(_START_CODE)[1:-1]
    sets = [_START_CODE + unit for unit in whole_units if unit and (unit[0] & mask) in types]
    return b"".join(sets) if len(sets) >= len(types) else None


def _create_private_file(path: Path) -> FileIO:
    """Open a new file that at no moment has wider permissions than it should."""
    path.touch(0o600)
    set_permissions(path)
    return path.open("wb", buffering=0)


def _can_copy(audio: av.AudioStream) -> bool:
    """Return whether the Matroska muxer takes an audio stream as it is, by trying in memory."""
    try:
        with av.open(BytesIO(), "w", "matroska") as trial:
            trial.add_stream_from_template(audio, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True
