"""The apnea-hypopnea index (AHI) of a technician's scoring."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.core.arrays import Mask
from somnocam.core.constants import (
    LIGHTS_OFF,
    LIGHTS_ON,
    POSTURES,
    RATE_HZ,
    RESPIRATORY_TYPES,
    STAGES,
    UNSCORED,
)
from somnocam.core.counting import EventIndex
from somnocam.core.events import Event
from somnocam.core.schema.psg import ScoringSummary
from somnocam.signals.sleep.hypnogram import (
    lights_off_on_s,
    select_events_in_sleep,
    select_events_in_the_dark,
    staged_sleep,
)
from somnocam.signals.spans import spans_to_mask

_ABOUT_BREATHING = {*RESPIRATORY_TYPES, "desaturation"}
_ABOUT_SLEEP = {*STAGES, *POSTURES, LIGHTS_OFF, LIGHTS_ON, "arousal"}


def has_breathing_events(spans: Sequence[Event]) -> bool:
    """Return whether breathing was scored.

    An empty list of events shows that there were none. Stages or arousals alone do not.
    """
    types = {span.type for span in spans}
    return bool(types & _ABOUT_BREATHING) or types.isdisjoint(_ABOUT_SLEEP)


def respiratory_spans(spans: Sequence[Event]) -> list[Event]:
    """Return the apneas and hypopneas of a scoring."""
    return [span for span in spans if span.type in RESPIRATORY_TYPES]


def scored_sleep_mask(spans: Sequence[Event], length: int) -> Mask:
    """Mark those of `length` samples at `RATE_HZ` that a scoring stages as any kind of sleep."""
    sleep = [span for span in spans if span.type in STAGES and span.type != "W"]
    return spans_to_mask(sleep, length, RATE_HZ)


def lacks_stages_at_events(spans: Sequence[Event]) -> bool:
    """Return whether most respiratory events lie in holes of the hypnogram.

    That happens when a stage has a name that is not known. The events in the rest of the sleep
    would then give an index that is far too low.
    """
    stages = [span for span in spans if span.type in (*STAGES, UNSCORED)]
    if not stages:
        return False
    first_s, last_s = _extent_s(stages)
    events = [event for event in respiratory_spans(spans) if first_s <= event.onset_s < last_s]
    all_as_sleep = [replace(stage, type="N2") for stage in stages]
    staged = select_events_in_sleep(events, all_as_sleep)
    return len(staged) < len(events) / 2


def index_per_sleep(spans: Sequence[Event]) -> ScoringSummary | None:
    """Return the events per hour of scored sleep, or None unless both were scored."""
    sleep = staged_sleep(spans)
    if not sleep or not has_breathing_events(spans) or lacks_stages_at_events(spans):
        return None
    events = select_events_in_sleep(respiratory_spans(spans), spans)
    sleep_s = sleep["total_sleep_s"] or 0
    return _as_summary(EventIndex(len(events), sleep_s, "as_scored", "sleep"))


def index_per_recording(spans: Sequence[Event], duration_s: float) -> ScoringSummary | None:
    """Return the events per hour of recording time, or None if there are none.

    That can only understate the AHI. If the events all lie in a part that was staged, only that
    part is taken to have been scored.
    """
    off_s, on_s = lights_off_on_s(spans)
    events = select_events_in_the_dark(respiratory_spans(spans), spans)
    if not events:
        return None
    time_s = min(on_s, duration_s) - max(off_s, 0)
    stages = [span for span in spans if span.type in STAGES]
    if stages:
        first_s, last_s = _extent_s(stages)
        if all(first_s <= event.onset_s < last_s for event in events):
            time_s = min(time_s, last_s - first_s)
    return _as_summary(EventIndex(len(events), time_s, "as_scored", "recording"))


def _extent_s(spans: Sequence[Event]) -> tuple[float, float]:
    """Return when the first span begins and the last one ends."""
    return min(span.onset_s for span in spans), max(span.end_s for span in spans)


def _as_summary(index: EventIndex) -> ScoringSummary | None:
    """Return an index as a summary stores it, or None if its time is too short."""
    if index.reported is None:
        return None
    return {
        "event_count": int(index.count),
        "events_per_hour": index.reported,
        "denominator_s": index.seconds,
        "per_hour_of": "sleep" if index.basis == "sleep" else "recording",
        "rule": "as_scored",
        "scorer": "technician",
    }
