"""The time that counts, which events count in it, and the index."""

from dataclasses import replace

import pytest

import somnocam
from somnocam.analysis.findings import DetectedEvent, as_plain_event
from somnocam.core.counting import CountedTime, EventIndex, hypopnea_percent, severity_band
from somnocam.signals.spans import spans_to_mask
from somnocam.types import RATE_HZ, Epoch, Event
from tests.conftest import STORED

LENGTH = 150 * RATE_HZ


def between(start_s, stop_s):
    return spans_to_mask([Event(start_s, stop_s - start_s, "gap")], LENGTH, RATE_HZ)


def epochs(*states, **fields):
    return [
        Epoch(30 * index, True, 0, 15, None, state, **fields) for index, state in enumerate(states)
    ]


# The first 15 s are blind, 60-90 s is wake, and 100-110 s is not usable.
TIME = CountedTime.from_epochs(
    epochs("sleep", "sleep", "wake", "sleep", None),
    usable=~between(100, 110),
    blind=between(0, 15),
    rule="estimated",
)


def test_blind_time_wake_and_unusable_time_do_not_count():
    assert (TIME.usable_s, TIME.seconds, TIME.basis) == (140, 95, "likely_sleep")


def test_a_hypnogram_overrules_the_estimate_and_epochs_without_either_know_no_sleep():
    usable = between(0, 150)
    staged = epochs(*["wake"] * 5, stage="N2")
    staged[0] = replace(staged[0], left_out="lights_on")
    by_hypnogram = CountedTime.from_epochs(staged, usable, None, "estimated")
    assert (by_hypnogram.seconds, by_hypnogram.basis) == (120, "sleep")
    by_belts = CountedTime.from_epochs(epochs(*[None] * 5), usable, None, "estimated")
    assert (by_belts.seconds, by_belts.basis) == (150, "recording")


@pytest.mark.parametrize(
    ("onset_s", "in_estimate", "in_sleep", "by_aasm"),
    [
        pytest.param(30, True, True, True, id="asleep"),
        pytest.param(0, False, True, True, id="blind"),
        pytest.param(95, False, True, True, id="unusable"),
        pytest.param(55, False, False, True, id="begins in sleep"),
        pytest.param(75, False, False, True, id="ends in sleep"),
        pytest.param(60, False, False, False, id="begins with wake"),
        pytest.param(70, False, False, False, id="ends with wake"),
    ],
)
def test_whether_an_event_counts(onset_s, in_estimate, in_sleep, by_aasm):
    event = Event(onset_s, 20, "hypopnea", 0.4)
    estimated = DetectedEvent.from_event(event, TIME, "estimated")
    assert (estimated.weight, estimated.in_sleep) == (in_estimate, in_sleep)
    assert DetectedEvent.from_event(event, TIME, "aasm_1a").weight == by_aasm
    assert TIME.estimate_index([event]) == EventIndex(
        0.4 if in_estimate else 0, 95, "estimated", "likely_sleep"
    )
    assert as_plain_event(estimated) == event


def test_the_chance_of_sleep_weighs_both_the_events_and_the_hours():
    chances = [0.95, 0.5, 0.3, 0.05, 0]
    states = ["sleep", "sleep", "wake", "wake", "wake"]
    night = [replace(each, p_sleep=p) for each, p in zip(epochs(*states), chances, strict=True)]
    events = [Event(30 * index + 5, 20, "hypopnea", 0.8) for index in range(5)]
    time = CountedTime.from_epochs(night, between(0, 150), None, "estimated")
    index = time.estimate_index(events)
    assert (index.count, index.seconds) == pytest.approx((0.8 * 1.75, 30 * 1.75))
    assert time.index(2).seconds == 60  # whole events are counted over whole epochs


def test_a_rules_index_leaves_out_stated_wake_and_an_actigraphs_but_not_uneven_breathing():
    uneven, stated, restless, *asleep = epochs(*["wake"] * 3, "sleep", "sleep", p_sleep=0.02)
    night = [uneven, replace(stated, p_sleep=0), replace(restless, cole_kripke="wake"), *asleep]
    time = CountedTime.from_epochs(night, between(0, 150), None, "aasm_1a")
    assert time.mask[:: 30 * RATE_HZ].tolist() == [True, False, False, True, True]
    assert CountedTime.from_epochs([uneven], between(0, 30), None, "aasm_1a").basis == "recording"


def test_a_reviewer_can_vouch_for_wake_but_struck_time_never_counts():
    reviewed = TIME.after_review(vouched=between(60, 80), struck=between(75, 95))
    assert (reviewed.usable_s, reviewed.seconds) == (120, 105)
    assert reviewed.is_in_sleep(Event(60, 20, "apnea"))


def test_an_index_is_reported_only_from_ten_minutes_on():
    assert EventIndex(1, 599).reported is None
    assert EventIndex(1, 600).reported == 6
    assert EventIndex(1, 700).reported == 5.1


def test_bands_and_rules_are_the_aasms():
    bands = [severity_band(rate) for rate in (4.9, 5, 15, 30)]
    assert bands == ["normal", "mild", "moderate", "severe"]
    assert [hypopnea_percent(rule) for rule in ("aasm_1a", "aasm_1b", "as_scored")] == [3, 4, None]


def test_a_stored_night_has_the_time_and_the_index_of_its_analysis(osa_night):
    respiratory = osa_night.summary["respiratory"]
    time = CountedTime.from_night(osa_night)
    index = time.index(osa_night.signals["Candidates"].values @ time.weights, "estimated")
    assert (index.seconds, index.basis) == (respiratory["denominator_s"], "likely_sleep")
    assert index.reported == respiratory["events_per_hour"]


def test_an_early_result_gets_its_basis_and_its_plain_count_at_load():
    night = somnocam.load(STORED / "result-format-1-reviewed")
    summary = night.summary
    assert summary["respiratory"]["basis"] == summary["psg"]["belts"]["basis"] == "sleep"
    assert CountedTime.from_night(night, unaided=True).basis == "likely_sleep"
    assert CountedTime.from_night(night).seconds == summary["respiratory"]["denominator_s"]
    assert not night.blind.any()
    assert night.signals["Candidates"].values.sum() == len(night.respiratory) == 1
