"""Correct an oximeter's clock by matching its desaturations to the night's respiratory events.

The fall of SpO2 is correlated with the candidates, each weighted by the root of its confidence.
Both series are whitened first, or a regular run of apneas would fit equally well one cycle away.
Drift is not followed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Signal
from somnocam.core.events import Event
from somnocam.core.schema.psg import OximeterNight, OximeterSummary
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.signals.heart.oximetry import is_oxygen_abnormal, is_oxygen_low
from somnocam.signals.moving import moving_mean
from somnocam.signals.spans import sample_slice

# Judgement: all of these.
_LUNG_TO_FINGER_S = 16  # SpO2 falls this long after breathing does, give or take 10 s.
# A match must stand so many standard deviations above chance, near the stated time and far from it.
_NEAR_S = 600
_LEAST_SCORE_NEAR = 4.0
_LEAST_SCORE_FAR = 5.5
# It must also lead by this factor over every offset that is not at the same place.
_LEAST_LEAD = 1.1
_SAME_PLACE_S = 20
_SEGMENT_S = 256  # of the spectrum that whitens, and the shortest series that is matched
_SAME_NIGHT_S = 4 * 3600  # A file may end this long before a recording, or begin so long after it.


class OximeterMatch(NamedTuple):
    """The oximeter's time at the night's start, and how far the fit stands out from chance."""

    offset_s: float
    score: float


def match_oximeter(
    candidates: Sequence[Event], spo2: Signal, stated_s: float
) -> OximeterMatch | None:
    """Find the offset at which SpO2 falls during the candidates, or None if none is convincing.

    Every offset is tried, since a clock may be in another zone. One that is far from the offset
    that the clocks state needs more evidence. `spo2` has one sample a second.
    """
    last_end_s = max((event.end_s for event in candidates), default=0)
    shallow = np.zeros(int(last_end_s) + 30)
    for event in candidates:
        shallow[sample_slice(event.onset_s, event.end_s, 1)] = np.sqrt(event.confidence)
    if min(len(shallow), np.isfinite(spo2.values).sum()) < _SEGMENT_S:
        return None
    events = _whiten(shallow)
    falls = _whiten(-np.gradient(moving_mean(spo2.values, 2)))
    if not (events.any() and falls.any()):
        return None
    # The variance that chance would give, by Bartlett's formula, over the time that both share.
    shared = signal.correlate(falls**2, events**2).clip(0)
    variance = (shared + 0.05 * shared.max()) * (_autocorrelation(events) @ _autocorrelation(falls))
    scores = signal.correlate(falls, events) / np.sqrt(variance)
    offsets_s = signal.correlation_lags(len(falls), len(events)) - _LUNG_TO_FINGER_S
    is_near = np.abs(offsets_s - stated_s) <= _NEAR_S
    margins = scores / np.where(is_near, _LEAST_SCORE_NEAR, _LEAST_SCORE_FAR)
    best = int(margins.argmax())
    # In a regular run of apneas, the place one cycle away fits nearly as well.
    runner_up = margins[np.abs(offsets_s - offsets_s[best]) > _SAME_PLACE_S].max()
    if margins[best] < max(1, _LEAST_LEAD * runner_up):
        return None
    return OximeterMatch(float(offsets_s[best]), float(scores[best]))


def which_night_of_oximeter(
    *, is_matched: bool, is_dated: bool, offset_s: float, file_s: float, night_s: float
) -> OximeterNight:
    """Tell whether an oximeter's file is of this night, by its signal or else by its date.

    `is_dated` says that both the file and the night have a date, and `offset_s` is the file's
    time at the night's start. A time of day alone would fit every night.
    """
    if is_matched:
        return "this"
    if not is_dated:
        return "unknown"
    apart_s = max(offset_s - file_s, -offset_s - night_s)
    return "this" if apart_s <= _SAME_NIGHT_S else "another"


def oximeter_warnings(oximeter: OximeterSummary) -> list[CodedMessage]:
    """Return the warning for a file that could not be matched to the breathing."""
    if oximeter["matched"]:
        return []
    if oximeter["night"] == "unknown" and is_oxygen_abnormal(oximeter):
        finding = f"{oximeter['odi_3'] or 0:.0f} falls of 3% or more an hour"
        if is_oxygen_low(oximeter):
            finding = f"low oxygen, with a mean of {oximeter['mean']:.0f}%"
        message = (
            f"The oximeter's file shows {finding}. It is not weighed, because neither a date nor "
            "its signal ties it to this night. Export it with its dates, and give the date and "
            "time at which the recording began if they are not known (--start)."
        )
        return [(WarningCode.OXIMETER_UNDATED, message)]
    outcomes = {
        "this": "Its stated times are kept. This is usual in a night with few events.",
        "another": "Its stated times lie outside this night, so it is not weighed. Check the "
        "file, and the time at which the recording began (--start).",
        "unknown": "One of the two has no date, so it is not weighed.",
    }
    message = "The oximeter's clock could not be matched to the breathing events."
    return [(WarningCode.OXIMETER_UNMATCHED, f"{message} {outcomes[oximeter['night']]}")]


def _whiten(values: Floats) -> Floats:
    """Return a series at 1 Hz evened out over time and over frequency, with 0 for missing time.

    Neither a few deep events nor one steady cycle can then decide a match.
    """
    known = np.isfinite(values)
    values = np.nan_to_num(values - moving_mean(values, 60))
    if np.abs(values).max() < 1e-9:
        return np.zeros(len(values))
    power = ndimage.gaussian_filter1d(values**2, 60)
    values = values / np.sqrt(power + power.mean())
    at_hz, spectrum = signal.welch(values, nperseg=_SEGMENT_S)
    frequencies = np.fft.rfftfreq(len(values))
    gain = np.exp(-((10 * frequencies) ** 2))
    gain /= np.sqrt(np.interp(frequencies, at_hz, spectrum + 0.02 * spectrum.max()))
    filtered = np.fft.irfft(gain * np.fft.rfft(values), len(values))
    return known * filtered


def _autocorrelation(values: Floats) -> Floats:
    """Return the autocorrelation at each lag of under `_SEGMENT_S`, on both sides."""
    zero_lag = len(values) - 1
    near_lags = slice(zero_lag - _SEGMENT_S + 1, zero_lag + _SEGMENT_S)
    return signal.correlate(values, values)[near_lags] / (values @ values)
