"""From a guess for each quiet period to the postures and turns of a night."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import POSTURES, SEVERITY_EDGES, UNKNOWN
from somnocam.core.counting import EventIndex
from somnocam.core.events import Event, Posture
from somnocam.signals.markov import state_posteriors
from somnocam.signals.spans import sample_slice

POSTURE_CODES = (*POSTURES, UNKNOWN)
UNIFORM_PRIOR = np.full(len(POSTURES), 1 / len(POSTURES))

# Judgement: the confidence under which a posture is unknown.
MIN_POSTURE_CONFIDENCE = 0.5
# Judgement: the probability of supine under which an unknown posture is on a side or prone.
NOT_SUPINE = 0.15
# Cartwright 1984: positional sleep apnea has this many times the rate on the back.
_POSITIONAL_RATIO = 2
# Judgement: the time that this comparison needs, both on the back and off it.
MIN_EACH_S = 30 * 60
# Judgement: what is added to each likelihood ratio, so that no one still rules a posture out.
_LIKELIHOOD_FLOOR = 0.03
# Judgement: how far into a movement the posture on either side of it is assumed.
_REACH_S = 15.0

_ROUNDING_S = 0.01


class SmoothedPostures(NamedTuple):
    """Each quiet period's posture, its confidence, and the probability that a sleeper is supine."""

    names: list[str]
    confidences: Floats
    p_supine: Floats


def smooth_postures(
    probabilities: Floats, turn_chances: Floats, prior: Floats = UNIFORM_PRIOR
) -> SmoothedPostures:
    """Return each quiet period's posture, judged with its neighbours by a hidden Markov model.

    Parameters
    ----------
    probabilities
        Of each of `POSTURES` in each period, from its still alone: shape (periods, 6).
    turn_chances
        The chance that the posture changed between each period and the next: (periods - 1,).
    prior
        The probabilities that a still gets if it shows nothing.
    """
    after_staying = np.eye(len(POSTURES))
    after_turning = (1 - after_staying) * prior / (1 - prior[:, None])
    chances = np.reshape(turn_chances, (-1, 1, 1))
    transitions = (1 - chances) * after_staying + chances * after_turning
    log_likelihoods = np.log(probabilities / prior + _LIKELIHOOD_FLOOR)
    posteriors = state_posteriors(log_likelihoods, transitions, prior)

    likeliest = posteriors.argmax(axis=1)
    confidences = posteriors.max(axis=1)
    p_supine = _supine_if_in_bed(posteriors)
    p_supine_alone = _supine_if_in_bed(probabilities)
    # Stills of one posture are alike and so are their errors, so many are no surer than the best.
    for posture, group in groupby(range(len(likeliest)), lambda period: likeliest[period]):
        run = list(group)
        confidences[run] = np.minimum(confidences[run], probabilities[run, posture].max())
        p_supine[run] = np.clip(p_supine[run], p_supine_alone[run].min(), p_supine_alone[run].max())

    names = [
        POSTURES[posture] if confidence >= MIN_POSTURE_CONFIDENCE else UNKNOWN
        for posture, confidence in zip(likeliest, confidences, strict=True)
    ]
    return SmoothedPostures(names, confidences, p_supine)


def fill_timeline(
    periods: Sequence[Posture], filmed: Sequence[tuple[float, float]]
) -> list[Posture]:
    """Return postures that cover each `filmed` span, given as its start and end in seconds.

    The postures of the quiet periods reach into the movements beside them, what is left is
    unknown, and neighbours that are alike are joined.
    """
    groups: list[list[Posture]] = []
    for start_s, end_s in filmed:
        inside = [period for period in periods if start_s <= period.onset_s < end_s]
        for part in _cover_span(inside, start_s, end_s):
            if part.duration_s <= _ROUNDING_S:
                continue
            if groups and _carries_on(groups[-1][-1], part):
                groups[-1].append(part)
            else:
                groups.append([part])
    return [_join_postures(group) for group in groups]


