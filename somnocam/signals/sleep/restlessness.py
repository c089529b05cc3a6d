"""Find periodic limb movements, long still periods and bed exits in a night's movements."""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.events import Event, Posture
from somnocam.signals.spans import find_runs

# AASM: a series is four or more limb movements of 0.5 to 10 s, whose onsets are 5 to 90 s apart.
_MIN_LIMB_S = 0.5
_MAX_LIMB_S = 10
_MIN_INTERVAL_S = 5
_MAX_INTERVAL_S = 90
_MIN_SERIES_LENGTH = 4
# Judgement: a limb movement this close to a respiratory event belongs to that event.
_AROUND_EVENT_S = 2, 10
AASM_AROUND_EVENT_S = 0.5, 0.5  # The same before and after an event, where a leg's EMG times it.
STILL_PERIOD_S = 35 * 60  # Aaronson et al. 1982
_MIN_BED_EXIT_S = 20  # Judgement


def periodic_limb_movements(
    movements: Sequence[Event],
    respiratory: Sequence[Event],
    around_event_s: tuple[float, float] = _AROUND_EVENT_S,
) -> list[Event]:
    """Return the limb movements that form periodic series, away from respiratory events.

    One that follows another within 5 s is a part of it. A body movement ends a series. Arms count
    as well as legs, and a camera misses small jerks under a duvet.
    """
    before_s, after_s = around_event_s
    event_starts_s = np.array([event.onset_s - before_s for event in respiratory])
    event_ends_s = np.array([event.end_s + after_s for event in respiratory])
    all_series: list[list[Event]] = [[]]
    for movement in movements:
        if movement.type != "limb_movement" or movement.duration_s > _MAX_LIMB_S:
            all_series.append([])
            continue
        series = all_series[-1]
        interval_s = movement.onset_s - series[-1].onset_s if series else np.inf
        if movement.duration_s < _MIN_LIMB_S or interval_s < _MIN_INTERVAL_S:
            continue
        if np.any((event_starts_s < movement.end_s) & (event_ends_s > movement.onset_s)):
            continue
        if interval_s > _MAX_INTERVAL_S:
            all_series.append([movement])
        else:
            series.append(movement)
    periodic = []
    for series in all_series:
        if len(series) >= _MIN_SERIES_LENGTH:
            periodic += series
    return periodic


def still_periods_s(undisturbed: Mask, rate_hz: float) -> list[tuple[float, float]]:
    """Return the onset and duration in seconds of each undisturbed period of over 35 min.

    Aaronson et al. (1982) found 86% of such periods to be non-REM sleep. They judged movement by
    time-lapse pictures, where we use detected movements.
    """
    periods = []
    for run in find_runs(undisturbed):
        duration_s = (run.stop - run.start) / rate_hz
        if duration_s > STILL_PERIOD_S:
            periods.append((run.start / rate_hz, duration_s))
    return periods


def count_bed_exits(postures: Sequence[Posture]) -> int:
    """Return how often the sleeper left the bed and came back."""
    exits = 0
    has_been_in_bed = False
    away_s = 0.0
    for period in postures:
        if period.posture == "empty":
            away_s += period.duration_s
        elif period.posture != "unknown":
            if has_been_in_bed and away_s >= _MIN_BED_EXIT_S:
                exits += 1
            has_been_in_bed = True
            away_s = 0
    return exits
