"""Tell whether a sleeper is the one who wore the night's PSG or oximeter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somnocam.analysis.measurements import OximeterTrace
from somnocam.core.arrays import Signal
from somnocam.core.counting import CountedTime
from somnocam.models.events import EventScorer
from somnocam.signals.breathing.candidates import find_candidates
from somnocam.signals.breathing.sync import find_clock
from somnocam.signals.heart.oximeter_clock import match_oximeter
from somnocam.vision.sources.bedroom import FollowedSleeper


@dataclass(frozen=True)
class WornSensors:
    """A PSG's breathing waveforms and a home oximeter, of which either may be missing."""

    belts: Sequence[Signal]
    oximeter: OximeterTrace | None
    scorer: EventScorer

    def match(self, sleeper: FollowedSleeper) -> bool:
        """Return whether a belt follows a sleeper's breaths, or else the SpO2 their events."""
        breathing = sleeper.breathing
        if self.belts:
            matches = (find_clock(breathing.whole, belt) for belt in self.belts)
            return any(match is not None and match.is_good for match in matches)
        if self.oximeter is None:
            return False
        dips = find_candidates(breathing, sleeper.activity.movements)
        time = CountedTime.from_masks(np.isfinite(breathing.whole.values), blind=dips.blind)
        events = self.scorer.score_dips(dips, time)
        stated_s = self.oximeter.stated_offset_s or 0
        return match_oximeter(events, self.oximeter.spo2, stated_s) is not None
