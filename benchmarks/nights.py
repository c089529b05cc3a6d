"""Whole real nights replayed with the home camera: python -m benchmarks.nights

Each is scored by a classifier fitted without that person.
"""

from functools import partial
from pathlib import Path

import edfio
import numpy as np

import somnocam
from benchmarks.common import options, print_table, respiratory
from benchmarks.replay import Replay
from somnocam import Event
from somnocam.models.osa import fit_osa
from somnocam.signals.agreement import event_scores
from somnocam.signals.spans import covered
from training.common import in_parallel
from training.osa import cohort
from training.sources import BELT_NIGHTS, apnea_minutes, read_rows

NIGHTS = BELT_NIGHTS | {"AP01": 48, "AP02": 32, "AP03": 12}
_LABEL_LEAD_S = 20  # the label of a minute fits best from this long before it


def agreement(name: str, found: list[Event], data: Path) -> str:
    if name in BELT_NIGHTS:
        labels = apnea_minutes(data, name)
        seconds = np.roll(covered(found, 60 * len(labels), 1), _LABEL_LEAD_S)
        return f"{np.mean(seconds.reshape(-1, 60).any(axis=1) == labels):.0%} of minutes"
    truth = [
        Event(float(row["onset_s"]), float(row["duration_s"]), row["type"])
        for row in read_rows(data / f"nights/{name}.events.csv")
    ]
    return f"event F1 {event_scores(truth, found)['f1']:.3f}"


def measure(name: str, data: Path, cache: Path) -> dict[str, object]:
    minutes = int(edfio.read_edf(data / f"nights/{name}.edf").duration // 60)
    video = Replay(name, "home", 0, minutes, width=400, fps=5).render(data, cache)
    model = cache / f"without-{name}.npz"
    fit_osa(*cohort(without=name)).write(model)
    night = somnocam.analyze(video, cache / f"{name}.somnocam", model=model)
    summary, severity = night.summary, night.summary["osa"]["severity"]
    low, high = summary["respiratory"]["events_per_hour_range"]
    band = max(severity, key=severity.get)
    return {
        "Night": name,
        "Scored AHI": NIGHTS[name],
        "Usable": f"{night.signals['Usable'].values.mean():.0%}",
        "Events an hour": f"{summary['respiratory']['events_per_hour']} ({low:.0f}-{high:.0f})",
        "Likeliest": f"{band} ({severity[band]:.2f})",
        "Agreement": agreement(name, respiratory(night), data),
    }


def main() -> None:
    chosen = options(__doc__)
    work = partial(measure, data=chosen.data, cache=chosen.cache)
    print_table(in_parallel(work, NIGHTS, chosen.workers))


if __name__ == "__main__":
    main()
