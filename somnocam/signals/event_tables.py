"""Count events by kind, by sleep stage and by position, as the tables of a lab's report do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import NDArray

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import UNKNOWN
from somnocam.core.counting import EventIndex
from somnocam.core.events import Event, Span


@dataclass(frozen=True)
class EventTally:
    """The number of some events, their index, and their mean and longest length."""

    count: int
    per_hour: float | None
    mean_s: float | None
    longest_s: float | None


def tally_events(events: Sequence[Event], seconds: float) -> EventTally:
    """Return the figures of some events over a time. Those without a length are in no mean."""
    lengths_s = [event.duration_s for event in events if event.duration_s]
    mean_s = fmean(lengths_s) if lengths_s else None
    index = EventIndex(len(events), seconds)
    return EventTally(len(events), index.reported, mean_s, max(lengths_s, default=None))


@dataclass(frozen=True, eq=False)
class StagedTime:
    """The time that counts, cut wherever the stage or the position changes.

    Each array has an element for each piece, in order of time. A position may be "unknown".
    """

    onsets_s: Floats
    ends_s: Floats
    stages: NDArray[np.str_]
    positions: NDArray[np.str_]

    @classmethod
    def from_spans(cls, counted: Sequence[Event], positions: Sequence[Event]) -> Self:
        """Return the `counted` spans, whose types are their stages, cut by the positions."""
        spans = [*counted, *positions]
        edges_s = np.unique([(span.onset_s, span.end_s) for span in spans])
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        stages = types_at(counted, middles_s)
        is_counted = stages != UNKNOWN
        return cls(
            edges_s[:-1][is_counted],
            edges_s[1:][is_counted],
            stages[is_counted],
            types_at(positions, middles_s[is_counted]),
        )

    @property
    def total_s(self) -> float:
        """The length of all the pieces."""
        return float((self.ends_s - self.onsets_s).sum())

    def in_stages(self, stages: Collection[str]) -> Mask:
        """Mark the pieces that have one of these stages."""
        return np.isin(self.stages, list(stages))

    def in_positions(self, positions: Collection[str]) -> Mask:
        """Mark the pieces that have one of these positions."""
        return np.isin(self.positions, list(positions))

    def seconds(self, part: Mask) -> float:
        """Return the length of the marked pieces."""
        return float((self.ends_s - self.onsets_s)[part].sum())

    def events_in(self, part: Mask, events: Sequence[Event]) -> list[Event]:
        """Return the events that belong to the marked pieces.

        An event belongs to the piece in which it begins. One that begins in wake, or in other time
        that does not count, belongs to the next piece.
        """
        pieces = np.searchsorted(self.ends_s, [event.onset_s for event in events], "right")
        pieces = pieces.clip(max=len(part) - 1)
        return [event for event, piece in zip(events, pieces, strict=True) if part[piece]]


def types_at(spans: Sequence[Event], times_s: Floats) -> NDArray[np.str_]:
    """Return the type of the span at each of some rising times, or "unknown" where there is none.

    Of two spans that overlap, the later to start is taken.
    """
    types = np.full(len(times_s), UNKNOWN, object)
    for span in sorted(spans, key=lambda span: span.onset_s):
        first, stop = np.searchsorted(times_s, [span.onset_s, span.end_s])
        types[first:stop] = span.type
    return types.astype(str)


def events_near(events: Sequence[Event], others: Sequence[Span], apart_s: float) -> list[Event]:
    """Return the events that overlap one of the others, or are less than `apart_s` from it."""
    starts_s = np.array([other.onset_s - apart_s for other in others])
    ends_s = np.array([other.end_s + apart_s for other in others])
    return [each for each in events if np.any((starts_s < each.end_s) & (ends_s > each.onset_s))]


def events_after(events: Sequence[Event], causes: Sequence[Span], within_s: float) -> list[Event]:
    """Return the events that begin during one of the causes, or at most `within_s` after it."""
    starts_s = np.array([cause.onset_s for cause in causes])
    ends_s = np.array([cause.end_s + within_s for cause in causes])
    return [each for each in events if np.any((starts_s < each.onset_s) & (each.onset_s <= ends_s))]
