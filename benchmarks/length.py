"""Time and memory against the length of a night: python -m benchmarks.length"""

from pathlib import Path

from benchmarks.timing import SOMNOCAM, looped, timed
from validation.common import options, print_table
from validation.replay import Replay

CLIP = Replay("a01", "home", 7200, 4, width=640, fps=5)


def night(data: Path, cache: Path, minutes: int) -> Path:
    return looped(CLIP.render(data, cache), minutes // CLIP.minutes)


def main() -> None:
    chosen, rows = options(__doc__), []
    for minutes in (48, 480):
        video, result = night(chosen.data, chosen.cache, minutes), f"{minutes}-min.somnocam"
        cost = timed(*SOMNOCAM, "analyze", video, "-o", chosen.cache / result, "--no-cache")
        rows.append(
            {
                "Length": f"{minutes} min",
                "Wall time": f"{cost.wall_s:.0f} s",
                "For each hour": f"{cost.wall_s / minutes * 60:.0f} s",
                "Peak memory": f"{cost.peak_mb:.0f} MB",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
