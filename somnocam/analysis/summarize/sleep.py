"""Summarize sleep: its length, its stages, its restlessness and its quality."""

from collections.abc import Sequence

import numpy as np

from somnocam.analysis.findings import Detection, Findings
from somnocam.core.constants import EPOCH_S, LIGHTS_ON, POSTURES, RATE_HZ
from somnocam.core.events import Event
from somnocam.core.schema.summary import PostureSummary, SleepMeasures, SleepSummary, SleepTime
from somnocam.signals.breathing.confidence import expected, per_hour
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.actigraphy import sleep_measures
from somnocam.signals.sleep.hypnogram import staged_sleep
from somnocam.signals.sleep.restlessness import (
    count_bed_exits,
    periodic_limb_movements,
    still_periods_s,
)
from somnocam.signals.spans import bridge_gaps, spans_to_mask

_UNKNOWN = SleepMeasures(
    total_sleep_s=None, efficiency=None, onset_latency_s=None, waso_s=None, awakenings=None
)


def summarize_sleep(
    findings: Findings, posture: PostureSummary | None, is_enough: bool
) -> SleepSummary:
    """A hypnogram gives the sleep time by itself. Movement gives it only with enough breathing."""
    detection = findings.detection
    epochs, by_movement = detection.epochs, is_enough and detection.traces.activity is not None
    sees_exits = by_movement and detection.source == "video"
    parts = None
    if is_enough and (phases := [epoch.phase for epoch in epochs if epoch.phase]):
        share = phases.count("non_rem") / len(phases)
        count = round(expected(detection.candidates))
        parts = quality.quality_parts(share, count, _dominant_share(posture))
    return {
        **_main_measures(findings, by_movement),
        "bed_exits": count_bed_exits(detection.traces.postures) if sees_exits else None,
        "periodic_limb_movements_per_hour": _limb_rate(detection) if by_movement else None,
        "still_spells": _still_spells(detection) if by_movement else None,
        "sadeh": _measures([epoch.sadeh for epoch in epochs]) if by_movement else None,
        "quality": quality.quality_score(parts) if parts else None,
        "quality_parts": parts,
        "phases_by": findings.phases_by,
    }


def _main_measures(findings: Findings, by_movement: bool) -> SleepTime:
    epochs, scoring = findings.detection.epochs, findings.measurements.scoring
    spans, whole = scoring.spans if scoring else [], None
    if findings.hypnogram == "stager":
        spans = [*spans, *(Event(e.onset_s, EPOCH_S, e.stage) for e in epochs if e.stage)]
    elif findings.hypnogram:
        whole = staged_sleep(spans)
    own = staged_sleep(spans, 0, findings.measurements.timeline.duration_s)
    if own and own["recording_s"] - own["unscored_s"] >= quality.FEWEST_EPOCHS * EPOCH_S:
        is_cut = whole and whole["recording_s"] >= own["recording_s"] + 2 * EPOCH_S
        whole = whole if is_cut else None
        return {**own, "source": findings.hypnogram, "definition": "aasm", "whole_study": whole}
    states = [None if e.left_out == LIGHTS_ON else e.sleep_wake for e in epochs]
    return {
        **(_measures(states) if by_movement else _UNKNOWN),
        "source": "cole_kripke" if by_movement else None,
        "definition": "movement" if by_movement else None,
        "recording_s": None,
        "rem_latency_s": None,
        "unscored_s": None,
        "stages_s": own["stages_s"] if own else None,
        "whole_study": whole,
    }


def _measures(states: Sequence[str | None]) -> SleepMeasures:
    return sleep_measures(*(np.equal(np.array(states, object), s) for s in ("sleep", "wake")))


def _limb_rate(detection: Detection) -> float:
    """Periodic movements can make an epoch look awake, so they are counted over all usable time."""
    periodic = periodic_limb_movements(detection.traces.movements, detection.listed)
    seen = sum(bool(detection.usable[round(movement.onset_s * RATE_HZ)]) for movement in periodic)
    return round(per_hour(seen, detection.usable_s), 1)


def _still_spells(detection: Detection) -> list[tuple[float, float]]:
    major = (each for each in detection.traces.movements if each.type == "body_movement")
    moving = spans_to_mask(major, len(detection.usable), RATE_HZ)
    return still_periods_s(bridge_gaps(detection.counted, 60 * RATE_HZ) & ~moving, RATE_HZ)


def _dominant_share(posture: PostureSummary | None) -> float | None:
    """Return the main posture's share of the counted sleep whose posture is known."""
    if not posture or posture["dominant"] not in POSTURES[:-1]:
        return None
    times_s = [posture["counted_s"][name] for name in POSTURES[:-1]]
    return max(times_s) / sum(times_s) if any(times_s) else None
