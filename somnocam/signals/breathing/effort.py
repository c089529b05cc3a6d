"""Tell central, obstructive and mixed events apart by effort and phase (Takemura et al. 2005).

=================  =============  ==========================================================
Type               Sign           Meaning
=================  =============  ==========================================================
central_apnea      no_effort      Both regions are still, and the sensor could see effort
mixed_apnea        late_effort    The same at first, with effort in the last third
obstructive_apnea  paradox        The regions are 90 degrees or more out of phase
apnea              little_effort  Any effort is too weak for the sensor to be sure of
apnea              shallow        Under a quarter of a usual breath, and none of the above
hypopnea           shallow        Any other event
=================  =============  ==========================================================

The chest often keeps moving in an apnea, so the event scorer then judges the last kind again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from somnocam.core.arrays import Floats, Indices
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_band, breath_depth

# Judgement: these are shares of a usual breath.
NO_EFFORT = 0.12
VISIBLE_EFFORT = 1.5 * NO_EFFORT
_APNEA = 0.25
_FINE_FLOOR = 0.25  # With a higher floor, weak efforts look just like none.
_LEAST_FLOOR = 0.04
EFFORT_RETURNS = 2.5  # Judgement: in a mixed apnea, effort grows by this factor.
# Judgement: the correlation of chest and abdomen. Each region holds some of the other, so a lag
# looks smaller than it is.
_OUT_OF_PHASE = 0.0
_FLANK_BREATHS = 5  # Judgement


@dataclass(frozen=True)
class RespiratoryEffort:
    """What the chest and the abdomen did, sample by sample.

    Attributes
    ----------
    net
        The depth of their sum, which stands for the air moved.
    gross
        The mean of their own depths, which stays up when they work against each other.
    floor
        The depth under which the sensor can lose a breath.
    regions
        Their two waveforms, or None if the sensor has only one.
    period
        The length of a breath, in samples.
    typical
        The night's usual `net`.
    """

    net: Floats
    gross: Floats
    floor: Floats
    regions: tuple[Floats, Floats] | None
    period: int
    typical: float

    @classmethod
    def from_breathing(cls, breathing: Breathing, period_s: float) -> Self:
        """Measure the effort in a night whose breaths usually last `period_s`."""
        net = breath_depth(breathing.whole, period_s).values
        period = round(period_s * breathing.whole.rate_hz)
        typical = float(np.nanpercentile(net, 70))
        floor = np.zeros(len(net)) if breathing.floor is None else breathing.floor.values
        floor = np.fmax(floor, _LEAST_FLOOR * typical)
        if breathing.regions is None:
            return cls(net, net, floor, None, period, typical)
        upper, lower = breathing.regions
        gross = (breath_depth(upper, period_s).values + breath_depth(lower, period_s).values) / 2
        regions = (breath_band(upper, period_s), breath_band(lower, period_s))
        return cls(net, np.fmax(gross, net), floor, regions, period, typical)

    def classify(self, span: slice) -> tuple[str, str]:
        """Return the type of the event in a span of samples, and the sign that decided it."""
        margin = min(self.period // 2, (span.stop - span.start) // 4)
        core = np.arange(span.start + margin, min(span.stop - margin, len(self.net)))
        core = core[np.isfinite(self.net[core])]
        if len(core) < 3:  # Nearly all of it is in a gap.
            return "hypopnea", "shallow"
        # Beside deep recovery breaths, real efforts would look like none.
        usual = max(min(self._flank_depth(span), self.typical), 1e-300)
        thirds = np.array_split(self.gross[core] / usual, 3)
        early, middle, late = (float(np.median(third)) for third in thirds)
        strongest = max(early, middle, late)
        floor = float(np.median(self.floor[core])) / usual
        can_see_effort = floor <= _FINE_FLOOR
        visible = max(VISIBLE_EFFORT, floor)

        if strongest < NO_EFFORT and can_see_effort:
            return "central_apnea", "no_effort"
        if strongest < visible:
            return "apnea", "little_effort"
        effort_returns = late > max(EFFORT_RETURNS * early, visible)
        if early < NO_EFFORT and effort_returns and can_see_effort:
            return "mixed_apnea", "late_effort"
        if self._region_correlation(core) < _OUT_OF_PHASE:
            return "obstructive_apnea", "paradox"
        if np.median(self.net[core]) < _APNEA * usual:
            return "apnea", "shallow"
        return "hypopnea", "shallow"

    def _flank_depth(self, span: slice) -> float:
        """Return the depth of the fuller breaths on the shallower side, or infinity without any."""
        reach = _FLANK_BREATHS * self.period
        before = self.net[max(span.start - reach, 0) : span.start]
        after = self.net[span.stop : span.stop + reach]
        depths = []
        for side in (before, after):
            known = side[np.isfinite(side)]
            if len(known) > self.period:
                depths.append(float(np.percentile(known, 80)))
        return min(depths, default=np.inf)

    def _region_correlation(self, core: Indices) -> float:
        """Return the correlation of chest and abdomen at some samples, or NaN without both."""
        if self.regions is None:
            return np.nan
        upper = self.regions[0][core]
        lower = self.regions[1][core]
        return float(upper @ lower / (np.linalg.norm(upper) * np.linalg.norm(lower) + 1e-12))
