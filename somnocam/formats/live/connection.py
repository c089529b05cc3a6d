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

STALL_S = 5.0
_OPENING_S = 12.0  # a camera may take seconds to answer, and more to send a keyframe
_OPTIONS = {
    "rtsp_flags": "prefer_tcp",  # over UDP, every lost packet smears the picture
    "allowed_media_types": "video+audio",
    "protocol_whitelist": "rtsp,rtsps,tcp,tls,rtp,udp",
    "timeout": str(round(STALL_S * 1e6)),
    "fpsprobesize": "0",
}
_TUNNEL_OPTIONS = _OPTIONS | {"rtsp_transport": "tcp"}  # UDP would pass by the tunnel
_UNSTAMPED_S = 0.04  # the time that is left between a frame with no timestamp and its neighbour


class ReceivedPacket(NamedTuple):
    """A packet, with the time at which it came by this computer's clock, and its own timestamp."""

    wall_s: float
    stamp_s: float
    is_picture: bool
    packet: AvPacket


class CameraConnection:
    """Use `connect_camera` to make one, and close it afterwards."""

    def __init__(
        self, container: InputContainer, pictures: av.VideoStream, tunnel: TlsTunnel | None = None
    ) -> None:
        self._container = container
        self._tunnel = tunnel
        self.pictures = pictures
        self.has_sound = bool(container.streams.audio)
        self.sound = next((each for each in container.streams.audio if each.codec_context), None)

    def arrivals(self) -> Iterator[ReceivedPacket]:
        """The packets of both tracks. They end when the camera hangs up, or its pictures stall."""
        tracks = [track for track in (self.pictures, self.sound) if track]
        seen_s, latest_s, first = time.monotonic(), None, None
        with suppress(av.FFmpegError, OSError):
            for packet in self._container.demux(tracks):
                # After a time-out, FFmpeg first hands over the frame that it was assembling.
                if not packet.size or time.monotonic() - seen_s >= STALL_S:
                    return
                wall_s, own_s = time.time(), packet_pts_s(packet)
                if packet.stream_index != self.pictures.index:
                    if own_s is not None:
                        yield ReceivedPacket(wall_s, own_s, False, packet)
                    continue
                if own_s is None and latest_s is None:
                    first = packet  # FFmpeg often gives the first frame, a keyframe, no timestamp
                    continue
                latest_s = (latest_s or 0) + _UNSTAMPED_S if own_s is None else own_s
                if first is not None:
                    yield ReceivedPacket(wall_s, latest_s - _UNSTAMPED_S, True, first)
                yield ReceivedPacket(wall_s, latest_s, True, packet)
                seen_s, first = time.monotonic(), None

    def close(self) -> None:
        self._container.close()
        if self._tunnel:
            self._tunnel.close()


def connect_camera(address: CameraAddress, certificates: Path) -> CameraConnection:
    """Open a camera's stream, or raise a `CameraError` that names the cause.

    `certificates` is the folder in which those of `rtsps://` addresses are remembered.
    """
    started_s = time.monotonic()
    tunnel = None
    try:
        if address.is_encrypted:
            tunnel = TlsTunnel(address, certificates, _OPENING_S)
        container = open_input(
            tunnel.url if tunnel else address.url,
            "r",
            format="rtsp",
            container_options=dict(_TUNNEL_OPTIONS if tunnel else _OPTIONS),
            timeout=(_OPENING_S, STALL_S),
        )
    except (av.FFmpegError, OSError, UnicodeError) as error:  # the last for an impossible host
        failure = _explained(error, address, time.monotonic() - started_s)
    else:
        known = [each for each in container.streams.video if each.codec_context]
        if known:
            return CameraConnection(container, known[0], tunnel)
        container.close()
        failure = CameraError(
            f"{address.name}: this stream has no video that can be read. Check the path in the "
            "address, and set the camera to H.264 or H.265."
        )
    if tunnel:
        tunnel.close()
    if tunnel and tunnel.is_redirected:
        raise CameraError(
            f"{address.name}: the camera refers to another address, where the password would not "
            "be safe. Give the stream's own address, from the camera's manual."
        )
    raise failure


def _explained(error: Exception, address: CameraAddress, waited_s: float) -> CameraError:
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
