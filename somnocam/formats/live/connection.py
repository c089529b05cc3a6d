"""Connect to a camera, and receive its packets until it stalls or hangs up.

FFmpeg runs inside this process, so that the password is in no other program's arguments. Its
errors quote the whole address, so none of them is ever shown, or kept as another's cause.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from somnocam.errors import CameraError, LoginError
from somnocam.formats.live.address import PASSWORD_VARIABLE, CameraAddress
from somnocam.formats.live.tls import TlsTunnel
from somnocam.formats.video.container import AvPacket, open_input, packet_pts_s

# Judgement, all of these.
STALL_S = 5.0  # A connection that brings no video for this long is given up.
_OPEN_TIMEOUT_S = 12.0  # A camera may take seconds to answer, and more to send a keyframe.
_MISSING_PTS_STEP_S = 0.04  # the time between a frame with no PTS and its neighbour


class ReceivedPacket(NamedTuple):
    """A packet, with the Unix time at which it arrived, and its PTS by the camera's clock."""

    arrival_s: float
    pts_s: float
    is_video: bool
    packet: AvPacket


class CameraConnection:
    """An open RTSP session. Use `connect_camera` to make one, and close it afterwards.

    Attributes
    ----------
    audio
        The first audio stream whose codec is known, if there is one.
    has_unknown_audio
        Whether the camera sends audio, but only in codecs that are not known.
    """

    def __init__(
        self, container: InputContainer, video: av.VideoStream, tunnel: TlsTunnel | None = None
    ) -> None:
        self._container = container
        self._tunnel = tunnel
        self.video = video
        self.audio = next((each for each in container.streams.audio if each.codec_context), None)
        self.has_unknown_audio = bool(container.streams.audio) and self.audio is None

    def receive(self) -> Iterator[ReceivedPacket]:
        """Yield the video and audio packets, until the camera hangs up or its video stalls."""
        streams = [stream for stream in (self.video, self.audio) if stream]
        last_video_s = time.monotonic()
        video_pts_s = None
        first_without_pts = None  # FFmpeg often gives the first frame, a keyframe, no PTS.
        with suppress(av.FFmpegError, OSError):
            for packet in self._container.demux(streams):
                # After a time-out, FFmpeg first hands over the frame that it was assembling.
                if not packet.size or time.monotonic() - last_video_s >= STALL_S:
                    return
                arrival_s = time.time()
                pts_s = packet_pts_s(packet)
                if packet.stream_index != self.video.index:
                    if pts_s is not None:
                        yield ReceivedPacket(arrival_s, pts_s, False, packet)
                    continue
                if pts_s is not None:
                    video_pts_s = pts_s
                elif video_pts_s is not None:
                    video_pts_s += _MISSING_PTS_STEP_S
                else:
                    first_without_pts = packet
                    continue
                if first_without_pts is not None:
                    first_pts_s = video_pts_s - _MISSING_PTS_STEP_S
                    yield ReceivedPacket(arrival_s, first_pts_s, True, first_without_pts)
                    first_without_pts = None
                yield ReceivedPacket(arrival_s, video_pts_s, True, packet)
                last_video_s = time.monotonic()

    def close(self) -> None:
        """End the session, and close the tunnel if there is one."""
        self._container.close()
        if self._tunnel:
            self._tunnel.close()


def connect_camera(address: CameraAddress, certificates: Path) -> CameraConnection:
    """Open a camera's stream, or raise a `CameraError` that names the cause.

    `certificates` is the folder in which the certificates of `rtsps://` addresses are pinned.
    """
    started_s = time.monotonic()
    tunnel = None
    try:
        if address.is_encrypted:
            tunnel = TlsTunnel(address, certificates, _OPEN_TIMEOUT_S)
        container = open_input(
            tunnel.url if tunnel else address.url,
            "r",
            format="rtsp",
            container_options=_rtsp_options(is_tunnelled=tunnel is not None),
            timeout=(_OPEN_TIMEOUT_S, STALL_S),
        )
    except (av.FFmpegError, OSError, UnicodeError) as error:  # the last for an impossible host
        # It is raised outside this block, so that FFmpeg's error does not become its context.
        failure = _explain_failure(error, address, time.monotonic() - started_s)
    else:
        decodable = [stream for stream in container.streams.video if stream.codec_context]
        if decodable:
            return CameraConnection(container, decodable[0], tunnel)
        container.close()
        failure = CameraError(
            f"{address.name}: this stream has no video that can be read. Check the path in the "
            "address, and set the camera to H.264 or H.265."
        )
    if tunnel:
        tunnel.close()
        if tunnel.is_redirected:
            raise CameraError(
                f"{address.name}: the camera refers to another address, where the password would "
                "not be safe. Give the stream's own address, from the camera's manual."
            )
    raise failure


def _rtsp_options(*, is_tunnelled: bool) -> dict[str, str]:
    """Return the options for FFmpeg's RTSP demuxer."""
    options = {
        "rtsp_flags": "prefer_tcp",  # Over UDP, every lost packet smears the picture.
        "allowed_media_types": "video+audio",
        "protocol_whitelist": "rtsp,rtsps,tcp,tls,rtp,udp",
        "timeout": str(round(STALL_S * 1e6)),
        "fpsprobesize": "0",
    }
    if is_tunnelled:
        options["rtsp_transport"] = "tcp"  # UDP would bypass the tunnel.
    return options


def _explain_failure(error: Exception, address: CameraAddress, waited_s: float) -> CameraError:
    """Return an error that says why a camera could not be opened, and what to do."""
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        if address.has_login:
            return LoginError(
                f"{address.name}: the camera refused the user name or the password. Many cameras "
                "have a separate account for RTSP, which is set in their app."
            )
        return LoginError(
            f"{address.name}: the camera asks for a user name and a password. Put the name into "
            f"the address, as in rtsp://admin@{address.name}/, and the password into "
            f"{PASSWORD_VARIABLE}."
        )
    if isinstance(error, av.HTTPNotFoundError | av.HTTPBadRequestError | av.HTTPOtherClientError):
        return CameraError(
            f"{address.name}: the camera answered, but has no stream at that path. Look up the "
            "end of the address, such as /stream1, in the camera's manual."
        )
    if isinstance(error, av.HTTPServerError):
        return CameraError(
            f"{address.name}: the camera is too busy to send its stream. Close other programs "
            "that show it, or restart it."
        )
    if isinstance(error, av.InvalidDataError | av.EOFError) and waited_s < STALL_S:
        return CameraError(
            f"{address.name}: something answered, but not with an RTSP stream. Check the port, "
            "which is usually 554, and the path."
        )
    if isinstance(error, ConnectionRefusedError):
        return CameraError(
            f"{address.name}: the camera cannot be reached, because it refuses the connection. "
            "Switch on RTSP in its settings, and check the port, which is usually 554."
        )
    return CameraError(
        f"{address.name}: the camera cannot be reached, or does not answer. Check that it is "
        "switched on, that it is in the same network, and that this is still its address."
    )
