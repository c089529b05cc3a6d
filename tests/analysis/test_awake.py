"""The times at which a user says that they were awake, from the setting to the verdict."""

import shutil
from datetime import time
from unittest import mock

import edfio
import pytest

import somnocam
from somnocam import Grade
from somnocam.errors import InputError
from tests.cards import cut
from tests.commands import run
from tests.sleepers import breathing, oxygen, write_edf

HOUR = 3600


def belts(path, duration_s=HOUR, dips=(), **more):
    """A belt that begins at 23:50."""
    return write_edf(path, Thorax=breathing(duration_s, 2, dips=dips), **more)


def awake_s(night):
    return [epoch.onset_s for epoch in night.epochs if epoch.is_awake]


def codes(night):
    return {warning["code"] for warning in night.summary["warnings"]}


def test_the_times_are_added_kept_replaced_and_removed(tmp_path, quickly):
    edf = belts(tmp_path / "n.edf", dips=range(2000, 3400, 100))
    manifest = tmp_path / "nights.csv"
    manifest.write_text("id,psg\nn,n.edf\n")
    out = tmp_path / "out"
    result = out / "n.somnocam"
    somnocam.batch(manifest, out)
    before = somnocam.load(result).summary["respiratory"]

    done = run("analyze", result, "--awake", "23:00-0:10", "--awake", "+25m-30m")
    assert done.exit_code == 0, done.output
    night = somnocam.load(result)
    stated_s = [*range(0, 1200, 30), *range(1500, 1800, 30)]
    assert awake_s(night) == stated_s
    assert night.summary["recording"]["stated_wake_s"] == [[0, 1200], [1500, 1800]]
    assert night.summary["respiratory"]["events_per_hour"] > 1.5 * before["events_per_hour"]
    report = (result / "report.html").read_text("utf-8")
    assert "23:00 to 00:10, +25m to +30m. That is 25 min" in report

    assert awake_s(somnocam.analyze(edf, result)) == stated_s
    assert somnocam.batch(manifest, out).count("skipped") == 1
    assert somnocam.batch(manifest, out, hypopnea_rule=4).count("done") == 1
    assert awake_s(somnocam.load(result)) == stated_s

    manifest.write_text("id,psg,awake\nn,n.edf,23:50:20-23:51:20; 0:49-end\n")
    assert somnocam.batch(manifest, out).count("done") == 1
    assert awake_s(somnocam.load(result)) == [30, 60, 3540, 3570]

    assert run("analyze", result, "--remove", "awake").exit_code == 0
    night = somnocam.load(result)
    assert night.summary["respiratory"] == before
    assert "awake" not in night.summary["provenance"]["settings"]


def test_an_edf_without_a_date_takes_times_of_day(tmp_path):
    belt = edfio.EdfSignal(breathing(600, 2).values, 2, label="Thorax")
    edfio.Edf([belt], starttime=time(23, 50)).write(tmp_path / "n.edf")
    assert awake_s(somnocam.analyze(tmp_path / "n.edf", awake="23:51-23:52")) == [60, 90]


def test_a_hypnogram_wins_but_the_unaided_result_heeds_the_times(tmp_path):
    edf = belts(tmp_path / "n.edf", dips=range(100, 1700, 100))
    stages = tmp_path / "stages.csv"
    stages.write_text("onset_s,duration_s,type\n0,3600,N2\n")
    plain = somnocam.analyze(edf, scoring=stages)
    night = somnocam.analyze(edf, scoring=stages, awake="start-0:20")
    assert awake_s(night) == []
    assert night.summary["respiratory"] == plain.summary["respiratory"]
    assert night.respiratory == plain.respiratory
    assert night.summary["unaided"]["respiratory"]["event_count"] == 0
    assert "events_while_awake" not in codes(night)


def test_events_in_the_stated_wake_forbid_reassurance(tmp_path):
    edf = belts(tmp_path / "n.edf", dips=range(100, 1100, 100))
    night = somnocam.analyze(edf, awake="start-0:10")
    assert night.summary["respiratory"]["events_per_hour"] < 1
    assert night.verdict.grade == Grade.UNCLEAR
    assert "the time that was taken as awake" in night.verdict.headline
    assert "events_while_awake" not in codes(somnocam.analyze(edf, awake="0:20-0:30"))
    calm = somnocam.analyze(belts(tmp_path / "calm.edf", dips=[300]), awake="start-0:10")
    assert calm.verdict.grade == Grade.CLEAR_IN_PART


def test_hours_of_true_wake_do_not_dilute_the_events_in_them(tmp_path):
    edf = belts(tmp_path / "n.edf", 3 * HOUR, dips=range(100, 1100, 100))
    assert "events_while_awake" in codes(somnocam.analyze(edf, awake="start-+2h20m"))


def test_falls_in_oxygen_in_the_stated_wake_forbid_reassurance_too(tmp_path):
    edf = belts(tmp_path / "n.edf", SpO2=oxygen(HOUR, range(200, 1100, 100), size=6))
    assert somnocam.analyze(edf).verdict.grade >= Grade.MILD
    assert somnocam.analyze(edf, awake="start-0:10").verdict.grade == Grade.UNCLEAR


def test_video_is_not_decoded_for_a_wrong_time_nor_again_for_a_right_one(minute, tmp_path):
    video = shutil.copy(minute, tmp_path / "bedroom.mp4")
    result = tmp_path / "result"
    no_decoding = mock.patch(
        "somnocam.analysis.measure.footage._decode_night", side_effect=AssertionError
    )
    for wrong, cause in [("0:00-0:01", "does not say when it began"), ("+5m-6m", "lasts 60 s")]:
        with no_decoding, pytest.raises(InputError, match=cause):
            somnocam.analyze(video, result, awake=wrong, cache=False)
    somnocam.analyze(video, result)
    with no_decoding:
        night = somnocam.analyze(result, awake="+30s-end")
    assert night.epochs[1].is_awake
    cut_off = somnocam.analyze(
        result, start="2026-01-31 23:00", since="23:00:20", awake="23:00-23:00:55"
    )
    assert cut_off.summary["recording"]["stated_wake_s"] == [[0, 35]]


def test_times_from_the_start_do_not_slide_when_the_night_gains_an_earlier_file(minute, tmp_path):
    card = tmp_path / "card"
    cut(minute, card / "20260131_230100.mp4")
    somnocam.analyze(card, tmp_path / "result", awake="+30s-end")
    cut(minute, card / "20260131_230030.mp4", 0, 30)
    with pytest.raises(InputError, match="now begins at another moment"):
        somnocam.analyze(card, tmp_path / "result")
