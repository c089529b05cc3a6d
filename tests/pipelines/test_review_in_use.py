"""One review is in use, and a settlement holds only for the difference that it settled."""

import csv
from dataclasses import replace

import pytest

import somnocam
from somnocam import Grade, InputError
from somnocam.formats.scoring.writing import ExportLabels
from somnocam.pipelines.page_updates import update_report
from somnocam.pipelines.review.history import ReviewError
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.table import review_csv
from tests.pipelines.test_reviews import act, breathing
from tests.results import changed


@pytest.fixture
def log(result):
    return ReviewLog(somnocam.load(result))


@pytest.fixture
def calm(healthy_night, tmp_path):
    return ReviewLog(replace(changed(healthy_night, osa={"status": "ok"}), path=tmp_path))


def keys_of(log):
    return [item.key for item in breathing(log, "nobody")]


def finish(log, *annotators):
    for who in annotators:
        act(log, "finish", who=who)


def settle_all(log, choice):
    for difference in log.compare_finished():
        if difference.outcome is None:
            log.settle("owner", f"{len(log.actions)}", difference.key, choice)


def in_use(log):
    """The review in use, which must be the same when the log is read again."""
    assert ReviewLog(log.night).in_use == log.in_use
    return log.in_use


def change_mind(log, who, op, key=None, **changes):
    act(log, "reopen", who=who)
    act(log, op, key, who, **changes)
    finish(log, who)


def rows_of(log):
    table = review_csv(log.night, log.in_use, ExportLabels()).decode("utf-8-sig")
    return list(csv.DictReader(table.splitlines()))


@pytest.fixture
def settled(log):
    """A and B differed on the first event's type, and that was settled for A."""
    for who, kind in (("A", "central_apnea"), ("B", "hypopnea")):
        act(log, "accept", keys_of(log), who)
        act(log, "edit", keys_of(log)[0], who, type=kind, note=f"Seen by {who}")
    finish(log, "A", "B")
    settle_all(log, "A")
    return log


def test_each_state_has_its_name(log):
    first, *others = keys_of(log)
    assert in_use(log) is None
    act(log, "accept", first)
    assert in_use(log).name == f"review by A, 1 of {1 + len(others)} decided"
    act(log, "accept", others)
    assert (in_use(log).name, log.in_use.is_complete) == ("review by A, in progress", False)
    act(log, "reject", [first, *others], "B")
    finish(log, "B")
    assert (in_use(log).name, log.in_use.is_complete) == ("review by B", True)
    finish(log, "A")
    expected = f"review by A, with {1 + len(others)} open differences from B"
    assert (in_use(log).name, log.in_use.is_complete) == (expected, False)
    settle_all(log, "B")
    assert (in_use(log).name, log.in_use.is_complete) == ("settled review of A and B", True)
    verdict = log.night.verdict
    assert (verdict.review_name, verdict.reviewed_events_per_hour) == (log.in_use.name, 0)


@pytest.mark.parametrize("who", ["A", "B"])
@pytest.mark.parametrize(
    ("op", "changes"), [("edit", {"type": "mixed_apnea"}), ("reject", {}), ("edit", {"onset_s": 9})]
)
def test_a_later_change_opens_a_settled_difference_again(settled, who, op, changes):
    change_mind(settled, who, op, keys_of(settled)[0], **changes)
    assert (in_use(settled).state, settled.in_use.open_differences) == ("differences_open", 1)
    with pytest.raises(InputError, match="1 difference"):
        settled.final_items()
    settle_all(settled, "B")
    assert in_use(settled).state == "settled"
    first = next(item for item in settled.in_use.items if item.chosen)
    assert replace(first.mark, note="") == replace(breathing(settled, "B")[0].mark, note="")


def test_a_settlement_outlasts_what_does_not_change_its_difference(settled):
    first, second, *_ = keys_of(settled)
    change_mind(settled, "B", "edit", first, note="Still a hypopnea")
    assert in_use(settled).state == "settled"
    change_mind(settled, "B", "reject", second)
    assert in_use(settled).open_differences == 1
    change_mind(settled, "B", "undo")
    act(settled, "accept", second, "C")
    finish(settled, "C")
    assert in_use(settled).name == "settled review of A and B and C"
    change_mind(settled, "C", "reject", first)
    assert in_use(settled).open_differences == 1


def test_removing_an_added_event_that_won_opens_its_difference_again(log):
    for who, kind in (("A", "hypopnea"), ("B", "central_apnea")):
        added = act(log, "add", who=who, onset_s=1490, duration_s=15, type=kind)
        act(log, "accept", keys_of(log), who)
    finish(log, "A", "B")
    settle_all(log, "B")
    change_mind(log, "B", "reject", added.key)
    assert in_use(log).open_differences == 1


def test_an_undecided_version_cannot_settle_a_difference(log):
    first, second, *_ = keys_of(log)
    for who, op, key in (("A", "accept", first), ("B", "reject", first), ("C", "accept", second)):
        act(log, op, key, who)
    finish(log, "A", "B", "C")
    with pytest.raises(ReviewError, match="did not decide"):
        settle_all(log, "C")


