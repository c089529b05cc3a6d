"""The cost of a second sleeper: python -m benchmarks.couples [--before CHECKOUT]

With the path of an earlier checkout, that is timed on the lone sleeper too, in turn with this one.
"""

import os
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import option_parser, print_table
from benchmarks.timing import SOMNOCAM, Cost, looped, timed
from validation.command import run_from_options

_CLIP_MINUTES = 24
_ROUNDS = 3


def simulated_clip(cache: Path, name: str, *options: str) -> Path:
    """Return a simulated night at 360p and 5 frames a second, which is kept in the cache."""
    clip = cache / f"simulated-{name}.mp4"
    if not clip.exists():
        size = f"--minutes {_CLIP_MINUTES} --width 640 --fps 5"
        timed(*SOMNOCAM, "simulate", "-o", clip, *size.split(), *options)
    return clip


def analysis_cost(checkout: Path, video: Path, *options: str) -> Cost:
    """Return what it costs a checkout's code to analyse a video from the start."""
    os.environ["PYTHONPATH"] = str(checkout)
    os.environ["PYTHONSAFEPATH"] = "1"
    with TemporaryDirectory(dir=video.parent) as scratch:
        result = Path(scratch, "result")
        return timed(*SOMNOCAM, "analyze", video, "-o", result, "--no-cache", *options)


def main() -> None:
    """Time one sleeper and two for 48 minutes, and then two for a whole night."""
    arguments = option_parser(__doc__)
    arguments.add_argument("--before", type=Path, metavar="CHECKOUT")
    chosen = arguments.parse_args()
    cache = run_from_options(chosen).cache
    here = Path(__file__).parents[1]
    alone = simulated_clip(cache, "alone")
    couple = simulated_clip(cache, "couple", "--partner-ahi", "5")

    jobs = {"One sleeper, before": (chosen.before, looped(alone, 2))} if chosen.before else {}
    jobs["One sleeper"] = here, looped(alone, 2)
    jobs["Two sleepers"] = here, looped(couple, 2), "--side", "top"
    costs = {name: [] for name in jobs}
    for _ in range(_ROUNDS):
        for name, job in jobs.items():
            costs[name].append(analysis_cost(*job))
    costs["Two sleepers, 8 h"] = [analysis_cost(here, looped(couple, 20), "--side", "top")]

    rows = []
    for name, runs in costs.items():
        cost = Cost(*map(median, zip(*runs, strict=True)))
        row = {
            "Night": name,
            "Wall time": f"{cost.wall_s:.1f} s",
            "CPU time": f"{cost.cpu_s:.1f} s",
            "Peak memory": f"{cost.peak_mb:.0f} MB",
        }
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main()
