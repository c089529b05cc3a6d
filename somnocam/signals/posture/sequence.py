"""From a guess for each quiet spell to the postures and turns of a night."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import POSTURES, SEVERITY_EDGES, UNKNOWN
from somnocam.core.events import Event, Posture
from somnocam.signals.markov import state_posteriors
from somnocam.signals.spans import sample_slice

MIN_POSTURE_CONFIDENCE = 0.5  # the confidence under which a posture is unknown
NOT_SUPINE = 0.15  # the probability of supine under which an unknown posture is some other one
UNIFORM_PRIOR = np.full(len(POSTURES), 1 / len(POSTURES))
POSTURE_CODES = (*POSTURES, UNKNOWN)
MIN_EACH_S = 30 * 60
_DOUBT = 0.03  # no one still rules a posture out
_REACH_S = 15.0  # how far into a movement the posture on either side of it is assumed


class SmoothedPostures(NamedTuple):
    """Each spell's posture, its confidence, and the probability that a sleeper is supine."""

    names: list[str]
    confidences: Floats
    p_supine: Floats


def smooth_postures(
    probabilities: Floats, turn_chances: Floats, usual: Floats = UNIFORM_PRIOR
) -> SmoothedPostures:
    """Judge each spell together with its neighbours.

    Parameters
    ----------
    probabilities
        Of each posture in each spell, from its still alone: shape (n, 6).
    turn_chances
        The chance that the posture changed between each spell and the next: shape (n - 1,).
    usual
        The probabilities of a still that shows nothing.
    """
    stays, chances = np.eye(len(POSTURES)), np.reshape(turn_chances, (-1, 1, 1))
    turns = (1 - stays) * usual / (1 - usual[:, None])
    evidence = np.log(probabilities / usual + _DOUBT)
    beliefs = state_posteriors(evidence, (1 - chances) * stays + chances * turns, usual)
    best, confidences = beliefs.argmax(axis=1), beliefs.max(axis=1)
    p_supine, alone = _supine_if_in_bed(beliefs), _supine_if_in_bed(probabilities)
    # Stills of one posture are alike and so are their errors: many are no surer than the best.
    for posture, group in groupby(range(len(best)), best.__getitem__):
        run = list(group)
        confidences[run] = np.minimum(confidences[run], probabilities[run, posture].max())
        p_supine[run] = np.clip(p_supine[run], alone[run].min(), alone[run].max())
    names = [
        POSTURES[i] if sure else UNKNOWN
        for i, sure in zip(best, confidences >= MIN_POSTURE_CONFIDENCE, strict=True)
    ]
    return SmoothedPostures(names, confidences, p_supine)


def fill_timeline(
    spells: Sequence[Posture], filmed: Sequence[tuple[float, float]]
) -> list[Posture]:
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
            parts.append(replace(spell, onset_s=onset_s, duration_s=done_s - onset_s))
        parts.append(Posture(done_s, end_s - done_s, UNKNOWN, None))

    groups: list[list[Posture]] = []
    for part in (part for part in parts if part.duration_s > 0.01):
        last = groups[-1][-1] if groups else None
        if last and _kind(last) == _kind(part) and part.onset_s - last.end_s < 0.01:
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


def is_off_the_back(part: Posture) -> bool:
    """Whether a posture is unknown, but is known not to be supine."""
    return part.posture == UNKNOWN and part.p_supine is not None and part.p_supine < NOT_SUPINE


def posture_codes(postures: Sequence[Posture], length: int, rate_hz: float) -> Indices:
    """Each sample's index in `POSTURE_CODES`, or -1 where there are no pictures."""
    codes = np.full(length, -1)
    for part in postures:
        codes[sample_slice(part.onset_s, part.end_s, rate_hz)] = POSTURE_CODES.index(part.posture)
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
    name = parts[0].posture
    confidence = None if name == UNKNOWN else _mean(parts, [part.confidence for part in parts])
    p_supine = None if name == "empty" else _mean(parts, [part.p_supine for part in parts])
    return Posture(onset_s, round(end_s - onset_s, 2), name, confidence, p_supine)


def _kind(part: Posture) -> tuple[str, bool]:
    return part.posture, is_off_the_back(part)


def _supine_if_in_bed(probabilities: Floats) -> Floats:
    in_bed = np.delete(probabilities, POSTURES.index("empty"), axis=1).sum(axis=1)
    return probabilities[:, POSTURES.index("supine")] / np.maximum(in_bed, 1e-12)


def _mean(parts: list[Posture], values: list[float | None]) -> float | None:
    known = np.array(
        [(v, p.duration_s) for v, p in zip(values, parts, strict=True) if v is not None]
    )
    return round(float(np.average(known[:, 0], weights=known[:, 1])), 3) if len(known) else None
