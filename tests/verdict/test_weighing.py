"""How each source is graded, and which one decides."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam import Grade, Source
from somnocam.types import SEVERITIES
from somnocam.verdict.evidence import Evidence
from somnocam.verdict.grading import grade_review, review_notes_evidence
from somnocam.verdict.weighing import weigh_evidence, weigh_nights
from tests.results import changed
from tests.sleepers import breathing, oxygen, write_edf

HOUR = 3600
CALM = Evidence(Source.VIDEO, Grade.CLEAR, 1.0)
SEVERE = Evidence(Source.VIDEO, Grade.SEVERE, 45.0)
BLIND = Evidence(Source.VIDEO, Grade.NO_RESULT, is_faint=True)


@pytest.fixture(scope="module")
def calm_night(osa_night):
    """A result with few events and no warnings, to alter further."""
    severity = dict(zip(SEVERITIES, (0.9, 0.06, 0.02, 0.02), strict=True))
    return changed(
        osa_night, osa={"severity": severity}, respiratory={"events_per_hour": 1}, warnings=[]
    )


def review(rate, status="ok", by=("A",), is_finished=True):
    totals = {"events_per_hour": rate, "status": status, "denominator_s": HOUR, "reason": None}
    return grade_review(totals, by, is_finished=is_finished)


@pytest.mark.parametrize(
    ("status", "severity", "usable_h", "rate", "tone", "words"),
    [
        ("ok", (0.9, 0.06, 0.02, 0.02), 8, 1, "clear", "No signs"),
        ("provisional", (0.9, 0.06, 0.02, 0.02), 8, 1, "unsure", "Provisional"),
        ("insufficient_data", (0.9, 0.06, 0.02, 0.02), 8, 1, "none", "No result"),
        ("ok", (0.9, 0.06, 0.02, 0.02), 4.5, 1, "unsure", "in the part seen"),
        ("ok", (0.9, 0.06, 0.02, 0.02), 8, 6, "unsure", "Unclear"),
        ("ok", (0.45, 0.3, 0.15, 0.1), 8, 1, "unsure", "Unclear"),
        ("ok", (0.2, 0.6, 0.1, 0.1), 8, 1, "unsure", "mild"),
        ("ok", (0.4, 0.05, 0.3, 0.25), 8, 1, "concern", "moderate"),
        ("ok", (0, 0, 0.3, 0.7), 8, 1, "concern", "severe"),
    ],
)
def test_only_a_good_full_night_reassures(
    calm_night, status, severity, usable_h, rate, tone, words
):
    verdict = changed(
        calm_night,
        osa={"status": status, "severity": dict(zip(SEVERITIES, severity, strict=True))},
        recording={"usable_s": HOUR * usable_h, "duration_s": HOUR * 8},
        respiratory={"events_per_hour": rate},
    ).verdict
    assert (verdict.tone, verdict.source) == (tone, Source.VIDEO)
    assert words in verdict.headline


@pytest.mark.parametrize(
    ("rate", "status", "grade"),
    [
        (4.9, "ok", Grade.CLEAR),
        (4.9, "provisional", Grade.CLEAR_IN_PART),
        (None, "insufficient_data", Grade.NO_RESULT),
        (5, "ok", Grade.MILD),
        (15, "ok", Grade.MODERATE),
        (30, "provisional", Grade.SEVERE),
    ],
)
def test_a_review_of_a_calm_night_decides_by_its_band(rate, status, grade):
    verdict = weigh_evidence([CALM, review(rate, status)])
    assert (verdict.grade, verdict.source) == (grade, Source.REVIEW)
    assert verdict.headline.startswith("After review")


def test_a_milder_person_comes_first_but_does_not_hide_the_graver_source():
    verdict = weigh_evidence([SEVERE, review(2)])
    assert (verdict.tone, verdict.source) == ("concern", Source.VIDEO)
    assert verdict.headline == (
        "Review by A: under 5 events an hour. Video (automatic): signs of severe sleep apnea"
    )
    assert "disagree" in verdict.advice


def test_a_night_without_a_result_shows_what_a_person_found_but_never_reassures():
    assert weigh_evidence([BLIND, review(40)]).grade == Grade.SEVERE
    assert weigh_evidence([BLIND, review(1)]).tone == "none"
    assert "camera closer" in weigh_evidence([BLIND, review(None, "insufficient_data")]).advice


def test_every_review_counts_and_the_settled_one_comes_first():
    settled = replace(review(9, by="AB"), is_in_use=True)
    verdict = weigh_evidence([CALM, review(2, by="C"), review(40, by="D"), settled])
    assert [each.by for each in verdict.evidence] == [("A", "B"), ("D",), ("C",), ()]
    assert (verdict.grade, verdict.reviewed_events_per_hour) == (Grade.SEVERE, 9)


def test_a_review_in_progress_counts_once_it_has_found_something_graver():
    assert weigh_evidence([CALM, review(20, is_finished=False)]).grade == Grade.MODERATE
    assert weigh_evidence([SEVERE, review(2, is_finished=False)]) == weigh_evidence([SEVERE])
    moderate = replace(SEVERE, grade=Grade.MODERATE)
    assert weigh_evidence([moderate, review(45, is_finished=False)]) == weigh_evidence([moderate])


def test_an_untouched_review_adds_nothing_when_more_events_are_listed_than_expected():
    mild = Evidence(Source.VIDEO, Grade.MILD, 12.0, listed_per_hour=17.0)
    assert weigh_evidence([mild, review(17, is_finished=False)]) == weigh_evidence([mild])
    assert weigh_evidence([mild, review(18, is_finished=False)]).grade == Grade.MODERATE


def test_notes_on_a_review_are_told_and_change_no_verdict():
    verdict = weigh_evidence([CALM, review_notes_evidence(["Two marks are not counted."], ["A"])])
    assert verdict.as_json() == weigh_evidence([CALM]).as_json() | {
        "notes": ["Two marks are not counted."]
    }


def test_reviews_that_cannot_be_read_withdraw_the_reassurance(calm_night, tmp_path):
    night = replace(changed(calm_night, osa={"status": "ok"}), path=tmp_path)
    assert night.verdict.grade == Grade.CLEAR
    (tmp_path / "reviews.jsonl").write_text("?\n")
    verdict = night.verdict
    assert (verdict.grade, "cannot be read" in verdict.headline) == (Grade.UNCLEAR, True)
    assert "line 1" in verdict.decisive.reason


main_evidence = st.builds(
    Evidence,
    st.sampled_from([Source.VIDEO, Source.SENSORS]),
    st.sampled_from([grade for grade in Grade if grade != Grade.AT_RISK]),
    st.floats(0, 99),
)
other_evidence = st.lists(
    st.builds(review, st.floats(0, 99), st.sampled_from(["ok", "provisional"]))
    | st.builds(
        Evidence,
        st.sampled_from([Source.TECHNICIAN, Source.BELTS, Source.OXIMETRY]),
        st.sampled_from([Grade.CLEAR, Grade.MILD, Grade.MODERATE, Grade.SEVERE]),
        st.floats(0, 99),
    ),
    max_size=4,
)


@given(st.lists(st.tuples(main_evidence, other_evidence), min_size=1, max_size=4))
def test_no_source_and_no_other_night_hides_a_graver_one(nights):
    verdicts = [weigh_evidence([main, *others]) for main, others in nights]
    together = weigh_nights([nights[0][0]], verdicts)
    for (main, others), verdict in zip(nights, verdicts, strict=True):
        assert verdict.grade == max(each.grade for each in [main, *others])
        assert (verdict.grade == Grade.SEVERE) == ("severe sleep apnea" in verdict.headline)
        assert all(together.grade >= each.grade for each in others)
        assert together.tone == "concern" or verdict.tone != "concern"
        assert "doctor" in verdict.advice or verdict.grade == Grade.NO_RESULT
    assert (together.grade == Grade.CLEAR) == (together.as_json()["tone"] == "clear")


def test_one_reviewed_night_is_not_outvoted_and_does_not_speak_for_the_others():
    nights = [
        weigh_evidence([CALM]),
        weigh_evidence([CALM]),
        weigh_evidence([CALM, review(40, is_finished=False)]),
    ]
    assert weigh_nights([CALM], nights).headline == (
        "After review: signs of severe sleep apnea on 1 of 3 nights"
    )
    assert weigh_nights([SEVERE], nights).headline == "Signs of severe sleep apnea"


def test_nights_that_other_sources_find_as_grave_are_counted_in_the_headline():
    nights = [weigh_evidence([CALM]), weigh_evidence([SEVERE]), weigh_evidence([CALM, review(40)])]
    assert weigh_nights([CALM], nights).headline == (
        "After review: signs of severe sleep apnea on 1 of 3 nights, and on 1 more by other sources"
    )


def scored(folder, rows, **options):
    (folder / "scoring.csv").write_text("\n".join(["onset_s,duration_s,type", *rows]))
    psg = write_edf(folder / "psg.edf", Thorax=breathing(HOUR // 2, 2))
    return somnocam.analyze(psg, scoring=folder / "scoring.csv", **options)


def test_a_technicians_events_without_stages_count_per_hour_of_recording(tmp_path):
    verdict = scored(tmp_path, [f"{90 * n},20,Hypopnea" for n in range(20)]).verdict
    assert (verdict.source, verdict.grade) == (Source.TECHNICIAN, Grade.SEVERE)
    assert verdict.figures[0][1] == "40.0 events an hour in 30 min of recording, as scored"


def test_a_hypnogram_alone_is_not_an_index_of_zero(tmp_path):
    night = scored(tmp_path, ["0,1800,N2"])
    assert night.summary["scoring"] is night.verdict.technician_events_per_hour is None


def test_the_technicians_index_is_that_of_the_whole_study_even_with_a_short_video(clip, tmp_path):
    rows = ["0,7200,N2", *(f"{3600 + 45 * n},20,Hypopnea" for n in range(80))]
    (tmp_path / "a.csv").write_text("\n".join(["onset_s,duration_s,type", *rows]))
    verdict = somnocam.analyze(clip, scoring=tmp_path / "a.csv").verdict
    assert (verdict.technician_events_per_hour, verdict.tone) == (40, "concern")


def test_oximetry_that_is_graver_than_the_belt_gives_the_verdict(tmp_path):
    signals = {"Thorax": breathing(HOUR, 2), "SpO2": oxygen(HOUR, range(45, HOUR, 90))}
    verdict = somnocam.analyze(write_edf(tmp_path / "a.edf", **signals)).verdict
    assert verdict.headline == "Oximetry (automatic): signs of severe sleep apnea"
