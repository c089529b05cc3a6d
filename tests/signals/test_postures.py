"""From a guess for each quiet spell to the postures, turns and states of a night."""

from dataclasses import replace
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import Event, Posture, Signal
from somnocam.analysis.measure.camera import trace_motion
from somnocam.analysis.measure.postures import classify_still, discount_probabilities
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.analysis.summarize.posture import rates_by_posture, summarize_posture
from somnocam.core.counting import CountedTime
from somnocam.models.events import EventScorer
from somnocam.models.posture import BODY_WINDOW, POSTURE_PRIOR
from somnocam.models.sleep import SleepModel
from somnocam.report.wording import describe_positional
from somnocam.signals.posture.sequence import (
    fill_timeline,
    find_turns,
    is_positional,
    smooth_postures,
)
from somnocam.types import POSTURES, STATES
from somnocam.vision.posture.bed import HeadDetection
from somnocam.vision.posture.cropping import SleeperPose
from tests.films import breathing_pictures, motion_of

TWITCH = 0.002
ROLL = 0.6
HOUR = 3600


def guesses(*names, sure=0.9):
    return np.array(
        [[sure if each == name else (1 - sure) / 5 for each in POSTURES] for name in names]
    )


def test_a_twitch_cannot_change_the_posture_but_a_roll_can():
    stills = guesses("supine", "supine", "prone", "supine", "supine")
    assert smooth_postures(stills, np.full(4, TWITCH))[0] == ["supine"] * 5
    assert smooth_postures(stills, np.full(4, ROLL))[0][2] == "prone"


def test_an_unreadable_still_is_unknown_after_a_roll_and_unchanged_after_a_twitch():
    stills = np.vstack([guesses("left"), np.full(6, 1 / 6)])
    assert smooth_postures(stills, np.array([ROLL]))[0] == ["left", "unknown"]
    assert smooth_postures(stills, np.array([TWITCH]))[0] == ["left", "left"]


def test_many_doubtful_stills_do_not_add_up_to_a_sure_one():
    names, confidences, _ = smooth_postures(guesses(*["left"] * 30, sure=0.4), np.full(29, TWITCH))
    assert set(names) == {"unknown"}
    assert confidences.max() <= 0.4


def test_a_side_that_cannot_be_named_is_still_not_supine():
    either_side = np.array([[0.03, 0.46, 0.45, 0.04, 0.01, 0.01]])
    names, _, p_supine = smooth_postures(either_side, np.zeros(0), POSTURE_PRIOR)
    assert names == ["unknown"]
    assert p_supine == pytest.approx([0.03], abs=0.01)


def test_stills_that_show_nothing_leave_supine_as_likely_as_it_usually_is():
    blank = discount_probabilities(
        guesses("left")[0], HeadDetection(None, 0.02, 0.02), prior=POSTURE_PRIOR
    )
    names, _, p_supine = smooth_postures(
        np.tile(blank, (40, 1)), np.full(39, TWITCH), POSTURE_PRIOR
    )
    assert set(names) == {"unknown"}
    assert np.all((p_supine > 0.3) & (p_supine < 0.4))


def test_many_stills_that_show_nothing_do_not_outvote_one_that_does():
    stills = np.vstack([guesses("left"), np.tile(POSTURE_PRIOR, (30, 1))])
    assert set(smooth_postures(stills, np.full(30, TWITCH), POSTURE_PRIOR).names) == {"left"}


def test_unknown_stretches_on_and_off_the_back_stay_apart_and_only_the_second_is_compared():
    spells = [
        Posture(hour * HOUR, HOUR, name, 0.45, p_supine)
        for hour, (name, p_supine) in enumerate(
            [("supine", 0.9), ("unknown", 0.4), ("unknown", 0.02), ("unknown", 0.06)]
        )
    ]
    postures = fill_timeline(spells, [(0, 4 * HOUR)])
    assert [part.p_supine for part in postures] == [0.9, 0.4, 0.04]
    events = [Event(onset_s, 15, "apnea") for onset_s in range(0, 2 * HOUR + 600, 100)]
    rates = rates_by_posture(postures, np.ones(4 * HOUR * 5, bool), events, is_enough=True)
    assert rates["events_per_hour"]["non_supine"] == 3
    assert (rates["counted_s"]["unknown"], rates["positional"]) == (3 * HOUR, True)


