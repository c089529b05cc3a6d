"""A video beside its PSG: analyse, evaluate, export and train."""

import json
import shutil
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pyedflib
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import somnocam
from somnocam import InputError, Signal
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.cohort_cells import result_cells
from somnocam.pipelines.evaluate.night import NightComparison, compare_night
from somnocam.pipelines.evaluate.statistics import agreement_figures
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import review_totals
from somnocam.pipelines.shared_time import stored_reference
from somnocam.types import SEVERITIES
from tests import films
from tests.commands import run
from tests.results import changed
from tests.sleepers import breathing, oxygen, write_edf
from validation.psg import REPLAY

OFFSET_S = 1000
LENGTH_S = 1500
APNEAS_S = [OFFSET_S + at for at in (200, 400, 620, 800, 1050, 1400)]
STAGES_S = {0: "N2", OFFSET_S + 720: "REM", OFFSET_S + 1350: "Wake", 3000: "N2"}


def film_belt(path, belt, duration_s):
    """A small video of a cover that follows a belt at 10 Hz, from `OFFSET_S` on."""
    lifts_px = 0.4 * belt.values[10 * OFFSET_S : 10 * (OFFSET_S + duration_s) : 2]
    around_chest = np.s_[27:81, 32:128]
    drawn = cache(lambda lift_px: films.warp(films.COVER, 0, films.CHEST * lift_px)[around_chest])
    rng = np.random.default_rng(1)

    def pictures():
        for index, lift_px in enumerate(lifts_px):
            picture = drawn(round(lift_px, 3))
            noisy = picture + rng.standard_normal(picture.shape, np.float32)
            yield index / 5, noisy.round().astype(np.uint8)

    return films.write_video(path, pictures())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The technician's clock starts a minute after the PSG's, and they missed the second apnea."""
    folder = tmp_path_factory.mktemp("study")
    belt = breathing(3600, dips=APNEAS_S)
    spo2 = oxygen(3600, np.add(APNEAS_S, 35))
    write_edf(folder / "psg.edf", Thorax=belt, ABDO=belt, SpO2=spo2)
    film_belt(folder / "night.mp4", belt, LENGTH_S)

    def clock(time_s):
        return np.datetime64("2026-01-31T23:50:00") + np.timedelta64(time_s, "s")

    rows = [f"{clock(at)},20,Central Apnea" for at in (100, APNEAS_S[0], *APNEAS_S[2:])]
    rows += [f"{clock(max(at, 60))},,{stage}" for at, stage in STAGES_S.items()]
    (folder / "scoring.csv").write_text(
        "\n".join(["start,duration,event", *rows, f"{clock(70)},0,Lights"])
    )
    return folder


@pytest.fixture(scope="module")
def night(study):
    flags = "--psg", study / "psg.edf", "--scoring", study / "scoring.csv"
    assert (
        run("analyze", study / "night.mp4", *flags, "-o", study / "night.somnocam").exit_code == 0
    )
    return somnocam.load(study / "night.somnocam")


def evaluated(*arguments):
    done = run("evaluate", *arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def test_the_psg_and_its_scoring_come_onto_the_videos_clock(night):
    assert night.summary["psg"]["offset_s"] == pytest.approx(OFFSET_S, abs=0.3)
    lowest_s = night.signals["SpO2"].values[:300].argmin()
    assert lowest_s == pytest.approx(235, abs=2)
    scored_s = [span.onset_s for span in night.scored if span.type == "central_apnea"]
    assert scored_s == pytest.approx([200, 620, 800, 1050, 1400], abs=0.3)
    assert "'Lights' (1)" in str(night.summary["warnings"])
    assert all("desaturation" in event.rule for event in night.respiratory)


def test_the_index_is_over_the_hypnograms_sleep_and_by_stage(night):
    own = night.summary["respiratory"]
    alone = night.summary["unaided"]["respiratory"]
    assert (own["event_count"], alone["event_count"], len(night.respiratory)) == (5, 6, 6)
    assert own["denominator_s"] == pytest.approx(1350 - 15, abs=5)  # the start is blind
    confidences = [event.confidence for event in night.respiratory]
    assert min(confidences) > 0.85
    assert (own["events_per_hour_nrem"], own["events_per_hour_rem"]) == pytest.approx(
        (sum(confidences[:3]) / 705 * 3600, sum(confidences[3:5]) / 630 * 3600), abs=0.2
    )
    assert night.summary["psg"]["belts"]["event_count"] == 5
    assert night.summary["psg"]["oximetry"]["odi_4"] == pytest.approx(5 / 1350 * 3600, abs=0.2)
    review = review_totals(night, ReviewLog(night).items("A"))
    assert (review["event_count"], review["denominator_s"]) == (5, own["denominator_s"])


@pytest.mark.slow
@pytest.mark.paints
def test_another_persons_psg_is_refused_unless_the_offset_is_given(study, tmp_path):
    other = write_edf(tmp_path / "other.edf", Thorax=breathing(3600, seed=5))
    video = film_belt(tmp_path / "short.mp4", breathing(3600, dips=APNEAS_S), 300)
    arguments = "analyze", video, "--psg", other, "-o", tmp_path / "out"
    assert "does not match" in run(*arguments).stderr
    assert "shares no time" in run(*arguments, "--offset", 4000).stderr
    assert not (tmp_path / "out").exists()
    assert "-20.0 s into the PSG (as given)" in run(*arguments, "--offset", -20).stdout


def test_evaluate_judges_the_unaided_over_the_shared_time(night, study, tmp_path):
    found = evaluated(night.path, "--reference", study / "scoring.csv", "-o", tmp_path / "a.html")
    assert [found["events"][key] for key in ("reference", "found", "matched")] == [5, 6, 5]
    assert found["events"]["f1"] == pytest.approx(10 / 11, abs=1e-3)
    assert (found["sleep"]["confusion"], found["sleep"]["kappa"]) == ([[45, 0], [5, 0]], 0)
    alone = night.summary["unaided"]["respiratory"]["events_per_hour"]
    assert alone < night.summary["respiratory"]["events_per_hour"]
    assert found["ahi"]["bias"] == pytest.approx(alone - 4 / 1350 * 3600, abs=0.2)
    assert found["breathing_rate"]["mean_absolute_error_bpm"] < 0.5
    assert found["stages"] is found["posture"] is None
    assert "<b>0.91</b>" in (tmp_path / "a.html").read_text("utf-8")
    assert evaluated(night.path)["events"] == found["events"]


def test_the_cohorts_unaided_cells_are_those_of_the_video_without_any_help(night, study):
    """The PSG, its SpO2, a hypnogram, lights that go on early and a review all change nothing."""
    alone = somnocam.analyze(study / "night.mp4", study / "alone.somnocam")
    lights = study / "lights.csv"
    lights.write_text("onset,duration,type\n0,0,Lights off\n1000,0,Lights on\n200,20,Apnea")
    lit = somnocam.analyze(study / "night.mp4", study / "lit.somnocam", scoring=lights)
    log = ReviewLog(lit)
    log.act("A", "reject", "1", next(i.key for i in log.items("A") if i.family == "respiratory"))
    expected = alone.summary["respiratory"]["events_per_hour"], alone.summary["osa"]["probability"]
    for each in (night, lit):
        cells = result_cells(each, each.verdict)
        assert cells["events_per_hour"] != expected[0]
        unaided = cells["unaided_events_per_hour"], cells["unaided_probability"]
        assert unaided == pytest.approx(expected, abs=1e-4)
    assert cells["review"].startswith("review by A, 1 of")
    told = changed(alone, recording={"stated_wake_s": [[0, 300]]})
    assert result_cells(told, alone.verdict)["unaided_events_per_hour"] is None


def test_an_event_that_only_the_hypnogram_made_likely_is_not_the_videos(night):
    candidates = night.signals["Candidates"]
    doubted = np.where(candidates.times_s < 300, 0.2, 1) * candidates.values
    helped = replace(night, signals=night.signals | {"Candidates": Signal(doubted, 5)})
    found = [compare_night(each, stored_reference(each)).events for each in (night, helped)]
    assert [events["matched"] for events in found] == [5, 4]


def test_each_index_in_the_cohort_has_its_own_time(night):
    cells = result_cells(night, night.verdict)
    assert cells["shared_s"] == pytest.approx(LENGTH_S, abs=1)
    assert cells["shared_reference_denominator_s"] == pytest.approx(1350, abs=1)
    assert cells["shared_reference_events_per_hour"] == pytest.approx(4 / 1350 * 3600, abs=0.1)
    assert cells["technician_denominator_s"] > 2200
    assert cells["psg_events_per_hour"] == night.summary["psg"]["belts"]["events_per_hour"]
    (row,) = somnocam.evaluate(night, night.path.with_name("scoring.csv"))["by_night"]
    assert row["reference_ahi"] == cells["shared_reference_events_per_hour"]
    assert row["ahi"] == cells["shared_unaided_events_per_hour"]


def test_a_night_without_a_result_has_no_index_or_sleep_to_compare(osa_night):
    night = changed(osa_night, osa={"severity": None}, respiratory={"events_per_hour": None})
    comparison = compare_night(night, None, ahi=20)
    assert (comparison.ahi, comparison.measures) == ((20, None), {})


def test_scoring_that_cannot_be_placed_is_refused(result, study):
    assert (
        "start is not known" in run("evaluate", result, "--reference", study / "scoring.csv").stderr
    )
    done = run("evaluate", result, "--reference", study / "scoring.csv", "--offset", 9000)
    assert "shares no time" in done.stderr


def test_posture_is_compared_by_epoch(result, osa_night, tmp_path):
    mirrored = {"left": "right"}
    rows = (
        f"{part.onset_s},{part.duration_s},{mirrored.get(part.posture, part.posture)}"
        for part in osa_night.postures
    )
    (tmp_path / "a.csv").write_text("\n".join(["onset,duration,position", *rows]))
    found = evaluated(result, "--reference", tmp_path / "a.csv")
    share = osa_night.summary["posture"]["fractions"]["left"]
    assert found["posture"]["accuracy"] == pytest.approx(1 - share, abs=0.03)
    assert found["events"] is None


def test_cohort_figures_are_the_usual_ones_with_intervals_by_person():
    rng = np.random.default_rng(0)
    nights = []
    truth = rng.uniform(0, 45, 30)
    found = np.abs(truth + rng.normal(2, 8, 30))
    for index, (ahi, own) in enumerate(zip(truth.tolist(), found.tolist(), strict=True)):
        chances = np.exp(-np.abs(own - np.array([2, 10, 22, 40])) / 8)
        severity = dict(zip(SEVERITIES, chances / chances.sum(), strict=True))
        nights.append(NightComparison(str(index), str(index), severity, ahi=(ahi, own)))
    figures = agreement_figures(nights)
    chance = [night.severity["moderate"] + night.severity["severe"] for night in nights]
    assert figures["severity"]["auc_15"] == pytest.approx(
        roc_auc_score(truth >= 15, chance), abs=1e-3
    )
    errors = found - truth
    assert figures["ahi"]["upper_limit"] == pytest.approx(
        errors.mean() + 1.96 * errors.std(ddof=1), abs=0.01
    )
    width = np.ptp(figures["ahi"]["intervals"]["bias"])
    assert width == pytest.approx(np.ptp(stats.ttest_1samp(errors, 0).confidence_interval()), 1e-3)
    repeated = agreement_figures([replace(night) for night in nights for _ in range(3)])
    assert np.ptp(repeated["ahi"]["intervals"]["bias"]) == pytest.approx(width, abs=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("quickly")
def test_a_batch_manifest_serves_to_evaluate_and_to_train(study, tmp_path):
    row = f"n1,{study}/night.mp4,{study}/psg.edf,{study}/scoring.csv"
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"id,video,psg,scoring\n{row}\n")
    done = run("train", "osa", manifest, "-o", tmp_path / "model.npz")
    assert "AHI 5, and has 0 below and 1 at or above" in done.stderr
    assert "1 already done" in run("batch", manifest, "-o", tmp_path / "results").stdout
    assert evaluated(tmp_path / "results", "--reference", manifest)["events"]["matched"] == 5


@pytest.mark.parametrize("kind", ["csv", "edf", "nsrr", "elan"])
def test_an_export_is_on_the_psgs_clock_and_reads_back_the_same(night, tmp_path, kind):
    assert run("export", night.path, "--format", kind, "-o", tmp_path / "out.edf").exit_code == 0
    offset_s = night.summary["psg"]["offset_s"]
    own = [e for e in night.events if e.source == "video" or e.type == "desaturation"]
    back = read_scoring([tmp_path / "out.edf"])
    assert [span.type for span in back.spans] == [event.type for event in own]
    assert [span.onset_s for span in back.spans] == pytest.approx(
        [e.onset_s + offset_s for e in own], abs=0.002
    )
    assert [span.duration_s for span in back.spans] == pytest.approx(
        [e.duration_s for e in own], abs=0.002
    )
    assert evaluated(night.path, "--reference", tmp_path / "out.edf")["events"]["f1"] == 1
    if kind == "edf":
        assert len(mne.read_annotations(tmp_path / "out.edf")) == len(own)
        with pyedflib.EdfReader(str(tmp_path / "out.edf")) as edf:
            assert (len(edf.readAnnotations()[0]), edf.getStartdatetime().minute) == (len(own), 50)


def test_a_reviewed_export_drops_rejections_and_no_export_lands_on_the_study(
    night, study, tmp_path
):
    folder = shutil.copytree(night.path, tmp_path / "copy")
    book = ReviewLog(somnocam.load(folder))
    assert "has no review" in run("export", folder, "--reviewed", "-o", tmp_path / "a.csv").stderr
    book.act("A", "reject", "1", next(i.key for i in book.items("A") if i.family == "respiratory"))
    run("export", folder, "--reviewed", "-o", tmp_path / "a.csv")
    assert sum(span.type.endswith("pnea") for span in read_scoring([tmp_path / "a.csv"]).spans) == 5
    assert run("export", folder, "--format", "edf", "-o", study / "psg.edf").exit_code == 2


def test_airflow_without_effort_is_central_and_with_effort_obstructive(tmp_path):
    flow = breathing(1500, dips=[300, 700])
    belt = breathing(1500, dips=[300])
    for belts, types in (
        ({"Chest": belt}, ["central_apnea", "obstructive_apnea"]),
        ({}, ["apnea"] * 2),
    ):
        night = somnocam.analyze(
            write_edf(tmp_path / "a.edf", Flow=flow, **belts), tmp_path / types[0]
        )
        assert [(event.type, event.source) for event in night.respiratory] == [
            (t, "psg") for t in types
        ]
        assert night.summary["sleep"]["total_sleep_s"] is None


@pytest.mark.slow
@pytest.mark.paints
def test_without_video_a_hypnogram_does_not_mark_its_own_work_either(study, tmp_path):
    night = somnocam.analyze(study / "psg.edf", tmp_path, scoring=study / "scoring.csv")
    assert night.summary["respiratory"]["event_count"] == 5
    assert evaluated(night.path)["events"]["found"] == 6


def test_a_belt_that_only_hisses_never_reads_as_normal(tmp_path):
    hiss = Signal(np.random.default_rng(0).normal(size=36_000), 10)
    spo2 = oxygen(3600, range(60, 3600, 90))
    night = somnocam.analyze(write_edf(tmp_path / "a.edf", Thorax=hiss, SpO2=spo2))
    assert night.summary["osa"]["status"] == "insufficient_data"
    assert "oxygen fell" in night.verdict.advice


@pytest.mark.validation
def test_a_real_replay_is_placed_and_evaluated_and_another_person_is_refused(data, tmp_path):
    video = replace(REPLAY, minutes=8, width=320).render(data, tmp_path)
    night = somnocam.analyze(video, tmp_path / "out", psg=data / "nights/AP02.edf")
    assert night.summary["psg"]["offset_s"] == pytest.approx(REPLAY.start_s, abs=0.5)
    found = evaluated(night.path, "--reference", data / "scoring/domino/AP02")
    assert found["sleep"]["epochs"] == 16
    with pytest.raises(InputError, match="does not match"):
        somnocam.analyze(video, tmp_path / "out", psg=data / "nights/AP01.edf")
