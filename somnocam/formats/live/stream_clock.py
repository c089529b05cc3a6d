"""Give each packet of a live stream the time at which it was filmed, by this computer's clock.

A camera's PTS are smooth but cannot be trusted: they restart, jump, stand still, and run fast or
slow, which would change every breathing rate. Arrival times are true but jittery, because the
network delays some packets. So PTS space the frames, and the least delayed arrivals tie them to the
clock.

While the two agree, packets pass at once. When they differ by half a second, packets are buffered
for up to a minute. If the stream catches up, the network was at fault. Otherwise the pace is fitted
again, and the buffer is released at the new pace. Any offset that is left is slewed away at 2%.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, tee
from operator import itemgetter
from typing import NamedTuple

from somnocam.formats.live.clock_fit import ClockLine, fit_clock_line
from somnocam.formats.live.connection import ReceivedPacket
from somnocam.formats.video.container import AvPacket
from somnocam.formats.video.packets import MAX_REORDER_S

# Judgement, all of these.
_BREAK_S = 2.0  # A longer wait, or a longer step in PTS, may be a gap.
_SETTLING_S = 3.0  # how long arrivals are watched after a break
_MIN_GAP_S = 1.0
_MIN_STEP_AFTER_GAP_S = 0.1
_IN_SYNC_S = 0.5  # how early or late a frame may arrive without being buffered
_BUFFER_S = 30.0
_LATE_BUFFER_S = 60.0  # A congested network is given longer to catch up.
_MAX_BUFFERED_PACKETS = 20_000
_FIT_S = 20.0  # The pace is fitted to this much of the buffer's end.
_SLEW_RATE = 0.02  # While an offset is removed, no breathing rate changes by more than this.
_MAX_SLEWED_S = 300.0  # A larger offset stays, as after this computer's clock was set back.
_MAX_REFIT_OFFSET_S = 10.0  # If a new line would leave more, frames are timed by their arrival.
_BLOCK_S = 5.0
_REPEATED_PTS_STEP_S = 0.001
_MAX_AUDIO_LAG_S = 2.0


class TimedPacket(NamedTuple):
    """A packet with the Unix time at which it was filmed. `follows_gap` marks a video frame."""

    time_s: float
    is_video: bool
    packet: AvPacket
    follows_gap: bool = False


class _AudioClock:
    """Times audio by its own PTS plus `shift_s`, for as long as that keeps it near the video."""

    def __init__(self, shift_s: float) -> None:
        self.shift_s = shift_s
        self._second_last_s = -math.inf
        self._last_s = -math.inf

    def time_s(self, pts_s: float, video_s: float) -> float:
        """Return the Unix time of the next audio packet, given that of the latest video frame."""
        if abs(pts_s + self.shift_s - video_s) > _MAX_AUDIO_LAG_S:
            expected_s = 2 * self._last_s - self._second_last_s
            can_continue = abs(expected_s - video_s) < _MAX_AUDIO_LAG_S / 2
            target_s = expected_s if can_continue else video_s
            self.shift_s = target_s - pts_s
        self._second_last_s = self._last_s
        self._last_s = pts_s + self.shift_s
        return self._last_s


class StreamClock:
    """Times a night's packets, through any number of connections.

    A connection's packets are split into runs, within which the PTS are continuous. A frame's time
    is that of a `ClockLine`, plus an offset that joins it smoothly to the frames before.

    Parameters
    ----------
    latest_s, last_arrival_s
        For a night that is resumed, the Unix time of its latest frame, and when that arrived.
    trusts_timestamps
        Keep the stream's own pace, as for a file that is played fast. Only gaps go by the clock.
    """

    def __init__(
        self,
        latest_s: float = -math.inf,
        last_arrival_s: float = 0.0,
        *,
        trusts_timestamps: bool = False,
    ) -> None:
        self._trusts_timestamps = trusts_timestamps
        self._latest_s = latest_s
        self._last_arrival_s = last_arrival_s
        self._latest_pts_s = 0.0
        self._pts_step_s = 0.0  # between the latest two frames
        self._line = ClockLine(0, 0, 1)
        self._offset_s = max(latest_s - last_arrival_s, 0)
        self._steady_s = 0.0  # for how long frames have been timed at about this pace
        self._follows_gap = False
        self._audio = _AudioClock(0)

    @property
    def pace(self) -> float:
        """True seconds for each second of PTS. Some cameras stamp 15 fps while they send 12."""
        return self._line.pace

    @property
    def _is_pace_proven(self) -> bool:
        """Whether the pace has held for so long that late frames are blamed on the network."""
        return self._steady_s > _BUFFER_S

    def retime(self, packets: Iterable[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Yield the packets of one connection, each with the time at which it was filmed."""
        numbered = self._number_runs(_spread_repeated_pts(packets))
        for number, group in groupby(numbered, itemgetter(0)):
            run = (packet for _, packet in group)
            yield from self._retime_run(run, is_new_connection=number == 0)

    def _number_runs(
        self, packets: Iterator[ReceivedPacket]
    ) -> Iterator[tuple[int, ReceivedPacket]]:
        """Yield each packet with the number of its run.

        A new run begins where the PTS jump, where this computer's clock is set back, and after a
        pause that no backlog follows.
        """
        number = 0
        last_frame = None
        while True:  # A `for` loop would not notice that `tee` replaces the iterator.
            packet = next(packets, None)
            if packet is None:
                return
            if packet.is_video and last_frame:
                waited_s = packet.arrival_s - last_frame.arrival_s
                if self._is_pts_jump(last_frame, packet) or waited_s < -_BREAK_S:
                    number += 1
                elif waited_s > _BREAK_S and not self._trusts_timestamps:
                    packets, lookahead = tee(packets)
                    if not self._is_backlog(packet, lookahead):
                        number += 1
            if packet.is_video:
                last_frame = packet
            yield number, packet

    def _is_pts_jump(self, before: ReceivedPacket, after: ReceivedPacket) -> bool:
        step_s = self.pace * (after.pts_s - before.pts_s)
        return not -MAX_REORDER_S <= step_s <= _BREAK_S

    def _is_backlog(self, first: ReceivedPacket, following: Iterator[ReceivedPacket]) -> bool:
        """Return whether the frames after `first` gain on the clock, or end too soon to tell."""
        line = ClockLine(first.pts_s, first.arrival_s, self.pace)
        for packet in following:
            if packet.is_video and line.delay_s(packet) < -_IN_SYNC_S:
                return True
            if packet.arrival_s - first.arrival_s > _SETTLING_S:
                return False
        return True

    def _retime_run(
        self, run: Iterator[ReceivedPacket], *, is_new_connection: bool
    ) -> Iterator[TimedPacket]:
        """Fit a line to a run's first seconds, and then follow the run to its end."""
        buffer: list[ReceivedPacket] = []
        _fill_buffer(buffer, run, _SETTLING_S)
        if not buffer:
            return
        frames = _video_frames(buffer)
        if self._trusts_timestamps:
            line = ClockLine(frames[0].pts_s, frames[0].arrival_s, 1)
            self._offset_s = max(self._latest_s - self._last_arrival_s, 0)
        elif self._keeps_pace(frames):
            line = ClockLine.through_least_delayed(frames, self.pace)
        else:
            _fill_buffer(buffer, run, _BUFFER_S)
            line = fit_clock_line(_recent_frames(buffer), self.pace)
        self._start_run(line, frames[0], is_new_connection=is_new_connection)
        yield from self._release(buffer)
        for packet in run:
            is_out_of_sync = packet.is_video and abs(self._line.delay_s(packet)) > _IN_SYNC_S
            if is_out_of_sync and not self._trusts_timestamps:
                yield from self._buffer_until_in_sync(packet, run)
            else:
                yield from self._release([packet])

    def _keeps_pace(self, frames: Sequence[ReceivedPacket]) -> bool:
        """Return whether both halves of a run's first seconds are on time at the known pace."""
        middle_s = frames[0].arrival_s + _SETTLING_S / 2
        line = ClockLine.through_least_delayed(frames, self.pace)
        early_delays_s = [line.delay_s(each) for each in frames if each.arrival_s <= middle_s]
        late_delays_s = [line.delay_s(each) for each in frames if each.arrival_s > middle_s]
        is_gaining = min(early_delays_s) > _IN_SYNC_S / 2
        is_losing = min(late_delays_s, default=0) > _IN_SYNC_S / 2
        return not is_gaining and (not is_losing or self._is_pace_proven)

    def _start_run(
        self, line: ClockLine, first: ReceivedPacket, *, is_new_connection: bool
    ) -> None:
        """Join a run to the latest frame, unless the clock shows a gap between them."""
        start_s = self._latest_s + self.pace * self._pts_step_s
        by_line_s = line.time_s(first.pts_s)
        gap_s = by_line_s + self._offset_s - start_s
        if is_new_connection or gap_s >= _MIN_GAP_S:
            earliest_s = self._latest_s + _MIN_STEP_AFTER_GAP_S
            start_s = round(max(by_line_s + max(self._offset_s, 0), earliest_s), 3)
            self._follows_gap = True
            self._audio = _AudioClock(start_s - first.pts_s)
        self._latest_s = start_s
        self._latest_pts_s = first.pts_s
        self._switch_line(line)

    def _buffer_until_in_sync(
        self, first: ReceivedPacket, run: Iterator[ReceivedPacket]
    ) -> Iterator[TimedPacket]:
        """Buffer from a frame that is out of sync, until the stream catches up or is refitted."""
        buffer = [first]
        is_late = self._line.delay_s(first) > 0
        limit_s = _LATE_BUFFER_S if is_late else _BUFFER_S
        for packet in run:
            buffer.append(packet)
            has_caught_up = packet.is_video and self._line.delay_s(packet) <= _IN_SYNC_S
            if is_late and has_caught_up:
                yield from self._release(buffer)
                return
            if _is_full(buffer, limit_s):
                yield from self._refit(buffer)
                return
        is_too_short_to_fit = not _is_full(buffer, _SETTLING_S)
        if is_late and (self._is_pace_proven or is_too_short_to_fit):
            # Frames come late just before a connection breaks, and when a laptop wakes.
            yield from self._release(buffer)
        else:
            yield from self._refit(buffer)

    def _refit(self, buffer: list[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Fit a new line and release the buffer, now that the stream has left the old line."""
        line = fit_clock_line(_recent_frames(buffer), self.pace)
        new_offset_s = self._latest_s - line.time_s(self._latest_pts_s)
        lost_s = self._offset_s - new_offset_s
        pause_s, resumed = self._longest_pause(buffer)
        was_lost_in_pause = pause_s > _BREAK_S and _BREAK_S < lost_s < pause_s + _IN_SYNC_S
        if was_lost_in_pause:
            yield from self._release(buffer[:resumed])
            self._start_run(line, buffer[resumed], is_new_connection=False)
            yield from self._release(buffer[resumed:])
        elif abs(new_offset_s) > max(_MAX_REFIT_OFFSET_S, abs(self._offset_s) + _BREAK_S):
            yield from self._release_by_arrival(buffer)
            self._switch_line(line)
        else:
            self._switch_line(line)
            yield from self._release(buffer)

    def _longest_pause(self, buffer: Sequence[ReceivedPacket]) -> tuple[float, int]:
        """Return the longest wait for a video frame in seconds, and that frame's index."""
        pauses = []
        previous_s = self._last_arrival_s
        for index, packet in enumerate(buffer):
            if packet.is_video:
                pauses.append((packet.arrival_s - previous_s, index))
                previous_s = packet.arrival_s
        return max(pauses)

    def _release_by_arrival(self, buffer: Sequence[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Release a buffer with a new pace every few seconds, for a pace that keeps changing."""
        first_s = buffer[0].arrival_s
        for _, group in groupby(buffer, lambda packet: (packet.arrival_s - first_s) // _BLOCK_S):
            block = list(group)
            last = max(_video_frames(block), key=lambda frame: frame.pts_s, default=None)
            start_s = self._line.time_s(self._latest_pts_s)
            if last and last.pts_s > self._latest_pts_s and last.arrival_s > start_s:
                pace = (last.arrival_s - start_s) / (last.pts_s - self._latest_pts_s)
                self._switch_line(ClockLine(last.pts_s, last.arrival_s, pace))
            yield from self._release(block)

    def _switch_line(self, line: ClockLine) -> None:
        """Take a new line, with the offset that continues from the latest frame without a step."""
        if abs(line.pace / self.pace - 1) > _SLEW_RATE:
            self._steady_s = 0
        self._line = line
        self._offset_s = self._latest_s - line.time_s(self._latest_pts_s)

    def _release(self, packets: Iterable[ReceivedPacket]) -> Iterator[TimedPacket]:
        """Yield packets with their times by the present line."""
        for arrival_s, pts_s, is_video, packet in packets:
            if not is_video:
                yield TimedPacket(self._audio.time_s(pts_s, self._latest_s), False, packet)
                continue
            if pts_s > self._latest_pts_s:  # A B-frame does not move the clock on.
                self._pts_step_s = pts_s - self._latest_pts_s
                self._latest_pts_s = pts_s
                elapsed_s = self.pace * self._pts_step_s
                self._steady_s += elapsed_s
                self._slew(elapsed_s)
            time_s = self._line.time_s(pts_s) + self._offset_s
            self._latest_s = max(self._latest_s, time_s)
            self._last_arrival_s = arrival_s
            yield TimedPacket(time_s, True, packet, self._follows_gap)
            self._follows_gap = False

    def _slew(self, elapsed_s: float) -> None:
        """Move the offset a little towards zero, and the audio with it."""
        if not self._trusts_timestamps and _IN_SYNC_S / 2 < abs(self._offset_s) < _MAX_SLEWED_S:
            change_s = math.copysign(_SLEW_RATE * elapsed_s, -self._offset_s)
            self._offset_s += change_s
            self._audio.shift_s += change_s


def _spread_repeated_pts(packets: Iterable[ReceivedPacket]) -> Iterator[ReceivedPacket]:
    """Add small steps where the video's PTS stand still, so that a pace can be fitted."""
    last_pts_s = None
    repeats = 0
    for packet in packets:
        if packet.is_video:
            repeats = repeats + 1 if packet.pts_s == last_pts_s else 0
            last_pts_s = packet.pts_s
        if packet.is_video and repeats:
            yield packet._replace(pts_s=packet.pts_s + repeats * _REPEATED_PTS_STEP_S)
        else:
            yield packet


def _fill_buffer(
    buffer: list[ReceivedPacket], run: Iterator[ReceivedPacket], length_s: float
) -> None:
    """Add packets until the buffer spans `length_s`. Audio before its first frame is dropped."""
    for packet in run:
        if buffer or packet.is_video:
            buffer.append(packet)
            if _is_full(buffer, length_s):
                return


def _is_full(buffer: Sequence[ReceivedPacket], length_s: float) -> bool:
    span_s = buffer[-1].arrival_s - buffer[0].arrival_s
    return span_s > length_s or len(buffer) >= _MAX_BUFFERED_PACKETS


def _video_frames(packets: Iterable[ReceivedPacket]) -> list[ReceivedPacket]:
    return [packet for packet in packets if packet.is_video]


def _recent_frames(buffer: Sequence[ReceivedPacket]) -> list[ReceivedPacket]:
    frames = _video_frames(buffer)
    since_s = frames[-1].arrival_s - _FIT_S
    return [frame for frame in frames if frame.arrival_s >= since_s]
