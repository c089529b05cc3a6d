"""Place a technician's scoring on the clock of a night.

Seconds count from the start of the PSG, or without one from the start of the video. Times of day
are placed by that start. If the dates do not fit the recording, as when they were changed to
protect the patient, the time of day decides and a note says so.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.clocks import UNKNOWN_TIMING, Clock, Timing
from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, RATE_HZ, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.schema.psg import Scorer
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import MAX_TIME_S, read_scoring
from somnocam.signals.sleep.hypnogram import lights_off_on_s
from somnocam.signals.spans import spans_in_night, spans_to_mask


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
    scorer
        Who scored its respiratory events.
    missing_s
        The time in the gaps between the files of its PSG.
    names_other_patient
        Whether it has another patient code than its PSG.
    """

    spans: list[Event]
    study: Event | None
    notes: list[str]
    start_s: float = 0
    hypopnea_rule: int | None = None
    scorer: Scorer = "technician"
    missing_s: float = 0
    names_other_patient: bool = False

    def extent(self, length: int) -> Mask:
        """Mark the samples at `RATE_HZ` that it covers while the lights are off.

        That is its staged time. Without stages it is the length of the study, and if that is
        unknown too, it is all the time after the scoring starts.
        """
        covering = [span for span in self.spans if span.type in STAGES]
        if not covering:
            covering = [self.study or Event(self.start_s, MAX_TIME_S, "study")]
        off_s, on_s = lights_off_on_s(self.spans)
        times_s = np.arange(length) / RATE_HZ
        is_dark = (times_s >= off_s) & (times_s < on_s)
        return spans_to_mask(covering, length, RATE_HZ) & is_dark


def align_scoring(
    scoring: ScoringData, psg: Timing | None, video: Timing, offset_s: float | None
) -> AlignedScoring:
    """Return a scoring on the night's clock, with notes on whatever had to be assumed.

    It is placed by `offset_s`, or else by the PSG's clock, or else by the start of the video.
    """
    clock, notes = _scoring_clock(scoring, psg, video, offset_s)
    study = None
    if scoring.duration_s and not (psg and scoring.scorer == "device"):
        study = _to_night(Event(0, scoring.duration_s, "study"), clock)
    elif psg and psg.duration_s:
        study = _to_night(Event(0, psg.duration_s, "study"), psg.clock)
    spans = [_to_night(span, clock) for span in scoring.spans]
    if video.duration_s:
        notes += _notes_on_rows_outside(scoring.path, spans, video.duration_s)
    notes = scoring.remarks() + notes
    start_s = clock.to_video(0)
    return AlignedScoring(spans, study, notes, start_s, scoring.hypopnea_rule, scoring.scorer)


def align_scoring_with_result(
    night: NightData, files: Sequence[Path], offset_s: float | None
) -> AlignedScoring:
    """Read a scoring, and place it as the analysis of this night would have."""
    summary = night.summary
    psg = Timing.of_psg(summary["psg"]) if summary["psg"] else None
    video = Timing.of_video(night.start, summary["recording"]["duration_s"])
    settings = NightSettings.of(summary)
    if offset_s is None and psg is None:
        offset_s = settings.offset
    scoring = read_scoring(files, reference_timing(psg, video, offset_s))
    return align_scoring(with_hypopnea_rule(scoring, settings.hypopnea_rule), psg, video, offset_s)


def reference_timing(psg: Timing | None, video: Timing, offset_s: float | None) -> Timing:
    """Return the recording that a scoring's times must fit. With an offset, it is not the video."""
    if psg:
        return psg
    return video if offset_s is None else UNKNOWN_TIMING


def check_offset(offset_s: float, psg: SensorRecording, video_s: float | None) -> None:
    """Refuse an offset at which the PSG and a video of this length share no time."""
    if offset_s >= psg.duration_s or (video_s and offset_s <= -video_s):
        raise InputError(
            f"{psg.path}: lasts {psg.duration_s:.0f} s, so at an offset of {offset_s:g} s it "
            "shares no time with the video. Correct the sync offset (--offset)."
        )


def _scoring_clock(
    scoring: ScoringData, psg: Timing | None, video: Timing, offset_s: float | None
) -> tuple[Clock, list[str]]:
    """Return the scoring's clock, and notes for the user if it rests on an assumption."""
    name = scoring.path.name
    if offset_s is not None:
        return Clock(offset_s), []
    if psg and not scoring.has_clock_time:
        return psg.clock, []
    if not scoring.has_clock_time:
        note = (
            f"{name} is taken to start with the video. If it does not, give the sync offset "
            "(--offset)."
        )
        return Clock(), [note]
    if psg and psg.start.time_of_day_s is None:
        return psg.clock, [f"The PSG has no start time, so {name} is taken to start with it."]
    if psg:
        return _clock_by_time_of_day(scoring, psg)
    if video.start.time_of_day_s is None:
        raise InputError(
            f"{scoring.path}: is in clock time, and the video's start is not known. Add the PSG "
            "(--psg), or give the time at which the video began (--start) or the sync offset "
            "(--offset)."
        )
    clock, notes = _clock_by_time_of_day(scoring, video)
    return clock, [f"{name} is lined up by the camera's clock, which may be off.", *notes]


def _clock_by_time_of_day(scoring: ScoringData, recording: Timing) -> tuple[Clock, list[str]]:
    """Return the clock of a scoring in clock time, and a note if its date is not believed."""
    start_s, *others = recording.best_onsets_s(scoring.start, scoring.end_s)
    if others and 0 < start_s < (recording.duration_s or 0):
        raise InputError(
            f"{scoring.path}: its clock times fit more than one day of the recording. Give them "
            "with the recording's dates, or as seconds from its start."
        )
    notes = []
    stated_day = scoring.start.day
    recorded_day = recording.start.day_after(start_s) if stated_day else None
    if recorded_day and recorded_day != stated_day:
        notes.append(
            f"{scoring.path.name} is dated {stated_day} where the recording has {recorded_day}, so "
            "it is placed by the time of day alone. Check that it is of the same night."
        )
    return Clock(recording.clock.offset_s - start_s, recording.clock.drift), notes


def _to_night(span: Event, clock: Clock) -> Event:
    onset_s = clock.to_video(span.onset_s)
    duration_s = span.duration_s / (1 + clock.drift)
    return replace(span, onset_s=round(onset_s, 3), duration_s=round(duration_s, 3))


def _notes_on_rows_outside(path: Path, spans: Sequence[Event], duration_s: float) -> list[str]:
    rows = [span for span in spans if span.type not in (UNSCORED, LIGHTS_OFF, LIGHTS_ON)]
    outside = len(rows) - len(spans_in_night(rows, duration_s))
    if not outside:
        return []
    if outside == len(rows):
        return [f"{path.name} has nothing in this night's time."]
    return [
        f"{outside} of the {len(rows)} rows of {path.name} lie outside this recording. They are "
        "left out, except from the technician's own AHI and sleep measures."
    ]
