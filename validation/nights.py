"""Whole real nights, from their sensors and as replays.

Each is analysed without its SpO2, by an event scorer and classifiers that were fitted without that
person.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from somnocam import Night
from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.measurements import Measurements
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.summarize import summarize_night
from somnocam.core.counting import spans_inside
from somnocam.core.settings import NightSettings
from somnocam.models.events import ScoredCandidates
from somnocam.models.osa import fit_osa
from somnocam.models.selection import Models
from somnocam.signals.agreement import event_scores
from somnocam.signals.spans import mask_to_events, spans_to_mask
from somnocam.types import EPOCH_S, RATE_HZ, Floats, Mask
from training import sources
from training.common import in_parallel
from training.event_studies import real_studies
from training.events import fitted_without, training_studies
from training.osa import cohort
from validation.columns import CONTEXT, FIXED, HIGHER, Row, higher_if, leading_figure, nearer_to
from validation.replay import whole_night_replay
from validation.tables import Rows, Run, table

STUDY_DATA = ("nights", "timelines")
_AIRFLOW_ONLY = "slp60"  # It is severe, but has no AHI.
_CONFIDENCE_EDGES = (0, 0.05, 0.15, 0.25, 0.4, 0.6, 0.8, 0.95, 1)


@cache
def scorer_studies(run: Run) -> list[ScoredCandidates]:
    """Return the event scorer's training set, which is built once for all the tables."""
    return training_studies(run.data, run.workers)


def measure_real_night(name: str, data: Path, cache: Path, *, as_replay: bool) -> Measurements:
    """Measure a night's replay, or else its belts alone, or its airflow if it has no belts."""
    if as_replay:
        path = whole_night_replay(name, data).render(data, cache)
        settings = NightSettings()
    else:
        path = data / f"nights/{name}.edf"
        left_out = ["spo2"] if name == _AIRFLOW_ONLY else ["spo2", "airflow"]
        settings = NightSettings(channels=dict.fromkeys(left_out, "none"))
    inputs = open_inputs([path], settings)
    return measure_night(inputs, settings, Models.read(), DecodeOptions(workers=1))


def analyse_left_out(
    measurements: Measurements, name: str, studies: Sequence[ScoredCandidates]
) -> Night:
    """Return a night's result by models that were fitted without that person."""
    features, ahis, people = cohort(without=name)
    models = replace(
        Models.read(),
        events=fitted_without(name, studies),
        osa=fit_osa(features, ahis, people),
        osa_by_rate=fit_osa(features, ahis, people, ["events_per_hour"]),
    )
    settings = NightSettings()
    findings = score_night(measurements, settings, models)
    return Night(**vars(summarize_night(findings, settings, models, identities=[], added={})))


def with_hypnogram(measurements: Measurements, name: str, data: Path) -> Measurements:
    """Return the measurements with the technician's sleep and wake as their scoring."""
    asleep = sources.scored_sleep(data, name, len(measurements.traces.recorded))
    spans = mask_to_events(asleep, RATE_HZ, "N2", "") + mask_to_events(~asleep, RATE_HZ, "W", "")
    return replace(measurements, scoring=AlignedScoring(spans, None, []))


def event_f1(name: str, night: Night, data: Path) -> float:
    """Return the F1 of a night's events outside wake, against the technician's timed ones."""
    asleep = np.repeat([not epoch.is_awake for epoch in night.epochs], EPOCH_S * RATE_HZ)
    found = spans_inside(night.respiratory, asleep)
    return event_scores(sources.timed_events(data, name), found)["f1"]


def minute_agreement(name: str, night: Night, data: Path) -> float:
    """Return the share of minutes that a listed event touches just if the experts marked them."""
    labels = sources.apnea_minutes(data, name)
    in_event = spans_to_mask(night.respiratory, 60 * len(labels), 1)
    by_minute = np.roll(in_event, sources.LABEL_LEAD_S).reshape(-1, 60)
    return float(np.mean(by_minute.any(axis=1) == labels))


