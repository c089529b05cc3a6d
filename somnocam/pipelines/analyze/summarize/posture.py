"""Summarize posture, and the rate of respiratory events in each one."""

from collections.abc import Sequence

import numpy as np

from somnocam.pipelines.analyze.findings import Detection
from somnocam.schema.summary import BedSummary, PostureRates, PostureSummary
from somnocam.signals.breathing.rates import per_hour_if_enough
from somnocam.signals.posture.sequence import CODES, MIN_EACH_S, is_positional, posture_codes
from somnocam.types import RATE_HZ, STATES, UNKNOWN, Indices, Mask, Span
from somnocam.words import spoken

_IN_BED = ("supine", "left", "right", "prone", "sitting")


def summarize_posture(
    detection: Detection, is_enough: bool, bed: BedSummary | None = None
) -> PostureSummary:
    """Without enough signal there are still postures, but no rates and no positional finding."""
    codes = posture_codes(detection.traces.postures, len(detection.usable), RATE_HZ)
    time_s = _by_posture(codes, RATE_HZ)
    return {
        "dominant": _dominant(time_s),
        "fractions": {name: round(time_s[name] / sum(time_s.values()), 4) for name in CODES},
        "time_s": time_s,
        "turns": len(detection.turns),
        **rates_by_posture(codes, detection.counted, detection.respiratory, is_enough),
        "states_s": {
            name: int(np.count_nonzero(detection.states.values == code))
            for code, name in enumerate(STATES, 1)
        },
        "bed": bed,
    }


def rates_by_posture(
    codes: Indices, counted: Mask, respiratory: Sequence[Span], is_enough: bool
) -> PostureRates:
    """Count the events in each posture over the `counted` samples, and compare the postures."""
    onsets = [min(round(event.onset_s * RATE_HZ), len(codes) - 1) for event in respiratory]
    counts, counted_s = _by_posture(codes[onsets], 1), _by_posture(codes[counted], RATE_HZ)

    def pooled(names: Sequence[str]) -> tuple[int, float]:
        return int(sum(counts[name] for name in names)), sum(counted_s[name] for name in names)

    groups = {name: pooled([name]) for name in (*_IN_BED, UNKNOWN)}
    groups["non_supine"] = pooled(_IN_BED[1:])
    positional = is_positional(groups["supine"], groups["non_supine"]) if is_enough else None
    return {
        "counted_s": {name: round(seconds, 1) for name, (_, seconds) in groups.items()},
        "event_counts": {name: count for name, (count, _) in groups.items()},
        "events_per_hour": {
            name: per_hour_if_enough(*group) if is_enough else None
            for name, group in groups.items()
        },
        "positional": positional,
        "positional_reason": _why_not(groups) if positional is None else None,
    }


def _by_posture(codes: Indices, per: float) -> dict[str, float]:
    return {name: int(np.sum(codes == code)) / per for code, name in enumerate(CODES)}


def _dominant(time_s: dict[str, float]) -> str:
    """Return the longest posture in bed, which is unknown if most of the time in bed is."""
    known_s = sum(time_s[name] for name in _IN_BED)
    if known_s >= time_s[UNKNOWN] and known_s > 0:
        return max(_IN_BED, key=time_s.__getitem__)
    return "empty" if time_s["empty"] > time_s[UNKNOWN] else UNKNOWN


def _why_not(groups: dict[str, tuple[int, float]]) -> str:
    on_back, elsewhere = (spoken(groups[name][1]) for name in ("supine", "non_supine"))
    return (
        f"There was {on_back} of usable sleep on the back and {elsewhere} in other postures; "
        f"a comparison needs {spoken(MIN_EACH_S)} of each."
    )
