"""Warnings that forbid reassurance, and the pages that show them."""

import html
import json
import shutil

import pytest

import somnocam
from somnocam import Grade, Signal
from somnocam.core.warning_codes import WarningCode
from somnocam.report.page import render_report
from tests.commands import run
from tests.conftest import STORED
from tests.films import breathing_pictures, write_video
from tests.results import as_night, changed
from tests.samples import as_calm
from tests.sleepers import breathing, write_edf

HOUR = 3600
PAUSES_S = range(200, HOUR - 200, 380)  # nine in an hour


@pytest.fixture(scope="module")
def calm_night(osa_night):
    return as_calm(osa_night)


@pytest.fixture(scope="module")
def calm(calm_night):
    """A whole night on camera that is reassured."""
    return changed(calm_night, osa={"status": "ok"})


def warned(night, code):
    return changed(night, warnings=[{"code": code, "message": f"Mind the {code} (--flag)."}])


def codes(night):
    return {warning["code"] for warning in night.summary["warnings"]}


@pytest.mark.parametrize("code", WarningCode)
def test_each_warning_says_whether_it_forbids_reassurance(calm, code):
    verdict = warned(calm, code.value).verdict
    if code.forbids_reassurance:
        assert (verdict.grade, verdict.headline) == (Grade.UNCLEAR, f"Unclear: {code.doubt}")
        assert verdict.as_json()["doubts"] == [f"Mind the {code}."]
    else:
        assert (verdict.grade, verdict.doubts) == (Grade.CLEAR, [])


@pytest.mark.parametrize("status", ["ok", "provisional", "insufficient_data"])
def test_the_headline_says_that_two_people_are_in_view_whoever_was_followed(
    calm, osa_night, status
):
    for night in (calm, osa_night):
        verdict = warned(changed(night, osa={"status": status}), "second_sleeper").verdict
        assert "two people are in view" in verdict.headline.lower()
        assert "no signs" not in verdict.headline.lower()


def test_every_page_that_gives_the_verdict_shows_the_doubt(calm, tmp_path):
    night = warned(calm, "timing_assumed")
    for day in (1, 2):
        as_night(tmp_path, calm, day)
    as_night(tmp_path, night, 3)
    printed = run("trends", tmp_path, "-o", tmp_path / "trends.html").stdout
    report = render_report(night, night.verdict)
    shown = {
        "report": report[: report.index("</section>")],
        "notebook": night._repr_html_(),
        "trends": printed,
        "doctor's page": (tmp_path / "trends.html").read_text("utf-8"),
    }
    for place, text in shown.items():
        assert "Unclear: the frame rate is only assumed" in text, place
        assert "Mind the timing_assumed" in text, place
        assert "no signs" not in text.lower(), place
    assert report.count("Mind the timing_assumed") == 1


def test_an_assumed_frame_rate_is_in_doubt_until_the_user_gives_it(tmp_path):
    path = write_video(tmp_path / "a.h264", breathing_pictures(20))
    assert "frames a second" in somnocam.analyze(path).verdict.doubts[0]
    assert "timing_assumed" not in codes(somnocam.analyze(path, fps=10))


def test_a_camera_never_rules_out_mild_apnea(calm, calm_night):
    for night in (calm, calm_night):
        assert "cannot rule out mild sleep apnea" in night.verdict.advice
    assert "camera" not in changed(calm, respiratory={"source": "psg"}).verdict.advice


def test_the_quality_score_is_on_no_page_of_a_camera(calm, tmp_path):
    assert calm.summary["sleep"]["quality"] > 50
    somnocam.trends(as_night(tmp_path, calm, 1), tmp_path / "trends.html")
    pages = render_report(calm, calm.verdict), (tmp_path / "trends.html").read_text("utf-8")
    assert not any("quality score" in page.lower() for page in pages)


def with_pauses(onsets_s, length_s=130, depth=0.03, duration_s=HOUR, rate_hz=4):
    values = breathing(duration_s, rate_hz).values
    for onset_s in onsets_s:
        values[onset_s * rate_hz : (onset_s + length_s) * rate_hz] *= depth
    return Signal(values, rate_hz)


