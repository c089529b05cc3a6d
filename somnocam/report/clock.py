"""The clock by which people read a night's times."""

from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from somnocam.core.clocks import Clock, time_of_day_s
from somnocam.core.schema.summary import Summary

ClockName = Literal["psg", "video", "elapsed"]


class WallClock(NamedTuple):
    """It is the PSG's if there is one, and else the camera's, or the time since the start.

    Attributes
    ----------
    title
        What its times are, in words.
    first_s
        Its time of day at the night's start. It is over a day if a midnight has passed by then.
    start
        That moment with its date, if the date is known.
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
        psg, own = summary["psg"], _moment(summary["recording"]["start"])
        place = Clock(psg["offset_s"], psg["drift_ppm"] / 1e6) if psg else None
        if psg and psg["time_of_day_s"] is not None:
            began = _moment(psg["start"])
            start = began + timedelta(seconds=psg["offset_s"]) if began else None
            first_s = psg["time_of_day_s"] + psg["offset_s"]
            return cls("psg", "Time by the PSG's clock", first_s, start, place)
        if own:
            zone = f" ({own:%Z})" if own.tzinfo else ""
            return cls("video", f"Time by the camera's clock{zone}", time_of_day_s(own), own, place)
        return cls("elapsed", "Time since the recording began", 0, None, place)

    @property
    def pace(self) -> float:
        """How many of its seconds pass in one of the night's."""
        return 1 + self.psg.drift if self.psg and self.name == "psg" else 1

    def label(self, time_s: float) -> str:
        """Spell a time of the night, as 22:33:53."""
        minutes, seconds = divmod(int((self.first_s + time_s * self.pace + 1e-3) // 1), 60)
        return f"{minutes // 60 % 24:02}:{minutes % 60:02}:{seconds:02}"


def _moment(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
