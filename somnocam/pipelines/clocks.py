"""Place a technician's scoring on the clock of a night."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from somnocam.errors import InputError
from somnocam.formats.scoring.vocabulary import Scored
from somnocam.formats.tables.moments import clock_difference_s, time_of_day_s
from somnocam.schema.summary import PsgSummary
from somnocam.signals.resample import Clock
from somnocam.types import Event


class PsgPlace(NamedTuple):
    """How a PSG lies against the night, and the time of day at which it starts."""

    clock: Clock
    time_of_day_s: float | None

    @classmethod
    def of(cls, psg: PsgSummary) -> "PsgPlace":
        return cls(Clock(psg["offset_s"], psg["drift_ppm"] / 1e6), psg["time_of_day_s"])


def scoring_clock(
    scored: Scored, psg: PsgPlace | None, start: datetime | None, offset_s: float | None
) -> tuple[Clock, str | None]:
    """Return the scoring's clock, and a note for the user if it rests on an assumption.

    `offset_s` comes first, then the PSG's place, and then the `start` of the night.
    """
    name = scored.path.name
    if offset_s is not None:
        return Clock(offset_s), None
    if psg:
        if scored.clock_s is None:
            return psg.clock, None
        if psg.time_of_day_s is None:
            return psg.clock, f"The PSG has no start time, so {name} is taken to start with it."
        shift_s = clock_difference_s(psg.time_of_day_s, scored.clock_s)
        return psg.clock._replace(offset_s=psg.clock.offset_s + shift_s), None
    if scored.clock_s is None:
        return Clock(), f"{name} is taken to start with the video. If not, give --offset."
    if start is None:
        raise InputError(
            f"{scored.path}: is in clock time, and the video's start is not known. Analyse it "
            "with --psg or --start, or give --offset."
        )
    clock = Clock(clock_difference_s(time_of_day_s(start.replace(microsecond=0)), scored.clock_s))
    return clock, f"{name} is lined up by the camera's clock, which may be off."


def on_night_clock(spans: list[Event], clock: Clock, duration_s: float) -> list[Event]:
    """Move spans onto the night's clock, and keep those that reach into the night."""
    moved = (
        replace(
            span,
            onset_s=round(clock.to_video(span.onset_s), 3),
            duration_s=round(span.duration_s / (1 + clock.drift), 3),
        )
        for span in spans
    )
    return [span for span in moved if span.end_s > 0 and span.onset_s < duration_s]
