"""What a recorder tells its listener, and how it is told to stop."""

import time
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol

from somnocam.core.night import NightData

_POLL_S = 0.2
_NOTABLE_BPM = 2  # Judgement: a smaller change in the breathing rate is not worth a new line.


class LiveState(Enum):
    """What the camera shows at present."""

    UNSURE = auto()
    BREATHING = auto()
    MOVING = auto()
    NOBODY = auto()
    TWO_SLEEPERS = auto()
    OTHER_SIDE = auto()
    CAMERA_LOST = auto()


_SENTENCES = {
    LiveState.UNSURE: "Looking for breathing.",
    LiveState.BREATHING: "Breathing, {rate_bpm:.0f} a minute.",
    LiveState.MOVING: "Moving.",
    LiveState.NOBODY: "Nobody seen. There is no sign of breathing or movement in the picture.",
    LiveState.TWO_SLEEPERS: "Two people are breathing. Say which side is yours (--side).",
    LiveState.OTHER_SIDE: "Looking for breathing on your side of the picture.",
    LiveState.CAMERA_LOST: "Camera lost. Trying to connect again.",
}


class LiveStatus(NamedTuple):
    """The present state, with the breaths a minute if breathing is seen. `str` gives a sentence."""

    state: LiveState
    rate_bpm: float | None = None

    def __str__(self) -> str:
        return _SENTENCES[self.state].format(rate_bpm=self.rate_bpm)

    def is_similar_to(self, other: "LiveStatus") -> bool:
        """Return whether both have the same state, and nearly the same breathing rate."""
        change_bpm = (self.rate_bpm or 0) - (other.rate_bpm or 0)
        return self.state is other.state and abs(change_bpm) < _NOTABLE_BPM


class CaptureEnd(NamedTuple):
    """The Unix time up to which a night should have video, and the cause to give if it has less."""

    due_s: float
    cause: str


class RecorderListener(Protocol):
    """Receives what a recorder has to tell. Its methods are called from several threads."""

    def say(self, message: str) -> None:
        """Take a message about progress."""

    def warn(self, message: str) -> None:
        """Take a message about a fault that does not stop the recorder."""

    def show(self, status: LiveStatus | None) -> None:
        """Take the present status, or None between nights."""

    def show_result(self, night: NightData, folder: Path) -> None:
        """Take a finished night, and the folder that holds its result."""


class StopFlag:
    """Tells a recorder to stop. A signal handler may set it, unlike an `Event`, which locks."""

    is_set = False

    def wait_until(self, moment_s: float) -> None:
        """Sleep until a Unix time, or until the flag is set.

        It goes by the wall clock, which also counts the time that the computer is suspended.
        """
        while not self.is_set:
            left_s = moment_s - time.time()
            if left_s <= 0:
                return
            time.sleep(min(left_s, _POLL_S))
