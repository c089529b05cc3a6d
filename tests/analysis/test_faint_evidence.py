"""Faint breathing can show apnea, and only clear breathing can rule it out."""

from dataclasses import replace

import numpy as np
import pytest

from somnocam import Grade, Night
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.summarize import summarize_night
from somnocam.core.settings import NightSettings
from somnocam.models.selection import Models
from somnocam.report.facts import overview_rows
from somnocam.types import RATE_HZ, Signal
from tests.sleepers import breathing, write_edf

HOUR = 3600
MODELS = Models.read()


def night_that_fades(tmp_path, dips, faint_from_s):
    """Two hours of a belt, which from some time on is as faint as a heavily compressed video."""
    edf = write_edf(tmp_path / "n.edf", Thorax=breathing(2 * HOUR, 2, dips=dips))
    settings = NightSettings()
    measured = measure_night(open_inputs([edf], settings), settings, MODELS, DecodeOptions())
    too_faint = measured.traces.breathing.whole.times_s >= faint_from_s
    floor = Signal(np.where(too_faint, 0.35, 0.05), RATE_HZ)
    faded = replace(measured.traces.breathing, too_faint=too_faint, floor=floor)
    measured = replace(measured, traces=replace(measured.traces, breathing=faded))
    findings = score_night(measured, settings, MODELS)
    return Night(**vars(summarize_night(findings, settings, MODELS, identities=[], added={})))


def test_a_faint_night_of_plain_events_gives_a_lower_bound(tmp_path):
    night = night_that_fades(tmp_path, range(100, 2 * HOUR - 100, 160), 0)
    respiratory = night.summary["respiratory"]
    assert respiratory["is_lower_bound"]
    assert respiratory["events_per_hour"] == pytest.approx(22, abs=4)
    assert night.verdict.headline.endswith("signs of at least moderate sleep apnea")
    assert "may be much higher" in dict(overview_rows(night.summary, night.verdict))["Events"]


@pytest.mark.parametrize("dips", [(), range(100, 2 * HOUR - 100, 900)])
def test_a_faint_night_of_few_events_gives_no_result(tmp_path, dips):
    night = night_that_fades(tmp_path, dips, 0)
    assert night.verdict.grade == Grade.NO_RESULT
    assert night.summary["respiratory"]["events_per_hour"] is None


def test_faint_time_never_lowers_the_index_of_the_clear_time(tmp_path):
    dips = [*range(100, HOUR - 100, 60), *range(HOUR + 100, 2 * HOUR - 100, 160)]
    respiratory = night_that_fades(tmp_path, dips, HOUR).summary["respiratory"]
    assert not respiratory["is_lower_bound"]
    assert respiratory["events_per_hour"] == pytest.approx(57, abs=3)


def test_apnea_in_the_faint_time_is_not_hidden_by_calm_clear_time(tmp_path):
    night = night_that_fades(tmp_path, range(HOUR + 100, 2 * HOUR - 100, 45), HOUR)
    assert night.summary["respiratory"]["is_lower_bound"]
    assert night.verdict.grade == Grade.SEVERE
