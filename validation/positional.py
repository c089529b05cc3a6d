"""Positional apnea in simulated nights: python -m validation.positional"""

from functools import partial
from pathlib import Path

import somnocam
from somnocam.pipelines.simulate import write_simulation
from training.common import in_parallel
from validation.common import options, print_table


def measure(positional: bool, cache: Path) -> dict[str, object]:
    video = cache / f"positional-{positional}.mp4"
    film = {"minutes": 80, "ahi": 30, "camera": "home", "width": 320, "fps": 5, "seed": 9003}
    script, _ = write_simulation(video, **film, positional=positional, progress=lambda *_: None)
    night = somnocam.analyze(video)
    posture = night.summary["posture"]
    right = [epoch.posture == script.posture_at(epoch.onset_s + 15) for epoch in night.epochs]
    return {
        "Events": "only when supine" if positional else "in every posture",
        "Epochs with the right posture": f"{sum(right) / len(right):.0%}",
        "Supine (/h)": posture["events_per_hour"]["supine"],
        "Other (/h)": posture["events_per_hour"]["non_supine"],
        "Positional": posture["positional"],
    }


def main() -> None:
    chosen = options(__doc__)
    print_table(in_parallel(partial(measure, cache=chosen.cache), (True, False), chosen.workers))


if __name__ == "__main__":
    main()
