"""Marks, their log, and what they come to."""

import secrets
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

import somnocam
from somnocam import Event, InputError
from somnocam.pipelines.review import outcome
from somnocam.pipelines.review.compare import pair_agreement
from somnocam.pipelines.review.log import ReviewError, ReviewLog
from somnocam.pipelines.train.posture import reviewed_labels
from somnocam.results.review_log import read_log
from somnocam.signals.agreement import cohen_kappa, confusion_counts, match_events
from somnocam.simulate.scene import Pose
from tests.commands import run
from tests.models.test_posture import ROLLS, film_poses, room


def act(log, op, key=None, who="A", **changes):
    return log.act(who, op, secrets.token_hex(4), key, **changes)


def breathing(log, who="A"):
    return [item for item in log.items(who) if item.original_family == "respiratory"]


def totals(log, who="A"):
    return log.totals(who)


@pytest.fixture
def log(result):
    return ReviewLog(somnocam.load(result))


def test_an_untouched_review_counts_the_listed_events_over_the_same_time(log):
    summary = log.night.summary
    review = totals(log)
    for key in ("event_count", "denominator_s", "counts"):
        assert review[key] == summary["respiratory"][key]
    assert review["posture"]["event_counts"] == summary["posture"]["event_counts"]
    assert review["events_per_hour"] == round(3600 * len(breathing(log)) / 1530, 1)


def test_the_index_follows_rejections_additions_and_unusable_spans(log):
    before = totals(log)
    events = breathing(log)
    act(log, "reject", events[5].key)
    act(log, "edit", events[6].key, type="limb_movement")
    act(log, "add", onset_s=1490, duration_s=15, type="central_apnea")
    act(log, "add", onset_s=events[0].mark.onset_s - 5, duration_s=45, type="unusable")
    after = totals(log)
    assert after["event_count"] == before["event_count"] - 2
    assert after["denominator_s"] == pytest.approx(before["denominator_s"] - 45, abs=1)
    assert after["events_per_hour"] == round(
        3600 * after["event_count"] / after["denominator_s"], 1
    )
    assert (after["decided"], after["to_decide"]) == (2, len(events))


def test_a_night_that_is_struck_out_has_no_index(log):
    act(log, "add", onset_s=0, duration_s=1000, type="unusable")
    assert (totals(log)["events_per_hour"], totals(log)["band"]) == (None, None)


def test_a_corrected_posture_moves_its_events_and_becomes_a_label(log):
    with pytest.raises(InputError, match="no review"):
        reviewed_labels(log.night.path)
    act(log, "add", onset_s=0, duration_s=1560, type="left")
    counts = totals(log)["posture"]["event_counts"]
    assert counts["left"] == totals(log)["event_count"]
    ((label,),) = reviewed_labels(log.night.path).postures.values()
    assert (label.posture, label.duration_s) == ("left", 1560)


@pytest.mark.slow
def test_reviewed_postures_train_a_model(tmp_path):
    poses = [Pose(ROLLS[name]) for name in ("supine", "left", "supine", "left")]
    video = film_poses(tmp_path / "night.mp4", room().picture, poses)
    log = ReviewLog(somnocam.analyze(video, tmp_path / "night.somnocam"))
    for part in log.night.postures:
        act(log, "add", onset_s=part.onset_s, duration_s=part.duration_s, type=part.posture)
    done = run("train", "posture", log.night.path, "-o", tmp_path / "room.npz")
    assert "in 4 stretches" in done.stdout
    assert "Before  100%" in done.stdout


def test_only_a_whole_review_is_a_label_for_severity(log, tmp_path):
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"result,ahi\n{log.night.path},Reviewed\n")
    first, *others = breathing(log)
    act(log, "accept", first.key)
    assert "not reviewed yet" in run("train", "osa", manifest, "-o", tmp_path / "m").stderr
    for item in others:
        act(log, "reject", item.key)
    assert "AHI 5, and has 1 below" in run("train", "osa", manifest, "-o", tmp_path / "m").stderr


@given(
    st.lists(st.tuples(st.sampled_from(["accept", "reject", "undo", "redo"]), st.integers(0, 2)))
)
def test_undo_and_redo_walk_the_history_and_the_log_replays_it(osa_night, tmp_path_factory, steps):
    log = ReviewLog(replace(osa_night, path=tmp_path_factory.mktemp("log")))
    history = [log.items("A")]
    now = 0
    for op, index in steps:
        target = now + {"undo": -1, "redo": 1}.get(op, 0)
        if not 0 <= target < len(history):
            with pytest.raises(ReviewError, match="nothing to"):
                act(log, op)
            continue
        act(log, op, breathing(log)[index].key)
        if target == now:
            history[now + 1 :] = [log.items("A")]
            target = now + 1
        now = target
        assert log.items("A") == history[now]
    assert ReviewLog(log.night).review("A") == log.review("A")


def test_an_action_sent_twice_is_done_once(log):
    for _ in range(2):
        log.act("A", "add", "same", None, onset_s=5, duration_s=10, type="apnea")
    assert len(read_log(log.night.path).actions) == 1


def test_a_line_torn_by_a_crash_costs_no_other_and_damage_is_named(log):
    path = log.night.path / "reviews.jsonl"
    act(log, "reject", breathing(log)[0].key)
    before = path.read_bytes() + b'{"format_version": 1, "id'
    path.write_bytes(before)
    act(ReviewLog(log.night), "reject", breathing(log)[1].key)
    assert path.read_bytes().startswith(before)
    assert totals(ReviewLog(log.night))["decided"] == 2
    path.write_bytes(b"?" + path.read_bytes())
    with pytest.raises(InputError, match="line 1: is damaged"):
        ReviewLog(log.night)


