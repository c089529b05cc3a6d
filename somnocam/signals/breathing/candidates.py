"""Candidates for apneas and hypopneas in a breathing waveform, from a camera, belts or a mat.

A candidate is a dip in the depth of breathing (after Takemura et al. 2005). Healthy sleepers have
dozens an hour, and the chest keeps moving in an obstructive apnea, so no fixed depth separates the
events from the rest. Each candidate therefore comes with signs, which a model weighs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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

# Judgement: an event's rule holds each of these words if the sign reaches the value.
_NOTABLE_SIGNS = {
    "recovery": ("recovery", 0.3),
    "movement": ("movement", 1),
    "cycle": ("cycle_regularity", 0.4),
}


@dataclass(frozen=True)
class MeasuredDips:
    """A night's dips with their signs, before any has a confidence.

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

    def sign(self, name: str) -> Floats:
        """Return one of `SIGNS` for each event."""
        return self.signs[:, SIGNS.index(name)]


def find_candidates(breathing: Breathing, movements: Sequence[Event] = ()) -> MeasuredDips:
    """Find, type and describe the dips in a waveform with a whole number of samples a second.

    A dip may span a gap of a few seconds, but no longer gap, no movement and no restart. It needs
    deeper breaths or a movement on both sides.

    Notes
    -----
    Effort is not airflow: hypopneas in which the chest moves as usual are missed.
    """
    waveform = breathing.whole
    period_s = typical_period_s(waveform)
    depth = log_depth(breathing, period_s)
    stretches = list(find_stretches(depth, breathing.restarts_s, movements))
    dips = []
    for stretch in stretches:
        dips += find_dips(stretch, period_s)
    signs = measure_signs(dips, stretches, breathing, period_s)

    events = []
    if dips:
        effort = RespiratoryEffort.from_breathing(breathing, period_s)
        for dip, own_signs in zip(dips, signs, strict=True):
            events.append(_dip_to_event(dip, own_signs, effort, waveform.rate_hz))
    blind = np.repeat(blind_seconds(stretches, len(depth)), round(waveform.rate_hz))
    return MeasuredDips(events, signs, blind[: len(waveform.values)])


def with_type(dip: Event, event_type: str, decisive_sign: str) -> Event:
    """Return a dip with another type, and with the sign that decided it in its rule."""
    signs = dip.rule.split("+")
    signs[1] = decisive_sign
    return replace(dip, type=event_type, rule="+".join(signs))


def _dip_to_event(dip: Dip, signs: Floats, effort: RespiratoryEffort, rate_hz: float) -> Event:
    """Return a dip with its type. Its rule is "dip", the sign of its type, and any notable ones."""
    event_type, decisive_sign = effort.classify(sample_slice(dip.onset_s, dip.end_s, rate_hz))
    words = ["dip", decisive_sign]
    for word, (sign, least) in _NOTABLE_SIGNS.items():
        if signs[SIGNS.index(sign)] >= least:
            words.append(word)
    duration_s = round(dip.end_s - dip.onset_s, 1)
    return Event(dip.onset_s, duration_s, event_type, confidence=0, rule="+".join(words))
