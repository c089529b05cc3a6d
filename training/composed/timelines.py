"""Thin a real scored timeline to a severity, and add the movements that a camera would see."""

from dataclasses import replace

import numpy as np

from somnocam.core.counting import HOUR_S
from somnocam.simulate.script import Script, outside_apneas
from somnocam.types import RESPIRATORY_TYPES, Event
from training.common import log_uniform

BUNCH_GAP_S = 150  # Events that are further apart than this are in different bunches.
_QUIET_WAKE_SHARE = 0.33  # of the spells of wake, in which nobody moves more than in sleep
_VISIBLE_LEG_SHARE = 0.3  # Most scored leg movements do not lift a duvet.
_AROUSED_SHARE = 0.6  # of the respiratory events


def bunches_of(events: list[Event]) -> list[list[Event]]:
    """Return the events in groups that follow each other closely."""
    bunches: list[list[Event]] = []
    for event in sorted(events, key=lambda event: event.onset_s):
        if bunches and event.onset_s - bunches[-1][-1].end_s <= BUNCH_GAP_S:
            bunches[-1].append(event)
        else:
            bunches.append([event])
    return bunches


def thinned_bunches(timeline: Script, ahi: float, rng: np.random.Generator) -> list[list[Event]]:
    """Return some of a timeline's bunches, in order, with as many events as give `ahi`."""
    wanted = round(ahi * timeline.sleep_s / HOUR_S)
    bunches = bunches_of(timeline.of_type(*RESPIRATORY_TYPES))
    kept = []
    for index in rng.permutation(len(bunches)):
        if wanted > 0:
            kept.append(bunches[index][:wanted])
        wanted -= len(bunches[index])
    return sorted(kept, key=lambda bunch: bunch[0].onset_s)


def with_visible_movements(script: Script, rng: np.random.Generator) -> Script:
    """Return a composed night's script with every movement that shows.

    The timeline's own turns stay, and some of its leg movements. The rest are invented: a stir as
    some events end, a few movements in sleep, and more in two spells of wake out of three.
    """
    respiratory = script.of_type(*RESPIRATORY_TYPES)
    legs = script.of_type("limb_movement")
    movements = [leg for leg in legs if rng.random() < _VISIBLE_LEG_SHARE]
    movements += script.of_type("posture_change")
    stirring_share = _AROUSED_SHARE * rng.uniform(0, 0.8)
    for event in respiratory:
        if rng.random() < stirring_share:
            movements.append(Event(event.end_s, rng.uniform(3, 7), "arousal"))

    whole_night = Event(0, script.duration_s, "sleep")
    turns_per_hour = 0 if script.postures else rng.uniform(1, 3)
    movements += _random_movements(whole_night, turns_per_hour, log_uniform(rng, 2, 14), rng)
    for wake in script.of_type("wake"):
        if rng.random() >= _QUIET_WAKE_SHARE:
            movements += _random_movements(wake, rng.uniform(4, 12), log_uniform(rng, 20, 120), rng)

    events = [*respiratory, *script.of_type("wake", "sham")]
    for movement in movements:
        onset_s = outside_apneas(movement.onset_s, respiratory)
        if onset_s + movement.duration_s < script.duration_s:
            events.append(replace(movement, onset_s=onset_s))
    return replace(script, events=tuple(sorted(events, key=lambda event: event.onset_s)))


def _random_movements(
    span: Event, turns_per_hour: float, limbs_per_hour: float, rng: np.random.Generator
) -> list[Event]:
    movements = []
    for movement_type, per_hour, lengths_s in (
        ("posture_change", turns_per_hour, (4, 10)),
        ("limb_movement", limbs_per_hour, (1, 5)),
    ):
        count = rng.poisson(per_hour * span.duration_s / HOUR_S)
        for onset_s in rng.uniform(span.onset_s, span.end_s, count):
            movements.append(Event(onset_s, rng.uniform(*lengths_s), movement_type))
    return movements
