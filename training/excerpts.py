"""Half hours of real breathing, each scored by an event scorer that never met its person."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import EventScorer, Study
from somnocam.pipelines.analyze.measure.sensors import combine_channels, read_breathing
from somnocam.signals.breathing.rates import per_hour
from somnocam.types import RATE_HZ, Signal
from training.event_studies import Seen, reference, views_of
from training.osa_clips import DURATION_S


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
        study = Study.of(night, seen.found, events, counted)
        if study.denominator_s > DURATION_S / 2:
            found = float(scorer.confidences(study).sum())
            rates = (per_hour(count, study.denominator_s) for count in (study.scored, found))
            breathing = Signal(np.where(counted, whole, np.nan)[start:][:size], RATE_HZ)
            yield Excerpt(night, *rates, breathing)
