"""Rebuild the severity classifier: python -m training.osa [--data FOLDER]

With --data, every clip is filmed and analysed, and osa_features.csv is rewritten. Without it,
the model is fitted to that table as it stands. `python -m validation osa-features` scores it.
"""

import csv
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from somnocam.analysis.measure.camera import trace_motion
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.analysis.summarize.screening import classifier_features
from somnocam.models import osa
from somnocam.models.events import ScoredCandidates
from training.common import WEIGHTS, in_parallel, parser
from training.events import fitted_without, training_studies
from training.osa_clips import DURATION_S, Clip, film, plan_clips
from training.sources import read_rows

TABLE = Path(__file__).with_name("osa_features.csv")

Cohort = tuple[list[dict[str, float]], list[float], list[str]]


def measure(
    clip: Clip, cache: Path, studies: Sequence[ScoredCandidates]
) -> dict[str, object] | None:
    """Return a clip's row of the table, or None if under half of it could be counted."""
    traces = trace_motion(np.load(film(clip, cache)).astype(np.float32))
    detection = classify_events(detect_candidates(traces, fitted_without(clip.person, studies)))
    if detection.time.seconds < DURATION_S / 2:
        return None
    features = {name: round(value, 4) for name, value in classifier_features(detection).items()}
    return {
        "seed": clip.seed,
        "source": clip.source,
        "person": clip.person,
        "ahi": round(clip.ahi, 2),
        **features,
    }


def cohort(*, without: str | None = None) -> Cohort:
    """Return the features, AHI and person of each clip in the table, less one person's if asked."""
    rows = [row for row in read_rows(TABLE) if row["person"] != without]
    names = osa.RATE_FEATURES + osa.ENTROPY_FEATURES
    return (
        [{name: float(row[name]) for name in names} for row in rows],
        [float(row["ahi"]) for row in rows],
        [row["person"] for row in rows],
    )


def write_table(data: Path, cache: Path, count: int, workers: int) -> None:
    """Film and analyse the clips, and rewrite osa_features.csv."""
    cache.mkdir(parents=True, exist_ok=True)
    work = partial(measure, cache=cache, studies=training_studies(data, workers))
    measured = in_parallel(work, plan_clips(data, count), workers)
    rows = [row for row in measured if row]
    print(f"{len(rows)} of {len(measured)} clips had enough usable signal.")
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    """Fit and write both classifiers."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder that holds nights/ and timelines/")
    arguments.add_argument("--clips", type=int, default=160)
    options = arguments.parse_args()
    if options.data:
        write_table(options.data, options.cache, options.clips, options.workers)
    nights, ahi, people = cohort()
    print(f"{len(nights)} clips of {len(set(people))} people.")
    for name, features in (("osa", osa.FEATURES), ("osa_by_rate", ["events_per_hour"])):
        model = osa.fit_osa(nights, ahi, people, features)
        model.write(WEIGHTS / f"{name}.npz", nights=len(nights), people=len(set(people)))


if __name__ == "__main__":
    main()
