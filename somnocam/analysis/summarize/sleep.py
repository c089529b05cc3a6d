"""Summarize sleep: its length, its stages, its restlessness and its quality."""

from collections.abc import Sequence

import numpy as np

from somnocam.analysis.findings import Detection, Findings
from somnocam.analysis.summarize.contents import listed_respiratory_events
from somnocam.core.constants import EPOCH_S, LIGHTS_ON, POSTURES, RATE_HZ
from somnocam.core.counting import CountedTime
from somnocam.core.events import Event
from somnocam.core.schema.summary import (
    PostureSummary,
    QualityParts,
    SleepMeasures,
    SleepSummary,
    SleepTime,
)
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.actigraphy import sleep_measures
from somnocam.signals.sleep.hypnogram import staged_sleep
from somnocam.signals.sleep.restlessness import (
    count_bed_exits,
    periodic_limb_movements,
    still_periods_s,
)
from somnocam.signals.spans import bridge_gaps, spans_to_mask

_BRIDGED_S = 60  # Judgement: this much time that does not count does not end a still period.
_IN_BED = POSTURES[:-1]
_NO_MEASURES = SleepMeasures(
    total_sleep_s=None, efficiency=None, onset_latency_s=None, waso_s=None, awakenings=None
)


def summarize_sleep(
    findings: Findings, posture: PostureSummary | None, is_enough: bool
) -> SleepSummary:
    """Return the section on sleep.

    A hypnogram gives the sleep time by itself. The estimate gives it only with enough breathing,
    and with a sensor that feels movement, since breathing alone tells too little.
    """
    detection = findings.detection
    by_movement = is_enough and detection.traces.activity is not None
    sees_exits = by_movement and detection.source == "video"
    sadeh_states = [epoch.sadeh for epoch in detection.epochs]
    parts = _quality_parts(detection, posture) if is_enough else None
    return {
        **_sleep_time(findings, by_movement),
        "bed_exits": count_bed_exits(detection.traces.postures) if sees_exits else None,
        "periodic_limb_movements_per_hour": _limb_movement_rate(detection) if by_movement else None,
        "still_spells": _still_periods(detection) if by_movement else None,
        "sadeh": measure_sleep_states(sadeh_states) if by_movement else None,
        "quality": quality.quality_score(parts) if parts else None,
        "quality_parts": parts,
        "phases_by": findings.phases_by,
    }


def _sleep_time(findings: Findings, by_movement: bool) -> SleepTime:
    """Return the main measures, by the hypnogram if it stages enough, and else by movement."""
    epochs = findings.detection.epochs
    scoring = findings.measurements.scoring
    spans = list(scoring.spans) if scoring else []
    whole_study = None
    if findings.hypnogram == "stager":
        spans += [Event(epoch.onset_s, EPOCH_S, epoch.stage) for epoch in epochs if epoch.stage]
    elif findings.hypnogram:
        whole_study = staged_sleep(spans)

    staged = staged_sleep(spans, 0, findings.measurements.timeline.duration_s)
    if staged and staged["recording_s"] - staged["unscored_s"] >= quality.FEWEST_EPOCHS * EPOCH_S:
        is_longer = (
            whole_study and whole_study["recording_s"] >= staged["recording_s"] + 2 * EPOCH_S
        )
        return {
            **staged,
            "source": findings.hypnogram,
            "definition": "aasm",
            "whole_study": whole_study if is_longer else None,
        }

    states = [None if epoch.left_out == LIGHTS_ON else epoch.sleep_wake for epoch in epochs]
    measures = measure_sleep_states(states) if by_movement else _NO_MEASURES
    return {
        **measures,
        "source": "estimate" if by_movement else None,
        "definition": "movement" if by_movement else None,
        "recording_s": None,
        "rem_latency_s": None,
        "unscored_s": None,
        "stages_s": staged["stages_s"] if staged else None,
        "whole_study": whole_study,
    }


def measure_sleep_states(states: Sequence[str | None]) -> SleepMeasures:
    """Return the sleep measures of epochs that are each "sleep", "wake" or None."""
    asleep = np.array([state == "sleep" for state in states], bool)
    awake = np.array([state == "wake" for state in states], bool)
    return sleep_measures(asleep, awake)


def _limb_movement_rate(detection: Detection) -> float | None:
    """Return the periodic limb movements an hour.

    They can make an epoch look awake, so they are counted over all the usable time.
    """
    time = CountedTime.from_masks(detection.usable)
    respiratory = listed_respiratory_events(detection)
    periodic = periodic_limb_movements(detection.traces.movements, respiratory)
    count = sum(time.contains_onset(movement) for movement in periodic)
    return time.index(count).reported


def _still_periods(detection: Detection) -> list[tuple[float, float]]:
    """Return the long periods of sleep without a body movement."""
    movements = [each for each in detection.traces.movements if each.type == "body_movement"]
    moving = spans_to_mask(movements, len(detection.usable), RATE_HZ)
    asleep = bridge_gaps(detection.time.mask, _BRIDGED_S * RATE_HZ)
    return still_periods_s(asleep & ~moving, RATE_HZ)


def _quality_parts(detection: Detection, posture: PostureSummary | None) -> QualityParts | None:
    phases = [epoch.phase for epoch in detection.epochs if epoch.phase]
    if not phases:
        return None
    non_rem_share = phases.count("non_rem") / len(phases)
    event_count = round(detection.index.count)
    return quality.quality_parts(non_rem_share, event_count, _dominant_share(posture))


def _dominant_share(posture: PostureSummary | None) -> float | None:
    """Return the main posture's share of the counted sleep whose posture is known."""
    if not posture or posture["dominant"] not in _IN_BED:
        return None
    times_s = [posture["counted_s"][name] for name in _IN_BED]
    return max(times_s) / sum(times_s) if any(times_s) else None
