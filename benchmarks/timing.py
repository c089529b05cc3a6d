"""Time commands, and make the long videos to time them on. It needs a Unix."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y"
SOMNOCAM = sys.executable, "-m", "somnocam"


class Cost(NamedTuple):
    """What a command took."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def timed(*command: str | Path) -> Cost:
    """Run a command silently, and return its cost. Exit if it fails."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_mb)


def looped(clip: Path, times: int) -> Path:
    """Return a video that plays a clip several times. It is kept beside the clip."""
    video = clip.with_stem(f"{clip.stem}-times-{times}")
    if not video.exists():
        timed(*FFMPEG, "-stream_loop", str(times - 1), "-i", clip, "-c", "copy", video)
    return video


def converted(clip: Path, name: str, options: str) -> Path:
    """Return a clip as ffmpeg encodes it with these options. It is kept beside the clip."""
    video = clip.with_name(f"{name}.mp4")
    if not video.exists():
        timed(*FFMPEG, "-i", clip, *options.split(), video)
    return video
