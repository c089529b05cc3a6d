"""What happens in a night: events, and stretches in one posture."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

# The sign of an event that effort alone cannot tell from a hypopnea. Its type is "apnea".
OR_HYPOPNEA = "or_hypopnea"
APNEA_OR_HYPOPNEA = "apnea_or_hypopnea"


class Span(Protocol):
    """Anything that lasts from one time to another, in seconds from the start of the night."""

    @property
    def onset_s(self) -> float:
        """When it begins."""

    @property
    def end_s(self) -> float:
        """When it ends."""


@dataclass(frozen=True)
class Event:
    """Something that happened in the night, with the rule that admitted it.

    Attributes
    ----------
    onset_s, duration_s
        When it begins, and how long it lasts.
    type, rule
        What it is, and the signs that admitted it, joined by "+".
    confidence
        For a breathing event, the probability that it is real. For others it is only a rank.
    source
        "video", "audio", or "psg" for any other sensor.
    size
        The share of the picture that moved, the share of airflow lost, or the fall in SpO2.
    direction_deg
        A movement's direction, anticlockwise from the picture's right.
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
        """When it ends."""
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Posture:
    """A stretch of the night in one posture.

    Attributes
    ----------
    onset_s, duration_s
        When it begins, and how long it lasts.
    posture, confidence
        "supine", "left", "right", "prone", "sitting", "empty" or "unknown", and its probability.
    p_supine
        The probability of lying on the back, which is often known where the side is not. A
        picture that shows nothing gives about 0.38.
    """

    onset_s: float
    duration_s: float
    posture: str
    confidence: float | None
    p_supine: float | None = None

    @property
    def end_s(self) -> float:
        """When it ends."""
        return self.onset_s + self.duration_s


def has_sign(event: Event, sign: str) -> bool:
    """Return whether a sign, such as "desaturation", is among those in an event's rule."""
    return sign in event.rule.split("+")


def kind_of(event: Event) -> str:
    """Return what people are told that an event is: its type, or `APNEA_OR_HYPOPNEA`."""
    is_unsure = event.type == "apnea" and has_sign(event, OR_HYPOPNEA)
    return APNEA_OR_HYPOPNEA if is_unsure else event.type


def of_kind(events: Iterable[Event], kind: str) -> list[Event]:
    """Return the events that people are told are of this kind."""
    return [event for event in events if kind_of(event) == kind]


def is_apnea(event: Event) -> bool:
    """Return whether a respiratory event is an apnea, and not a hypopnea or perhaps one."""
    return kind_of(event) not in ("hypopnea", APNEA_OR_HYPOPNEA)


def expected_count(candidates: Iterable[Event]) -> float:
    """Return the number of real events to expect, which is the sum of the confidences."""
    return float(sum(candidate.confidence for candidate in candidates))
