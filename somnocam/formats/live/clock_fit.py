"""Fit a stream's timestamps to this computer's clock.

The network can delay a picture, but never make it early. So only the least delayed pictures count,
and jitter, bursts and backlogs have no effect.
"""

from collections.abc import Sequence
from typing import NamedTuple

from somnocam.formats.live.connection import ReceivedPacket

_CUT_OFF_S = 0.1  # the last arrivals may be only the beginning of a burst
_SHORTEST_S = 1.0
_FEWEST_PICTURES = 3
_ROUNDS = 3
_NEGLIGIBLE_S = 0.1


class ClockLine(NamedTuple):
    """One timestamp with its Unix time, and the true seconds for each second of timestamps."""

    stamp_s: float
    wall_s: float
    pace: float

    @classmethod
    def under(cls, pictures: Sequence[ReceivedPacket], pace: float) -> "ClockLine":
        """Return the line of this pace through the least delayed picture."""
        promptest = min(pictures, key=cls(pictures[0].stamp_s, pictures[0].wall_s, pace).delay_s)
        return cls(promptest.stamp_s, promptest.wall_s, pace)

    def time_s(self, stamp_s: float) -> float:
        return self.wall_s + self.pace * (stamp_s - self.stamp_s)

    def delay_s(self, picture: ReceivedPacket) -> float:
        return picture.wall_s - self.time_s(picture.stamp_s)


def fit_clock_line(pictures: Sequence[ReceivedPacket], usual_pace: float) -> ClockLine:
    """Return the line through the least delayed pictures of the first and of the last third.

    Its pace is 1, or else `usual_pace`, if that fits as well. It is `usual_pace` if the pictures
    are too few to tell.
    """
    whole = [each for each in pictures if each.wall_s < pictures[-1].wall_s - _CUT_OFF_S]
    if not whole or whole[-1].stamp_s <= whole[0].stamp_s:
        return ClockLine.under(pictures, usual_pace)
    length_s = whole[-1].wall_s - whole[0].wall_s
    if length_s < _SHORTEST_S or len(whole) < _FEWEST_PICTURES:
        return ClockLine.under(pictures, usual_pace)
    first_third = [each for each in whole if each.wall_s <= whole[0].wall_s + length_s / 3]
    last_third = [each for each in whole if each.wall_s >= whole[-1].wall_s - length_s / 3]
    pace = length_s / (whole[-1].stamp_s - whole[0].stamp_s)
    for _ in range(_ROUNDS):  # which picture is the least delayed depends on the pace
        early = ClockLine.under(first_third, pace)
        late = ClockLine.under(last_third, pace)
        if late.stamp_s <= early.stamp_s:
            return ClockLine.under(pictures, usual_pace)
        pace = (late.wall_s - early.wall_s) / (late.stamp_s - early.stamp_s)
    for known in (1, usual_pace):
        if abs(pace - known) * (late.stamp_s - early.stamp_s) < _NEGLIGIBLE_S:
            return ClockLine.under(pictures, known)
    return ClockLine.under(pictures, pace)