@given(seed=st.integers(0, 999))
def test_settling_agrees_with_summing_over_every_sequence(seed):
    rng = np.random.default_rng(seed)
    stills = rng.dirichlet(np.full(6, 0.3), 3)
    chances = rng.uniform(0.01, 0.6, 2)
    marginals = np.zeros((3, 6))
    for path in product(range(6), repeat=3):
        steps = [
            1 - c if a == b else c / 5 for (a, b), c in zip(pairwise(path), chances, strict=True)
        ]
        marginals[range(3), path] += np.prod(stills[range(3), path] + 0.005) * np.prod(steps)
    marginals /= marginals.sum(axis=1, keepdims=True)
    names, confidences, _ = smooth_postures(stills, chances)
    assert np.all(confidences <= marginals.max(axis=1) + 1e-9)
    assert all(
        name in ("unknown", POSTURES[best])
        for name, best in zip(names, marginals.argmax(axis=1), strict=True)
    )


@given(
    lengths=st.lists(st.tuples(st.integers(1, 90), st.integers(1, 90), st.sampled_from(POSTURES))),
)
def test_postures_cover_the_filmed_time_exactly_once(lengths):
    spells = []
    time_s = 0
    for moving_s, still_s, name in lengths:
        spells.append(Posture(time_s + moving_s, still_s, name, 0.9))
        time_s += moving_s + still_s
    postures = fill_timeline(spells, [(0, time_s + 3), (time_s + 50, time_s + 60)])
    assert postures[-1] == Posture(time_s + 50, 10, "unknown", None)
    assert (postures[0].onset_s, postures[-2].end_s) == (0, time_s + 3)
    assert all(a.end_s == b.onset_s and a.posture != b.posture for a, b in pairwise(postures[:-1]))


def test_a_turn_is_the_largest_movement_between_two_postures_and_leaving_is_none():
    names = ["supine", "unknown", "left", "unknown", "left", "empty", "right"]
    postures = [Posture(100 * index, 100, name, 0.8) for index, name in enumerate(names)]
    movements = [Event(100 * n - 2, 4, "body_movement", size=n / 10) for n in range(1, 7)]
    (turn,) = find_turns(postures, movements)
    assert (turn.type, turn.onset_s, turn.rule) == ("posture_change", 198, "supine_to_left")


@pytest.mark.parametrize(
    ("supine", "rest", "expected"),
    [
        ((20, HOUR), (10, HOUR), True),
        ((19, HOUR), (10, HOUR), False),
        ((20, HOUR / 2), (0, HOUR / 2), True),
        ((20, HOUR / 2 - 1), (0, 6 * HOUR), None),
        ((200, 6 * HOUR), (0, HOUR / 2 - 1), None),
        ((12, 4 * HOUR), (0, 4 * HOUR), False),
        ((3, HOUR / 2), (0, HOUR), False),
        ((5, HOUR), (0, 4.5 * HOUR), False),
        ((28, HOUR), (0, 4.5 * HOUR), True),
    ],
)
def test_positional_needs_twice_the_rate_half_an_hour_of_each_and_real_apnea(
    supine, rest, expected
):
    assert is_positional(supine, rest) is expected


