"""Fit a straight line from a stream's PTS to this computer's clock.

The network can delay a frame, but never make it early. So the line follows the least delayed
frames, and jitter, bursts and backlogs have no effect on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from somnocam.formats.live.connection import ReceivedPacket

# Judgement, all of these.
_IGNORED_END_S = 0.1  # The last arrivals may be only the beginning of a burst.
_MIN_FIT_S = 1.0
_MIN_FIT_FRAMES = 3
_ITERATIONS = 3
_NEGLIGIBLE_S = 0.1


class ClockLine(NamedTuple):
    """A linear map from PTS to Unix time: one point on it, and its slope.

    `pace` is the true seconds for each second of PTS.
    """

    pts_s: float
    unix_s: float
    pace: float

    @classmethod
    def through_least_delayed(cls, frames: Sequence[ReceivedPacket], pace: float) -> "ClockLine":
        """Return the line with this pace through the least delayed frame."""
        through_first = cls(frames[0].pts_s, frames[0].arrival_s, pace)
        least_delayed = min(frames, key=through_first.delay_s)
        return cls(least_delayed.pts_s, least_delayed.arrival_s, pace)

    def time_s(self, pts_s: float) -> float:
        """Return the Unix time of a PTS."""
        return self.unix_s + self.pace * (pts_s - self.pts_s)

    def delay_s(self, frame: ReceivedPacket) -> float:
        """Return how many seconds later a frame arrived than the line predicts."""
        return frame.arrival_s - self.time_s(frame.pts_s)


def fit_clock_line(frames: Sequence[ReceivedPacket], usual_pace: float) -> ClockLine:
    """Return the line that fits the arrivals of some video frames."""
    return ClockLine.through_least_delayed(frames, _fit_pace(frames, usual_pace))


def _fit_pace(frames: Sequence[ReceivedPacket], usual_pace: float) -> float:
    """Return the slope between the least delayed frames of the first and of the last third.

    The result is 1, or else `usual_pace`, if that fits about as well. It is `usual_pace` if the
    frames are too few to tell.
    """
    until_s = frames[-1].arrival_s - _IGNORED_END_S
    frames = [frame for frame in frames if frame.arrival_s < until_s]
    if len(frames) < _MIN_FIT_FRAMES:
        return usual_pace
    first = frames[0]
    last = frames[-1]
    length_s = last.arrival_s - first.arrival_s
    if length_s < _MIN_FIT_S or last.pts_s <= first.pts_s:
        return usual_pace
    first_third = [each for each in frames if each.arrival_s <= first.arrival_s + length_s / 3]
    last_third = [each for each in frames if each.arrival_s >= last.arrival_s - length_s / 3]
    pace = length_s / (last.pts_s - first.pts_s)
    for _ in range(_ITERATIONS):  # Which frame is the least delayed depends on the pace.
        early = ClockLine.through_least_delayed(first_third, pace)
        late = ClockLine.through_least_delayed(last_third, pace)
        pts_span_s = late.pts_s - early.pts_s
        if pts_span_s <= 0:
            return usual_pace
        pace = (late.unix_s - early.unix_s) / pts_span_s
    for known_pace in (1, usual_pace):
        if abs(pace - known_pace) * pts_span_s < _NEGLIGIBLE_S:
            return known_pace
    return pace
