"""Rebuild the event scorer and the sleep model: python -m training.screening --data FOLDER"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from somnocam.analysis.measure.sensors import combine_channels, read_breathing
from somnocam.analysis.measurements import Traces
from somnocam.analysis.score.detector import EventCandidates, detect_candidates
from somnocam.formats.psg.channels import open_psg
from somnocam.models import events, sleep
from somnocam.models.events import EventScorer, ScoredCandidates, fit_scorer
from somnocam.models.sleep import SleepModel, StagedEpochs, fit_sleep
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, spans_to_mask
from somnocam.types import RATE_HZ, Mask
from training import sources
from training.common import WEIGHTS, in_parallel, parser
from training.composed.cohorts import TRAINING, compose_night
from training.event_studies import real_studies
from training.simulated_studies import simulated_studies

_COMPOSED_COUNT = 96  # These first training nights hold each pair of donors twice in each band.
_REAL_EPOCH_WEIGHT = 2  # against a composed one
_SETTLED_S = 1800  # After this, a healthy person whose night has no stages is taken to sleep.


@dataclass(frozen=True)
class TrainingSet:
    """All that both models are fitted to.

    The person of a composed night is its donors, joined by "+". Such nights teach the event scorer
    nothing: with them, it did as well on composed nights, and worse on real ones.
    """

    studies: list[ScoredCandidates]
    staged: list[StagedEpochs]

    @classmethod
    def read(cls, data: Path, workers: int) -> "TrainingSet":
        """Measure the real training nights, and compose and simulate the rest."""
        nights = sources.TRAINING_NIGHTS
        studies = list(simulated_studies(data))
        for views in in_parallel(partial(real_studies, data=data), nights, workers):
            studies += views.values()
        staged = in_parallel(partial(real_epochs, data=data), nights, workers)
        staged += in_parallel(partial(_composed_epochs, data=data), range(_COMPOSED_COUNT), workers)
        return cls(studies, staged)

    def scorer(self, without: Collection[str] = ()) -> EventScorer:
        """Return an event scorer that was fitted to no breath of these people."""
        return fit_scorer([each for each in self.studies if is_without(each.person, without)])

    def sleep_model(self, without: Collection[str] = ()) -> SleepModel:
        """Return a sleep model that was fitted to no breath of these people."""
        return fit_sleep([each for each in self.staged if is_without(each.person, without)])


def is_without(person: str, people: Collection[str]) -> bool:
    """Return whether none of some people gave any breathing to a night of this "person"."""
    return set(person.split("+")).isdisjoint(people)


def belt_traces(data: Path, night: str) -> Traces:
    """Return what a real night's belts show, or its airflow if it has no belts."""
    channels = read_breathing(open_psg(sources.night_path(data, night))).working
    belts = {role: signal for role, signal in channels.items() if role != "airflow"}
    length = len(next(iter(channels.values())).values)
    return Traces(np.ones(length, bool), combine_channels(belts or channels, length), None)


def staged_epochs(
    person: str, candidates: EventCandidates, is_awake: Mask, is_known: Mask | bool = True
) -> StagedEpochs:
    """Return a night's signs of wake with the truth, which is given for each sample."""
    return StagedEpochs(
        person=person,
        signs=candidates.wake_signs,
        is_awake=block_means(is_awake, EPOCH_SAMPLES) > 0.5,
        is_known=block_means(candidates.usable & is_known, EPOCH_SAMPLES) >= 0.5,
    )


def real_epochs(night: str, data: Path) -> StagedEpochs:
    """Return a real night's epochs. Without stages, only its likeliest sleep is known.

    That is a patient's minutes with apnea, and all but the start of a healthy night.
    """
    candidates = _candidates(belt_traces(data, night))
    length = len(candidates.usable)
    is_known = ~sources.sensor_off(data, night, length)
    if sources.BELT_NIGHTS.get(night, 0) > 5:
        is_known = spans_to_mask(sources.marked_spans(data, night), length, RATE_HZ)
    elif night in sources.BELT_NIGHTS:
        is_known[: _SETTLED_S * RATE_HZ] = False
    epochs = staged_epochs(night, candidates, ~sources.scored_sleep(data, night, length), is_known)
    return replace(epochs, weight=_REAL_EPOCH_WEIGHT)


def _candidates(traces: Traces) -> EventCandidates:
    """Return a night's dips and signs of wake, which do not depend on the models."""
    return detect_candidates(traces, EventScorer.read(), SleepModel.read())


def _composed_epochs(number: int, data: Path) -> StagedEpochs:
    night = compose_night(TRAINING, number, data)
    return staged_epochs("+".join(night.people), _candidates(night.traces()), night.is_awake)


def main() -> None:
    """Fit both models, write them, and print their weights."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, required=True, help="holds nights/ and timelines/")
    options = arguments.parse_args()
    training = TrainingSet.read(options.data, options.workers)
    people = len(sources.TRAINING_NIGHTS)
    scorer = training.scorer()
    scorer.write(WEIGHTS / "events.npz", people=people)
    for name, first, second in zip(events.TERMS, *scorer.weights, strict=True):
        print(f"{name:<18}{first:6.2f}{second:6.2f}")
    sleep_model = training.sleep_model()
    sleep_model.write(WEIGHTS / "sleep.npz", people=people)
    for name, weight in zip(sleep.TERMS, sleep_model.weights, strict=True):
        print(f"{name:<18}{weight:6.2f}")


if __name__ == "__main__":
    main()
