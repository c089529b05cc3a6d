"""The event detector on waveforms, whatever their sensor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import Event, Signal
from somnocam.core.counting import CountedTime
from somnocam.models.events import EventScorer
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.breathing.candidates import find_candidates
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD
from somnocam.signals.breathing.long_pauses import find_long_pauses
from somnocam.signals.spans import find_runs
from somnocam.types import RATE_HZ, Breathing

SCORER = EventScorer.read()


def belt(*changes, duration_s=600, rate_hz=5, rate_bpm=15, seed=0):
    """Breathing whose depth is scaled during each (start_s, stop_s, depth)."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    depth = np.interp(times_s, np.arange(0, 4000, 4), rng.normal(1, 0.06, 1000))
    for start_s, stop_s, scale in changes:
        depth[(times_s >= start_s) & (times_s < stop_s)] *= scale
    wave = 0.5 * depth * np.sin(2 * np.pi * times_s * rate_bpm / 60)
    return Signal(wave + rng.normal(0, 0.005, len(wave)), rate_hz)


def find_apneas(whole, *, movements=(), restarts_s=(), min_confidence=LISTING_THRESHOLD, **more):
    breathing = Breathing(sensor="effort", whole=whole, restarts_s=restarts_s, **more)
    time = CountedTime.from_masks(np.ones(round(whole.duration_s * RATE_HZ), bool))
    events = SCORER.score_dips(find_candidates(breathing, movements), time)
    return [event for event in events if event.confidence >= min_confidence]


def spans(events):
    return [bound for event in events for bound in (event.onset_s, event.end_s)]


@given(rate_bpm=st.floats(6, 60), rate_hz=st.sampled_from([5, 16, 25]))
def test_the_rate_of_steady_breathing_is_recovered(rate_bpm, rate_hz):
    breathing = belt(duration_s=90, rate_hz=rate_hz, rate_bpm=rate_bpm)
    breaths = find_breaths(breathing, typical_period_s(breathing))
    assert breathing_rate_bpm(breaths, 30, 60) == pytest.approx(rate_bpm, rel=0.03)


def test_a_pause_does_not_lower_the_rate():
    breathing = belt((40, 52, 0), duration_s=90)
    assert breathing_rate_bpm(find_breaths(breathing, 4), 25, 65) == pytest.approx(15, abs=0.7)


@given(
    length_s=st.integers(13, 100),
    rate_hz=st.sampled_from([2, 5, 16]),
    scale=st.sampled_from([1e-4, -1, 3000]),
)
def test_a_pause_is_found_at_any_sampling_rate_and_scale(length_s, rate_hz, scale):
    breathing = belt((200, 200 + length_s, 0), rate_hz=rate_hz)
    (event,) = find_apneas(Signal(scale * breathing.values + 7, rate_hz))
    assert (event.type, event.rule.split("+")[1]) == ("central_apnea", "no_effort")
    assert spans([event]) == pytest.approx([200, 200 + length_s], abs=3)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param([], id="steady"),
        pytest.param([(200, 206, 0)], id="pause under 10 s"),
        pytest.param([(200, 230, 0.85)], id="slight dip"),
        pytest.param([(200, 204, 3), (270, 274, 3)], id="two sighs"),
        pytest.param([(200, 600, 0.3)], id="lasting change of depth"),
        pytest.param([(200, 335, 0)], id="breathless for over 2 min"),
        pytest.param([(200, 500, 0)], id="breathless for 5 min"),
        pytest.param([(200, 230, np.nan)], id="missing"),
        pytest.param([(200, 230, 0), (230, 300, np.nan)], id="fading out of view"),
        pytest.param([(150, 200, np.nan), (200, 230, 0)], id="coming into view"),
        pytest.param([(0, 600, np.nan)], id="nothing"),
    ],
)
def test_these_are_not_events(changes):
    assert find_apneas(belt(*changes)) == []


def test_a_flat_line_has_no_events():
    assert find_apneas(Signal(np.zeros(3000), 5)) == []


def test_a_movement_ends_an_event_as_a_recovery_breath_would():
    breathing = belt((200, 225, 0.1), (225, 232, np.nan))
    (event,) = find_apneas(breathing, movements=[Event(225.4, 6, "body_movement")])
    assert spans([event]) == pytest.approx([200, 225], abs=2.5)
    assert "movement" in event.rule


