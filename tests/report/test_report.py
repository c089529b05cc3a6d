import re
from dataclasses import replace

import pytest

import somnocam
from somnocam.core.words import format_duration, format_percent
from somnocam.report.page import render_report, shows_verdict
from tests.results import changed


def test_the_page_leads_with_the_verdict_and_loads_nothing(osa_night):
    page = (osa_night.path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h1>(.*)</h1>", page) == ["Provisional: signs of severe sleep apnea"]
    assert "not been validated on real patients' video" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 4
    assert "<script" not in page


@pytest.mark.paints
def test_a_page_without_a_result_gives_no_probabilities(clip):
    night = somnocam.analyze(clip)
    page = render_report(night, night.verdict)
    assert "too short to say anything about sleep apnea" in page
    assert 'class="bars"' not in page


def test_a_file_name_stays_text(osa_night):
    night = changed(osa_night, recording={"sources": ["<img src=x>{{ 7*7 }}.mp4"]})
    assert "&lt;img src=x&gt;{{ 7*7 }}.mp4" in render_report(night, night.verdict)


def test_a_report_knows_which_verdict_it_was_made_for(osa_night):
    report = (osa_night.path / "report.html").read_text(encoding="utf-8")
    assert shows_verdict(report, osa_night.verdict)
    for other in (
        changed(osa_night, osa={"status": "ok"}).verdict,
        replace(osa_night.verdict, notes=("A mark is not counted.",)),
    ):
        assert not shows_verdict(report, other)


def test_durations_and_probabilities_are_not_rounded_up_to_a_threshold():
    assert [format_duration(s) for s in (0, 95, 1190, 14400, 25500)] == [
        "0 s",
        "95 s",
        "19 min",
        "4 h",
        "7 h 5 min",
    ]
    assert [format_percent(p) for p in (0.004, 0.5, 0.996)] == ["<1%", "50%", ">99%"]
