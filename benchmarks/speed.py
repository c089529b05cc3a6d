"""Wall time beside a bare decode and DVR-Scan: python -m benchmarks.speed [--dvr-scan PATH]

DVR-Scan is left out unless its program is given. It is best installed in an environment of its own.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import option_parser, print_table
from benchmarks.timing import FFMPEG, SOMNOCAM, converted, looped, timed
from validation.command import run_from_options
from validation.replay import Replay

CLIP = Replay("c01", "lab", 7200, 2, width=1280, fps=15, amplitude_px=2.0)
HEVC = (
    "-s 1920x1080 -c:v libx265 -preset ultrafast -b:v 2M "
    "-x265-params keyint=30:bframes=0:log-level=none"
)
_SMALL = "-s 640x360 -c:v libx264 -preset veryfast -b:v 200k -g 30 -bf 0"


def make_videos(data: Path, cache: Path) -> dict[str, Path]:
    """Return the video for each row of the table."""
    clip = CLIP.render(data, cache)
    return {
        "30 min of 720p H.264, 3.3 Mbit/s": looped(clip, 15),
        "8 min of 1080p H.265, 2 Mbit/s": looped(converted(clip, "1080p", HEVC), 4),
        "30 min of 360p H.264, 0.2 Mbit/s": looped(converted(clip, "360p", _SMALL), 15),
    }


def main() -> None:
    """Time ffmpeg, somnocam twice and DVR-Scan on each video."""
    arguments = option_parser(__doc__)
    arguments.add_argument("--dvr-scan", metavar="PATH")
    chosen = arguments.parse_args()
    run = run_from_options(chosen)
    rows = []
    for name, video in make_videos(run.data, run.cache).items():
        with TemporaryDirectory(dir=run.cache) as scratch:
            os.environ["SOMNOCAM_CACHE"] = scratch
            analyze = *SOMNOCAM, "analyze", video, "-o", Path(scratch, "result")
            decode = timed(*FFMPEG, "-i", video, "-f", "null", "-")
            first = timed(*analyze)
            again = timed(*analyze)
        row = {
            "Video": name,
            "ffmpeg": f"{decode.wall_s:.0f} s",
            "somnocam": f"{first.wall_s:.0f} s",
            "To ffmpeg": f"{first.wall_s / decode.wall_s:.2f}",
            "CPU time": f"{first.cpu_s:.0f} s",
            "Peak memory": f"{first.peak_mb:.0f} MB",
            "Again": f"{again.wall_s:.0f} s",
        }
        if chosen.dvr_scan:
            scan = timed(chosen.dvr_scan, "-i", video, "-so", "-q")
            row["DVR-Scan"] = f"{scan.wall_s:.0f} s"
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main()
