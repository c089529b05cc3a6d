"""Tell central, obstructive and mixed events apart by effort and phase (Takemura et al. 2005)."""

from dataclasses import dataclass

import numpy as np

from somnocam.signals.breathing.breaths import breath_band, breath_depth
from somnocam.types import Floats, Signal

# As shares of a usual breath:
_STILL = 0.12
_APNEA = 0.25
_FINE_FLOOR = 0.25
# The correlation of chest and abdomen. Each region holds some of the other, so a lag looks smaller.
_OUT_OF_PHASE = 0.0


@dataclass(frozen=True)
class Effort:
    """What the chest and the abdomen did, sample by sample.

    `net` is the depth of their sum, which stands for the air moved. `gross` is the mean of
    their own depths, which stays up when they work against each other.
    """

    net: Floats
    gross: Floats
    regions: tuple[Floats, Floats] | None
    period: int
    typical: float

    @classmethod
    def of(
        cls, breathing: Signal, regions: tuple[Signal, Signal] | None, period_s: float
    ) -> "Effort":
        net, period = breath_depth(breathing, period_s).values, round(period_s * breathing.rate_hz)
        typical = float(np.nanpercentile(net, 70))
        if regions is None:
            return cls(net, net, None, period, typical)
        gross = sum(breath_depth(region, period_s).values for region in regions) / 2
        upper, lower = (breath_band(region, period_s) for region in regions)
        return cls(net, np.fmax(gross, net), (upper, lower), period, typical)

    def classify(self, span: slice, flank: float, floor: float) -> tuple[str, str]:
        """The type of the event in `span`, and the sign that decided it.

        `flank` is the depth of the breaths on either side, and `floor` the depth under which
        the sensor can lose a breath.
        """
        margin = min(self.period // 2, (span.stop - span.start) // 4)
        core = slice(span.start + margin, span.stop - margin)
        # Beside deep recovery breaths, real efforts would look like none.
        usual = min(flank, self.typical)
        gross, floor = self.gross[core] / usual, floor / usual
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

    def _correlation(self, span: slice) -> float:
        if self.regions is None:
            return np.nan
        upper, lower = (region[span] for region in self.regions)
        return float(upper @ lower / (np.linalg.norm(upper) * np.linalg.norm(lower) + 1e-12))
