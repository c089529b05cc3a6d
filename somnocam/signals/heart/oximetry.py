"""Desaturations and other measures of SpO2."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Signal
from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.events import Event
from somnocam.core.schema.summary import OximetrySummary
from somnocam.signals import entropy
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD, raise_confidence
from somnocam.signals.resample import resample_signal
from somnocam.signals.spans import block_means, bridge_gaps, find_runs

POSSIBLE = 50, 100.5
DOUBTFUL_ALONE = "doubtful_alone"
_LOOK_BACK_S, _SHORTEST_S = 120, 4
LUNG_TO_FINGER_S = 45
_CONFIRMED = 1.5  # log odds

# These three limits are judgement. Three real nights without apnea have up to 7.8 falls of 3% an
# hour, 82 s under 90% and a mean of 95.5% or more. Seven patients have 16 falls an hour or more.
_FREQUENT_FALLS_OF_3 = 10
_LONG_UNDER_90_S = 600
_LOW_MEAN = 92
_SHORTEST_FOR_A_MEAN_S = 120


def clean_spo2(spo2: Signal) -> Signal:
    """Percent once a second, with NaN for values and jumps that blood cannot make."""
    values = spo2.values.astype(np.result_type(spo2.values, np.float32))
    values *= 100 if 0.5 < np.nanmax(values, initial=0) <= 1.01 else 1
    values[(values < POSSIBLE[0]) | (values > POSSIBLE[1])] = np.nan
    values = resample_signal(replace(spo2, values=values), 1).values.clip(None, 100)
    values[ndimage.maximum_filter1d(np.abs(np.diff(values, prepend=np.nan)) > 8, 3)] = np.nan
    for run in find_runs(np.isfinite(values)):
        values[run] = ndimage.median_filter(values[run], 3, mode="nearest")
    return Signal(values, 1, "%")


def find_desaturations(spo2: Signal, least: float = 3) -> list[Event]:
    """Falls of `least` points or more from the top before them, which then recover.

    Each runs from that top to its lowest point, and `size` is the fall. `spo2` is `clean_spo2`.
    """
    events, known = [], np.isfinite(spo2.values)
    for run in find_runs(bridge_gaps(known, 5)):
        seconds = np.arange(run.start, run.stop)
        values = np.interp(seconds, seconds[known[run]], spo2.values[run][known[run]])
        # The tilt breaks ties, or each of two equal lows would stand out as much as one.
        lows, about = signal.find_peaks(-values - 1e-7 * seconds, prominence=1.5, plateau_size=1)
        for before, low in zip([0, *lows], about["left_edges"], strict=False):
            window = values[max(before, low - _LOOK_BACK_S) : low + 1]
            length = int(np.argmax(window[::-1] >= window.max() - 0.25))
            if (fall := float(window.max() - window[-1])) >= least - 0.05 and length >= _SHORTEST_S:
                onset_s, rule = float(run.start + low - length), f"fall_of_{least:g}"
                events.append(
                    Event(onset_s, length, "desaturation", 1, "psg", rule, round(fall, 1))
                )
    return events


def is_oxygen_low(oxygen: OximetrySummary) -> bool:
    """Return whether oxygen was low for a long time, or on average."""
    has_low_mean = oxygen["mean"] < _LOW_MEAN and oxygen["valid_s"] >= _SHORTEST_FOR_A_MEAN_S
    return has_low_mean or oxygen["under_90_s"] >= _LONG_UNDER_90_S


def falls_often_by_3(oxygen: OximetrySummary) -> bool:
    return (oxygen["odi_3"] or 0) >= _FREQUENT_FALLS_OF_3


def is_oxygen_abnormal(oxygen: OximetrySummary) -> bool:
    """Return whether oxygen was low, or often fell by 3% or by 4%."""
    falls_often_by_4 = (oxygen["odi_4"] or 0) >= SEVERITY_EDGES[0]
    return is_oxygen_low(oxygen) or falls_often_by_3(oxygen) or falls_often_by_4


def confirm_by_desaturations(
    candidates: Sequence[Event], desaturations: Sequence[Event]
) -> list[Event]:
    """Believe an event more if a desaturation follows it, and never less if none does."""
    events = list(candidates)
    for index in match_desaturations(events, [event.confidence for event in events], desaturations):
        signs = "desaturation" + f"+{DOUBTFUL_ALONE}" * (
            events[index].confidence < LISTING_THRESHOLD
        )
        events[index] = raise_confidence(events[index], signs, _CONFIRMED)
    return events


def match_desaturations(
    events: Sequence[Event], claims: Sequence[float], desaturations: Sequence[Event]
) -> set[int]:
    """Give each desaturation to the event before it with the best claim. Return their indices."""
    onsets_s, ends_s = np.reshape([(event.onset_s, event.end_s) for event in events], (-1, 2)).T
    chosen = set[int]()
    for fall in desaturations:
        fits = (onsets_s < fall.end_s - 10) & (ends_s > fall.end_s - LUNG_TO_FINGER_S)
        if free := [index for index in np.flatnonzero(fits).tolist() if index not in chosen]:
            chosen.add(max(free, key=claims.__getitem__))
    return chosen


def approximate_entropy(spo2: Signal) -> float | None:
    """The mean over parts of 200 samples at 0.2 Hz, with m = 2 and r = 0.25 SD."""
    values = block_means(spo2.values, 5)
    values = values[np.isfinite(values)]
    parts = values[: len(values) // 200 * 200].reshape(-1, 200)
    entropies = [entropy.approximate_entropy(part, tolerance=0.25 * part.std()) for part in parts]
    return float(np.mean(entropies)) if entropies else None
