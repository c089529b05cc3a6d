"""Encode grey pictures the way a surveillance camera does."""

from collections.abc import Iterable
from pathlib import Path

import av

from somnocam.core.arrays import Picture


def encode_video(
    pictures: Iterable[Picture],
    path: Path,
    *,
    fps: int,
    quality: int,
    keyframe_s: float,
    codec: str = "h264",
    comment: str = "",
) -> None:
    """Write H.264 or HEVC with a fixed GOP, no B-frames and no look-ahead.

    `quality` is the constant rate factor: higher is coarser. The container follows the suffix.
    """
    gop_frames = max(round(keyframe_s * fps), 1)
    gop = f"keyint={gop_frames}:min-keyint={gop_frames}:scenecut=0:bframes=0"
    # Each encoder gets one thread, since its output depends on how many it has.
    encoders = {
        "h264": ("libx264", {"x264-params": f"{gop}:mbtree=0:threads=1"}),
        "hevc": ("libx265", {"x265-params": f"{gop}:cutree=0:pools=none:log-level=none"}),
    }
    encoder, encoder_options = encoders[codec]
    options = {"crf": str(quality), "preset": "veryfast"} | encoder_options
    with av.open(str(path.absolute()), "w") as container:
        container.metadata["comment"] = comment
        stream = container.add_stream(encoder, rate=fps, options=options)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.pix_fmt = "yuv420p"
        for index, picture in enumerate(pictures):
            if index == 0:
                stream.codec_context.height, stream.codec_context.width = picture.shape
            frame = av.VideoFrame.from_ndarray(picture, format="gray")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
