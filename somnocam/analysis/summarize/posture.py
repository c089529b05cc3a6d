"""Summarize posture, and the rate of respiratory events in each one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from somnocam.analysis.findings import Detection
from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ, SEVERITY_EDGES, STATES, UNKNOWN
from somnocam.core.counting import EventIndex
from somnocam.core.events import Event, Posture, Span
from somnocam.core.schema.summary import BedSummary, PostureRates, PostureSummary
from somnocam.core.words import format_duration
from somnocam.signals.posture.sequence import (
    MIN_EACH_S,
    POSTURE_CODES,
    is_off_the_back,
    is_positional,
    posture_codes,
)
from somnocam.signals.spans import sample_slice

_IN_BED = ("supine", "left", "right", "prone", "sitting")
_OFF_THE_BACK = "off_the_back"  # an unknown posture that is surely not supine
_KINDS = (*POSTURE_CODES, _OFF_THE_BACK)
# The kinds of time behind each rate that is reported.
_GROUPS = {
    "supine": ["supine"],
    "left": ["left"],
    "right": ["right"],
    "prone": ["prone"],
    "sitting": ["sitting"],
    UNKNOWN: [UNKNOWN, _OFF_THE_BACK],
    "non_supine": ["left", "right", "prone", "sitting", _OFF_THE_BACK],
}


def summarize_posture(
    detection: Detection, is_enough: bool, bed: BedSummary | None = None
) -> PostureSummary:
    """Return the time in each posture, and the events in it.

    Without enough signal there are still postures, but no rates and no positional finding.
    """
    postures = detection.traces.postures
    time_s = _seconds_by_kind(posture_codes(postures, len(detection.usable), RATE_HZ))
    del time_s[_OFF_THE_BACK]
    total_s = sum(time_s.values())
    off_the_back_s = sum(part.duration_s for part in postures if is_off_the_back(part))
    counted = detection.time.weights if detection.rule == "estimated" else detection.time.mask
    rates = rates_by_posture(
        postures, counted, detection.respiratory, is_enough, detection.counted_events
    )
    states_s = {}
    for code, name in enumerate(STATES, 1):
        states_s[name] = int(np.count_nonzero(detection.states.values == code))
    return {
        "dominant": _dominant_posture(time_s),
        "fractions": {name: round(time_s[name] / total_s, 4) for name in POSTURE_CODES},
        "time_s": time_s,
        "off_the_back_s": round(float(off_the_back_s), 1),
        "turns": len(detection.turns),
        **rates,
        "states_s": states_s,
        "bed": bed,
    }


def rates_by_posture(
    postures: Sequence[Posture],
    counted: Floats | Mask,
    respiratory: Sequence[Span],
    is_enough: bool,
    candidates: Sequence[Event] | None = None,
) -> PostureRates:
    """Count the events in each posture over the `counted` samples, and compare the postures.

    `counted` holds each sample's weight. An event belongs to the posture in which it begins. The
    rates come from the confidences of `candidates`. Without those, each event counts as one. An
    unknown posture that is surely not supine also counts as "non_supine". Where `postures` overlap,
    the later in the list is taken.
    """
    codes = np.full(len(counted), -1)
    for part in postures:
        kind = _OFF_THE_BACK if is_off_the_back(part) else part.posture
        codes[sample_slice(part.onset_s, part.end_s, RATE_HZ)] = _KINDS.index(kind)
    counted_s = _seconds_by_kind(codes, counted)
    listed = _totals_by_kind(_codes_at_onsets(codes, respiratory))
    expected = listed
    if candidates is not None:
        confidences = [candidate.confidence for candidate in candidates]
        expected = _totals_by_kind(_codes_at_onsets(codes, candidates), confidences)

    def index_over(kinds: Sequence[str]) -> EventIndex:
        count = sum(expected[kind] for kind in kinds)
        return EventIndex(count, sum(counted_s[kind] for kind in kinds))

    indices = {}
    event_counts = {}
    for group, kinds in _GROUPS.items():
        indices[group] = index_over(kinds)
        event_counts[group] = int(sum(listed[kind] for kind in kinds))

    supine = indices["supine"]
    elsewhere = indices["non_supine"]
    positional = None
    if is_enough:
        positional = is_positional(
            (supine.count, supine.seconds), (elsewhere.count, elsewhere.seconds)
        )
    if positional:  # The overall index also covers the time in an unknown posture.
        positional = index_over(_KINDS).per_hour >= SEVERITY_EDGES[0]
    return {
        "counted_s": {group: round(index.seconds, 1) for group, index in indices.items()},
        "event_counts": event_counts,
        "events_per_hour": {
            group: index.reported if is_enough else None for group, index in indices.items()
        },
        "positional": positional,
        "positional_reason": _why_not_compared(supine, elsewhere) if positional is None else None,
    }


def _codes_at_onsets(codes: Indices, events: Sequence[Span]) -> Indices:
    onsets = [min(round(event.onset_s * RATE_HZ), len(codes) - 1) for event in events]
    return codes[onsets]


def _totals_by_kind(codes: Indices, weights: ArrayLike | None = None) -> dict[str, float]:
    """Count the codes of each of `_KINDS`, or sum their weights. -1 stands for no posture."""
    totals = np.bincount(codes + 1, weights, len(_KINDS) + 1)[1:]
    return dict(zip(_KINDS, totals.tolist(), strict=True))


def _seconds_by_kind(codes: Indices, weights: ArrayLike | None = None) -> dict[str, float]:
    return {kind: count / RATE_HZ for kind, count in _totals_by_kind(codes, weights).items()}


def _dominant_posture(time_s: dict[str, float]) -> str:
    """Return the longest posture in bed, which is unknown if most of the time in bed is."""
    known_s = sum(time_s[name] for name in _IN_BED)
    if known_s >= time_s[UNKNOWN] and known_s > 0:
        return max(_IN_BED, key=lambda name: time_s[name])
    return "empty" if time_s["empty"] > time_s[UNKNOWN] else UNKNOWN


def _why_not_compared(supine: EventIndex, elsewhere: EventIndex) -> str:
    return (
        f"There was {format_duration(supine.seconds)} of usable sleep on the back and "
        f"{format_duration(elsewhere.seconds)} in other postures, but a comparison needs "
        f"{format_duration(MIN_EACH_S)} of each."
    )