def test_depths_are_not_compared_across_a_restart():
    breathing = belt((200, 240, 0.3))
    assert len(find_apneas(breathing)) == 1
    assert find_apneas(breathing, restarts_s=[200]) == []


def test_continued_effort_is_found_by_its_recovery_breaths_and_its_cycle():
    onsets_s = range(150, 500, 50)
    train = [change for t in onsets_s for change in ((t, t + 28, 0.75), (t + 28, t + 42, 1.8))]
    events = find_apneas(belt(*train))
    assert len(events) >= len(onsets_s) - 1
    assert all("cycle" in event.rule for event in events)


def test_a_steady_cycle_of_deep_dips_is_believed_through_heavy_noise():
    onsets_s = range(100, 550, 48)
    breathing = belt(*((t, t + 32, 0) for t in onsets_s))
    noise = np.random.default_rng(1).normal(0, 0.16, len(breathing.values))
    events = find_apneas(Signal(breathing.values + noise, 5), floor=Signal(np.full(3000, 0.2), 5))
    assert len(events) == len(onsets_s)
    assert all("cycle" in event.rule for event in events)


def test_effort_that_returns_before_the_air_does_is_a_mixed_apnea():
    chest = belt((200, 216, 0), (216, 232, -0.7))
    abdomen = belt((200, 216, 0), (216, 232, 0.7))
    whole = Signal((chest.values + abdomen.values) / 2, 5)
    assert [e.type for e in find_apneas(whole, regions=(chest, abdomen))] == ["mixed_apnea"]


def test_near_the_floor_a_pause_is_less_certain_and_not_called_central():
    breathing = belt((200, 220, 0))
    (clear,), (faint,) = (
        find_apneas(breathing, floor=Signal(np.full(3000, floor), 5), min_confidence=0.3)
        for floor in (0.05, 0.45)
    )
    assert (clear.type, faint.type) == ("central_apnea", "apnea")
    assert faint.confidence < clear.confidence


@given(
    st.lists(
        st.tuples(st.integers(0, 580), st.integers(1, 90), st.sampled_from([0, 0.4, 3, np.nan])),
        max_size=12,
    )
)
def test_events_are_ordered_long_enough_and_never_span_a_long_gap(changes):
    breathing = belt(*((start, start + length, depth) for start, length, depth in changes))
    events = find_apneas(breathing, min_confidence=0)
    assert np.all(np.diff(spans(events)) > -1e-9)
    for event in events:
        assert 10 <= event.duration_s <= 120
        missing = np.isnan(breathing.values[round(5 * event.onset_s) : round(5 * event.end_s)])
        assert all(run.stop - run.start <= 5 * 10 for run in find_runs(missing))
        assert 0 <= event.confidence <= 1


@pytest.mark.parametrize(("gap_s", "count"), [(2, 1), (8, 1), (15, 0)])
def test_a_pause_is_followed_across_a_short_gap_only(gap_s, count):
    events = find_apneas(belt((200, 240, 0), (212, 212 + gap_s, np.nan)))
    assert spans(events) == pytest.approx([200, 240] * count, abs=3)


def test_the_edges_of_long_gaps_and_the_whole_of_short_pieces_are_blind():
    whole = belt((100, 104, np.nan), (200, 230, np.nan), (270, 300, np.nan), (400, 410, np.nan))
    breathing = Breathing(sensor="effort", whole=whole, restarts_s=[410])
    blind = find_candidates(breathing, [Event(400, 10, "body_movement")]).blind
    assert [(run.start / 5, run.stop / 5) for run in find_runs(blind)] == [
        (0, 15),
        (185, 315),
        (585, 600),
    ]


def test_a_shallow_dip_is_believed_in_a_cycle_and_doubted_alone():
    (alone,) = find_apneas(belt((300, 320, 0.55)), min_confidence=0.05)
    train = find_apneas(belt(*((t, t + 20, 0.55) for t in range(50, 550, 50))))
    assert len(train) == 10
    assert (
        alone.confidence
        < LISTING_THRESHOLD
        < 0.7
        < np.median([event.confidence for event in train])
    )


def test_a_long_pause_needs_breaths_on_both_sides_and_no_movement_before_it():
    watched = np.ones(3000, bool)
    pausing = belt((200, 350, 0))
    assert spans(find_long_pauses(pausing, watched, [])) == pytest.approx([200, 350], abs=3)
    assert find_long_pauses(pausing, watched, [Event(195, 6, "body_movement")]) == []
    assert find_long_pauses(belt((450, 600, 0)), watched, []) == []
