"""Patterns in a night's movements."""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.events import Event, Posture
from somnocam.signals.spans import find_runs

_LIMB_S, _APART_S, _FEWEST = (0.5, 10), (5, 90), 4
_BESIDE_EVENT_S = 2, 10  # before its start, and after its end
STILL_PERIOD_S = 35 * 60
_SHORTEST_EXIT_S = 20


def periodic_limb_movements(
    movements: Sequence[Event], respiratory: Sequence[Event]
) -> list[Event]:
    """Series of four or more, of 0.5 to 10 s and 5 to 90 s apart, away from breathing events.

    One that comes sooner is part of the one before. A movement of the body ends a series.
    """
    starts_s = np.array([event.onset_s - _BESIDE_EVENT_S[0] for event in respiratory])
    ends_s = np.array([event.end_s + _BESIDE_EVENT_S[1] for event in respiratory])
    series: list[list[Event]] = [[]]
    for movement in movements:
        since_s = movement.onset_s - series[-1][-1].onset_s if series[-1] else np.inf
        if movement.type != "limb_movement" or movement.duration_s > _LIMB_S[1]:
            series.append([])
        elif movement.duration_s >= _LIMB_S[0] and since_s >= _APART_S[0]:
            if np.any((starts_s < movement.end_s) & (ends_s > movement.onset_s)):
                continue
            series += [[]] * (since_s > _APART_S[1])
            series[-1].append(movement)
    return [movement for each in series if len(each) >= _FEWEST for movement in each]


def still_periods_s(undisturbed: Mask, rate_hz: float) -> list[tuple[float, float]]:
    """The onset and length of each spell of over 35 min.

    Aaronson et al. (1982) found 86% of those without a major movement to be non-REM sleep.
    """
    spells = (
        (run.start / rate_hz, (run.stop - run.start) / rate_hz) for run in find_runs(undisturbed)
    )
    return [spell for spell in spells if spell[1] > STILL_PERIOD_S]


def count_bed_exits(postures: Sequence[Posture]) -> int:
    """How often the sleeper left the bed and came back."""
    exits, has_lain, away_s = 0, False, 0.0
    for part in postures:
        if part.posture == "empty":
            away_s += part.duration_s
        elif part.posture != "unknown":
            exits, has_lain, away_s = exits + (has_lain and away_s >= _SHORTEST_EXIT_S), True, 0
    return exits
