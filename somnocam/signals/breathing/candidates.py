"""Candidates for apneas and hypopneas in a breathing waveform, from a camera, belts or a mat.

A candidate is a dip in the depth of breathing (after Takemura et al. 2005). Healthy sleepers have
dozens an hour, and the chest keeps moving in an obstructive apnea, so no fixed depth separates the
events from the rest. Each candidate therefore comes with signs, which a model weighs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats, Mask
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import typical_period_s
from somnocam.signals.breathing.depths import blind_seconds, find_stretches, log_depth
from somnocam.signals.breathing.dips import Dip, find_dips
from somnocam.signals.breathing.effort import RespiratoryEffort
from somnocam.signals.breathing.signs import SIGNS, measure_signs
from somnocam.signals.spans import sample_slice

# An event's rule names the signs that reach these values.
_NOTABLE = {"recovery": 0.3, "movement": 1, "cycle_regularity": 0.4}


@dataclass(frozen=True)
class MeasuredDips:
    """A night's dips, before any is believed or doubted.

    Attributes
    ----------
    events
        In order, with their types. Their confidence is 0.
    signs
        Of shape (events, signs), in the order of `SIGNS`.
    blind
        The samples of the waveform around which an event could not have been found.
    """

    events: list[Event]
    signs: Floats
    blind: Mask


def find_candidates(breathing: Breathing, movements: Sequence[Event] = ()) -> MeasuredDips:
    """Find, type and describe the dips in a waveform with a whole number of samples a second.

    A dip may span a gap of a few seconds, but no longer gap, no movement and no restart. It needs
    deeper breaths or a movement on both sides.

    Notes
    -----
    Effort is not airflow: hypopneas in which the chest moves as usual are missed.
    """
    whole, period_s = breathing.whole, typical_period_s(breathing.whole)
    depth = log_depth(breathing, period_s)
    stretches = list(find_stretches(depth, breathing.restarts_s, movements))
    blind = np.repeat(blind_seconds(stretches, len(depth)), round(whole.rate_hz))
    dips = [dip for stretch in stretches for dip in find_dips(stretch, period_s)]
    signs, events = measure_signs(dips, stretches, breathing, period_s), []
    if dips:
        effort = RespiratoryEffort.of(breathing, period_s)
        events = [_event(*pair, effort, whole.rate_hz) for pair in zip(dips, signs, strict=True)]
    return MeasuredDips(events, signs, blind[: len(whole.values)])


def _event(dip: Dip, signs: Floats, effort: RespiratoryEffort, rate_hz: float) -> Event:
    event_type, decisive = effort.classify(sample_slice(dip.onset_s, dip.end_s, rate_hz))
    notable = [name for name, least in _NOTABLE.items() if signs[SIGNS.index(name)] >= least]
    rule = "+".join(["dip", decisive, *(name.partition("_")[0] for name in notable)])
    return Event(dip.onset_s, round(dip.end_s - dip.onset_s, 1), event_type, 0, rule=rule)
