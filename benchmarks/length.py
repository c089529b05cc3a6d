"""Time and memory against the length of a night: python -m benchmarks.length"""

from pathlib import Path

from benchmarks.common import parse_run, print_table
from benchmarks.timing import SOMNOCAM, looped, timed
from validation.replay import Replay

CLIP = Replay("a01", "home", 7200, 4, width=640, fps=5)


def looped_night(data: Path, cache: Path, minutes: int) -> Path:
    """Return a replay that is looped to this length."""
    return looped(CLIP.render(data, cache), minutes // CLIP.minutes)


def main() -> None:
    """Analyse a short night and a whole one."""
    chosen = parse_run(__doc__)
    rows = []
    for minutes in (48, 480):
        video = looped_night(chosen.data, chosen.cache, minutes)
        result = f"{minutes}-min.somnocam"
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
