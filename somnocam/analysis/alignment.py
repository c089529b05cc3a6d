"""Place a technician's scoring on the clock of a night."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.clocks import Clock
from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, RATE_HZ, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.schema.summary import PsgSummary
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import MAX_TIME_S, read_scoring
from somnocam.formats.tables.times import Recorded
from somnocam.signals.sleep.hypnogram import lights_off_on_s
from somnocam.signals.spans import spans_in_night, spans_to_mask


class PsgPlace(NamedTuple):
    """How a PSG lies against the night, and when it was recorded."""

    clock: Clock
    recorded: Recorded

    @classmethod
    def of(cls, psg: PsgSummary) -> "PsgPlace":
        day = datetime.fromisoformat(psg["start"]).date() if psg["start"] else None
        recorded = Recorded(day, psg["time_of_day_s"], psg["duration_s"])
        return cls(Clock(psg["offset_s"], psg["drift_ppm"] / 1e6), recorded)


class AlignedScoring(NamedTuple):
    """A scoring on a night's clock.

    Attributes
    ----------
    spans
        Those of the whole study, which may begin before the night and end after it.
    study
        The time that the study covers, if that is known.
    notes
        What the user should know of how it was read and placed.
    start_s
        The time from which it counts.
    hypopnea_rule
        The rule that was applied to its hypopneas, if the technician had applied none.
    """

    spans: list[Event]
    study: Event | None
    notes: list[str]
    start_s: float = 0
    hypopnea_rule: int | None = None

    def extent(self, length: int) -> Mask:
        """Mark the samples that it covers while the lights are off.

        That is its staged time. Without stages it is the length of the study, and if that is
        unknown too, it is all the time after the scoring starts.
        """
        staged = [span for span in self.spans if span.type in STAGES]
        whole = self.study or Event(self.start_s, MAX_TIME_S, "study")
        (off_s, on_s), times_s = lights_off_on_s(self.spans), np.arange(length) / RATE_HZ
        return (
            spans_to_mask(staged or [whole], length, RATE_HZ)
            & (times_s >= off_s)
            & (times_s < on_s)
        )


def align_scoring(
    scored: ScoringData, psg: PsgPlace | None, video: Recorded, offset_s: float | None
) -> AlignedScoring:
    """`offset_s` comes first, then the PSG's place, and then the start of the video."""
    clock, notes = _clock(scored, psg, video, offset_s)
    study = None
    if scored.duration_s:
        study = _moved(Event(0, scored.duration_s, "study"), clock)
    elif psg and psg.recorded.duration_s:
        study = _moved(Event(0, psg.recorded.duration_s, "study"), psg.clock)
    spans = [_moved(span, clock) for span in scored.spans]
    if video.duration_s:
        notes += _rows_outside(scored.path, spans, video.duration_s)
    return AlignedScoring(
        spans, study, [*scored.remarks(), *notes], clock.to_video(0), scored.hypopnea_rule
    )


def align_scoring_with_result(
    night: NightData, files: Sequence[Path], offset_s: float | None
) -> AlignedScoring:
    """Read a scoring, and place it as the analysis of this night would have."""
    psg = PsgPlace.of(summary) if (summary := night.summary["psg"]) else None
    video = Recorded.at(night.start, night.summary["recording"]["duration_s"])
    settings = NightSettings.of(night.summary)
    if offset_s is None and psg is None:
        offset_s = settings.offset
    scored = read_scoring(files, timed_by(psg, video, offset_s))
    return align_scoring(with_hypopnea_rule(scored, settings.hypopnea_rule), psg, video, offset_s)


def timed_by(
    psg: PsgPlace | SensorRecording | None, video: Recorded, offset_s: float | None
) -> Recorded:
    """Describe the recording that a scoring must fit. With an offset, that is not the video."""
    return psg.recorded if psg else video if offset_s is None else Recorded()


def check_offset(offset_s: float, psg: SensorRecording, video_s: float | None) -> None:
    if offset_s >= psg.duration_s or (video_s and offset_s <= -video_s):
        raise InputError(
            f"{psg.path}: lasts {psg.duration_s:.0f} s, so at an offset of {offset_s:g} s it "
            "shares no time with the video. Correct the sync offset (--offset)."
        )


def _clock(
    scored: ScoringData, psg: PsgPlace | None, video: Recorded, offset_s: float | None
) -> tuple[Clock, list[str]]:
    """Return the scoring's clock, and notes for the user if it rests on an assumption."""
    name, (clock, recorded) = scored.path.name, psg or (Clock(), video)
    if offset_s is not None:
        return Clock(offset_s), []
    if scored.clock_s is None:
        return clock, [] if psg else [
            f"{name} is taken to start with the video. If it does not, give the sync offset "
            "(--offset)."
        ]
    if recorded.time_of_day_s is None and psg:
        return clock, [f"The PSG has no start time, so {name} is taken to start with it."]
    if recorded.time_of_day_s is None:
        raise InputError(
            f"{scored.path}: is in clock time, and the video's start is not known. Add the PSG "
            "(--psg), or give the time at which the video began (--start) or the sync offset "
            "(--offset)."
        )
    start_s, *others = recorded.places_s(scored.day, scored.clock_s, scored.end_s)
    if others and 0 < start_s < (recorded.duration_s or 0):
        raise InputError(
            f"{scored.path}: its clock times fit more than one day of the recording. Give them "
            "with the recording's dates, or as seconds from its start."
        )
    notes = [] if psg else [f"{name} is lined up by the camera's clock, which may be off."]
    if scored.day and (day := recorded.day_at(start_s)) not in (None, scored.day):
        notes.append(
            f"{name} is dated {scored.day} where the recording has {day}, so it is placed by the "
            "time of day alone. Check that it is of the same night."
        )
    return clock._replace(offset_s=clock.offset_s - start_s), notes


def _moved(span: Event, clock: Clock) -> Event:
    onset_s, duration_s = clock.to_video(span.onset_s), span.duration_s / (1 + clock.drift)
    return replace(span, onset_s=round(onset_s, 3), duration_s=round(duration_s, 3))


def _rows_outside(path: Path, spans: Sequence[Event], duration_s: float) -> list[str]:
    rows = [span for span in spans if span.type not in (UNSCORED, LIGHTS_OFF, LIGHTS_ON)]
    if not (count := len(rows) - len(spans_in_night(rows, duration_s))):
        return []
    if count == len(rows):
        return [f"{path.name} has nothing in this night's time."]
    return [
        f"{count} of the {len(rows)} rows of {path.name} lie outside this recording. They are "
        "left out, except from the technician's own AHI and sleep measures."
    ]
