"""Desaturations and other measures of SpO2.

A fall is measured from the top before it, and not from a mean. The approximate entropy is that of
Hornero et al. 2007.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Signal
from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.events import Event
from somnocam.core.schema.psg import OximetrySummary
from somnocam.signals import entropy
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD, raise_confidence
from somnocam.signals.resample import resample_signal
from somnocam.signals.spans import block_means, bridge_gaps, find_runs

DOUBTFUL_ALONE = "doubtful_alone"
"""The sign of an event that would not be listed without its desaturation."""

# Judgement: the values in percent, and the step in one second, that blood can make.
_LOWEST = 50
_HIGHEST = 100.5
_LARGEST_STEP = 8

# Judgement: what makes a desaturation.
_LOOK_BACK_S = 120  # for the top before it
_SHORTEST_FALL_S = 4
_LEAST_RECOVERY = 1.5
_LONGEST_DROPOUT_S = 5

# Judgement: an event may have caused a desaturation if it began at least the first of these before
# the lowest point, and ended at most the second before it.
_SHORTEST_DELAY_S = 10
LUNG_TO_FINGER_S = 45
_CONFIRMING_LOG_ODDS = 1.5  # Judgement

# Judgement: three real nights without apnea have up to 7.8 falls of 3% an hour, 82 s under 90% and
# a mean of 95.5% or more. Seven patients have 16 falls an hour or more.
_FREQUENT_FALLS_OF_3 = 10
_LONG_UNDER_90_S = 600
_LOW_MEAN = 92
_SHORTEST_FOR_A_MEAN_S = 120

# Hornero et al. 2007: parts of 200 samples at 0.2 Hz, with a tolerance of 0.25 SD.
_ENTROPY_STEP_S = 5
_ENTROPY_PART = 200
_ENTROPY_TOLERANCE = 0.25


def clean_spo2(spo2: Signal) -> Signal:
    """Return percent once a second, with NaN for values and jumps that blood cannot make."""
    values = spo2.values.astype(np.result_type(spo2.values, np.float32))
    is_fraction = 0.5 < np.nanmax(values, initial=0) <= 1.01
    if is_fraction:
        values *= 100
    values[(values < _LOWEST) | (values > _HIGHEST)] = np.nan
    values = resample_signal(replace(spo2, values=values), 1).values.clip(None, 100)
    is_jump = np.abs(np.diff(values, prepend=np.nan)) > _LARGEST_STEP
    values[ndimage.maximum_filter1d(is_jump, 3)] = np.nan
    for run in find_runs(np.isfinite(values)):
        values[run] = ndimage.median_filter(values[run], 3, mode="nearest")
    return Signal(values, 1, "%")


def find_desaturations(spo2: Signal, least: float = 3) -> list[Event]:
    """Return the falls of `least` points or more from the top before them, which then recover.

    Each runs from that top to its lowest point, and its `size` is the fall. `spo2` is from
    `clean_spo2`.
    """
    events = []
    is_known = np.isfinite(spo2.values)
    for run in find_runs(bridge_gaps(is_known, _LONGEST_DROPOUT_S)):
        seconds = np.arange(run.start, run.stop)
        values = np.interp(seconds, seconds[is_known[run]], spo2.values[run][is_known[run]])
        # The tilt breaks ties, or each of two equal lows would stand out as much as one.
        tilted = -values - 1e-7 * seconds
        lows, plateaus = signal.find_peaks(tilted, prominence=_LEAST_RECOVERY, plateau_size=1)
        previous_lows = [0, *lows]
        for previous, low in zip(previous_lows, plateaus["left_edges"], strict=False):
            fall, length_s = _last_fall(values[max(previous, low - _LOOK_BACK_S) : low + 1])
            if fall >= least - 0.05 and length_s >= _SHORTEST_FALL_S:
                desaturation = Event(
                    onset_s=float(run.start + low - length_s),
                    duration_s=length_s,
                    type="desaturation",
                    confidence=1,
                    source="psg",
                    rule=f"fall_of_{least:g}",
                    size=round(fall, 1),
                )
                events.append(desaturation)
    return events


def is_oxygen_low(oxygen: OximetrySummary) -> bool:
    """Return whether oxygen was low for a long time, or on average."""
    has_low_mean = oxygen["mean"] < _LOW_MEAN and oxygen["valid_s"] >= _SHORTEST_FOR_A_MEAN_S
    return has_low_mean or oxygen["under_90_s"] >= _LONG_UNDER_90_S


def falls_often_by_3(oxygen: OximetrySummary) -> bool:
    """Return whether falls of 3% were more frequent than in a night without apnea."""
    return (oxygen["odi_3"] or 0) >= _FREQUENT_FALLS_OF_3


def is_oxygen_abnormal(oxygen: OximetrySummary) -> bool:
    """Return whether oxygen was low, or often fell by 3% or by 4%."""
    falls_often_by_4 = (oxygen["odi_4"] or 0) >= SEVERITY_EDGES[0]
    return is_oxygen_low(oxygen) or falls_often_by_3(oxygen) or falls_often_by_4


def confirm_by_desaturations(
    candidates: Sequence[Event], desaturations: Sequence[Event]
) -> list[Event]:
    """Return the candidates, each with more confidence if a desaturation follows it.

    None has less because no desaturation does.
    """
    events = list(candidates)
    confidences = [event.confidence for event in events]
    for index in match_desaturations(events, confidences, desaturations):
        signs = "desaturation"
        if events[index].confidence < LISTING_THRESHOLD:
            signs += f"+{DOUBTFUL_ALONE}"
        events[index] = raise_confidence(events[index], signs, _CONFIRMING_LOG_ODDS)
    return events


def match_desaturations(
    events: Sequence[Event], claims: Sequence[float], desaturations: Sequence[Event]
) -> set[int]:
    """Return the indices of the events that a desaturation follows.

    Each desaturation goes to one event before it: the one with the highest claim that has none yet.
    """
    onsets_s = np.array([event.onset_s for event in events])
    ends_s = np.array([event.end_s for event in events])
    matched: set[int] = set()
    for fall in desaturations:
        began_before = onsets_s < fall.end_s - _SHORTEST_DELAY_S
        ended_lately = ends_s > fall.end_s - LUNG_TO_FINGER_S
        fitting = np.flatnonzero(began_before & ended_lately).tolist()
        free = [index for index in fitting if index not in matched]
        if free:
            matched.add(max(free, key=lambda index: claims[index]))
    return matched


def approximate_entropy(spo2: Signal) -> float | None:
    """Return the mean approximate entropy (m = 2) of the parts of a night, or None without any."""
    values = block_means(spo2.values, _ENTROPY_STEP_S)
    values = values[np.isfinite(values)]
    parts = values[: len(values) // _ENTROPY_PART * _ENTROPY_PART].reshape(-1, _ENTROPY_PART)
    entropies = []
    for part in parts:
        tolerance = _ENTROPY_TOLERANCE * part.std()
        entropies.append(entropy.approximate_entropy(part, tolerance=tolerance))
    return float(np.mean(entropies)) if entropies else None


def _last_fall(values: Floats) -> tuple[float, int]:
    """Return how far the last value lies under the top, and the seconds since it left the top."""
    is_at_top = values >= values.max() - 0.25
    return float(values.max() - values[-1]), int(np.argmax(is_at_top[::-1]))
