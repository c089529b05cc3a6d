"""What happens in a night: events, and stretches in one posture."""

from dataclasses import dataclass
from typing import Protocol


class Span(Protocol):
    """Anything that lasts from one time to another."""

    @property
    def onset_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...


@dataclass(frozen=True)
class Event:
    """Something that happened in the night, with the rule that admitted it.

    Movements also carry `size`, the share of the picture that moved, and `direction_deg`,
    anticlockwise from the picture's right. For a drop in airflow, `size` is the share lost.
    """

    onset_s: float
    duration_s: float
    type: str
    confidence: float = 1.0
    source: str = "video"
    rule: str = ""
    size: float | None = None
    direction_deg: float | None = None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Posture:
    """A stretch of the night in one posture, or "unknown", with the chance that it is right.

    `p_supine` is the probability that a sleeper in the bed lies on the back, which a camera can
    often give where it cannot tell left from right. It is None where there is no such estimate.
    """

    onset_s: float
    duration_s: float
    posture: str
    confidence: float | None
    p_supine: float | None = None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s
