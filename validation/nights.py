"""Whole real nights, from their sensors and as replays.

Each is analysed without its SpO2, by models that were fitted without that
person.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score

from somnocam import Night
from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.measurements import Measurements
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.analysis.summarize import summarize_night
from somnocam.core.counting import CountedTime, spans_inside
from somnocam.core.events import APNEA_OR_HYPOPNEA, kind_of
from somnocam.core.settings import NightSettings
from somnocam.models.osa import fit_osa
from somnocam.models.selection import Models
from somnocam.signals.agreement import event_scores
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.spans import mask_to_events, spans_to_mask
from somnocam.types import EPOCH_S, RATE_HZ, Floats, Mask
from training import sources
from training.common import in_parallel
from training.event_studies import real_studies
from training.osa import table_nights
from training.screening import TrainingSet, belt_traces, real_epochs
from validation.columns import CONTEXT, FIXED, HIGHER, Row, higher_if, leading_figure, nearer_to
from validation.replay import whole_night_replay
from validation.tables import Rows, Run, table

STUDY_DATA = ("nights", "timelines")
_AIRFLOW_ONLY = "slp60"  # It is severe, but has no AHI.
_KINDS = {
    "obstructive_apnea": "Obstructive",
    "mixed_apnea": "Mixed",
    "central_apnea": "Central",
    "apnea": "Apnea",
    APNEA_OR_HYPOPNEA: "Apnea or hypopnea",
    "hypopnea": "Hypopnea",
}
_CONFIDENCE_EDGES = (0, 0.05, 0.15, 0.25, 0.4, 0.6, 0.8, 0.95, 1)


@cache
def training_set(run: Run) -> TrainingSet:
    """Return what the event scorer and the sleep model are fitted to, built once for all tables."""
    return TrainingSet.read(run.data, run.workers)


def measure_real_night(name: str, data: Path, cache: Path, *, as_replay: bool) -> Measurements:
    """Measure a night's replay, or else its belts alone, or its airflow if it has no belts."""
    if as_replay:
        path = whole_night_replay(name, data).render(data, cache)
        settings = NightSettings()
    else:
        path = sources.night_path(data, name)
        left_out = ["spo2"] if name == _AIRFLOW_ONLY else ["spo2", "airflow"]
        settings = NightSettings(channels=dict.fromkeys(left_out, "none"))
    inputs = open_inputs([path], settings)
    return measure_night(inputs, settings, Models.read(), DecodeOptions(workers=1))


def analyse_left_out(measurements: Measurements, name: str, training: TrainingSet) -> Night:
    """Return a night's result by models that were fitted without that person."""
    features, ahis, people = table_nights(without=[name])
    models = replace(
        Models.read(),
        events=training.scorer(without=[name]),
        sleep=training.sleep_model(without=[name]),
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
    name: str, run: Run, training: TrainingSet, *, as_replay: bool
) -> list[list[object]]:
    """Return a night's row, and a second with the technician's hypnogram if it has one."""
    measurements = measure_real_night(name, run.data, run.cache, as_replay=as_replay)
    versions = {name: measurements}
    if name in sources.TIMED_NIGHTS:
        versions[f"{name}+H"] = with_hypnogram(measurements, name, run.data)
    rows = []
    for label, version in versions.items():
        night = analyse_left_out(version, name, training)
        index = night.summary["respiratory"]["events_per_hour"]
        low, high = night.summary["respiratory"]["events_per_hour_range"]
        row = [
            label,
            _reference_ahi(name),
            f"{index:.1f}" if index < 15 else f"{index:.0f}",
            f"{low:.0f}-{high:.0f}",
            f"{night.summary['osa']['severity']['normal']:.2f}",
            f"{night.summary['osa']['probability']:.2f}",
            f"{event_f1(name, night, run.data):.2f}" if name in sources.TIMED_NIGHTS else "",
            f"{minute_agreement(name, night, run.data):.0%}" if name in sources.BELT_NIGHTS else "",
            night.verdict.grade.name.lower(),
        ]
        rows.append(row)
    return rows


def _reference_ahi(name: str) -> str:
    if name in sources.TREATED_NIGHTS:
        return "0-1.3"
    return "severe" if name == _AIRFLOW_ONLY else f"{sources.NIGHTS[name]:g}"


