import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from somnocam import Event
from somnocam.signals.moving import moving_percentile
from somnocam.signals.sleep.actigraphy import (
    COUNTS_PER_MOVING_S,
    cole_kripke,
    sleep_measures,
    wake_epochs,
)
from somnocam.signals.sleep.arousals import find_arousals
from somnocam.signals.spans import (
    block_means,
    bridge_gaps,
    mask_to_events,
    spans_to_mask,
    split_evenly,
)


@given(st.lists(st.booleans(), max_size=50), st.sampled_from([1 / 30, 1, 5]))
def test_a_mask_survives_becoming_events(flags, rate_hz):
    mask = np.array(flags, bool)
    assert (
        spans_to_mask(mask_to_events(mask, rate_hz, "gap", ""), len(mask), rate_hz).tolist()
        == flags
    )


@given(st.integers(1, 5000), st.integers(1, 600))
def test_the_parts_of_a_span_make_it_whole(length, size):
    parts = split_evenly(slice(7, 7 + length), size)
    assert [i for part in parts for i in range(part.start, part.stop)] == list(range(7, 7 + length))


def test_only_short_inner_holes_are_bridged():
    assert bridge_gaps(np.array([0, 1, 0, 1, 0, 0, 1, 0], bool), 1).tolist() == [
        0,
        1,
        1,
        1,
        0,
        0,
        1,
        0,
    ]


def test_block_means_leave_out_missing_samples():
    means = block_means(np.array([1, 3, np.nan, 5, np.nan, np.nan, 7]), 2)
    np.testing.assert_array_equal(means, [2, 5, np.nan, 7])


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=60), st.integers(1, 9))
def test_a_moving_percentile_is_that_of_the_known_samples_around(values, half):
    found = moving_percentile(np.array(values), 2 * half + 1, 100)
    for index in range(len(values)):
        window = np.array(values[max(index - half, 0) : index + half + 1])
        if np.isfinite(window).any():
            assert found[index] == np.nanmax(window)


def test_a_turn_is_sleep_and_restlessness_is_wake():
    moving_s = np.zeros(80)
    moving_s[10] = 9
    moving_s[30:50:2] = 9
    moving_s[70] = np.nan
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
