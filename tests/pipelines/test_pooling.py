"""Which nights are pooled, and how their verdict relates to each night's own."""

import shutil
from statistics import median_low

import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam import Grade, InputError, Source
from somnocam.pipelines.trends import run as trends_run
from somnocam.pipelines.trends.pooling import TrendEntry, pool_nights
from somnocam.pipelines.trends.run import renew_trends
from somnocam.results.saving import write_json
from somnocam.signals.sleep.questionnaire import QUESTIONS, merge_answers, score_questionnaire
from somnocam.verdict.evidence import Evidence
from somnocam.verdict.weighing import weigh_evidence, weigh_nights
from tests.results import as_night, changed
from tests.samples import as_calm

HOUR = 3600
UNSURE = {"normal": 0.55, "mild": 0.3, "moderate": 0.1, "severe": 0.05}
SURE = {"normal": 0.97, "mild": 0.01, "moderate": 0.01, "severe": 0.01}
STOP_BANG_6 = score_questionnaire(dict(zip(QUESTIONS, 6 * [True] + 2 * [False], strict=True)))


@pytest.fixture(scope="module")
def calm_night(osa_night):
    return as_calm(osa_night)


def test_one_clear_night_does_not_clear_two_unclear_ones(tmp_path, calm_night):
    for day, severity in enumerate([SURE, UNSURE, UNSURE], 1):
        as_night(tmp_path, calm_night, day, severity=severity)
    found = somnocam.trends(tmp_path)["pooled"]
    assert found["severity"]["normal"] > 0.6
    assert found["verdict"]["grade"] == "unclear"
    assert "2 of the 3 nights" in found["reason"]


main_grades = st.sampled_from([grade for grade in Grade if grade != Grade.AT_RISK])


@given(main_grades, st.lists(main_grades, min_size=1, max_size=7))
def test_nights_are_never_more_reassuring_together_than_most_of_them(average, grades):
    if set(grades) == {Grade.NO_RESULT}:
        average = Grade.NO_RESULT
    nights = [weigh_evidence([Evidence(Source.VIDEO, grade, 1.0)]) for grade in grades]
    together = weigh_nights([Evidence(Source.VIDEO, average, 1.0)], nights)
    assert together.grade >= median_low(grades)


def test_the_newest_answer_to_each_question_stands():
    merged = merge_answers(STOP_BANG_6, score_questionnaire({"snoring": False, "epworth": 4}))
    assert (merged["stop_bang"], merged["unanswered"], merged["epworth"]) == (5, 0, 4)
    assert merge_answers(merged, score_questionnaire({"snoring": True}))["epworth"] == 4
    assert merge_answers(None, merged) == merge_answers(merged, None) == merged


def test_a_later_epworth_total_does_not_hide_an_earlier_stop_bang(tmp_path, calm_night):
    as_night(tmp_path, changed(calm_night, questionnaire=STOP_BANG_6), 1)
    as_night(tmp_path, changed(calm_night, questionnaire=score_questionnaire({"epworth": 4})), 2)
    found = somnocam.trends(tmp_path)
    assert (found["questionnaire"]["stop_bang"], found["questionnaire"]["epworth"]) == (6, 4)
    assert found["pooled"]["verdict"]["grade"] == "at_risk"


def test_nights_that_overlap_in_time_are_never_pooled(tmp_path, calm_night, osa_night):
    page = tmp_path / "trends.html"
    results = [as_night(tmp_path, calm_night, 1)]
    assert renew_trends(results, page) is None
    assert "No signs" in page.read_text("utf-8")

    results.append(as_night(tmp_path, osa_night, 2))
    partner = changed(
        somnocam.load(results[1]),
        recording={"start": "2026-02-01T23:10:00"},
        provenance={"identities": ["another file"]},
    )
    write_json(results[1] / "summary.json", partner.summary)
    with pytest.raises(InputError, match="1 and 2 overlap in time"):
        somnocam.trends(results)
    assert "overlap in time" in renew_trends(results, page)
    assert "No signs" not in page.read_text("utf-8")
    renew_trends([], page)
    assert not page.exists()


def test_a_recording_counts_once_by_its_graver_result(tmp_path, calm_night):
    first = as_night(
        tmp_path, changed(calm_night, questionnaire=score_questionnaire({"epworth": 4})), 1
    )
    copy = shutil.copytree(first, tmp_path / "copy")
    graver = changed(somnocam.load(copy), osa={"severity": UNSURE}, questionnaire=None)
    write_json(copy / "summary.json", graver.summary)
    found = somnocam.trends(tmp_path)
    assert [night["name"] for night in found["nights"]] == ["copy"]
    assert (found["questionnaire"]["epworth"], len(found["left_out"])) == (4, 1)


def test_time_out_of_bed_counts_against_no_night_alone_or_pooled(tmp_path, calm_night):
    time_s = calm_night.summary["posture"]["time_s"] | {"empty": 3 * HOUR}
    recording = {"duration_s": 10 * HOUR, "usable_s": 6 * HOUR}
    night = changed(
        calm_night, osa={"status": "ok"}, recording=recording, posture={"time_s": time_s}
    )
    own = night.verdict
    assert own.grade == Grade.CLEAR
    entry = TrendEntry(
        somnocam.trends(as_night(tmp_path, calm_night, 1))["nights"][0], night.summary, own, []
    )
    assert pool_nights([entry], None)["verdict"] == own.as_json()
    assert pool_nights(2 * [entry], None)["verdict"]["grade"] == "clear"


def test_past_the_limit_the_newest_nights_are_shown_with_everyones_answers(
    tmp_path, calm_night, monkeypatch
):
    monkeypatch.setattr(trends_run, "MAX_NIGHTS", 2)
    as_night(tmp_path, changed(calm_night, questionnaire=STOP_BANG_6), 1)
    for day in (2, 3):
        as_night(tmp_path, calm_night, day)
    found = somnocam.trends(tmp_path, tmp_path / "trends.html")
    assert [night["name"] for night in found["nights"]] == ["2", "3"]
    assert found["pooled"]["verdict"]["grade"] == "at_risk"
    assert "the newest 2 of 3 nights" in (tmp_path / "trends.html").read_text("utf-8")
