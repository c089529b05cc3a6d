"""The share of a run that goes to posture: python -m benchmarks.posture_cost

Work on the decoding threads is counted in full, though it overlaps, so this is an upper bound.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.common import options, print_table
from benchmarks.samples import SAMPLES
from benchmarks.speed import CLIP
from benchmarks.timing import looped
from somnocam.models.network import Network
from somnocam.pipelines import analyze, watch
from somnocam.vision.stills import StillTaker

_STEPS = [
    (Network, "__init__"),
    (StillTaker, "add"),
    (watch, "locate_bed"),
    (watch, "look_at_spells"),
    (analyze, "read_postures"),
]


def measure(video: Path) -> dict[str, str]:
    spent_s: list[float] = []

    def clocked(step: Callable[..., object]) -> Callable[..., object]:
        def run(*arguments: object, **keywords: object) -> object:
            started = time.perf_counter()
            result = step(*arguments, **keywords)
            spent_s.append(time.perf_counter() - started)
            return result

        return run

    with ExitStack() as stack, TemporaryDirectory() as scratch:
        for owner, name in _STEPS:
            stack.enter_context(patch.object(owner, name, clocked(getattr(owner, name))))
        Network.shipped.cache_clear()
        started = time.perf_counter()
        analyze.analyze(video, scratch, cache=False)
        whole_s = time.perf_counter() - started
    posture_s = sum(spent_s)
    added = f"{posture_s / (whole_s - posture_s):.0%}"
    return {"Whole run": f"{whole_s:.0f} s", "Posture": f"{posture_s:.1f} s", "Adds": added}


def main() -> None:
    chosen = options(__doc__)
    videos = {
        "30 min of 720p, lying still": looped(CLIP.render(chosen.data, chosen.cache), 15),
        "`simulated_osa.mp4`: 26 min of 270p, restless": SAMPLES / "simulated_osa.mp4",
    }
    print_table([{"Video": name, **measure(video)} for name, video in videos.items()])


if __name__ == "__main__":
    main()
