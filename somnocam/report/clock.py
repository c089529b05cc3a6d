"""The clock by which people read a night's times."""

from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from somnocam.core.clocks import DAY_S, NOON, Clock, StartTime, Timing
from somnocam.core.labels import night_date, on_corrected_date, psg_moment
from somnocam.core.schema.summary import Summary
from somnocam.verdict.grading import is_oximeter_alone

ClockName = Literal["psg", "video", "elapsed"]


class WallClock(NamedTuple):
    """How a night's times are shown: by the PSG's clock, or the camera's, or since the start.

    Attributes
    ----------
    title
        What its times are, in words.
    first_s
        Its time of day at the night's start. It is over a day if a midnight has passed by then.
    start
        That moment with its date, as the user has corrected it, if any date is known.
    psg
        How the night lies against the PSG, if there is one.
    """

    name: ClockName
    title: str
    first_s: float
    start: datetime | None
    psg: Clock | None

    @classmethod
    def of(cls, summary: Summary) -> "WallClock":
        """Return the first of the three clocks that a result has."""
        psg_clock = None
        if summary["psg"]:
            psg = Timing.of_psg(summary["psg"])
            psg_clock = psg.clock
            if psg.start.time_of_day_s is not None:
                first_s = psg.start.time_of_day_s + psg.clock.offset_s
                # The stored start may be the user's, and then differs from the PSG's time of day.
                start = _on_night_date(psg_moment(summary), first_s, summary)
                device = "oximeter" if is_oximeter_alone(summary) else "PSG"
                return cls("psg", f"Time by the {device}'s clock", first_s, start, psg_clock)
        video = StartTime.of(summary["recording"]["start"])
        if video.time_of_day_s is None:
            return cls("elapsed", "Time since the recording began", 0, None, psg_clock)
        zone = f" ({video.moment:%Z})" if video.zone else ""
        title = f"Time by the camera's clock{zone}"
        start = _on_night_date(video.moment, video.time_of_day_s, summary)
        return cls("video", title, video.time_of_day_s, start, psg_clock)

    @property
    def pace(self) -> float:
        """How many of its seconds pass in one of the night's."""
        return 1 + self.psg.drift if self.psg and self.name == "psg" else 1

    def label(self, time_s: float) -> str:
        """Return a time of the night as this clock shows it, such as 22:33:53."""
        whole_s = int((self.first_s + time_s * self.pace + 1e-3) // 1)
        minutes, seconds = divmod(whole_s, 60)
        return f"{minutes // 60 % 24:02}:{minutes % 60:02}:{seconds:02}"


def _on_night_date(moment: datetime | None, first_s: float, summary: Summary) -> datetime | None:
    """Return a night's start on its date. A clock without a date gives only the time of day."""
    if moment:
        return on_corrected_date(moment, summary)
    day = night_date(summary)
    if day is None:
        return None
    since_noon_s = (first_s - DAY_S / 2) % DAY_S
    return datetime.combine(day, NOON) + timedelta(seconds=since_noon_s)
