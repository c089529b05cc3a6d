"""Each frame's packet is the true time at which it was filmed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from somnocam.formats.live.clock import StreamClock
from somnocam.formats.live.connection import Arrival


def frames(start_s, end_s, stamp=lambda t: t, arrive=lambda t: t, seed=0):
    """Ten a second, over a network that delays them by up to a third of a second."""
    filmed = np.arange(10 * start_s, 10 * end_s) / 10
    jitter = np.random.default_rng(seed).uniform(0, 0.6, len(filmed)) ** 2
    arrived = np.maximum.accumulate([arrive(t) for t in filmed] + jitter)
    return [Arrival(at, stamp(t), True, t) for t, at in zip(filmed, arrived, strict=True)]


def placed(*connections):
    clock = StreamClock()
    timed = [each for arrivals in connections for each in clock.place(arrivals)]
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
    before, after = frames(100, 130), frames(130 + gap_s, 160 + gap_s, lambda t: t + jump_s)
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


@pytest.mark.parametrize("speed", [0.6, 12.5 / 15, 0.9995, 1.0005, 1.2])
def test_a_camera_that_counts_time_wrongly_is_brought_to_the_clock(speed):
    errors, gaps = placed(frames(0, 3000, lambda t: speed * t))
    assert not gaps
    assert np.abs(errors[-6000:]).max() < 1.3
    assert np.abs(errors[1800:] - errors[1200:-600]).max() < 0.03 * 60  # rates, after two minutes


def test_a_file_that_is_played_fast_keeps_its_own_time_and_its_gaps():
    first = frames(0, 900, arrive=lambda t: t / 30)
    errors, gaps = placed(first, frames(920, 1500, arrive=lambda t: 50 + (t - 920) / 30))
    assert gaps == [920]
    assert np.ptp(errors) < 1


def test_a_server_that_keeps_setting_a_fast_stream_back_to_its_clock_causes_no_gap():
    errors, gaps = placed(frames(0, 1500, lambda t: t % 400 + t // 400 * 10, lambda t: t / 40))
    assert not gaps
    assert np.ptp(errors) < 1e-6


def test_sound_stays_with_its_pictures_also_if_its_timestamps_jump():
    pictures = frames(0, 60, lambda t: t + 500)
    sound = [
        a._replace(is_picture=False, stamp_s=a.stamp_s - 77 * (a.packet > 30)) for a in pictures
    ]
    errors, _ = placed([each for pair in zip(pictures, sound, strict=True) for each in pair])
    assert np.ptp(errors) < 0.01
