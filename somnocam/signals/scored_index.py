"""The apnea-hypopnea index of a technician's scoring."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from somnocam.core.constants import (
    LIGHTS_OFF,
    LIGHTS_ON,
    POSTURES,
    RESPIRATORY_TYPES,
    STAGES,
    UNSCORED,
)
from somnocam.core.events import Event
from somnocam.core.schema.summary import ScoringSummary
from somnocam.signals.breathing.confidence import per_hour_if_enough
from somnocam.signals.sleep.hypnogram import lights_off_on_s, select_events_in_sleep, staged_sleep


def has_breathing_events(spans: Sequence[Event]) -> bool:
    """Whether breathing was scored. Stages or arousals alone do not show that there were none."""
    types = {span.type for span in spans}
    others = {*STAGES, *POSTURES, LIGHTS_OFF, LIGHTS_ON, "arousal"}
    return bool(types & {*RESPIRATORY_TYPES, "desaturation"} or not types & others)


def lacks_stages_at_events(spans: Sequence[Event]) -> bool:
    """Return whether most respiratory events lie in holes of the hypnogram.

    That happens when a stage has a name that is not known. The events in the rest of the sleep
    would then give an index that is far too low.
    """
    stages = [span for span in spans if span.type in (*STAGES, UNSCORED)]
    if not stages:
        return False
    first_s = min(stage.onset_s for stage in stages)
    last_s = max(stage.end_s for stage in stages)
    events = [event for event in _respiratory(spans) if first_s <= event.onset_s < last_s]
    staged = select_events_in_sleep(events, [replace(stage, type="N2") for stage in stages])
    return len(staged) < len(events) / 2


def index_per_sleep(spans: Sequence[Event]) -> ScoringSummary | None:
    """Count the events per hour of scored sleep, if both were scored."""
    sleep = staged_sleep(spans)
    if not sleep or not has_breathing_events(spans) or lacks_stages_at_events(spans):
        return None
    return _index(
        len(select_events_in_sleep(_respiratory(spans), spans)),
        sleep["total_sleep_s"] or 0,
        "sleep",
    )


def index_per_recording(spans: Sequence[Event], duration_s: float) -> ScoringSummary | None:
    """Count any events per hour of recording time, which can only understate the index.

    If they all lie in a part that was staged, only that part is taken to have been scored.
    """
    off_s, on_s = lights_off_on_s(spans)
    events = [each for each in _respiratory(spans) if each.end_s >= off_s and each.onset_s <= on_s]
    time_s = min(on_s, duration_s) - max(off_s, 0)
    if events and (staged := [span for span in spans if span.type in STAGES]):
        first_s, last_s = min(s.onset_s for s in staged), max(s.end_s for s in staged)
        if all(first_s <= event.onset_s < last_s for event in events):
            time_s = min(time_s, last_s - first_s)
    return _index(len(events), time_s, "recording") if events else None


def _index(
    count: int, denominator_s: float, per_hour_of: Literal["sleep", "recording"]
) -> ScoringSummary | None:
    if (rate := per_hour_if_enough(count, denominator_s)) is None:
        return None
    return {
        "event_count": count,
        "events_per_hour": rate,
        "denominator_s": denominator_s,
        "per_hour_of": per_hour_of,
        "rule": "as_scored",
    }


def _respiratory(spans: Sequence[Event]) -> list[Event]:
    return [span for span in spans if span.type in RESPIRATORY_TYPES]