def test_an_empty_review_is_no_review(settled):
    before = settled.night.verdict
    act(settled, "edit", keys_of(settled)[0], "owner", type="obstructive_apnea")
    act(settled, "undo", who="owner")
    added = act(settled, "add", who="C", onset_s=5, duration_s=10, type="apnea")
    act(settled, "reject", added.key, "C")
    finish(settled, "D")
    assert (settled.annotators, settled.night.verdict) == (["A", "B"], before)


def test_finishing_a_night_without_events_is_a_review(calm):
    finish(calm, "A")
    assert (in_use(calm).name, calm.in_use.is_complete) == ("review by A", True)


def test_undecided_events_are_never_called_reviewed(log):
    for who in "AB":
        act(log, "accept", keys_of(log)[0], who)
    finish(log, "A", "B")
    assert in_use(log).name == f"settled review of A and B, 1 of {len(keys_of(log))} decided"
    assert not log.in_use.is_complete
    verdict = log.night.verdict
    assert verdict.headline.startswith("Settled review of A and B, 1 of")
    assert "reviewed" not in str(verdict.figures)


def test_a_settlement_replaces_the_reviews_that_it_settled(calm):
    for onset_s in range(40, 1500, 300):
        act(calm, "add", onset_s=onset_s, duration_s=15, type="obstructive_apnea")
    finish(calm, "A", "B")
    assert calm.night.verdict.grade == Grade.MILD
    settle_all(calm, "B")
    verdict = calm.night.verdict
    assert verdict.grade < Grade.AT_RISK
    assert [each.source for each in verdict.evidence if each.by] == ["settled_review"]


def test_the_graver_review_holds_while_differences_are_open_or_it_is_reopened(log):
    mild = {"normal": 0.1, "mild": 0.8, "moderate": 0.05, "severe": 0.05}
    log = ReviewLog(changed(log.night, osa={"severity": mild}, respiratory={"events_per_hour": 9}))
    act(log, "reject", keys_of(log), "A")
    act(log, "accept", keys_of(log), "B")
    finish(log, "A")
    assert log.night.verdict.grade == Grade.MILD
    finish(log, "B")
    assert (log.night.verdict.grade, log.in_use.by) == (Grade.SEVERE, ("B",))
    act(log, "reopen", who="B")
    assert log.night.verdict.grade == Grade.SEVERE


def test_the_stored_report_follows_a_change_that_leaves_the_verdict_alone(settled):
    def report():
        update_report(settled.night, settled.night.verdict)
        return (settled.night.path / "report.html").read_text("utf-8")

    verdict = settled.night.verdict
    before = report()
    assert "<h2>Settled review of A and B</h2>" in before
    settled.settle("owner", "again", keys_of(settled)[0], "B")
    assert settled.night.verdict == verdict
    assert report() != before


def test_a_settled_row_has_both_notes_and_says_whose_version_it_is(settled):
    (row,) = (row for row in rows_of(settled) if row["settled_for"])
    assert (row["type"], row["settled_for"]) == ("central_apnea", "A")
    assert row["note"] == "Seen by A / Seen by B"


def test_a_real_nights_events_in_wake_are_accepted_but_named_as_not_counted(data, tmp_path):
    stages = data / "nights/AP01.stages.csv"
    log = ReviewLog(somnocam.analyze(data / "nights/AP01.edf", tmp_path / "r", scoring=stages))
    act(log, "accept", keys_of(log))
    rows = [row for row in rows_of(log) if row["counts"]]
    assert {row["status"] for row in rows} == {"accepted"}
    counted = [row for row in rows if row["counts"] == "yes"]
    assert len(counted) == log.in_use.totals["event_count"] < len(rows)
    assert {row["why_not_counted"] for row in rows} == {"", "It lies outside sleep."}


def test_the_table_says_whether_each_event_counts_and_why_not(log):
    epochs = [replace(e, stage="W" if e.onset_s < 300 else "N2") for e in log.night.epochs]
    log = ReviewLog(replace(log.night, epochs=tuple(epochs)))
    *_, rejected, struck, last = breathing(log)
    act(log, "accept", keys_of(log))
    act(log, "reject", rejected.key)
    act(log, "add", onset_s=struck.mark.onset_s, duration_s=struck.mark.duration_s, type="unusable")
    act(log, "add", onset_s=last.mark.onset_s + 1, duration_s=10, type="apnea")
    rows = [row for row in rows_of(log) if row["counts"]]
    in_wake = sum(event.onset_s + event.duration_s / 2 < 300 for event in log.night.respiratory)
    assert in_wake > 0
    assert [row["why_not_counted"] for row in rows if row["counts"] == "no"] == [
        *["It lies outside sleep."] * in_wake,
        "It was rejected.",
        "It lies in time that is marked unusable.",
        "It overlaps another breathing event.",
    ]
    assert sum(row["counts"] == "yes" for row in rows) == log.in_use.totals["event_count"]


def test_undo_takes_back_the_named_action_unless_its_event_has_changed_since(log):
    first, second, *_ = keys_of(log)
    rejection = act(log, "reject", first).id
    act(log, "edit", second, type="mixed_apnea")
    act(log, "undo", step=rejection)
    assert [item.mark.verdict for item in breathing(log)[:2]] == ["pending", "accepted"]
    assert ReviewLog(log.night).review("A") == log.review("A")
    act(log, "redo", step=rejection)
    act(log, "accept", first)
    with pytest.raises(ReviewError, match="changed since"):
        act(log, "undo", step=rejection)
