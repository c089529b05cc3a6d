"""What a recorder tells whoever watches it, and how it is told to stop."""

import time
from enum import Enum
from pathlib import Path
from typing import NamedTuple, Protocol

from somnocam.core.night import NightData

_NOTABLE_BPM = 2


class LiveState(Enum):
    UNSURE = "Looking for breathing."
    BREATHING = "Breathing, {:.0f} a minute."
    MOVING = "Moving."
    NOBODY = "Nobody seen. There is no sign of breathing or movement in the picture."
    CAMERA_LOST = "Camera lost. Trying to connect again."


class LiveStatus(NamedTuple):
    seen: LiveState
    rate_bpm: float | None = None

    def __str__(self) -> str:
        return self.seen.value.format(self.rate_bpm)

    def is_like(self, other: "LiveStatus") -> bool:
        change_bpm = (self.rate_bpm or 0) - (other.rate_bpm or 0)
        return self.seen is other.seen and abs(change_bpm) < _NOTABLE_BPM


class CaptureEnd(NamedTuple):
    """The Unix time up to which there should be video, and why there is not, if there is not."""

    due_s: float
    cause: str


class RecorderListener(Protocol):
    """Its methods are called from several threads."""

    def say(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def show(self, status: LiveStatus | None) -> None:
        """The status is None between nights."""

    def present(self, night: NightData, folder: Path) -> None: ...


class StopFlag:
    """A flag that a signal handler may set. An `Event` would not do, since it takes a lock."""

    is_set = False

    def wait_until(self, moment_s: float) -> None:
        """Go by the wall clock, which also counts the time that the computer sleeps."""
        while not self.is_set and (left_s := moment_s - time.time()) > 0:
            time.sleep(min(left_s, 0.2))
