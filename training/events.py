"""Rebuild the event scorer: python -m training.events --data FOLDER"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from somnocam.models.events import TERMS, EventScorer, ScoredCandidates, fit_scorer
from training.common import WEIGHTS, in_parallel, parser
from training.event_studies import real_studies, simulated_studies
from training.sources import TRAINING_NIGHTS


def training_studies(data: Path, workers: int) -> list[ScoredCandidates]:
    """Return every view of the real training nights, and the simulated half hours."""
    real = in_parallel(partial(real_studies, data=data), TRAINING_NIGHTS, workers)
    return [*(study for views in real for study in views.values()), *simulated_studies(data)]


def fitted_without(person: str | None, studies: Sequence[ScoredCandidates]) -> EventScorer:
    """Return a scorer fitted on the studies of everyone but this person."""
    return fit_scorer([study for study in studies if study.person != person])


def main() -> None:
    """Fit the scorer, write it, and print both regressions' weights."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, required=True, help="holds nights/ and timelines/")
    options = arguments.parse_args()
    scorer = fit_scorer(training_studies(options.data, options.workers))
    scorer.write(WEIGHTS / "events.npz", people=len(TRAINING_NIGHTS))
    for name, first, second in zip(TERMS, *scorer.weights, strict=True):
        print(f"{name:<18}{first:6.2f}{second:6.2f}")


if __name__ == "__main__":
    main()
