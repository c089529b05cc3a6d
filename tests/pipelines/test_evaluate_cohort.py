"""The papers' comparisons over a cohort."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

import somnocam
from somnocam import InputError
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.pipelines.evaluate.statistics import agreement_figures
from somnocam.signals.agreement import confusion_counts, kappa_by_night, kendall_w
from somnocam.signals.heart.heartbeats import lf_hf_ratio
from somnocam.types import STAGES
from tests.commands import run
from tests.results import as_night
from tests.sleepers import beats, breathing, eeg, oxygen, pulses, write_edf


@given(seed=st.integers(0, 999), subjects=st.integers(6, 20))
def test_kendalls_w_is_friedmans_statistic_rescaled_also_with_ties(seed, subjects):
    ratings = np.random.default_rng(seed).integers(0, 9, (subjects, 3)).astype(float)
    expected = stats.friedmanchisquare(*ratings).statistic / (3 * (subjects - 1))
    assert kendall_w(ratings) == pytest.approx(expected, abs=1e-4)


def test_kendalls_w_needs_nights_that_differ():
    assert kendall_w(np.array([[1, 5], [2, 7], [3, 8.0]])) == 1
    assert kendall_w(np.array([[1, 0], [2, 0], [3, 0.0]])) is None


def test_kappa_by_night_severity_and_stage_is_scikit_learns():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 5, (4, 300))
    found = np.where(rng.random(truth.shape) < [[0.1], [0.2], [0.5], [0.6]], 2, truth)
    counts = [
        confusion_counts(a.tolist(), b.tolist(), range(5))
        for a, b in zip(truth, found, strict=True)
    ]
    groups = kappa_by_night(counts, [1, None, 30, 80], STAGES)
    assert {name: group["nights"] for name, group in groups.items()} == {
        "all": 4,
        "normal": 1,
        "severe": 2,
    }
    each = list(map(cohen_kappa_score, truth, found))
    assert groups["all"]["median"] == pytest.approx(np.median(each), abs=1e-3)
    in_rem = list(map(cohen_kappa_score, truth[2:] == 4, found[2:] == 4))
    assert groups["severe"]["by_stage"]["R"]["median"] == pytest.approx(np.mean(in_rem), abs=1e-3)


def test_the_auc_is_scikit_learns_also_with_ties():
    ahis = [2, 20, 8, 40, 16, 3]
    chances = [0.1, 0.4, 0.4, 0.9, 0.2, 0.2]
    nights = []
    for ahi, chance in zip(ahis, chances, strict=True):
        severity = {"normal": 1 - chance, "mild": 0, "moderate": chance, "severe": 0}
        nights.append(NightComparison(str(ahi), str(ahi), severity, ahi=(ahi, ahi)))
    expected = roc_auc_score(np.array(ahis) >= 15, chances)
    assert agreement_figures(nights)["severity"]["auc_15"] == pytest.approx(expected, abs=1e-4)


def test_a_confusion_matrix_leaves_out_other_labels():
    counts = confusion_counts(["W", "R", None, "R"], ["R", "R", "W", "?"], ["W", "R"])
    assert counts.tolist() == [[0, 1], [0, 1]]
    assert confusion_counts([], [], ["W", "R"]).tolist() == [[0, 0], [0, 0]]


def test_sleep_measures_and_the_odi_are_compared_over_the_nights_that_have_them():
    rng = np.random.default_rng(0)
    ahi = rng.uniform(0, 60, 12)
    psg = rng.uniform(100, 2000, 12)
    chance = rng.uniform(0, 0.4, 12) + ahi / 100
    odi = ahi + rng.normal(0, 9, 12)
    video = psg + rng.normal(-90, 300, 12)
    nights = [
        NightComparison(
            str(n),
            str(n),
            {"normal": 1 - chance[n], "mild": 0, "moderate": chance[n], "severe": 0},
            ahi=(ahi[n], ahi[n]),
            odi=odi[n],
            measures={"psg": {"onset_latency_s": psg[n]}, "video": {"onset_latency_s": video[n]}},
        )
        for n in range(12)
    ]
    found = agreement_figures([*nights, replace(nights[0], odi=None, measures={})])
    latency = found["sleep_measures"]["video_psg"]["onset_latency_s"]
    assert (latency["nights"], latency["bias"]) == (
        12,
        pytest.approx(np.mean(video - psg), abs=1e-3),
    )
    assert latency["kendall_w"] == pytest.approx((1 + stats.spearmanr(psg, video)[0]) / 2, abs=1e-3)
    assert found["odi"]["odi_spearman"] == pytest.approx(stats.spearmanr(odi, ahi)[0], abs=1e-3)
    from_15 = stats.spearmanr(chance[ahi >= 15], ahi[ahi >= 15])[0]
    assert found["odi"]["probability_spearman_from_15"] == pytest.approx(from_15, abs=1e-3)


def test_an_actigraph_is_a_second_reference(osa_night, tmp_path):
    """The wrist moves for the first ten minutes of a night that starts at 23:00."""
    folder = as_night(tmp_path, osa_night, 1)
    start = datetime(2026, 2, 1, 22)
    rows = (f"{start + timedelta(minutes=n)},{2000 * (60 <= n < 70)}" for n in range(120))
    wrist = tmp_path / "wrist.csv"
    wrist.write_text("\n".join(["time,activity", *rows]))
    scoring = tmp_path / "a.csv"
    scoring.write_text("onset,duration,type\n0,600,W\n600,960,N2")
    found = somnocam.evaluate(folder, scoring, tmp_path / "a.html", actigraphy=wrist)
    latencies_s = {
        k: v["onset_latency_s"] for k, v in found["by_night"][0]["sleep_measures"].items()
    }
    assert latencies_s == {"psg": 600, "video": 0, "actigraph": 14 * 60}  # it looks 4 min back
    assert found["sleep_measures"]["actigraph_psg"]["onset_latency_s"]["bias"] == 240
    assert found["actigraph"]["confusion"] == [[24, 0], [28, 0]]
    with pytest.raises(InputError, match="has no start time"):
        somnocam.evaluate(osa_night, scoring, actigraphy=wrist)


@pytest.mark.paints
def test_one_command_analyses_a_manifest_and_writes_the_papers_tables(tmp_path, quickly):
    stages = np.repeat([0, 2, 4], [12, 24, 12])
    beats_s = np.r_[
        beats(360, 0.02, 0.01), 359 + beats(720, 0.01, 0.03), 1078 + beats(360, 0.02, 0.02)
    ]
    lines = ["psg,scoring"]
    for name, dips_s in (("a", [500]), ("b", [500, 700, 900]), ("c", range(400, 1400, 80))):
        flow = breathing(1440, dips=dips_s)
        spo2 = oxygen(1440, np.add(dips_s, 35))
        ecg = pulses(beats_s, 1440, 200, 0.012)
        write_edf(tmp_path / f"{name}.edf", Flow=flow, SpO2=spo2, ECG=ecg, EEG=eeg(stages))
        rows = [f"{30 * n},30,{STAGES[stage]}" for n, stage in enumerate(stages)]
        rows += [f"{at},20,Apnea" for at in dips_s]
        (tmp_path / f"{name}.csv").write_text("\n".join(["onset,duration,type", *rows]))
        lines.append(f"{name}.edf,{name}.csv")
    manifest = tmp_path / "nights.csv"
    manifest.write_text("\n".join(lines))
    found = json.loads(run("evaluate", manifest, "--json", "-o", tmp_path / "a.html").stdout)
    assert list(found["kappa_by_night"]["stages"]) == ["all", "normal", "mild", "severe"]
    assert found["odi"]["odi_spearman"] == 1
    ratios = {state: each["median"] for state, each in found["lf_hf"]["all"].items()}
    assert ratios == pytest.approx({"wake": 4, "non_rem": 1 / 9, "rem": 1}, rel=0.3)
    assert lf_hf_ratio(beats_s, np.arange(48) < 6) is None  # 3 min are too few
    page = (tmp_path / "a.html").read_text("utf-8")
    for heading in ("and the ODI", "by severity and stage", "LF/HF by", "Box plots"):
        assert heading in page


def test_a_recording_counts_once_under_any_name(tmp_path):
    scoring = tmp_path / "scoring.csv"
    scoring.write_text("onset_s,duration_s,type\n100,20,Apnea")
    for name, seed in (("first", 0), ("other", 1), ("renamed", 0)):
        belt = write_edf(tmp_path / f"{name}.edf", Thorax=breathing(300, 2, dips=[100], seed=seed))
        somnocam.analyze(belt, tmp_path / f"results/{name}.somnocam", scoring=scoring)
    found = somnocam.evaluate(tmp_path / "results", output=tmp_path / "page.html")
    assert (found["nights"], found["events"]["reference"]) == (2, 2)
    assert found["repeated"] == ["renamed (the same as first)"]
    assert found["repeated"][0] in (tmp_path / "page.html").read_text("utf-8")
    assert (found["counts"]["listed"], found["counts"]["repeated"]) == (3, 1)
