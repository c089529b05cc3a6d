"""Which entropy tells apnea from health in real breathing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from somnocam.analysis.measure.sensors import combine_channels, read_breathing
from somnocam.core.counting import EventIndex
from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import EventScorer, ScoredCandidates
from somnocam.models.osa import STEP_S
from somnocam.signals.breathing.breaths import breath_depth, find_breaths, typical_period_s
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.spans import block_means
from somnocam.types import RATE_HZ, Floats, Signal
from training.event_studies import Seen, reference, views_of
from training.sources import TRAINING_NIGHTS
from validation.columns import FIXED, HIGHER, LOWER
from validation.nights import STUDY_DATA, training_set
from validation.tables import Rows, Run, table

DURATION_S = 1800
# The series, its fixed tolerance if it has one, the scales and the window, in seconds.
_ENTROPIES = [
    ("Depth", None, (8, 10, 12), 1800),
    ("Depth", None, (2, 4), 600),
    ("Log breath length", 0.05, (20, 30, 40), 600),
    ("Log depth", 0.1, (8, 10, 12), 600),
]


@dataclass(frozen=True)
class Excerpt:
    """Half an hour of one person. `breathing` is NaN outside the time that counts."""

    person: str
    ahi: float
    events_per_hour: float
    breathing: Signal


def excerpts_of(night: str, data: Path, scorer: EventScorer) -> Iterator[Excerpt]:
    """Yield the half hours of a night's belts, or else of its airflow, that are mostly sleep."""
    channels = read_breathing(open_psg(data / f"nights/{night}.edf")).working
    belts = {role: signal for role, signal in channels.items() if role != "airflow"}
    channels = belts or channels
    seen = Seen.of(channels)
    events, known = reference(data, night, views_of(data, night))
    whole = combine_channels(channels, len(known)).whole.values
    size = DURATION_S * RATE_HZ
    for start in range(0, len(known) - size + 1, size):
        part = slice(start, start + size)
        counted = np.zeros(len(known), bool)
        counted[part] = seen.clear[part] & known[part]
        study = ScoredCandidates.of(night, seen.found, events, counted)
        if study.denominator_s > DURATION_S / 2:
            ahi = EventIndex(study.scored, study.denominator_s).per_hour
            index = EventIndex(float(scorer.confidences(study).sum()), study.denominator_s).per_hour
            breathing = Signal(np.where(counted, whole, np.nan)[part], RATE_HZ)
            yield Excerpt(night, ahi, index, breathing)


def series_of(excerpt: Excerpt) -> dict[str, Floats]:
    """Return the signals whose entropy is tried, at one sample every 2 s."""
    period_s = typical_period_s(excerpt.breathing)
    depth = block_means(breath_depth(excerpt.breathing, period_s).values, STEP_S * RATE_HZ)
    breaths = find_breaths(excerpt.breathing, period_s)
    known = np.isfinite(breaths.intervals_s)
    times_s = STEP_S * np.arange(len(depth))
    lengths = np.interp(times_s, breaths.times_s[known], np.log(breaths.intervals_s[known]))
    return {
        "Depth": depth,
        "Log depth": np.log(depth + 0.1),
        "Log breath length": np.where(np.isnan(depth), np.nan, lengths),
    }


def held_out_scores(features: Floats, excerpts: Sequence[Excerpt]) -> list[str]:
    """Return the AUC and the log loss for an AHI of 15, leaving out one person at a time."""
    labels = [excerpt.ahi >= 15 for excerpt in excerpts]
    people = [excerpt.person for excerpt in excerpts]
    model = make_pipeline(StandardScaler(), LogisticRegression())
    probabilities = cross_val_predict(
        model, features, labels, groups=people, cv=LeaveOneGroupOut(), method="predict_proba"
    )[:, 1]
    return [f"{roc_auc_score(labels, probabilities):.2f}", f"{log_loss(labels, probabilities):.2f}"]


@table(
    "entropy-kinds",
    {
        "Entropy of": FIXED,
        "Tolerance": FIXED,
        "Scales, window": FIXED,
        "AUC alone": HIGHER,
        "Log loss alone": LOWER,
        "AUC with the event rate": HIGHER,
        "Log loss with it": LOWER,
    },
    cpu_min=2,
    data=STUDY_DATA,
)
def entropy_kinds(run: Run) -> Rows:
    """Screen the training nights' half hours by a logistic regression on each entropy.

    These four were picked from thirty. The series were depth, log depth and log breath length with
    a relative tolerance, and the last two with a fixed one. Each was tried at scales of 2-4, 8-12
    and 20-40 s, in windows of 10 and 30 min.
    """
    excerpts = []
    for night in TRAINING_NIGHTS:
        excerpts += excerpts_of(night, run.data, training_set(run).scorer(without=[night]))
    rates = np.sqrt([[excerpt.events_per_hour + 5] for excerpt in excerpts])
    yield "None", "", "", "", "", *held_out_scores(rates, excerpts)

    all_series = [series_of(excerpt) for excerpt in excerpts]
    for name, tolerance, scales_s, window_s in _ENTROPIES:
        scales = [scale_s // STEP_S for scale_s in scales_s]
        window = window_s // STEP_S
        curves = [
            multiscale_entropy(series[name], scales, tolerance=tolerance, window=window)
            for series in all_series
        ]
        entropies = np.mean(curves, axis=1, keepdims=True)
        row = [
            name,
            tolerance or "0.15 SD",
            f"{scales_s[0]}-{scales_s[-1]} s, {window_s // 60} min",
        ]
        row += held_out_scores(entropies, excerpts)
        row += held_out_scores(np.hstack([rates, entropies]), excerpts)
        yield row
