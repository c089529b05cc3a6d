"""The apnea-hypopnea index of a technician's scoring."""

from collections.abc import Sequence

from somnocam.schema.summary import ScoringSummary
from somnocam.signals.breathing.rates import per_hour_if_enough
from somnocam.signals.spans import covered, inside
from somnocam.types import POSTURES, RATE_HZ, RESPIRATORY_TYPES, STAGES, Event


def has_breathing_events(spans: Sequence[Event]) -> bool:
    """Whether breathing was scored. A hypnogram alone is no evidence that there were no events."""
    types = {span.type for span in spans}
    return bool(types & {*RESPIRATORY_TYPES, "desaturation"} or not types & {*STAGES, *POSTURES})


def index_per_sleep(spans: Sequence[Event]) -> ScoringSummary | None:
    """Count the events per hour of scored sleep, if both were scored."""
    length = int(max([0, *(span.end_s for span in spans)]) * RATE_HZ) + 1
    asleep = covered((span for span in spans if span.type in STAGES[1:]), length, RATE_HZ)
    count, asleep_s = len(inside(_respiratory(spans), asleep)), float(asleep.sum() / RATE_HZ)
    if (rate := per_hour_if_enough(count, asleep_s)) is None or not has_breathing_events(spans):
        return None
    return ScoringSummary(
        event_count=count, events_per_hour=rate, denominator_s=asleep_s, per_hour_of="sleep"
    )


def index_per_recording(spans: Sequence[Event], duration_s: float) -> ScoringSummary | None:
    """Count any events per hour of recording, which can only understate the index."""
    count = len(_respiratory(spans))
    if (rate := per_hour_if_enough(count, duration_s)) is None or not count:
        return None
    return ScoringSummary(
        event_count=count, events_per_hour=rate, denominator_s=duration_s, per_hour_of="recording"
    )


def _respiratory(spans: Sequence[Event]) -> list[Event]:
    return [span for span in spans if span.type in RESPIRATORY_TYPES]