@pytest.mark.parametrize(
    ("paused", "steady", "length_s", "depth"),
    [
        (["Airflow", "Thorax", "Abdomen"], [], 130, 0.03),
        (["Airflow"], ["Thorax", "Abdomen"], 130, 0),
        (["Thorax"], [], 100, 0),
        (["Thorax"], [], 200, 0.25),
        (["BCG"], [], 130, 0.03),
    ],
)
def test_repeated_long_pauses_forbid_reassurance(tmp_path, paused, steady, length_s, depth):
    signals = dict.fromkeys(paused, with_pauses(PAUSES_S, length_s, depth))
    signals |= dict.fromkeys(steady, with_pauses([]))
    night = somnocam.analyze(write_edf(tmp_path / "a.edf", **signals))
    assert "stop 9 times" in night.verdict.doubts[0]
    assert night.verdict.headline == "Unclear: breathing seemed to stop for minutes at a time"
    assert "Take this report to a doctor" in night.verdict.advice


def test_a_sensor_that_is_taken_off_twice_is_no_doubt(tmp_path):
    path = write_edf(tmp_path / "a.edf", Thorax=with_pauses([600, 2400], depth=0))
    assert somnocam.analyze(path).verdict.grade == Grade.CLEAR_IN_PART


@pytest.mark.validation
@pytest.mark.parametrize("name", ["nights/c01", "nights/c03", "treated/t4", "treated/t5"])
def test_real_nights_without_apnea_are_reassured(data, name):
    """The treated sleeper took the mask off for about two minutes, three times in each night."""
    assert somnocam.analyze(data / f"{name}.edf").verdict.grade == Grade.CLEAR


@pytest.mark.slow
def test_long_pauses_on_camera_forbid_reassurance(tmp_path):
    def pictures():
        shown = None
        for time_s, picture in breathing_pictures(720, fps=5):
            is_paused = time_s % 220 >= 80 and time_s % 220 < 212 and time_s < 660
            shown = shown if is_paused else picture
            yield time_s, shown

    night = somnocam.analyze(write_video(tmp_path / "a.mp4", pictures()))
    assert "stop 3 times" in night.verdict.doubts[0]


def as_stored_before(tmp_path, events=(), **sections):
    """A result of version 0.2.0, altered to be a whole night with these sections."""
    folder = shutil.copytree(STORED / "result-0.2.0", tmp_path / "old")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    (folder / "reviews.jsonl").unlink()
    summary["scoring"] = None
    summary["osa"]["status"] = "ok"
    summary.pop("rows", None)
    for name, new in sections.items():
        summary[name] = (summary.get(name) or {}) | new if isinstance(new, dict) else new
    (folder / "summary.json").write_text(json.dumps(summary), "utf-8")
    with (folder / "events.csv").open("a", encoding="utf-8") as table:
        table.writelines(events)
    return somnocam.load(folder)


@pytest.mark.parametrize(("fps", "grade"), [(None, Grade.UNCLEAR), (10, Grade.CLEAR)])
def test_a_stored_warning_of_assumed_timing_counts_unless_the_rate_was_given(tmp_path, fps, grade):
    warnings = [{"code": "timing_assumed", "message": "It is assumed."}]
    night = as_stored_before(tmp_path, warnings=warnings, provenance={"settings": {"fps": fps}})
    assert night.verdict.grade == grade


def test_a_stored_result_with_long_pauses_no_longer_reassures(tmp_path):
    rows = [f"9,{at},130,out_of_view,1,video,no_breathing_seen,,\n" for at in (200, 500, 800)]
    assert "stop 3 times" in as_stored_before(tmp_path, rows).verdict.doubts[0]


@pytest.mark.parametrize(
    ("start", "offset_s", "grade"),
    [
        ("2026-01-31T23:00:00", 0, Grade.SEVERE),
        ("2026-02-03T23:00:00", -3 * 86400, Grade.CLEAR),
        (None, 0, Grade.UNCLEAR),
    ],
)
def test_a_stored_oximeter_is_weighed_only_if_it_is_of_the_night(tmp_path, start, offset_s, grade):
    oximeter = {"file": "a.csv", "start": start, "duration_s": HOUR, "offset_s": offset_s}
    oximeter |= {"matched": False, "match_score": None, "clock_error_s": None}
    oximeter |= {"odi_3": 50, "odi_4": 45, "denominator_s": HOUR, "valid_s": HOUR}
    oximeter |= {"under_90_s": 0, "mean": 95, "lowest": 90, "approximate_entropy": None}
    recording = {"start": "2026-01-31T23:00:00"}
    night = as_stored_before(tmp_path, oximeter=oximeter, recording=recording)
    assert night.verdict.grade == grade
    report = html.unescape(render_report(night, night.verdict))
    assert ("not weighed" in report) == (grade != Grade.SEVERE)