def test_marks_find_their_events_after_another_analysis(log):
    moved, lost, rejected, *_ = breathing(log)
    for item, op in ((moved, "accept"), (lost, "accept"), (rejected, "reject")):
        act(log, op, item.key, note=op)
    act(log, "add", onset_s=1490, duration_s=15, type="central_apnea")
    events = [replace(e, onset_s=e.onset_s + 2) for e in log.night.events if e != lost.detected]
    again = ReviewLog(replace(log.night, events=(*events, Event(1492, 14, "hypopnea"))))
    assert [item.mark for item in breathing(again)[:3]] == [i.mark for i in breathing(log)[:3]]
    assert totals(again)["event_count"] == totals(log)["event_count"]
    assert [item.detected is None for item in breathing(again)[:3]] == [False, True, False]


@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 59)), max_size=8))
def test_an_added_event_destroys_none_and_overlaps_count_once(osa_night, tmp_path_factory, spans):
    log = ReviewLog(replace(osa_night, path=tmp_path_factory.mktemp("log")))
    detected = breathing(log)
    before = len(osa_night.respiratory)
    for onset_s, duration_s in spans:
        act(log, "add", onset_s=onset_s, duration_s=duration_s, type="apnea")
        assert [item for item in breathing(log) if item.detected] == detected
        events = [e for e in outcome.reviewed_events(log.items("A")) if e.type.endswith("pnea")]
        assert all(a.end_s <= b.onset_s + 0.05 for a, b in pairwise(events))
        assert before <= totals(log)["event_count"] == len(events) <= before + 1
        before = len(events)


def test_a_mark_replaces_only_the_event_that_was_named_and_gives_it_back(log):
    first, second, *_ = before = breathing(log)
    act(log, "accept", first.key, note="Mine")
    span = {"onset_s": first.mark.onset_s + 2, "duration_s": 10, "type": "central_apnea"}
    key = act(log, "add", replaces=first.key, **span).key
    act(log, "edit", key, duration_s=second.mark.end_s - first.mark.onset_s)
    mine, other = breathing(ReviewLog(log.night))[:2]
    assert (mine.key, mine.detected, other) == (key, first.detected, second)
    act(log, "reject", key)
    restored = breathing(log)[0]
    assert (restored.key, restored.mark.note) == (first.key, "Mine")
    assert totals(log)["event_count"] == len(before)
    with pytest.raises(ReviewError, match="Only a detected event"):
        act(log, "add", replaces=key, **span)


def test_a_replacement_and_an_acceptance_of_one_event_are_one_difference(log):
    first = breathing(log)[0]
    span = {"onset_s": first.mark.onset_s + 9, "duration_s": 10, "type": "central_apnea"}
    act(log, "add", replaces=first.key, **span)
    act(log, "accept", first.key, "B")
    for who in "AB":
        act(log, "finish", who=who)
    (topic,) = (each for each in log.compare_finished() if each.is_disputed)
    for choice, name in (("A", "central_apnea"), ("B", first.mark.type)):
        log.settle("A", choice, topic.key, choice)
        events = outcome.reviewed_events(ReviewLog(log.night).final_items())
        assert next(event.type for event in events if event.type.endswith("pnea")) == name
        assert log.in_use.totals["event_count"] == len(breathing(log, "B"))


def test_two_reviews_are_compared_and_their_differences_settled(log):
    keys = [item.key for item in breathing(log)]
    verdicts = {"A": ["reject"] * 4 + ["accept"] * 6, "B": ["reject"] * 3 + ["accept"] * 7}
    for who, ops in verdicts.items():
        for key, op in zip(keys, ops, strict=False):
            act(log, op, key, who)
        act(log, "add", who=who, onset_s=1490 + (who == "B"), duration_s=15, type="apnea")
    act(log, "add", who="B", onset_s=1450, duration_s=15, type="apnea")
    for who in verdicts:
        act(log, "finish", who=who)
    scores = pair_agreement(log.compare_finished(), "A", "B")
    assert (scores["judged"], scores["same_verdict"], scores["f1"]) == (10, 0.9, 2 * 7 / 16)
    assert scores["kappa"] == round(cohen_kappa_score(*verdicts.values()), 4)
    with pytest.raises(InputError, match="2 difference"):
        log.final_items()
    assert log.in_use.state == "differences_open"
    for index, topic in enumerate(topic for topic in log.compare_finished() if topic.is_disputed):
        log.settle("A", str(index), topic.key, "BA"[index])
    assert (
        outcome.review_totals(log.night, ReviewLog(log.night).final_items())["event_count"]
        == len(keys) - 2
    )
    assert log.in_use.totals["event_count"] == len(keys) - 2
    assert log.night.verdict.evidence[0].source == "settled_review"
    with pytest.raises(ReviewError, match="finished"):
        act(log, "accept", keys[0])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_kappa_is_scikit_learns(pairs):
    first, second = np.transpose([*pairs, (0, 1)]).tolist()
    found = cohen_kappa(confusion_counts(first, second, range(4)))
    assert found == pytest.approx(cohen_kappa_score(first, second), abs=1e-4)


def test_one_long_event_matches_only_its_closest_fit():
    assert match_events(
        [Event(0, 5, ""), Event(10, 30, "")], [Event(0, 40, ""), Event(90, 5, "")]
    ) == {1: 0}
