"""Apneas and hypopneas in a breathing waveform, from a camera, a belt or a mat.

A candidate is a dip of 10 s or more below the baseline of the two minutes before it (Takemura et
al. 2005). That alone trips on healthy sleepers, and the chest keeps moving in an obstructive
apnea, so no fixed depth separates events from the rest. Any of three rules can admit a dip:

sustained
    It stands out, over many breaths, from the sleeper's breath-to-breath variation.
abrupt
    It is deep, and ends at once in a recovery breath or a movement.
periodic
    It is one of five or more deep dips that follow one another at a steady pace.

The first two believe less where the breaths around it are unsteady, and more near other dips.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from somnocam.signals.breathing.breaths import Breaths, breath_depth, find_breaths, typical_period_s
from somnocam.signals.breathing.dips import MAX_EVENT_S, Dip, find_dips
from somnocam.signals.breathing.effort import Effort
from somnocam.signals.breathing.rates import ACCEPTED, per_hour
from somnocam.signals.spans import runs
from somnocam.types import Event, Floats, Signal

_TRAIN_S = 240
_EVEN_REPEATS = 4.5
_BUSY_NIGHT = 7, 14  # clear events an hour, over which the lesser dips gain belief


def find_apneas(
    breathing: Signal,
    *,
    regions: tuple[Signal, Signal] | None = None,
    floor: Signal | None = None,
    restarts_s: Sequence[float] = (),
    movements: Sequence[Event] = (),
    min_confidence: float = ACCEPTED,
) -> list[Event]:
    """Find and type respiratory events.

    Parameters
    ----------
    breathing
        Any waveform of breathing effort. An event never overlaps NaN, nor ends in it unless a
        movement is the cause.
    regions
        Chest and abdomen apart, in either order. Their phase marks obstruction.
    floor
        The depth under which the sensor can lose a breath. Confidence falls near it.
    restarts_s
        Times at which the waveform's scale changes. A new baseline starts at each.
    movements
        A movement ends an event as a recovery breath would.
    min_confidence
        Dips that are believed less are left out. Confidence is a score, not a calibrated
        probability.

    Notes
    -----
    Effort is not airflow: hypopneas in which the chest moves as usual are missed.
    """
    rate_hz, period_s = breathing.rate_hz, typical_period_s(breathing)
    edges = [round(time_s * rate_hz) - 1 for time_s in restarts_s]
    is_edge = np.isin(np.arange(len(breathing.values)), edges)
    breathing = replace(breathing, values=np.where(is_edge, np.nan, breathing.values))
    depth = breath_depth(breathing, period_s)
    if not np.any(depth.values > 0):
        return []
    least = 0.04 * np.nanpercentile(depth.values, 80) + 1e-6 * np.nanmax(depth.values)
    hidden = np.maximum(np.zeros(len(depth.values)) if floor is None else floor.values, least)
    # What the sensor may have lost is given back, so that a drop counts only as far as it is sure.
    depth = replace(depth, values=np.hypot(depth.values, hidden / 2))

    breaths = find_breaths(breathing, period_s, floor=floor)
    effort = Effort.of(breathing, regions, period_s)
    candidates = _best_of_overlapping(
        _Candidate.of(dip, _unsteadiness(breaths, dip.span, rate_hz, period_s), effort, hidden)
        for dip in find_dips(depth, period_s, restarts_s, movements)
    )
    beliefs = expit(np.array([candidate.log_odds for candidate in candidates]))
    trains = _train_support(
        np.array([each.dip.span.stop / rate_hz for each in candidates]), beliefs
    )
    repeats = _repeats([candidate.dip for candidate in candidates], rate_hz)
    night = _night_support(beliefs, np.isfinite(depth.values).sum() / rate_hz)
    events = (
        each.event(train, night, count, rate_hz)
        for each, train, count in zip(candidates, trains, repeats, strict=True)
    )
    return [event for event in events if event.confidence >= min_confidence]


@dataclass(frozen=True)
class _Candidate:
    """A dip with its type, and its log odds by the two rules that judge its shape."""

    dip: Dip
    type: str
    sign: str
    sustained: float
    abrupt: float

    @classmethod
    def of(cls, dip: Dip, unsteadiness: float, effort: Effort, floor: Floats) -> "_Candidate":
        event_type, sign = effort.classify(dip.span, dip.flank, float(np.median(floor[dip.span])))
        is_paradoxical = sign == "paradox"
        salience = dip.drop * np.sqrt(dip.breaths) / (dip.roughness + 0.02)  # a kind of t statistic
        # The weights are round numbers, chosen as docs/method.md describes.
        sustained = (
            4 * np.log(salience / 28)
            + 2 * max(dip.drop - 1.2, 0)
            - 2.5 * max(unsteadiness, 0)
            + is_paradoxical
        )
        abrupt = (
            5 * np.log(dip.drop)
            + 2.8 * dip.abruptness
            + dip.overshoot
            + np.log(dip.breaths)
            - dip.turmoil
            - 3 * unsteadiness
            + 3 * is_paradoxical
            - 5
        )
        return cls(dip, event_type, sign, float(sustained), float(abrupt))

    @property
    def log_odds(self) -> float:
        return max(self.sustained, self.abrupt)

    def event(self, train: float, night: float, repeats: int, rate_hz: float) -> Event:
        """A sustained dip needs company to be believed. An abrupt one can stand alone."""
        log_odds, rule = max(
            (self.sustained + train + night, "sustained"),
            (self.abrupt + max(train, 0) / 2, "abrupt"),
            (min(repeats - _EVEN_REPEATS, 1.5), "periodic"),
        )
        signs = {
            rule: True,
            self.sign: True,
            "movement": self.dip.ends_in_movement,
            "cycle": train > 0,
        }
        span = self.dip.span
        return Event(
            onset_s=span.start / rate_hz,
            duration_s=(span.stop - span.start) / rate_hz,
            type=self.type,
            confidence=float(expit(log_odds)),
            rule="+".join(name for name, holds in signs.items() if holds),
        )


def _unsteadiness(breaths: Breaths, span: slice, rate_hz: float, period_s: float) -> float:
    """How much the length of breaths varies in the minute on either side, as a log.

    It is 0 for quiet sleep, and higher in wake, where breathing dips for no reason.
    """
    start_s, stop_s, times_s = span.start / rate_hz, span.stop / rate_hz, breaths.times_s[1:]
    is_near = (times_s > start_s - 60) & (times_s < stop_s + 60)
    is_inside = (times_s > start_s) & (times_s < stop_s + period_s)
    (ends,) = np.nonzero(is_near & ~is_inside)
    changes = np.abs(np.log(breaths.intervals_s[ends + 1] / breaths.intervals_s[ends]))
    changes = changes[np.isfinite(changes)]
    if len(changes) == 0:
        return 0.5
    return float(np.log(np.clip(np.median(changes) + 0.03, 0.06, 0.5) / 0.1))


def _best_of_overlapping(candidates: Iterable[_Candidate]) -> list[_Candidate]:
    ranked = sorted(candidates, key=lambda candidate: -candidate.log_odds)
    taken, kept = np.zeros(max((each.dip.span.stop for each in ranked), default=0), bool), []
    for candidate in ranked:
        if not taken[candidate.dip.span].any():
            taken[candidate.dip.span] = True
            kept.append(candidate)
    return sorted(kept, key=lambda candidate: candidate.dip.span.start)


def _train_support(times_s: Floats, beliefs: Floats) -> Floats:
    """Log odds from the dips nearby: obstructive events recur every 30 to 90 s."""
    company = [
        beliefs @ np.maximum(1 - np.abs(times_s - time_s) / _TRAIN_S, 0) for time_s in times_s
    ]
    return 2 * np.log((np.array(company) - beliefs + 0.3) / 0.8)


def _repeats(dips: list[Dip], rate_hz: float) -> list[int]:
    """For each deep dip, how many such follow one another at a steady pace. 0 for other dips."""
    deep = [i for i, dip in enumerate(dips) if dip.drop > 1.1 and dip.breaths > 4]
    cycles_s = np.diff([dips[i].span.stop / rate_hz for i in deep])
    is_steady = (np.abs(np.diff(np.log(cycles_s))) < np.log(1.5)) & (cycles_s[1:] < MAX_EVENT_S)
    counts = [0] * len(dips)
    for run in runs(is_steady):
        members = deep[run.start : run.stop + 2]
        for index in members:
            counts[index] = max(counts[index], len(members))
    return counts


def _night_support(beliefs: Floats, seen_s: float) -> float:
    """Log odds from the whole night. Never negative: a quiet night must not hide its few events."""
    rate = per_hour(float(beliefs.sum()), max(seen_s, 1800))
    return float(2.5 * np.log(np.clip(rate, *_BUSY_NIGHT) / _BUSY_NIGHT[0]))
