"""Each frame's packet is the true time at which it was filmed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from somnocam.formats.live.connection import ReceivedPacket
from somnocam.formats.live.stream_clock import StreamClock


def frames(start_s, end_s, stamp=lambda t: t, arrive=lambda t: t, seed=0):
    """Ten a second, over a network that delays them by up to a third of a second."""
    filmed = np.arange(10 * start_s, 10 * end_s) / 10
    jitter = np.random.default_rng(seed).uniform(0, 0.6, len(filmed)) ** 2
    arrived = np.maximum.accumulate([arrive(t) for t in filmed] + jitter)
    return [ReceivedPacket(at, stamp(t), True, t) for t, at in zip(filmed, arrived, strict=True)]


def placed(*connections, **options):
    clock = StreamClock(**options)
    timed = [each for arrivals in connections for each in clock.retime(arrivals)]
    assert len(timed) == sum(map(len, connections))
    errors = np.array([each.time_s - each.packet for each in timed])
    return errors, [each.packet for each in timed if each.follows_gap][1:]


@given(st.integers(0, 999), st.floats(-1e5, 1e5))
@settings(max_examples=15)
def test_a_ragged_network_leaves_no_trace(seed, origin_s):
    errors, gaps = placed(frames(100, 200, lambda t: t + origin_s, seed=seed))
    assert not gaps
    assert np.ptp(errors) < 1e-6
    assert abs(errors[0]) < 0.15


@given(st.floats(-5e4, 5e4), st.integers(3, 30_000), st.booleans())
@settings(max_examples=25)
def test_a_gap_has_its_true_length_whatever_the_timestamps_do(jump_s, gap_s, is_reconnected):
    before = frames(100, 130)
    after = frames(130 + gap_s, 160 + gap_s, lambda t: t + jump_s)
    errors, gaps = placed(before, after) if is_reconnected else placed(before + after)
    assert gaps == [130 + gap_s]
    assert np.abs(errors).max() < 0.3


def test_timestamps_that_stand_still_during_a_pause_do_not_hide_it():
    errors, gaps = placed(frames(100, 130) + frames(134, 160, lambda t: t - 4))
    assert gaps == [134]
    assert np.abs(errors).max() < 0.3


@pytest.mark.parametrize("jump_s", [-130, 4000])
def test_timestamps_that_restart_with_no_pause_lose_no_time(jump_s):
    errors, gaps = placed(frames(100, 130) + frames(130, 160, lambda t: t + jump_s))
    assert not gaps
    assert np.ptp(errors) < 1e-6


@pytest.mark.parametrize("late_s", [1.5, 4.5])
def test_frames_that_only_come_late_are_no_gap(late_s):
    errors, gaps = placed(frames(100, 160, arrive=lambda t: t if t < 130 else max(t, 130 + late_s)))
    assert not gaps
    assert np.ptp(errors) < 1e-6


def test_the_time_that_a_laptop_sleeps_is_a_gap():
    """On waking it first reads the frames that had been waiting, and then connects again."""
    asleep = frames(100, 134, arrive=lambda t: t if t < 130 else 730)
    errors, gaps = placed(asleep, frames(736, 760))
    assert gaps == [736]
    assert np.abs(errors).max() < 0.3


def test_what_a_camera_has_stored_up_for_a_new_viewer_is_put_in_the_past():
    errors, gaps = placed(frames(100, 130), frames(146, 180, arrive=lambda t: max(t, 150)))
    assert gaps == [146]
    assert np.abs(errors).max() < 0.3


def rate_error(errors):
    """The most by which a breathing rate over any 20 s is wrong, as a share."""
    return np.abs(errors[200:] - errors[:-200]).max() / 20


def in_bursts(every_s):
    return lambda t: every_s * np.ceil((t + 0.01) / every_s)


@pytest.mark.parametrize("speed", [0, 0.01, 0.4, 0.6, 12.5 / 15, 0.9995, 1.0005, 1.05, 1.2, 2, 11])
def test_a_camera_that_counts_time_wrongly_goes_by_the_clock_from_the_start(speed):
    length_s = 3000 if abs(speed - 1) < 0.01 else 400  # A slight drift takes long to show.
    errors, gaps = placed(frames(0, length_s, lambda t: speed * t))
    assert not gaps
    assert np.abs(errors).max() < 0.8
    assert rate_error(errors) < 0.04


@pytest.mark.parametrize("speed", [0.5, 1, 2])
@pytest.mark.parametrize(
    "arrive", [in_bursts(1), in_bursts(2.5), in_bursts(4), lambda t: max(t, 4)]
)
def test_bursts_and_a_backlog_do_not_distort_breathing_at_any_pace(speed, arrive):
    errors, gaps = placed(frames(0, 300, lambda t: speed * t, arrive))
    assert not gaps
    assert np.abs(errors).max() < 1
    assert rate_error(errors) < 0.03


def test_a_wrong_pace_is_corrected_on_connections_that_never_last():
    errors, gaps = placed(*(frames(t, t + 10, lambda t: 2 * t) for t in (0, 15, 30)))
    assert gaps == [15, 30]
    assert np.abs(errors).max() < 0.4


@pytest.mark.parametrize("speed", [0.5, 2])
def test_a_pace_that_changes_in_the_night_is_followed(speed):
    errors, gaps = placed(frames(0, 400, lambda t: min(t, 100) + speed * max(t - 100, 0)))
    assert not gaps
    assert np.abs(errors).max() < 1
    assert rate_error(errors) < 0.04


def test_a_pace_that_keeps_changing_stays_with_the_clock():
    errors, gaps = placed(frames(0, 900, lambda t: t - 0.5 * (30 * (t // 100) + min(t % 100, 30))))
    assert not gaps
    assert np.abs(errors).max() < 2


@pytest.mark.parametrize("delays_s", [(0, 8, 0, 0), (0, 6, 6, 0)])
def test_a_congested_network_is_not_taken_for_a_slow_camera(delays_s):
    def arrive(t):
        return t + np.interp(t, [100, 130, 300 if delays_s[2] else 145, 305], delays_s)

    errors, gaps = placed(frames(0, 500, arrive=arrive))
    assert not gaps
    assert rate_error(errors) < 0.025


def test_a_pause_that_is_only_partly_made_up_leaves_a_gap():
    after = frames(135, 260, lambda t: t - 5, lambda t: max(t, 136.5))
    errors, gaps = placed(frames(100, 130) + after)
    assert gaps == [135]
    assert np.abs(errors).max() < 0.3


def test_time_runs_on_if_the_computers_clock_is_set_back():
    errors, gaps = placed(frames(5000, 5030) + frames(5030, 5100, arrive=lambda t: t - 3600))
    assert not gaps
    assert np.ptp(errors) < 0.01


def test_a_stream_that_is_in_step_is_not_held_back_from_the_disk():
    arrivals = iter(frames(0, 100))
    timed = StreamClock().retime(arrivals)
    next(each for each in timed if each.packet == 5)
    assert next(arrivals).packet == 5.1


def test_a_file_that_is_played_fast_keeps_its_own_time_and_its_gaps():
    first = frames(0, 900, arrive=lambda t: t / 30)
    errors, gaps = placed(
        first, frames(920, 1500, arrive=lambda t: 50 + (t - 920) / 30), trusts_timestamps=True
    )
    assert gaps == [920]
    assert np.ptp(errors) < 1


def test_a_server_that_keeps_setting_a_fast_stream_back_to_its_clock_causes_no_gap():
    errors, gaps = placed(
        frames(0, 1500, lambda t: t % 400 + t // 400 * 10, lambda t: t / 40), trusts_timestamps=True
    )
    assert not gaps
    assert np.ptp(errors) < 1e-6


def test_sound_stays_with_its_pictures_also_if_its_timestamps_jump():
    pictures = frames(0, 60, lambda t: t + 500)
    sound = [a._replace(is_video=False, pts_s=a.pts_s - 77 * (a.packet > 30)) for a in pictures]
    errors, _ = placed([each for pair in zip(pictures, sound, strict=True) for each in pair])
    assert np.ptp(errors) < 0.01


def test_a_short_recording_from_a_slightly_slow_camera_has_its_true_length():
    errors, _ = placed(frames(0, 45, lambda t: 0.9 * t))
    assert np.abs(errors).max() < 0.8


def test_pictures_that_come_ever_later_before_a_connection_breaks_keep_their_pace():
    first = frames(0, 120, arrive=lambda t: t + 0.4 * max(t - 100, 0))
    second = frames(140, 150, arrive=lambda t: t + 0.4 * (t - 140))
    errors, gaps = placed(first, second)
    assert gaps == [140]
    assert np.abs(errors).max() < 0.3