@pytest.mark.parametrize(
    ("on_side", "flag", "words"), [(2, True, "mostly on the back"), (20, False, "not tied")]
)
def test_rates_by_posture_count_only_usable_sleep_in_a_known_posture(on_side, flag, words):
    names = ["supine", "left", "unknown"]
    counts = [30, on_side, 50]
    counted = np.arange(3 * 5 * HOUR) // (5 * HOUR // 2) != 3  # not the second half on the side
    events = [
        Event(HOUR * hour + 20 * index, 15, "apnea", 0.5)
        for hour, count in enumerate(counts)
        for index in range(2 * count)
    ]
    detection = SimpleNamespace(
        traces=SimpleNamespace(
            postures=[Posture(HOUR * hour, HOUR, name, 0.9) for hour, name in enumerate(names)]
        ),
        respiratory=events[::3],
        counted_events=events,
        usable=counted,
        time=CountedTime.from_masks(counted),
        rule="estimated",
        turns=[],
        states=Signal(np.ones(3 * HOUR), 1),
    )
    posture = summarize_posture(detection, is_enough=True)
    rates = posture["events_per_hour"]
    assert (rates["supine"], rates["non_supine"], rates["prone"]) == (30, 2 * on_side, None)
    assert posture["positional"] is flag
    assert words in describe_positional(posture, has_index=True)[0]
    assert summarize_posture(detection, is_enough=False)["positional"] is None


def test_a_sleeper_who_breathes_is_never_empty():
    believed = discount_probabilities(
        guesses("empty", sure=0.99)[0], HeadDetection(None, 0.9, 0.9), breathes=True
    )
    assert believed[POSTURES.index("empty")] == 0
    assert believed.max() < 0.3


@pytest.mark.parametrize("name", ["supine", "empty"])
def test_nothing_is_believed_where_neither_head_nor_bed_is_seen(name):
    assert (
        discount_probabilities(guesses(name, sure=0.99)[0], HeadDetection(None, 0.02, 0.02)).max()
        < 0.3
    )


def test_a_lying_posture_is_believed_less_in_a_doubtful_bed_unless_something_breathes():
    guess = guesses("left", sure=0.99)[0]
    detection = HeadDetection(None, 0.9, 0.9, bed_is_certain=False)
    assert discount_probabilities(guess, detection).max() < 0.6
    assert discount_probabilities(guess, detection, breathes=True).max() > 0.98


@pytest.mark.parametrize(("first", "expected"), [(0.9, "supine"), (0.5, "left")])
def test_only_a_doubtful_still_is_read_again_at_other_sizes(first, expected):
    readings = iter([guesses("supine", sure=first), guesses("left"), guesses("left")])
    model = SimpleNamespace(
        window=BODY_WINDOW,
        sees_body=True,
        prior=POSTURE_PRIOR,
        probabilities=lambda cut_outs: next(readings),
    )
    pose = SleeperPose(np.array([20.0, 10.0]), np.array([0.0, 1.0]), 40)
    still = np.zeros((40, 40), np.uint8)
    assert (
        POSTURES[classify_still(still, HeadDetection(pose, 0.9, 0.9), model).argmax()] == expected
    )


def test_each_second_has_a_state_and_an_empty_bed_leaves_the_denominator():
    pictures = breathing_pictures(150, fps=5, depth=lambda t: 0 if 60 < t < 80 else 0.8)
    motion = motion_of((t, picture) for t, picture in pictures if not 140 <= t < 145)
    postures = [Posture(0, 110, "supine", 0.9), Posture(110, 30, "empty", 0.9)]
    traces = replace(trace_motion(motion), postures=postures)
    detection = classify_events(detect_candidates(traces, EventScorer.read(), SleepModel.read()))
    states = [(None, *STATES)[int(code)] for code in detection.states.values]
    assert [states[t] for t in (30, 70, 120, 142)] == ["breathing", "pause", "out_of_view", None]
    assert detection.time.seconds == pytest.approx(110 - 15, abs=2)  # the start is blind
    assert Event(110, 30, "out_of_view", rule="empty_bed") in detection.unusable
    assert [epoch.posture for epoch in detection.epochs] == ["supine"] * 4 + ["empty"]
