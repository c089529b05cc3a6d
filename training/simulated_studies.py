"""Simulated half hours for the event scorer, which show more ways to breathe than the donors do."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from somnocam.core.counting import severity_band
from somnocam.models.events import ScoredCandidates
from somnocam.signals.breathing.belts import as_breathing
from somnocam.signals.resample import resample_signal
from somnocam.signals.spans import spans_to_mask
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.script import Script, with_movements
from somnocam.types import RATE_HZ, RESPIRATORY_TYPES, SEVERITIES, Event
from training import sources
from training.composed.cohorts import split_timelines
from training.event_studies import VIEWS, Seen

_COUNT = 96
_DURATION_S = 1800
_WEIGHT = 0.5


def simulated_studies(data: Path) -> Iterator[ScoredCandidates]:
    """Simulate half hours of real timelines, evenly over the severities."""
    for seed in range(_COUNT):
        rng = np.random.default_rng([9, seed])
        script = _draw_script(data, SEVERITIES[seed % 4], rng)
        sleeper = Sleeper.random(rng)
        channels = {}
        for role, belt in zip(
            VIEWS["belts"], simulate_breathing(script, sleeper, rng), strict=True
        ):
            noisy = replace(belt, values=belt.values + rng.normal(0, 0.02, len(belt.values)))
            channels[role] = as_breathing(resample_signal(noisy, RATE_HZ, _DURATION_S * RATE_HZ))
        if rng.random() < 0.5:
            del channels["abdomen"]
        stirs = [each for each in script.of_type("arousal") if rng.random() < sleeper.stirs]
        turns = [replace(each, type="body_movement") for each in script.of_type("posture_change")]
        movements = [*stirs, *turns, *script.of_type("limb_movement")] if seed // 4 % 2 else []
        seen = Seen.of(channels, movements)
        events = script.of_type(*RESPIRATORY_TYPES)
        awake = spans_to_mask(script.of_type("wake"), len(seen.clear), RATE_HZ)
        study = ScoredCandidates.of("simulated", seen.found, events, seen.clear & ~awake)
        yield replace(study, weight=_WEIGHT, knows_kinds=False)


def _draw_script(data: Path, severity: str, rng: np.random.Generator) -> Script:
    """Return part of a timeline that is mostly sleep and has this severity, with movements."""
    by_source = split_timelines(data, is_set_aside=False)
    while True:
        timelines = by_source[rng.integers(len(by_source))]
        night = timelines[rng.integers(len(timelines))]
        if night.duration_s < _DURATION_S:
            continue
        script = sources.excerpt(night, rng.uniform(0, night.duration_s - _DURATION_S), _DURATION_S)
        if script.sleep_s > 0.7 * _DURATION_S and severity_band(script.ahi) == severity:
            break
    # Most scored leg movements do not lift a duvet, and some timelines have no arousals.
    events = [
        event for event in script.events if event.type != "limb_movement" or rng.random() < 0.3
    ]
    if not night.of_type("arousal"):
        events += [
            Event(event.end_s, rng.uniform(3, 8), "arousal")
            for event in script.of_type(*RESPIRATORY_TYPES)
            if rng.random() < 0.6
        ]
    return with_movements(replace(script, events=tuple(events)), rng)
