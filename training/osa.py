"""Rebuild the severity classifier: python -m training.osa [--data FOLDER]

With --data, every training night is composed, some are filmed, and osa_features.csv is rewritten.
Without it, the model is fitted to that table as it stands.
"""

import csv
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from somnocam.analysis.findings import Detection
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.analysis.summarize.screening import classifier_features, detection_status
from somnocam.models import osa
from somnocam.models.events import EventScorer
from somnocam.models.sleep import SleepModel
from training.common import WEIGHTS, in_parallel, parser
from training.composed.cohorts import (
    TRAINING,
    TRAINING_FILMED,
    Cohort,
    ComposedNight,
    compose_night,
)
from training.composed.filming import filmed_traces
from training.screening import TrainingSet, is_without
from training.sources import read_rows

TABLE = Path(__file__).with_name("osa_features.csv")
_NAMES = (*osa.FEATURES, "hours")

Nights = tuple[list[dict[str, float]], list[float], list[str]]
ModelsByDonors = dict[tuple[str, str], tuple[EventScorer, SleepModel]]


def models_without_donors(cohort: Cohort, training: TrainingSet) -> ModelsByDonors:
    """Return for each pair of a cohort's donors the models that were fitted without both."""
    pairs = set(product(cohort.calm, cohort.patients))
    return {pair: (training.scorer(pair), training.sleep_model(pair)) for pair in pairs}


def detect_in_composed(
    cohort: Cohort, number: int, data: Path, cache: Path, models: ModelsByDonors
) -> tuple[ComposedNight, Detection]:
    """Return a composed night, and what is found in it by models that never met its donors."""
    night = compose_night(cohort, number, data)
    traces = filmed_traces(night, cohort, number, cache) if cohort.is_filmed else night.traces()
    return night, classify_events(detect_candidates(traces, *models[night.people]))


def composed_features(detection: Detection) -> dict[str, float] | None:
    """Return the classifier's inputs, or None without a result.

    A night that was not filmed has no entropy of activity, which is then NaN.
    """
    status, _ = detection_status(detection)
    if status == "insufficient_data":
        return None
    features = dict.fromkeys(_NAMES, np.nan) | classifier_features(detection)
    if detection.source != "video":
        time = detection.time
        depth = replace(detection.depth, values=np.where(time.mask, detection.depth.values, np.nan))
        features |= osa.swing_features(depth)
        features["arousals_per_hour"] = time.index(len(detection.arousals)).per_hour
    return {name: round(features[name], 4) for name in _NAMES}


def table_nights(without: Collection[str] = ()) -> Nights:
    """Return the features, AHI and donors of each night in the table, less some people's."""
    rows = [row for row in read_rows(TABLE) if is_without(row["person"], without)]
    return (
        [{name: float(row[name]) for name in _NAMES} for row in rows],
        [float(row["ahi"]) for row in rows],
        [row["person"] for row in rows],
    )


def write_table(data: Path, cache: Path, workers: int) -> None:
    """Compose and analyse the training nights, and rewrite osa_features.csv."""
    models = models_without_donors(TRAINING, TrainingSet.read(data, workers))
    rows = []
    for cohort in (TRAINING, TRAINING_FILMED):
        work = partial(_table_row, cohort, data=data, cache=cache, models=models)
        rows += [row for row in in_parallel(work, range(cohort.count), workers) if row]
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _table_row(
    cohort: Cohort, number: int, data: Path, cache: Path, models: ModelsByDonors
) -> dict[str, object] | None:
    night, detection = detect_in_composed(cohort, number, data, cache, models)
    features = composed_features(detection)
    if features is None:
        return None
    return {
        "number": number,
        "filmed": int(cohort.is_filmed),
        "shallow": int(night.is_shallow),
        "person": "+".join(night.people),
        "ahi": round(night.script.ahi, 2),
        **features,
    }


def main() -> None:
    """Fit and write both classifiers."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, help="the folder that holds nights/ and timelines/")
    options = arguments.parse_args()
    if options.data:
        write_table(options.data, options.cache, options.workers)
    nights, ahi, pairs = table_nights()
    people = {person for pair in pairs for person in pair.split("+")}
    print(f"{len(nights)} nights of {len(people)} people's breathing.")
    for name, features in (("osa", osa.FEATURES), ("osa_by_rate", ["events_per_hour"])):
        model = osa.fit_osa(nights, ahi, pairs, features)
        model.write(WEIGHTS / f"{name}.npz", nights=len(nights), people=len(people))


if __name__ == "__main__":
    main()
