import copy
import re
from dataclasses import replace

import pytest

import somnocam
from somnocam.report.page import render_report
from somnocam.report.wording import percent, spoken, verdict
from somnocam.types import SEVERITIES


def summary(status="ok", severity=(0.9, 0.06, 0.02, 0.02), usable_h=8, events_per_hour=1):
    return {
        "osa": {
            "status": status,
            "severity": dict(zip(SEVERITIES, severity, strict=True)),
            "probability": sum(severity[2:]),
        },
        "recording": {"usable_s": 3600 * usable_h, "duration_s": 3600 * 8},
        "respiratory": {"events_per_hour": events_per_hour},
    }


@pytest.mark.parametrize(
    ("night", "tone", "words"),
    [
        (summary(), "clear", "No signs"),
        (summary("provisional"), "unsure", "Provisional"),
        (summary("insufficient_data"), "none", "No result"),
        (summary(usable_h=4.5), "unsure", "in the part seen"),
        (summary(events_per_hour=6), "unsure", "Unclear"),
        (summary(severity=(0.45, 0.3, 0.15, 0.1)), "unsure", "Unclear"),
        (summary(severity=(0.2, 0.6, 0.1, 0.1)), "unsure", "mild"),
        (summary(severity=(0.4, 0.05, 0.3, 0.25)), "concern", "moderate"),
        (summary(severity=(0, 0, 0.3, 0.7)), "concern", "severe"),
    ],
)
def test_only_a_good_full_night_reassures(night, tone, words):
    assert verdict(night).tone == tone
    assert words in verdict(night).headline


def test_the_page_leads_with_the_verdict_and_loads_nothing(osa_night):
    page = (osa_night.path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h1>(.*)</h1>", page) == ["Provisional: signs of severe sleep apnea"]
    assert "not been validated on real patients' video" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 4
    assert "<script" not in page


def test_a_page_without_a_result_gives_no_probabilities(clip):
    page = render_report(somnocam.analyze(clip))
    assert "does not mean that breathing was normal" in page
    assert 'class="bars"' not in page


def test_a_file_name_stays_text(osa_night):
    changed = copy.deepcopy(osa_night.summary)
    changed["recording"]["sources"] = ["<img src=x>{{ 7*7 }}.mp4"]
    assert "&lt;img src=x&gt;{{ 7*7 }}.mp4" in render_report(replace(osa_night, summary=changed))


def test_durations_and_probabilities_are_not_rounded_up_to_a_threshold():
    assert [spoken(s) for s in (0, 95, 1190, 14400, 25500)] == [
        "0 s",
        "95 s",
        "19 min",
        "4 h",
        "7 h 5 min",
    ]
    assert [percent(p) for p in (0.004, 0.5, 0.996)] == ["<1%", "50%", ">99%"]