def _rows_of_nights(names: Sequence[str], run: Run, *, as_replay: bool) -> Rows:
    work = partial(night_rows, run=run, training=training_set(run), as_replay=as_replay)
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
    "Normal": higher_if(lambda row: (leading_figure(row["AHI"]) or 0) < 5 and not _has_ahi_15(row)),
    "P": higher_if(_has_ahi_15),
    "F1": HIGHER,
    "Minutes": HIGHER,
    "Verdict": FIXED,
}


@table("nights-belts", _COLUMNS, cpu_min=3, data=[*STUDY_DATA, "treated"])
def nights_from_belts(run: Run) -> Rows:
    """Score eleven people's belts, or airflow where there are none, and five treated nights."""
    return _rows_of_nights([*sources.NIGHTS, *sources.TREATED_NIGHTS], run, as_replay=False)


@table("nights-replayed", _COLUMNS, cpu_min=25, data=[*STUDY_DATA, "posture"])
def nights_from_replays(run: Run) -> Rows:
    """Score a healthy, a mild and two severe nights through `home`, at 400 pixels and 5 fps."""
    return _rows_of_nights(["c01", "psg995", "psg999", "AP03"], run, as_replay=True)


def _left_out_confidences(names: Sequence[str], run: Run) -> tuple[Floats, Mask]:
    """Return the confidence of each dip in these nights, and whether it matches a scored event."""
    confidences = []
    is_real = []
    for name in names:
        views = real_studies(name, run.data)
        study = next(views[view] for view in ("belts", "chest", "airflow") if view in views)
        confidences.append(training_set(run).scorer(without=[name]).confidences(study))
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


@table(
    "sleep-real",
    {
        "Night": FIXED,
        "Wake": FIXED,
        "Called wake": CONTEXT,
        "Kappa": HIGHER,
        "Index in all the time": CONTEXT,
        "Index": CONTEXT,
    },
    cpu_min=1,
    data=STUDY_DATA,
)
def sleep_in_real_nights(run: Run) -> Rows:
    """Tell sleep from wake by a real night's belts alone, in every severe night and in AP03."""
    training = training_set(run)
    for name in ["a01", "a03", _AIRFLOW_ONLY, *sources.TIMED_NIGHTS]:
        scorer = training.scorer(without=[name])
        traces = belt_traces(run.data, name)
        candidates = detect_candidates(traces, scorer, training.sleep_model(without=[name]))
        all_time = CountedTime.from_masks(candidates.usable, blind=candidates.dips.blind)
        unweighted = all_time.estimate_index(scorer.score_dips(candidates.dips, all_time))
        seems_awake = np.array([epoch.is_awake for epoch in candidates.epochs])
        wake_share = ""
        kappa = ""
        if name not in sources.BELT_NIGHTS:
            truth = real_epochs(name, run.data)
            seems_awake = seems_awake[truth.is_known]
            wake_share = f"{truth.is_awake[truth.is_known].mean():.0%}"
            kappa = f"{cohen_kappa_score(truth.is_awake[truth.is_known], seems_awake):.2f}"
        index = classify_events(candidates).index
        yield (
            name,
            wake_share,
            f"{seems_awake.mean():.0%}",
            kappa,
            unweighted.reported,
            index.reported,
        )


@table(
    "kinds",
    {"Scored as": FIXED} | dict.fromkeys(_KINDS.values(), CONTEXT),
    cpu_min=1,
    data=STUDY_DATA,
)
def event_kinds(run: Run) -> Rows:
    """Count what the scored events that are found in the belts of psg995 and psg999 are called."""
    counts: Counter[tuple[str, str]] = Counter()
    for name in ("psg995", "psg999"):
        study = real_studies(name, run.data)["belts"]
        found = training_set(run).scorer(without=[name]).score_study(study)
        for scored_type, event in zip(study.scored_types, found, strict=True):
            counts[scored_type, kind_of(event)] += event.confidence >= LISTING_THRESHOLD
    for scored_type in ("obstructive_apnea", "mixed_apnea", "central_apnea", "hypopnea"):
        yield _KINDS[scored_type], *(counts[scored_type, kind] for kind in _KINDS)
