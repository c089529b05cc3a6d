"""A stage for each of a night's epochs, from a technician or from the EEG."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from somnocam.models.stager import Stager, Staging
from somnocam.pipelines.scoring import Scoring
from somnocam.signals.resample import Clock
from somnocam.signals.sleep.eeg import band_levels
from somnocam.types import EPOCH_S, STAGES, Event, Indices, Signal

LEAST_RATE_HZ = 30


def by_epoch(spans: Sequence[Event], names: Sequence[str], count: int) -> Indices:
    """The index in `names` of the span over each epoch's middle, or -1."""
    indices = np.full(count, -1)
    for span in (span for span in spans if span.type in names):
        first, last = (max(int(np.ceil(s / EPOCH_S - 0.5)), 0) for s in (span.onset_s, span.end_s))
        indices[first:last] = names.index(span.type)
    return indices


def scored_stages(spans: Sequence[Event], count: int) -> Staging:
    return Staging(by_epoch(spans, STAGES, count), np.full((count, len(STAGES)), np.nan))


def staged(eeg: Signal, stager: Stager, clock: Clock, count: int) -> Staging:
    """The whole study is staged, since the stages around the video's part inform it."""
    found = scored_stages([], count)
    if eeg.rate_hz < LEAST_RATE_HZ or eeg.duration_s < EPOCH_S:
        return found
    whole = stager.stage(band_levels(eeg), in_microvolts=eeg.unit == "uV")
    places = np.array([int(clock.to_psg((n + 0.5) * EPOCH_S) // EPOCH_S) for n in range(count)])
    shared = (places >= 0) & (places < len(whole.stages))
    found.stages[shared], found.probabilities[shared] = (part[places[shared]] for part in whole)
    return found


def with_stages(scoring: Scoring, staging: Staging) -> Scoring:
    epochs = []
    for epoch, stage, probabilities in zip(scoring.epochs, *staging, strict=True):
        known = {f"p_{name.lower()}": p for name, p in zip(STAGES, probabilities, strict=True)}
        chances: dict[str, Any] = {
            name: round(float(p), 3) for name, p in known.items() if np.isfinite(p)
        }
        epochs.append(replace(epoch, stage=STAGES[stage] if stage >= 0 else None, **chances))
    return replace(scoring, epochs=epochs)
