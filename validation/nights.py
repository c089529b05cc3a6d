"""Whole real nights, from their sensors and as replays: python -m validation.nights

Each is analysed with an event scorer and classifiers that were fitted without that person, and
without its SpO2. With --plot FILE, the calibration of the confidences is drawn too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import edfio
import numpy as np
from matplotlib.figure import Figure

from somnocam import Night
from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.measurements import Measurements
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.summarize import summarize_night
from somnocam.core.settings import NightSettings
from somnocam.models.events import ScoredCandidates
from somnocam.models.osa import fit_osa
from somnocam.models.selection import Models
from somnocam.signals.agreement import event_scores
from somnocam.signals.spans import inside, mask_to_events, spans_to_mask
from somnocam.types import RATE_HZ, Floats
from training import sources
from training.common import in_parallel
from training.event_studies import real_studies
from training.events import fitted_without, training_studies
from training.osa import cohort
from validation.common import parser, print_table
from validation.replay import Replay

_EDGES = [0, 0.05, 0.15, 0.25, 0.4, 0.6, 0.8, 0.95, 1]


def measured(name: str, data: Path, cache: Path, *, as_replay: bool) -> Measurements:
    """Measure a replay, or else the belts alone, or the airflow of a night without belts."""
    path, left_out = data / f"nights/{name}.edf", ["spo2", *["airflow"] * (name != "slp60")]
    options = NightSettings(channels=dict.fromkeys(left_out, "none"))
    if as_replay:
        minutes, options = int(edfio.read_edf(path).duration // 60), NightSettings()
        path = Replay(name, "home", 0, minutes, width=400, fps=5).render(data, cache)
    return measure_night(
        open_inputs([path], options), options, Models.read([]), DecodeOptions(cache=True, workers=1)
    )


def analysed(night: Measurements, name: str, studies: Sequence[ScoredCandidates]) -> Night:
    others = cohort(without=name)
    models = replace(
        Models.read([]),
        events=fitted_without(name, studies),
        osa=fit_osa(*others),
        osa_by_rate=fit_osa(*others, ["events_per_hour"]),
    )
    settings = NightSettings()
    findings = score_night(night, settings, models)
    return Night(**vars(summarize_night(findings, settings, models, identities=[], added={})))


def with_hypnogram(night: Measurements, name: str, data: Path) -> Measurements:
    asleep = sources.scored_sleep(data, name, len(night.traces.recorded))
    spans = [*mask_to_events(asleep, RATE_HZ, "N2", ""), *mask_to_events(~asleep, RATE_HZ, "W", "")]
    return replace(night, scoring=AlignedScoring(spans, None, []))


def agreement(name: str, night: Night, data: Path) -> str:
    """Events in the time that the index covers are compared, or else the marked minutes."""
    if name in sources.TIMED_NIGHTS:
        asleep = np.repeat([not epoch.is_awake for epoch in night.epochs], 30 * RATE_HZ)
        truth, found = sources.timed_events(data, name), inside(night.respiratory, asleep)
        return f"F1 {event_scores(truth, found)['f1']:.2f}"
    if name not in sources.BELT_NIGHTS:
        return ""
    labels = sources.apnea_minutes(data, name)
    seconds = np.roll(spans_to_mask(night.respiratory, 60 * len(labels), 1), sources.LABEL_LEAD_S)
    return f"{np.mean(seconds.reshape(-1, 60).any(axis=1) == labels):.0%} of minutes"


def rows_of(
    job: tuple[str, bool], data: Path, cache: Path, studies: Sequence[ScoredCandidates]
) -> list[dict[str, object]]:
    (name, as_replay), rows = job, []
    versions = {"": (plain := measured(name, data, cache, as_replay=as_replay))}
    if name in sources.TIMED_NIGHTS:
        versions["yes"] = with_hypnogram(plain, name, data)
    for hypnogram, measurements in versions.items():
        night = analysed(measurements, name, studies)
        counted = night.summary["respiratory"]
        low, high = counted["events_per_hour_range"]
        rows.append(
            {
                "Night": name,
                "Hypnogram": hypnogram,
                "Scored": sources.NIGHTS[name],
                "Index (range)": f"{counted['events_per_hour']} ({low:.1f}-{high:.1f})",
                "P(AHI 15 or more)": f"{night.summary['osa']['probability']:.2f}",
                "Verdict": night.verdict.grade.name.lower(),
                "Agreement": agreement(name, night, data),
            }
        )
    return rows


def plot_calibration(data: Path, studies: Sequence[ScoredCandidates], path: Path) -> None:
    """Use the belts of every night, or its airflow if it has none."""
    groups: dict[str, list[tuple[Floats, ScoredCandidates]]] = {}
    for name in sources.NIGHTS:
        views = real_studies(name, data)
        study = next(views[view] for view in ("belts", "chest", "airflow") if view in views)
        group = "training nights" if name in sources.TRAINING_NIGHTS else "AP nights"
        groups.setdefault(group, []).append(
            (fitted_without(name, studies).confidences(study), study)
        )
    axes = Figure(figsize=(4.8, 4.4), layout="constrained").subplots()
    axes.plot([0, 1], [0, 1], color="0.7", linestyle="--")
    for group, pairs in groups.items():
        said, real = np.hstack([[confidences, study.is_real] for confidences, study in pairs])
        bins = np.digitize(said, _EDGES[1:-1])
        counts = np.bincount(bins)
        x, y = (np.bincount(bins, each) / counts for each in (said, real))
        label = f"{len(pairs)} {group}, {len(said):,} dips"
        axes.errorbar(x, y, 1.96 * np.sqrt(y * (1 - y) / counts), marker="o", label=label)
    axes.set(
        xlabel="Confidence", ylabel="Share that match a scored event", xlim=(0, 1), ylim=(0, 1)
    )
    axes.legend(loc="lower right")
    axes.figure.savefig(path, dpi=110)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--plot", type=Path)
    chosen = arguments.parse_args()
    studies = training_studies(chosen.data, chosen.workers)
    work = partial(rows_of, data=chosen.data, cache=chosen.cache, studies=studies)
    for as_replay in (False, True):
        jobs = [(name, as_replay) for name in sources.NIGHTS if not (as_replay and name == "slp60")]
        print("As replays:" if as_replay else "From belts or airflow:")
        print_table([row for rows in in_parallel(work, jobs, chosen.workers) for row in rows])
    if chosen.plot:
        plot_calibration(chosen.data, studies, chosen.plot)


if __name__ == "__main__":
    main()
