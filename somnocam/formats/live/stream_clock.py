"""Give each packet of a live stream the time at which it was filmed, by this computer's clock.

A camera's timestamps are smooth but cannot be trusted: they restart, jump, stand still, and run
fast or slow. The times of arrival are true but ragged, because the network delays some packets. So
timestamps space the frames, and the least delayed arrivals tie them to the clock.

While the two agree, packets pass at once. When they part, packets are held until it is clear
whether the network or the camera is at fault, so that none is stored at a wrong pace.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise, tee
from operator import itemgetter
from typing import NamedTuple

from somnocam.formats.live.clock_fit import ClockLine, fit_clock_line
from somnocam.formats.live.connection import ReceivedPacket
from somnocam.formats.video.container import AvPacket
from somnocam.formats.video.packets import MAX_REORDER_S

# All of these are set by judgement.
_BREAK_S = 2.0  # a longer wait, or a longer step between timestamps, may be a gap
_SETTLING_S = 3.0  # how long arrivals are watched after that
_SHORTEST_GAP_S = 1.0
_IN_STEP_S = 0.5  # how early or late a picture may come without being held
_HELD_S = 30.0
_HELD_LATE_S = 60.0  # a congested network is given longer to catch up
_MOST_HELD = 20_000  # packets
_FITTED_S = 20.0  # the pace is taken from the end of what was held
_SLEW = 0.02  # an offset is made up so gently that no breathing rate changes by more than this
_MOST_SLEWED_S = 300.0  # a larger offset stays, as after this computer's clock was set back
_FAR_S = 10.0  # rather than leave such an offset, the held pictures are placed as they came
_BLOCK_S = 5.0
_REPEATED_STEP_S = 0.001
_LONGEST_SOUND_LAG_S = 2.0


class TimedPacket(NamedTuple):
    """A packet at its Unix time. The first picture after a gap is marked."""

    time_s: float
    is_picture: bool
    packet: AvPacket
    follows_gap: bool = False


class _SoundClock:
    """Sound keeps its own timestamps, moved by `shift_s`, for as long as they suit the pictures."""

    def __init__(self, shift_s: float) -> None:
        self.shift_s = shift_s
        self._times_s = -math.inf, -math.inf

    def place(self, stamp_s: float, picture_s: float) -> float:
        before_s, last_s = self._times_s
        if abs(stamp_s + self.shift_s - picture_s) > _LONGEST_SOUND_LAG_S:
            next_s = 2 * last_s - before_s
            is_near = abs(next_s - picture_s) < _LONGEST_SOUND_LAG_S / 2
            self.shift_s = (next_s if is_near else picture_s) - stamp_s
        self._times_s = last_s, stamp_s + self.shift_s
        return stamp_s + self.shift_s


class StreamClock:
    """Times a night's packets, through any number of connections.

    Parameters
    ----------
    latest_s, heard_s
        For a night that is carried on, the time of its latest picture, and when that arrived.
    trusts_timestamps
        Keep the stream's own pace, as for a file that is played fast. Only gaps go by the clock.
    """

    def __init__(
        self, latest_s: float = -math.inf, heard_s: float = 0.0, *, trusts_timestamps: bool = False
    ) -> None:
        self._trusts_timestamps = trusts_timestamps
        self._latest_s = latest_s
        self._heard_s = heard_s
        self._stamp_s = 0.0  # of the latest picture
        self._step_s = 0.0  # from the timestamp before that
        self._line = ClockLine(0, 0, 1)
        self._lead_s = max(latest_s - heard_s, 0)  # how far pictures are placed after the line
        self._steady_s = 0.0  # for how long pictures have been placed at about this pace
        self._follows_gap = False
        self._sound = _SoundClock(0)

    @property
    def pace(self) -> float:
        """True seconds for each of the camera's. Some count 15 frames a second while sending 12."""
        return self._line.pace

    @property
    def _is_pace_proven(self) -> bool:
        """Pictures that then come late are blamed on the network, unless that lasts."""
        return self._steady_s > _HELD_S

    def place(self, arrivals: Iterable[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Time the packets of one connection."""
        runs = groupby(self._number_runs(_without_repeated_stamps(arrivals)), itemgetter(0))
        for number, numbered in runs:
            run = (arrival for _, arrival in numbered)
            yield from self._place_run(run, is_new_connection=number == 0)

    def _number_runs(
        self, arrivals: Iterator[ReceivedPacket]
    ) -> Iterator[tuple[int, ReceivedPacket]]:
        """Begin a new run where timestamps jump, or pictures pause and bring no backlog."""
        number = 0
        last = None
        while True:
            arrival = next(arrivals, None)
            if arrival is None:
                return
            if arrival.is_picture and last:
                waited_s = arrival.wall_s - last.wall_s
                if self._is_jump(last, arrival) or waited_s < -_BREAK_S:
                    number += 1
                elif waited_s > _BREAK_S and not self._trusts_timestamps:
                    arrivals, coming = tee(arrivals)
                    number += not self._is_backlog(arrival, coming)
            if arrival.is_picture:
                last = arrival
            yield number, arrival

    def _is_jump(self, before: ReceivedPacket, after: ReceivedPacket) -> bool:
        return not -MAX_REORDER_S <= self.pace * (after.stamp_s - before.stamp_s) <= _BREAK_S

    def _is_backlog(self, first: ReceivedPacket, coming: Iterator[ReceivedPacket]) -> bool:
        """Return whether the pictures after `first` gain on the clock, or end too soon to tell."""
        line = ClockLine(first.stamp_s, first.wall_s, self.pace)
        for arrival in coming:
            if arrival.is_picture and line.delay_s(arrival) < -_IN_STEP_S:
                return True
            if arrival.wall_s - first.wall_s > _SETTLING_S:
                return False
        return True

    def _place_run(
        self, run: Iterator[ReceivedPacket], *, is_new_connection: bool
    ) -> Iterator[TimedPacket]:
        held = _take(run, [], _SETTLING_S)
        if not held:
            return
        pictures = _pictures(held)
        if self._trusts_timestamps:
            line = ClockLine(pictures[0].stamp_s, pictures[0].wall_s, 1)
            self._lead_s = max(self._latest_s - self._heard_s, 0)
        elif self._keeps_pace(pictures):
            line = ClockLine.under(pictures, self.pace)
        else:
            held = _take(run, held, _HELD_S)
            line = fit_clock_line(_recent(held), self.pace)
        self._begin_run(line, pictures[0], is_new_connection=is_new_connection)
        yield from self._release(held)
        for arrival in run:
            if self._trusts_timestamps or not arrival.is_picture or self._is_in_step(arrival):
                yield from self._release([arrival])
            else:
                yield from self._hold(arrival, run)

    def _keeps_pace(self, pictures: Sequence[ReceivedPacket]) -> bool:
        """Return whether both halves of the first seconds are equally prompt at the known pace."""
        middle_s = pictures[0].wall_s + _SETTLING_S / 2
        line = ClockLine.under(pictures, self.pace)
        early_s = [line.delay_s(each) for each in pictures if each.wall_s <= middle_s]
        late_s = [line.delay_s(each) for each in pictures if each.wall_s > middle_s]
        is_gaining = min(early_s) > _IN_STEP_S / 2
        is_losing = min(late_s, default=0) > _IN_STEP_S / 2
        return not is_gaining and (not is_losing or self._is_pace_proven)

    def _is_in_step(self, picture: ReceivedPacket) -> bool:
        return abs(self._line.delay_s(picture)) <= _IN_STEP_S

    def _begin_run(
        self, line: ClockLine, first: ReceivedPacket, *, is_new_connection: bool
    ) -> None:
        """Join a run to the last picture, unless the clock shows a gap between them."""
        next_s = self._latest_s + self.pace * self._step_s
        due_s = line.time_s(first.stamp_s)
        if is_new_connection or due_s + self._lead_s - next_s >= _SHORTEST_GAP_S:
            next_s = round(max(due_s + max(self._lead_s, 0), self._latest_s + 0.1), 3)
            self._follows_gap = True
            self._sound = _SoundClock(next_s - first.stamp_s)
        self._latest_s = next_s
        self._stamp_s = first.stamp_s
        self._switch_to(line)

    def _hold(self, first: ReceivedPacket, run: Iterator[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Hold packets from one that is out of step, until the stream catches up or is refitted."""
        held = [first]
        is_late = self._line.delay_s(first) > 0
        for arrival in run:
            held.append(arrival)
            if is_late and arrival.is_picture and self._line.delay_s(arrival) <= _IN_STEP_S:
                yield from self._release(held)
                return
            if _is_enough(held, _HELD_LATE_S if is_late else _HELD_S):
                yield from self._refit(held)
                return
        if is_late and (self._is_pace_proven or not _is_enough(held, _SETTLING_S)):
            yield from self._release(held)  # as before a connection breaks, or when a laptop wakes
        else:
            yield from self._refit(held)

    def _refit(self, held: list[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Place what was held, now that the stream has left the line for good."""
        line = fit_clock_line(_recent(held), self.pace)
        lead_s = self._latest_s - line.time_s(self._stamp_s)
        pause_s, resumed = self._longest_pause(held)
        if pause_s > _BREAK_S and _BREAK_S < self._lead_s - lead_s < pause_s + _IN_STEP_S:
            yield from self._release(held[:resumed])
            self._begin_run(line, held[resumed], is_new_connection=False)
            yield from self._release(held[resumed:])
        elif abs(lead_s) > max(_FAR_S, abs(self._lead_s) + _BREAK_S):
            yield from self._release_as_arrived(held)
            self._switch_to(line)
        else:
            self._switch_to(line)
            yield from self._release(held)

    def _longest_pause(self, held: Sequence[ReceivedPacket]) -> tuple[float, int]:
        """Return the longest wait for a picture, and that picture's index."""
        times_s = [(each.wall_s, index) for index, each in enumerate(held) if each.is_picture]
        pairs = pairwise([(self._heard_s, -1), *times_s])
        return max((after_s - before_s, index) for (before_s, _), (after_s, index) in pairs)

    def _release_as_arrived(self, held: Sequence[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Spread the pictures of each few seconds evenly, for a pace that keeps changing."""
        for _, grouped in groupby(held, lambda each: (each.wall_s - held[0].wall_s) // _BLOCK_S):
            block = list(grouped)
            last = max(_pictures(block), key=lambda each: each.stamp_s, default=None)
            start_s = self._line.time_s(self._stamp_s)
            if last and last.stamp_s > self._stamp_s and last.wall_s > start_s:
                pace = (last.wall_s - start_s) / (last.stamp_s - self._stamp_s)
                self._switch_to(ClockLine(last.stamp_s, last.wall_s, pace))
            yield from self._release(block)

    def _switch_to(self, line: ClockLine) -> None:
        """Go on from the latest picture without a step."""
        if abs(line.pace / self.pace - 1) > _SLEW:
            self._steady_s = 0
        self._line = line
        self._lead_s = self._latest_s - line.time_s(self._stamp_s)

    def _release(self, arrivals: Iterable[ReceivedPacket]) -> Iterator[TimedPacket]:
        for wall_s, stamp_s, is_picture, packet in arrivals:
            if not is_picture:
                yield TimedPacket(self._sound.place(stamp_s, self._latest_s), False, packet)
                continue
            if stamp_s > self._stamp_s:
                self._step_s = stamp_s - self._stamp_s
                self._stamp_s = stamp_s
                self._steady_s += self.pace * self._step_s
                self._slew(self.pace * self._step_s)
            time_s = self._line.time_s(stamp_s) + self._lead_s
            self._latest_s = max(self._latest_s, time_s)
            self._heard_s = wall_s
            yield TimedPacket(time_s, True, packet, self._follows_gap)
            self._follows_gap = False

    def _slew(self, passed_s: float) -> None:
        if not self._trusts_timestamps and _IN_STEP_S / 2 < abs(self._lead_s) < _MOST_SLEWED_S:
            change_s = math.copysign(_SLEW * passed_s, -self._lead_s)
            self._lead_s += change_s
            self._sound.shift_s += change_s


def _without_repeated_stamps(arrivals: Iterable[ReceivedPacket]) -> Iterator[ReceivedPacket]:
    """Count on where the pictures' timestamps stand still, so that a pace can be fitted."""
    last_s = None
    repeats = 0
    for arrival in arrivals:
        if arrival.is_picture:
            repeats = repeats + 1 if arrival.stamp_s == last_s else 0
            last_s = arrival.stamp_s
            yield arrival._replace(stamp_s=arrival.stamp_s + repeats * _REPEATED_STEP_S)
        else:
            yield arrival


def _take(
    run: Iterator[ReceivedPacket], held: list[ReceivedPacket], length_s: float
) -> list[ReceivedPacket]:
    """Add arrivals to `held`, which begins with a picture, until it spans this long."""
    for arrival in run:
        if held or arrival.is_picture:
            held.append(arrival)
            if _is_enough(held, length_s):
                break
    return held


def _is_enough(held: Sequence[ReceivedPacket], length_s: float) -> bool:
    return held[-1].wall_s - held[0].wall_s > length_s or len(held) >= _MOST_HELD


def _pictures(arrivals: Iterable[ReceivedPacket]) -> list[ReceivedPacket]:
    return [each for each in arrivals if each.is_picture]


def _recent(held: Sequence[ReceivedPacket]) -> list[ReceivedPacket]:
    pictures = _pictures(held)
    return [each for each in pictures if each.wall_s >= pictures[-1].wall_s - _FITTED_S]
