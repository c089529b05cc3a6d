"""From a guess for each quiet spell to the postures and turns of a night."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from somnocam.signals.markov import posteriors
from somnocam.signals.spans import samples
from somnocam.types import POSTURES, SEVERITY_EDGES, UNKNOWN, Event, Floats, Indices, Posture

SURE = 0.5  # the confidence under which a posture is unknown
CODES = (*POSTURES, UNKNOWN)
MIN_EACH_S = 30 * 60
_DOUBT = 0.005  # no one still rules a posture out
_REACH_S = 15.0  # how far into a movement the posture on either side of it is assumed


def settle(probabilities: Floats, turn_chances: Floats) -> tuple[list[str], Floats]:
    """Each spell's posture and confidence, given its neighbours.

    Parameters
    ----------
    probabilities
        Of each posture in each spell, from its still alone: shape (n, 6).
    turn_chances
        The chance that the posture changed between each spell and the next: shape (n - 1,).
    """
    stays, chances = np.eye(len(POSTURES)), np.reshape(turn_chances, (-1, 1, 1))
    transitions = (1 - chances) * stays + chances * (1 - stays) / (len(POSTURES) - 1)
    beliefs = posteriors(np.log(probabilities + _DOUBT), transitions)
    best, confidences = beliefs.argmax(axis=1), beliefs.max(axis=1)
    # Stills of one posture are alike and so are their errors: many are no surer than the best.
    for posture, group in groupby(range(len(best)), best.__getitem__):
        run = list(group)
        confidences[run] = np.minimum(confidences[run], probabilities[run, posture].max())
    names = [
        POSTURES[i] if sure else UNKNOWN for i, sure in zip(best, confidences >= SURE, strict=True)
    ]
    return names, confidences


def fill(spells: Sequence[Posture], filmed: Sequence[tuple[float, float]]) -> list[Posture]:
    """Cover all the `filmed` time: spells reach into the movements beside them, and join up."""
    parts = []
    for start_s, end_s in filmed:
        inside = [spell for spell in spells if start_s <= spell.onset_s < end_s]
        middles_s = [(before.end_s + after.onset_s) / 2 for before, after in pairwise(inside)]
        done_s = start_s
        for spell, limit_s in zip(inside, [*middles_s, end_s], strict=False):
            onset_s = max(done_s, spell.onset_s - _REACH_S)
            parts.append(Posture(done_s, onset_s - done_s, UNKNOWN, None))
            done_s = min(limit_s, spell.end_s + _REACH_S)
            parts.append(Posture(onset_s, done_s - onset_s, spell.posture, spell.confidence))
        parts.append(Posture(done_s, end_s - done_s, UNKNOWN, None))

    groups: list[list[Posture]] = []
    for part in (part for part in parts if part.duration_s > 0.01):
        last = groups[-1][-1] if groups else None
        if last and last.posture == part.posture and part.onset_s - last.end_s < 0.01:
            groups[-1].append(part)
        else:
            groups.append([part])
    return [_joined(group) for group in groups]


def find_turns(postures: Sequence[Posture], movements: Sequence[Event]) -> list[Event]:
    """A "posture_change" at the largest movement between each two postures that differ.

    Leaving the bed and coming back are not turns.
    """
    turns = []
    for before, after in pairwise(part for part in postures if part.posture != UNKNOWN):
        if before.posture == after.posture or "empty" in (before.posture, after.posture):
            continue
        start_s, end_s = before.end_s - 1, after.onset_s + 1
        between = [each for each in movements if each.end_s > start_s and each.onset_s < end_s]
        if movement := max(between, key=lambda each: each.size or 0, default=None):
            confidence = min(before.confidence or 0, after.confidence or 0)
            rule = f"{before.posture}_to_{after.posture}"
            turns.append(replace(movement, type="posture_change", confidence=confidence, rule=rule))
    return turns


def posture_codes(postures: Sequence[Posture], length: int, rate_hz: float) -> Indices:
    """Each sample's index in `CODES`, or -1 where there are no pictures."""
    codes = np.full(length, -1)
    for part in postures:
        codes[samples(part.onset_s, part.end_s, rate_hz)] = CODES.index(part.posture)
    return codes


def is_positional(supine: tuple[float, float], rest: tuple[float, float]) -> bool | None:
    """Whether events are at least twice as frequent on the back.

    Each argument is a count of events and the seconds they were counted over. None means too
    little time in one or the other. The ratio classifies people who have sleep apnea, so a night
    with under 5 events an hour overall is never positional.
    """
    if min(supine[1], rest[1]) < MIN_EACH_S:
        return None
    on_back, elsewhere = (3600 * count / time_s for count, time_s in (supine, rest))
    overall = 3600 * (supine[0] + rest[0]) / (supine[1] + rest[1])
    return overall >= SEVERITY_EDGES[0] and on_back >= 2 * elsewhere


def _joined(parts: list[Posture]) -> Posture:
    onset_s, end_s = round(parts[0].onset_s, 2), round(parts[-1].end_s, 2)
    confidence = None
    if parts[0].posture != UNKNOWN:
        each = np.array([(part.confidence, part.duration_s) for part in parts], float)
        confidence = round(float(np.average(each[:, 0], weights=each[:, 1])), 3)
    return Posture(onset_s, round(end_s - onset_s, 2), parts[0].posture, confidence)
