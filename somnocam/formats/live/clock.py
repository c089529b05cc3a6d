"""Give each packet of a live stream the time at which it was filmed.

A camera's timestamps are smooth but cannot be trusted: they restart, jump, stand still and drift.
The times of arrival are true but ragged, because the network delays some packets. So timestamps
space the frames, and the least delayed arrivals tie them to this computer's clock.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from statistics import median
from typing import NamedTuple

from somnocam.formats.live.connection import Arrival
from somnocam.formats.video.container import AvPacket
from somnocam.formats.video.packets import REORDERED_S

_BREAK_S = 2.0  # a longer wait, or a longer step between timestamps, may be a gap
_SETTLING_S, _MOST_HELD = 3.0, 5000  # how long arrivals are watched after that, and how many
_IN_STEP_S = 1.0  # how far a stream may be from the clock before anything is done about it
_BLOCK_S, _BLOCKS = 10.0, (3, 5)  # over which the pace is taken; the fewest and the most of them
_EVEN = 0.01  # a smaller error of the pace is left to `_SLEW`
_SLEW, _MOST_SLEWED_S = 0.02, 300.0
_REPLAYED = 0.75  # a stream that takes less than this share of its own time is a file being played
_LONGEST_SOUND_LAG_S = 2.0


class Timed(NamedTuple):
    """A packet at its Unix time. The first picture after a gap is marked."""

    time_s: float
    is_picture: bool
    packet: AvPacket
    follows_gap: bool = False


class _SoundClock:
    """Sound keeps its own timestamps, moved by `shift_s`, for as long as they suit the pictures."""

    def __init__(self, shift_s: float) -> None:
        self.shift_s, self._times_s = shift_s, (-math.inf, -math.inf)

    def place(self, stamp_s: float, picture_s: float) -> float:
        before_s, last_s = self._times_s
        if abs(stamp_s + self.shift_s - picture_s) > _LONGEST_SOUND_LAG_S:
            next_s = 2 * last_s - before_s
            is_near = abs(next_s - picture_s) < _LONGEST_SOUND_LAG_S / 2
            self.shift_s = (next_s if is_near else picture_s) - stamp_s
        self._times_s = last_s, stamp_s + self.shift_s
        return stamp_s + self.shift_s


class StreamClock:
    """It lasts for a night, through any number of connections.

    Attributes
    ----------
    latest_s, heard_s
        The time of the latest picture, and when that arrived.
    """

    def __init__(self, latest_s: float = -math.inf, heard_s: float = 0.0) -> None:
        self.latest_s, self.heard_s = latest_s, heard_s
        self._stamp_s: float | None = None  # of the latest picture on this connection
        self._interval_s, self._sound = 0.0, _SoundClock(0)
        self._paces = deque[float](maxlen=_BLOCKS[1])

    def place(self, arrivals: Iterable[Arrival]) -> Iterator[Timed]:
        """Time the packets of one connection."""
        self._stamp_s = None
        for run in _unbroken(arrivals):
            held = _settling(run)
            if pictures := [each for each in held if each.is_picture]:
                yield from self._timed(chain(held, run), pictures[0], *self._start(pictures))

    def _start(self, pictures: list[Arrival]) -> tuple[float, bool]:
        """When the first of some pictures was filmed, and whether a gap comes before it."""
        first = pictures[0]
        guesses_s = [each.wall_s - (each.stamp_s - first.stamp_s) for each in pictures]
        early = sum(each.wall_s <= first.wall_s + _SETTLING_S / 2 for each in pictures)
        # A backlog arrives at once. A stream that keeps gaining on the clock says nothing about it.
        is_racing = min(guesses_s[:early]) - min(guesses_s) > _IN_STEP_S or self._is_replayed()
        ahead_s = max(self.latest_s - self.heard_s, 0)
        start_s = (first.wall_s if is_racing else min(guesses_s)) + ahead_s
        if self._stamp_s is not None:
            step_s = first.stamp_s - self._stamp_s
            runs_on = -REORDERED_S <= step_s <= _BREAK_S
            next_s = self.latest_s + self._pace() * (step_s if runs_on else self._interval_s)
            is_all_backlog = early == len(pictures)  # as a laptop finds it when it wakes
            allowed_s = _IN_STEP_S + min(max(self.heard_s - self.latest_s, 0), _IN_STEP_S)
            if (runs_on and (is_racing or is_all_backlog)) or start_s - next_s < allowed_s:
                return next_s, False
        return round(max(start_s, self.latest_s + 0.1), 3), True

    def _timed(
        self, run: Iterable[Arrival], base: Arrival, base_s: float, follows_gap: bool
    ) -> Iterator[Timed]:
        """Count from `base`. After each block of time, adjust the pace and count from there."""
        pace, slew, promptest, before = self._pace(), 0.0, base, None
        self.latest_s, self._stamp_s = max(self.latest_s, base_s), base.stamp_s
        if follows_gap:
            self._sound = _SoundClock(base_s - base.stamp_s)
        for arrival in run:
            wall_s, stamp_s, is_picture, packet = arrival
            if not is_picture:
                yield Timed(self._sound.place(stamp_s, self.latest_s), False, packet)
                continue
            time_s = base_s + (pace + slew) * (stamp_s - base.stamp_s)
            if (step_s := stamp_s - self._stamp_s) >= 0:
                self._sound.shift_s += slew * step_s
                self._interval_s = step_s or self._interval_s
                self.latest_s, self.heard_s, self._stamp_s = time_s, wall_s, stamp_s
            yield Timed(time_s, True, packet, follows_gap)
            follows_gap = False
            if wall_s - promptest.wall_s < pace * (stamp_s - promptest.stamp_s):
                promptest = arrival
            if stamp_s - base.stamp_s >= _BLOCK_S:
                if before and (apart_s := promptest.stamp_s - before.stamp_s) > 1:
                    self._paces.append((promptest.wall_s - before.wall_s) / apart_s)
                placed_s = base_s + (pace + slew) * (promptest.stamp_s - base.stamp_s)
                pace, slew = self._pace(), self._slew(promptest.wall_s - placed_s)
                base, base_s, before, promptest = arrival, time_s, promptest, arrival

    def _is_replayed(self) -> bool:
        return len(self._paces) >= _BLOCKS[0] and median(self._paces) <= _REPLAYED

    def _pace(self) -> float:
        """True seconds for each of the camera's. Some count 15 frames a second while sending 12."""
        pace = median(self._paces) if len(self._paces) >= _BLOCKS[0] else 1
        return 1 if self._is_replayed() or abs(pace - 1) <= _EVEN else pace

    def _slew(self, behind_s: float) -> float:
        """Make up for drift so gently that no breathing rate is changed by more than `_SLEW`."""
        is_live = len(self._paces) >= _BLOCKS[0] and not self._is_replayed()
        is_off = _IN_STEP_S < abs(behind_s) < _MOST_SLEWED_S
        return math.copysign(_SLEW, behind_s) if is_live and is_off else 0


def _unbroken(arrivals: Iterable[Arrival]) -> Iterator[Iterator[Arrival]]:
    """Split wherever the pictures pause, or their timestamps jump."""
    breaks, last = 0, None

    def breaks_before(arrival: Arrival) -> int:
        nonlocal breaks, last
        if arrival.is_picture:
            if last:
                is_steady = -REORDERED_S <= arrival.stamp_s - last.stamp_s <= _BREAK_S
                breaks += not (is_steady and abs(arrival.wall_s - last.wall_s) <= _BREAK_S)
            last = arrival
        return breaks

    return (run for _, run in groupby(arrivals, breaks_before))


def _settling(run: Iterator[Arrival]) -> list[Arrival]:
    """Take what arrives in the first seconds, from the first picture on."""
    held: list[Arrival] = []
    for arrival in run:
        if held or arrival.is_picture:
            held.append(arrival)
            if arrival.wall_s - held[0].wall_s > _SETTLING_S or len(held) == _MOST_HELD:
                break
    return held
