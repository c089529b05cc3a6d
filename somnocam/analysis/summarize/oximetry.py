"""Summarize the SpO2 of a PSG or of a home oximeter."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from somnocam.analysis.findings import PlacedOximeter
from somnocam.core.arrays import Signal, rounded
from somnocam.core.clocks import Clock
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.core.counting import CountedTime, time_basis
from somnocam.core.night import Epoch
from somnocam.core.schema.breathing import TimeBasis
from somnocam.core.schema.psg import ODI_DEFINITION, OximeterSummary, OximetrySummary
from somnocam.signals.heart.desaturations import find_desaturations
from somnocam.signals.heart.oximetry import approximate_entropy
from somnocam.signals.resample import on_night_clock

ROUNDING_PERCENT = 0.05  # A reading may come out of an EDF as a little more or less.
_DENOMINATOR_WORDS: dict[TimeBasis, str] = {
    "sleep": "sleep with SpO2",
    "likely_sleep": "time with SpO2, less wake",
    "recording": "time with SpO2",
}


def summarize_oximetry(
    spo2: Signal, pulse: Signal | None, epochs: Sequence[Epoch], offset_s: int = 0
) -> OximetrySummary:
    """Return the oxygen desaturation index (ODI) and the levels of SpO2 and pulse, both at 1 Hz.

    The ODI leaves out the `epochs` that are not monitored. They begin `offset_s` into `spo2`.
    """
    values = spo2.values[np.isfinite(spo2.values)]
    rates_bpm = pulse.values[np.isfinite(pulse.values)].tolist() if pulse else []
    time = _time_with_spo2(spo2, epochs, offset_s)
    return {
        "odi_3": _desaturation_index(spo2, 3, time),
        "odi_4": _desaturation_index(spo2, 4, time),
        "definition": ODI_DEFINITION,
        "denominator_s": time.seconds,
        "denominator": _DENOMINATOR_WORDS[time.basis],
        "valid_s": len(values),
        "under_90_s": int(np.sum(values < 90 - ROUNDING_PERCENT)),
        "mean": round(float(values.mean()), 1),
        "lowest": round(float(values.min()), 1),
        "approximate_entropy": rounded(approximate_entropy(spo2), 3),
        "pulse_mean_bpm": round(fmean(rates_bpm), 1) if rates_bpm else None,
        "pulse_lowest_bpm": rounded(min(rates_bpm, default=None), 1),
        "pulse_highest_bpm": rounded(max(rates_bpm, default=None), 1),
    }


def summarize_oximeter(placed: PlacedOximeter, epochs: Sequence[Epoch]) -> OximeterSummary:
    """Return the section on a home oximeter.

    The whole file counts, so that a short video or a wrong clock cannot hide desaturations.
    """
    oximeter = placed.oximeter
    clock_error_s = None
    if placed.score is not None and oximeter.stated_offset_s is not None:
        clock_error_s = placed.offset_s - round(oximeter.stated_offset_s)
    return {
        "file": str(oximeter.files[0].absolute()),
        "files": [str(path.absolute()) for path in oximeter.files],
        "night": placed.night,
        "start": oximeter.start.isoformat() if oximeter.start else None,
        "duration_s": oximeter.spo2.duration_s,
        "offset_s": placed.offset_s,
        "matched": placed.score is not None,
        "match_score": rounded(placed.score, 1),
        "clock_error_s": clock_error_s,
        **summarize_oximetry(oximeter.spo2, oximeter.pulse, epochs, placed.offset_s),
    }


def _time_with_spo2(spo2: Signal, epochs: Sequence[Epoch], offset_s: int) -> CountedTime:
    """Return the time that counts, on the oximeter's clock. Time outside the night does count."""
    left_out = Signal(np.repeat([float(not epoch.is_monitored) for epoch in epochs], EPOCH_S), 1)
    is_staged = any(epoch.stage for epoch in epochs)
    is_left_out = on_night_clock(left_out, Clock(-offset_s), len(spo2.values)).values == 1
    return CountedTime.from_masks(
        np.repeat(np.isfinite(spo2.values), RATE_HZ),
        asleep=np.repeat(~is_left_out, RATE_HZ),
        basis=time_basis(epochs, "as_scored") if is_left_out.any() or is_staged else "recording",
    )


def _desaturation_index(spo2: Signal, percent: int, time: CountedTime) -> float | None:
    count = sum(time.is_in_sleep(fall) for fall in find_desaturations(spo2, percent))
    return time.index(count).reported