def find_turns(postures: Sequence[Posture], movements: Sequence[Event]) -> list[Event]:
    """Return a "posture_change" at the largest movement between each two postures that differ.

    Leaving the bed and coming back are not turns.
    """
    known = [part for part in postures if part.posture != UNKNOWN]
    turns = []
    for before, after in pairwise(known):
        if before.posture == after.posture or "empty" in (before.posture, after.posture):
            continue
        start_s = before.end_s - 1
        end_s = after.onset_s + 1
        between = [each for each in movements if each.end_s > start_s and each.onset_s < end_s]
        if not between:
            continue
        largest = max(between, key=lambda movement: movement.size or 0)
        confidence = min(before.confidence or 0, after.confidence or 0)
        rule = f"{before.posture}_to_{after.posture}"
        turns.append(replace(largest, type="posture_change", confidence=confidence, rule=rule))
    return turns


def is_off_the_back(part: Posture) -> bool:
    """Return whether a posture is unknown, but is known not to be supine."""
    return part.posture == UNKNOWN and part.p_supine is not None and part.p_supine < NOT_SUPINE


def posture_codes(postures: Sequence[Posture], length: int, rate_hz: float) -> Indices:
    """Return each of `length` samples' index in `POSTURE_CODES`, or -1 where there is none."""
    codes = np.full(length, -1)
    for part in postures:
        codes[sample_slice(part.onset_s, part.end_s, rate_hz)] = POSTURE_CODES.index(part.posture)
    return codes


def is_positional(supine: tuple[float, float], rest: tuple[float, float]) -> bool | None:
    """Return whether events are at least twice as frequent on the back.

    Each argument is a count of events and the seconds they were counted over. None means too
    little time in one or the other. The ratio classifies people who have sleep apnea, so a night
    with under 5 events an hour overall is never positional.
    """
    supine_events, supine_s = supine
    other_events, other_s = rest
    if min(supine_s, other_s) < MIN_EACH_S:
        return None
    supine_rate = EventIndex(supine_events, supine_s).per_hour
    other_rate = EventIndex(other_events, other_s).per_hour
    overall_rate = EventIndex(supine_events + other_events, supine_s + other_s).per_hour
    return overall_rate >= SEVERITY_EDGES[0] and supine_rate >= _POSITIONAL_RATIO * other_rate


def _cover_span(periods: Sequence[Posture], start_s: float, end_s: float) -> Iterator[Posture]:
    """Yield each period, widened up to halfway to the next, and the unknown time around them."""
    limits_s = [(before.end_s + after.onset_s) / 2 for before, after in pairwise(periods)]
    limits_s.append(end_s)
    covered_s = start_s
    for period, limit_s in zip(periods, limits_s, strict=False):
        onset_s = max(covered_s, period.onset_s - _REACH_S)
        yield Posture(covered_s, onset_s - covered_s, UNKNOWN, None)
        covered_s = min(limit_s, period.end_s + _REACH_S)
        yield replace(period, onset_s=onset_s, duration_s=covered_s - onset_s)
    yield Posture(covered_s, end_s - covered_s, UNKNOWN, None)


def _carries_on(before: Posture, after: Posture) -> bool:
    """Return whether one posture follows another without a gap, and counts as the same."""
    is_same = before.posture == after.posture and is_off_the_back(before) == is_off_the_back(after)
    return is_same and after.onset_s - before.end_s < _ROUNDING_S


def _join_postures(parts: list[Posture]) -> Posture:
    """Return successive parts with the same posture as one, with their mean confidence."""
    onset_s = round(parts[0].onset_s, 2)
    end_s = round(parts[-1].end_s, 2)
    name = parts[0].posture
    confidence = None
    if name != UNKNOWN:
        confidence = _mean_over_time(parts, [part.confidence for part in parts])
    p_supine = None
    if name != "empty":
        p_supine = _mean_over_time(parts, [part.p_supine for part in parts])
    return Posture(onset_s, round(end_s - onset_s, 2), name, confidence, p_supine)


def _mean_over_time(parts: list[Posture], values: list[float | None]) -> float | None:
    """Return the mean of the values that are known, weighted by their parts' durations."""
    known_values = []
    durations_s = []
    for part, value in zip(parts, values, strict=True):
        if value is not None:
            known_values.append(value)
            durations_s.append(part.duration_s)
    if not known_values:
        return None
    return round(float(np.average(np.array(known_values, float), weights=durations_s)), 3)


def _supine_if_in_bed(probabilities: Floats) -> Floats:
    """Return each row's probability of supine, given that the bed is not empty."""
    p_in_bed = np.delete(probabilities, POSTURES.index("empty"), axis=1).sum(axis=1)
    return probabilities[:, POSTURES.index("supine")] / np.maximum(p_in_bed, 1e-12)
