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
    """Write an MP4 with H.264 video, and AAC audio if there is sound.

    The pictures are luma planes of one size, with an even width and height. Each GOP lasts a
    second, which makes seeking quick.
    """
    height, width = pictures[0].shape
    # They are not sent as "gray", whose range each version of ffmpeg converts in its own way.
    neutral_chroma = bytes([128]) * (width * height // 2)
    planes = b"".join(picture.tobytes() + neutral_chroma for picture in pictures)
    video = ffmpeg.input(
        "pipe:", format="rawvideo", pix_fmt="yuv420p", s=f"{width}x{height}", framerate=fps
    )
    with atomic_file(path) as draft:
        inputs = [video]
        if sound is not None:
            samples_path = draft.with_suffix(".raw").absolute()
            np.nan_to_num(sound.values).astype("<f4").tofile(samples_path)
            audio = ffmpeg.input(f"file:{samples_path}", format="f32le", ar=round(sound.rate_hz))
            inputs.append(audio)
        command = ffmpeg.output(
            *inputs,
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