def night_rows(
    name: str, run: Run, studies: Sequence[ScoredCandidates], *, as_replay: bool
) -> list[list[object]]:
    """Return a night's row, and a second with the technician's hypnogram if it has one."""
    measurements = measure_real_night(name, run.data, run.cache, as_replay=as_replay)
    versions = {name: measurements}
    if name in sources.TIMED_NIGHTS:
        versions[f"{name}+H"] = with_hypnogram(measurements, name, run.data)
    rows = []
    for label, version in versions.items():
        night = analyse_left_out(version, name, studies)
        index = night.summary["respiratory"]["events_per_hour"]
        low, high = night.summary["respiratory"]["events_per_hour_range"]
        row = [
            label,
            "severe" if name == _AIRFLOW_ONLY else f"{sources.NIGHTS[name]:g}",
            f"{index:.1f}" if index < 15 else f"{index:.0f}",
            f"{low:.0f}-{high:.0f}",
            f"{night.summary['osa']['probability']:.2f}",
            f"{event_f1(name, night, run.data):.2f}" if name in sources.TIMED_NIGHTS else "",
            f"{minute_agreement(name, night, run.data):.0%}" if name in sources.BELT_NIGHTS else "",
        ]
        if not as_replay:
            row.append(night.verdict.grade.name.lower())
        rows.append(row)
    return rows


def _rows_of_nights(names: Sequence[str], run: Run, *, as_replay: bool) -> Rows:
    work = partial(night_rows, run=run, studies=scorer_studies(run), as_replay=as_replay)
    for rows in in_parallel(work, names, run.workers):
        yield from rows


def _has_ahi_15(row: Row) -> bool:
    ahi = leading_figure(row["AHI"])
    return ahi is None or ahi >= 15


_COLUMNS = {
    "Night": FIXED,
    "AHI": FIXED,
    "Index": nearer_to("AHI"),
    "Range": CONTEXT,
    "P": higher_if(_has_ahi_15),
    "F1": HIGHER,
    "Minutes": HIGHER,
}


@table("nights-belts", _COLUMNS | {"Verdict": FIXED}, cpu_min=2, data=STUDY_DATA)
def nights_from_belts(run: Run) -> Rows:
    """Score eleven people's nights from their real belts, or from airflow where there are none."""
    return _rows_of_nights(list(sources.NIGHTS), run, as_replay=False)


@table("nights-replayed", _COLUMNS, cpu_min=90, data=[*STUDY_DATA, "posture"])
def nights_from_replays(run: Run) -> Rows:
    """Score the ten nights that have belts, replayed through `home` at 400 pixels and 5 fps."""
    names = [name for name in sources.NIGHTS if name != _AIRFLOW_ONLY]
    return _rows_of_nights(names, run, as_replay=True)


def _left_out_confidences(names: Sequence[str], run: Run) -> tuple[Floats, Mask]:
    """Return the confidence of each dip in these nights, and whether it matches a scored event."""
    confidences = []
    is_real = []
    for name in names:
        views = real_studies(name, run.data)
        study = next(views[view] for view in ("belts", "chest", "airflow") if view in views)
        confidences.append(fitted_without(name, scorer_studies(run)).confidences(study))
        is_real.append(study.is_real)
    return np.concatenate(confidences), np.concatenate(is_real)


@table(
    "calibration",
    {
        "Nights": FIXED,
        "Confidence": FIXED,
        "Dips": CONTEXT,
        "Mean confidence": CONTEXT,
        "Share that match": nearer_to("Mean confidence"),
    },
    cpu_min=2,
    data=STUDY_DATA,
)
def confidence_calibration(run: Run) -> Rows:
    """Set the dips' confidences against the share that match a scored event, over scored sleep."""
    other_nights = [name for name in sources.NIGHTS if name not in sources.TRAINING_NIGHTS]
    for group, names in (("Training", sources.TRAINING_NIGHTS), ("AP", other_nights)):
        confidences, is_real = _left_out_confidences(names, run)
        bins = np.digitize(confidences, _CONFIDENCE_EDGES[1:-1])
        for index, (low, high) in enumerate(pairwise(_CONFIDENCE_EDGES)):
            in_bin = bins == index
            if in_bin.any():
                mean = f"{confidences[in_bin].mean():.2f}"
                yield group, f"{low}-{high}", in_bin.sum(), mean, f"{is_real[in_bin].mean():.2f}"
