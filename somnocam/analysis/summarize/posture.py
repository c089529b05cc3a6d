"""Summarize posture, and the rate of respiratory events in each one."""

from collections.abc import Sequence

import numpy as np

from somnocam.analysis.findings import Detection
from somnocam.core.arrays import Indices, Mask
from somnocam.core.constants import RATE_HZ, SEVERITY_EDGES, STATES, UNKNOWN
from somnocam.core.events import Event, Posture, Span
from somnocam.core.schema.summary import BedSummary, PostureRates, PostureSummary
from somnocam.core.words import format_duration
from somnocam.signals.breathing.confidence import per_hour, per_hour_if_enough
from somnocam.signals.posture.sequence import (
    MIN_EACH_S,
    POSTURE_CODES,
    is_off_the_back,
    is_positional,
    posture_codes,
)
from somnocam.signals.spans import sample_slice

_IN_BED = ("supine", "left", "right", "prone", "sitting")
_OFF_THE_BACK = "off_the_back"
_KINDS = (*POSTURE_CODES, _OFF_THE_BACK)


def summarize_posture(
    detection: Detection, is_enough: bool, bed: BedSummary | None = None
) -> PostureSummary:
    """Without enough signal there are still postures, but no rates and no positional finding."""
    postures = detection.traces.postures
    time_s = _by_posture(posture_codes(postures, len(detection.usable), RATE_HZ), RATE_HZ)
    del time_s[_OFF_THE_BACK]
    return {
        "dominant": _dominant(time_s),
        "fractions": {
            name: round(time_s[name] / sum(time_s.values()), 4) for name in POSTURE_CODES
        },
        "time_s": time_s,
        "off_the_back_s": round(
            sum((p.duration_s for p in postures if is_off_the_back(p)), 0.0), 1
        ),
        "turns": len(detection.turns),
        **rates_by_posture(
            postures, detection.counted, detection.respiratory, is_enough, detection.candidates
        ),
        "states_s": {
            name: int(np.count_nonzero(detection.states.values == code))
            for code, name in enumerate(STATES, 1)
        },
        "bed": bed,
    }


def rates_by_posture(
    postures: Sequence[Posture],
    counted: Mask,
    respiratory: Sequence[Span],
    is_enough: bool,
    candidates: Sequence[Event] | None = None,
) -> PostureRates:
    """Count the events in each posture over the `counted` samples, and compare the postures.

    The rates come from the confidences of `candidates`. Without those, each event counts as one.
    An unknown posture that is surely not supine also counts as "non_supine".
    """
    codes = np.full(len(counted), -1)
    for part in postures:
        name = _OFF_THE_BACK if is_off_the_back(part) else part.posture
        codes[sample_slice(part.onset_s, part.end_s, RATE_HZ)] = _KINDS.index(name)
    counts = expected = _by_posture(_codes_at(codes, respiratory), 1)
    if candidates is not None:
        confidences = [candidate.confidence for candidate in candidates]
        expected = _by_posture(_codes_at(codes, candidates), 1, confidences)
    counted_s = _by_posture(codes[counted], RATE_HZ)
    members: dict[str, Sequence[str]] = {name: (name,) for name in _IN_BED} | {
        UNKNOWN: (UNKNOWN, _OFF_THE_BACK),
        "non_supine": (*_IN_BED[1:], _OFF_THE_BACK),
    }
    groups = {
        group: (sum(expected[name] for name in names), sum(counted_s[name] for name in names))
        for group, names in members.items()
    }
    positional = is_positional(groups["supine"], groups["non_supine"]) if is_enough else None
    if positional:  # the overall index also covers the time in an unknown posture
        positional = per_hour(sum(expected.values()), sum(counted_s.values())) >= SEVERITY_EDGES[0]
    return {
        "counted_s": {name: round(seconds, 1) for name, (_, seconds) in groups.items()},
        "event_counts": {
            group: int(sum(counts[name] for name in names)) for group, names in members.items()
        },
        "events_per_hour": {
            name: per_hour_if_enough(*group) if is_enough else None
            for name, group in groups.items()
        },
        "positional": positional,
        "positional_reason": _why_not(groups) if positional is None else None,
    }


def _codes_at(codes: Indices, events: Sequence[Span]) -> Indices:
    return codes[[min(round(event.onset_s * RATE_HZ), len(codes) - 1) for event in events]]


def _by_posture(
    codes: Indices, per: float, weights: Sequence[float] | None = None
) -> dict[str, float]:
    totals = np.bincount(codes + 1, weights, len(_KINDS) + 1)[1:]  # -1 stands for no posture
    return dict(zip(_KINDS, (totals / per).tolist(), strict=True))


def _dominant(time_s: dict[str, float]) -> str:
    """Return the longest posture in bed, which is unknown if most of the time in bed is."""
    known_s = sum(time_s[name] for name in _IN_BED)
    if known_s >= time_s[UNKNOWN] and known_s > 0:
        return max(_IN_BED, key=time_s.__getitem__)
    return "empty" if time_s["empty"] > time_s[UNKNOWN] else UNKNOWN


def _why_not(groups: dict[str, tuple[float, float]]) -> str:
    on_back, elsewhere = (format_duration(groups[name][1]) for name in ("supine", "non_supine"))
    return (
        f"There was {on_back} of usable sleep on the back and {elsewhere} in other postures, but "
        f"a comparison needs {format_duration(MIN_EACH_S)} of each."
    )
