"""Which entropy tells apnea from health in real breathing: python -m validation.excerpts

The training nights are cut into half hours, each scored without its person.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from somnocam.analysis.measure.sensors import combine_channels, read_breathing
from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import EventScorer, ScoredCandidates
from somnocam.models.osa import STEP_S
from somnocam.signals.breathing.breaths import breath_depth, find_breaths, typical_period_s
from somnocam.signals.breathing.confidence import per_hour
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.spans import block_means
from somnocam.types import RATE_HZ, Floats, Signal
from training.event_studies import Seen, reference, views_of
from training.events import fitted_without, training_studies
from training.osa_clips import DURATION_S
from training.sources import TRAINING_NIGHTS
from validation.common import options, print_table

SIGNALS = [
    ("Depth", None),
    ("Log depth", None),
    ("Log depth", 0.1),
    ("Log breath length", None),
    ("Log breath length", 0.05),
]
WINDOWS_S = 600, 1800
SCALES = {"2-4 s": (1, 2), "8-12 s": (4, 5, 6), "20-40 s": (10, 15, 20)}


@dataclass(frozen=True)
class Excerpt:
    """`breathing` is NaN outside the time that counts."""

    person: str
    ahi: float
    events_per_hour: float
    breathing: Signal


def excerpts_of(night: str, data: Path, scorer: EventScorer) -> Iterator[Excerpt]:
    """Cut up a night's belts, or its airflow if it has none. Each part is mostly sleep."""
    channels = read_breathing(open_psg(data / f"nights/{night}.edf")).working
    channels = {role: each for role, each in channels.items() if role != "airflow"} or channels
    seen, (events, known) = Seen.of(channels), reference(data, night, views_of(data, night))
    whole, size = combine_channels(channels, len(known)).whole.values, DURATION_S * RATE_HZ
    for start in range(0, len(known) - size + 1, size):
        counted = seen.clear & known & (np.arange(len(known)) // size == start // size)
        study = ScoredCandidates.of(night, seen.found, events, counted)
        if study.denominator_s > DURATION_S / 2:
            found = float(scorer.confidences(study).sum())
            rates = (per_hour(count, study.denominator_s) for count in (study.scored, found))
            breathing = Signal(np.where(counted, whole, np.nan)[start:][:size], RATE_HZ)
            yield Excerpt(night, *rates, breathing)


def series_of(excerpt: Excerpt) -> dict[str, Floats]:
    """Return the signals whose entropy is tried, at one sample every 2 s."""
    period_s = typical_period_s(excerpt.breathing)
    depth = block_means(breath_depth(excerpt.breathing, period_s).values, STEP_S * RATE_HZ)
    breaths = find_breaths(excerpt.breathing, period_s)
    known, times_s = np.isfinite(breaths.intervals_s), STEP_S * np.arange(len(depth))
    lengths = np.interp(times_s, breaths.times_s[known], np.log(breaths.intervals_s[known]))
    return {
        "Depth": depth,
        "Log depth": np.log(depth + 0.1),
        "Log breath length": np.where(np.isnan(depth), np.nan, lengths),
    }


def held_out(features: Floats, excerpts: Sequence[Excerpt]) -> str:
    """Return the AUC and the log loss for an AHI of 15, leaving out one person at a time."""
    labels, people = [e.ahi >= 15 for e in excerpts], [e.person for e in excerpts]
    model = make_pipeline(StandardScaler(), LogisticRegression())
    chances = cross_val_predict(
        model, features, labels, groups=people, cv=LeaveOneGroupOut(), method="predict_proba"
    )[:, 1]
    return f"{roc_auc_score(labels, chances):.2f}, {log_loss(labels, chances):.2f}"


def main() -> None:
    chosen = options(__doc__)
    studies = training_studies(chosen.data, chosen.workers)
    excerpts = [
        excerpt
        for night in TRAINING_NIGHTS
        for excerpt in excerpts_of(night, chosen.data, fitted_without(night, studies))
    ]
    rates = np.sqrt([[excerpt.events_per_hour + 5] for excerpt in excerpts])
    print(f"{len(excerpts)} half hours. The event rate alone: {held_out(rates, excerpts)}\n")
    series, rows = [series_of(excerpt) for excerpt in excerpts], []
    for (name, tolerance), window_s, (scales, steps) in product(SIGNALS, WINDOWS_S, SCALES.items()):
        settings = {"tolerance": tolerance, "window": window_s // STEP_S}
        entropy = np.array(
            [[multiscale_entropy(s[name], steps, **settings).mean()] for s in series]
        )
        rows.append(
            {
                "Signal": name,
                "Tolerance": tolerance or "0.15 SD",
                "Window": f"{window_s // 60} min",
                "Scales": scales,
                "Alone": held_out(entropy, excerpts),
                "With the rate": held_out(np.hstack([rates, entropy]), excerpts),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
