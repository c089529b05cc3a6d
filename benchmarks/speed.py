"""Wall time and memory beside a bare decode: python -m benchmarks.speed

Needs ffmpeg on the PATH, and a Unix.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import options, print_table
from benchmarks.replay import Replay

CLIP = Replay("c01", "lab", 7200, 2, width=1280, fps=15, amplitude_px=2.0)
LOOPS = 15


def timed(*command: str | Path) -> tuple[float, float]:
    """Wall seconds and peak megabytes of a command."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main() -> None:
    chosen = options(__doc__)
    clip, video = CLIP.render(chosen.data, chosen.cache), chosen.cache / "looped.mp4"
    ffmpeg = "ffmpeg", "-v", "error"
    timed(*ffmpeg, "-y", "-stream_loop", str(LOOPS - 1), "-i", clip, "-c", "copy", video)
    somnocam = sys.executable, "-m", "somnocam"
    decode_s, _ = timed(*ffmpeg, "-i", video, "-f", "null", "-")
    analyze_s, peak_mb = timed(*somnocam, "analyze", video, "-o", chosen.cache / "looped.somnocam")
    help_s, _ = timed(*somnocam, "--help")
    figures = {
        "`ffmpeg -i FILE -f null -`": f"{decode_s:.0f} s",
        "`somnocam analyze FILE`": f"{analyze_s:.0f} s",
        "Ratio": f"{analyze_s / decode_s:.2f}",
        "Peak memory of `analyze`": f"{peak_mb:.0f} MB",
        "`somnocam --help`": f"{help_s:.2f} s",
    }
    print_table([{"Measure": name, "Value": value} for name, value in figures.items()])


if __name__ == "__main__":
    main()
