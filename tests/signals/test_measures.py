import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import Event
from somnocam.signals.breathing.rates import per_hour_range
from somnocam.signals.sleep.actigraphy import (
    COUNTS_PER_MOVING_S,
    cole_kripke,
    sleep_measures,
    wake_epochs,
)
from somnocam.signals.sleep.arousals import find_arousals
from somnocam.signals.spans import as_events, block_means, bridge, covered, split


@given(st.lists(st.booleans(), max_size=50), st.sampled_from([1 / 30, 1, 5]))
def test_a_mask_survives_becoming_events(flags, rate_hz):
    mask = np.array(flags, bool)
    assert covered(as_events(mask, rate_hz, "gap", ""), len(mask), rate_hz).tolist() == flags


@given(st.integers(1, 5000), st.integers(1, 600))
def test_the_parts_of_a_span_make_it_whole(length, size):
    parts = split(slice(7, 7 + length), size)
    assert [i for part in parts for i in range(part.start, part.stop)] == list(range(7, 7 + length))


def test_only_short_inner_holes_are_bridged():
    assert bridge(np.array([0, 1, 0, 1, 0, 0, 1, 0], bool), 1).tolist() == [0, 1, 1, 1, 0, 0, 1, 0]


def test_block_means_leave_out_missing_samples():
    means = block_means(np.array([1, 3, np.nan, 5, np.nan, np.nan, 7]), 2)
    np.testing.assert_array_equal(means, [2, 5, np.nan, 7])


@pytest.mark.parametrize(("count", "interval"), [(0, (0, 3.689)), (10, (4.795, 18.390))])
def test_the_range_of_certain_events_is_the_exact_poisson_interval(count, interval):
    assert per_hour_range([Event(0, 10, "apnea")] * count, 3600) == pytest.approx(
        interval, abs=1e-3
    )


def test_doubtful_events_raise_only_the_top_of_the_range():
    assert per_hour_range([Event(0, 10, "apnea", 0.4)] * 10, 3600) == pytest.approx(
        (0, 18.39), abs=0.01
    )


def test_a_turn_is_sleep_and_restlessness_is_wake():
    moving_s = np.zeros(80)
    moving_s[10], moving_s[30:50:2], moving_s[70] = 9, 9, np.nan
    awake = wake_epochs(COUNTS_PER_MOVING_S * moving_s, cole_kripke)
    assert awake[32:47].all()
    assert not awake[:29].any()
    assert not awake[53:].any()  # Cole-Kripke looks four minutes back


def test_sleep_measures_count_only_scored_epochs():
    states = np.array(list("WWWW" + "S" * 12 + "WW" + "SS" + "????" + "SS" + "W" + "SS" + "WWW"))
    assert tuple(sleep_measures(states == "S", states == "W").values()) == (
        540,
        18 / 28,
        120,
        90,
        1,
    )


def test_a_night_awake_has_no_onset():
    measures = sleep_measures(np.zeros(9, bool), np.ones(9, bool))
    assert tuple(measures.values()) == (0, 0, None, None, None)


def test_arousals_end_an_event_or_break_stillness():
    times_s = [(100, 1), (121 + 100, 1), (300, 5), (308, 5), (400, 40)]
    movements = [Event(onset_s, length_s, "limb_movement") for onset_s, length_s in times_s]
    found = find_arousals(movements, [Event(200, 20, "apnea")])
    assert [(arousal.onset_s, arousal.rule) for arousal in found] == [
        (221, "ends_respiratory_event"),
        (300, "movement_in_sleep"),
    ]
