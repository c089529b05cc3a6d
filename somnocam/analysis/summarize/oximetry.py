"""Summarize the SpO2 of a PSG or of a home oximeter."""

from collections.abc import Sequence

import numpy as np

from somnocam.analysis.findings import PlacedOximeter
from somnocam.core.arrays import Signal, rounded
from somnocam.core.clocks import Clock
from somnocam.core.constants import EPOCH_S
from somnocam.core.night import Epoch
from somnocam.core.schema.summary import OximeterSummary, OximetrySummary
from somnocam.signals.breathing.confidence import per_hour_if_enough
from somnocam.signals.heart.oximetry import approximate_entropy, find_desaturations


def summarize_oximetry(spo2: Signal, epochs: Sequence[Epoch], offset_s: int = 0) -> OximetrySummary:
    """The ODI leaves out the `epochs` that do not count. They begin `offset_s` into `spo2`."""
    known = np.isfinite(spo2.values)
    wake = Signal(np.repeat([float(not epoch.counts) for epoch in epochs], EPOCH_S), 1)
    awake = Clock(-offset_s).cut(wake, len(known)).values == 1
    values, asleep_s = spo2.values[known], float(np.sum(known & ~awake))

    def index(least: int) -> float | None:
        middles = [int((fall.onset_s + fall.end_s) / 2) for fall in find_desaturations(spo2, least)]
        return per_hour_if_enough(int(np.sum(~awake[middles])), asleep_s)

    return {
        "odi_3": index(3),
        "odi_4": index(4),
        "denominator_s": asleep_s,
        "denominator": _denominator(epochs),
        "valid_s": len(values),
        "under_90_s": int(np.sum(values < 89.95)),
        "mean": round(float(values.mean()), 1),
        "lowest": round(float(values.min()), 1),
        "approximate_entropy": rounded(approximate_entropy(spo2), 3),
    }


def _denominator(epochs: Sequence[Epoch]) -> str:
    if any(epoch.stage for epoch in epochs):
        return "sleep with SpO2"
    return "time with SpO2" + ", less wake" * any(epoch.is_awake for epoch in epochs)


def summarize_oximeter(placed: PlacedOximeter, epochs: Sequence[Epoch]) -> OximeterSummary:
    """The whole file counts, so that a short video or a wrong clock cannot hide desaturations."""
    oximeter, stated_s = placed.oximeter, placed.oximeter.stated_offset_s
    is_compared = placed.score is not None and stated_s is not None
    return {
        "file": str(oximeter.path.absolute()),
        "night": placed.night,
        "start": oximeter.start.isoformat() if oximeter.start else None,
        "duration_s": oximeter.spo2.duration_s,
        "offset_s": placed.offset_s,
        "matched": placed.score is not None,
        "match_score": rounded(placed.score, 1),
        "clock_error_s": placed.offset_s - round(stated_s or 0) if is_compared else None,
        **summarize_oximetry(oximeter.spo2, epochs, placed.offset_s),
    }
