"""Tell central, obstructive and mixed events apart by effort and phase (Takemura et al. 2005)."""

from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats, Indices
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import breath_band, breath_depth

# As shares of a usual breath:
_STILL = 0.12
_APNEA = 0.25
_FINE_FLOOR = 0.25
# The correlation of chest and abdomen. Each region holds some of the other, so a lag looks smaller.
_OUT_OF_PHASE = 0.0


@dataclass(frozen=True)
class RespiratoryEffort:
    """What the chest and the abdomen did, sample by sample.

    `net` is the depth of their sum, which stands for the air moved. `gross` is the mean of
    their own depths, which stays up when they work against each other. `floor` is the depth
    under which the sensor can lose a breath.
    """

    net: Floats
    gross: Floats
    floor: Floats
    regions: tuple[Floats, Floats] | None
    period: int
    typical: float

    @classmethod
    def of(cls, breathing: Breathing, period_s: float) -> "RespiratoryEffort":
        net = breath_depth(breathing.whole, period_s).values
        period, typical = round(period_s * breathing.whole.rate_hz), np.nanpercentile(net, 70)
        floor = np.zeros(len(net)) if breathing.floor is None else breathing.floor.values
        floor = np.fmax(floor, 0.04 * typical)
        if breathing.regions is None:
            return cls(net, net, floor, None, period, float(typical))
        gross = sum(breath_depth(region, period_s).values for region in breathing.regions) / 2
        upper, lower = (breath_band(region, period_s) for region in breathing.regions)
        return cls(net, np.fmax(gross, net), floor, (upper, lower), period, float(typical))

    def classify(self, span: slice) -> tuple[str, str]:
        """Return the type of the event in `span`, and the sign that decided it."""
        margin = min(self.period // 2, (span.stop - span.start) // 4)
        core = np.arange(span.start + margin, min(span.stop - margin, len(self.net)))
        if len(core := core[np.isfinite(self.net[core])]) < 3:  # nearly all of it is in a gap
            return "hypopnea", "shallow"
        # Beside deep recovery breaths, real efforts would look like none.
        usual = max(min(self._flank(span), self.typical), 1e-300)
        gross, floor = self.gross[core] / usual, float(np.median(self.floor[core])) / usual
        early, middle, late = (float(np.median(third)) for third in np.array_split(gross, 3))
        # Weak efforts that the sensor could have lost look just like none.
        can_see_effort, visible = floor <= _FINE_FLOOR, max(1.5 * _STILL, floor)
        if max(early, middle, late) < _STILL and can_see_effort:
            return "central_apnea", "no_effort"
        if max(early, middle, late) < visible:
            return "apnea", "little_effort"
        if early < _STILL and late > max(2.5 * early, visible) and can_see_effort:
            return "mixed_apnea", "late_effort"
        if self._correlation(core) < _OUT_OF_PHASE:
            return "obstructive_apnea", "paradox"
        return "apnea" if np.median(self.net[core]) < _APNEA * usual else "hypopnea", "shallow"

    def _flank(self, span: slice) -> float:
        """The depth of the fuller breaths on the shallower side, where there are any."""
        reach = 5 * self.period
        sides = self.net[max(span.start - reach, 0) : span.start], self.net[span.stop :][:reach]
        known = (side[np.isfinite(side)] for side in sides)
        depths = [float(np.percentile(side, 80)) for side in known if len(side) > self.period]
        return min(depths, default=np.inf)

    def _correlation(self, core: Indices) -> float:
        if self.regions is None:
            return np.nan
        upper, lower = (region[core] for region in self.regions)
        return float(upper @ lower / (np.linalg.norm(upper) * np.linalg.norm(lower) + 1e-12))
