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
    """Write H.264 or HEVC with evenly spaced keyframes and no look-ahead.

    `quality` is the constant rate factor: higher is coarser. The container follows the suffix.
    """
    interval = max(round(keyframe_s * fps), 1)
    tuning = f"keyint={interval}:min-keyint={interval}:scenecut=0:bframes=0"
    # One thread each, since the encoders' output depends on how many they have.
    encoder, own_options = {
        "h264": ("libx264", {"x264-params": f"{tuning}:mbtree=0:threads=1"}),
        "hevc": ("libx265", {"x265-params": f"{tuning}:cutree=0:pools=none:log-level=none"}),
    }[codec]
    options = {"crf": str(quality), "preset": "veryfast", **own_options}
    with av.open(str(path.absolute()), "w") as container:
        container.metadata["comment"] = comment
        stream = container.add_stream(encoder, rate=fps, options=options)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.pix_fmt = "yuv420p"
        for index, picture in enumerate(pictures):
            if index == 0:
                stream.codec_context.height, stream.codec_context.width = picture.shape
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        container.mux(stream.encode())
