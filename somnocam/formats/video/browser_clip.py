"""Encode a short clip that every browser plays."""

from collections.abc import Sequence
from pathlib import Path

import ffmpeg
import imageio_ffmpeg
import numpy as np

from somnocam.core.arrays import Picture, Signal
from somnocam.errors import OutputError
from somnocam.storage.atomic import atomic_file


def write_clip(
    path: Path, pictures: Sequence[Picture], fps: int, sound: Signal | None = None
) -> None:
    """H.264 and AAC in MP4, from luma planes of one even size.

    A keyframe a second makes seeking quick.
    """
    height, width = pictures[0].shape
    # Not sent as "gray", whose range each version of ffmpeg converts in its own way.
    no_colour = bytes([128]) * (width * height // 2)
    planes = b"".join(picture.tobytes() + no_colour for picture in pictures)
    frames = ffmpeg.input(
        "pipe:", format="rawvideo", pix_fmt="yuv420p", s=f"{width}x{height}", framerate=fps
    )
    with atomic_file(path) as draft:
        tracks = [frames]
        if sound is not None:
            np.nan_to_num(sound.values).astype("<f4").tofile(raw := draft.with_suffix(".raw"))
            tracks.append(
                ffmpeg.input(f"file:{raw.absolute()}", format="f32le", ar=round(sound.rate_hz))
            )
        command = ffmpeg.output(
            *tracks,
            f"file:{draft.absolute()}",
            vcodec="libx264",
            preset="ultrafast",
            crf=20,
            g=fps,
            threads=1,
            movflags="+faststart",
            loglevel="error",
        )
        # The bundled program comes first, because some others, such as Anaconda's, lack libx264.
        program = imageio_ffmpeg.get_ffmpeg_exe()
        try:
            command.run(program, input=planes, capture_stderr=True)
        except ffmpeg.Error as error:
            cause = error.stderr.decode(errors="replace").strip().partition("\n")[0]
            raise OutputError(f"{program}: could not write a clip ({cause}).") from error
