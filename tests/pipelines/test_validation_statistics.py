"""Each statistic of a validation equals SciPy's, scikit-learn's or pingouin's on its table."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.calibration import calibration_curve

import somnocam
from somnocam import InputError
from somnocam.pipelines.evaluate.assembly import build_evaluation
from somnocam.pipelines.evaluate.groups import split_nights
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.report.evaluation import render_evaluation
from somnocam.signals.agreement import scores_of_counts
from somnocam.types import SEVERITIES

BANDS = [-1, 5, 15, 30, np.inf]
NONE = "not given"


def night_of(person, reference, estimate, **more):
    chances = np.exp(-np.abs(estimate - np.array([2, 10, 22, 40])) / 8)
    severity = dict(zip(SEVERITIES, (chances / chances.sum()).tolist(), strict=True))
    known = {"ahi": (reference, estimate), "reference": "technician", "sensor": "video"}
    return NightComparison(f"n{person}", f"p{person}", severity, **known | more)


def cohort_of(count, highest=45, noise=8):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, highest, count).round(1)
    found = np.abs(truth + rng.normal(2, noise, count)).round(1)
    return [night_of(n, float(truth[n]), float(found[n])) for n in range(count)]


def tables_of(nights, *by):
    found = build_evaluation(nights, by, anonymous=False)
    return somnocam.evaluation_tables(json.loads(json.dumps(found, allow_nan=False)))


def figures(tables, subject, threshold=None, group="all"):
    """Return each statistic's value and the ends of its interval, by name."""
    rows = tables["statistics"].query("subject == @subject and group == @group")
    if threshold:
        rows = rows[rows["threshold"] == threshold]
    values = rows[["value", "lower", "upper"]].to_numpy(float).tolist()
    return dict(zip(rows["statistic"], values, strict=True))


def close_to(expected, tolerance=1e-4):
    return pytest.approx(expected, abs=tolerance, nan_ok=True)


def exact(count, total):
    if total == 0:
        return [np.nan] * 3
    return [count / total, *stats.binomtest(int(count), int(total)).proportion_ci()]


COHORTS = {
    "forty": cohort_of(40),
    "no positives": cohort_of(8, highest=4.9, noise=3),
    "one night": [night_of(0, 20.0, 18.0)],
}


@pytest.fixture(scope="module", params=COHORTS)
def tables(request):
    return tables_of(COHORTS[request.param])


@pytest.mark.filterwarnings("ignore:::sklearn")
@pytest.mark.parametrize("measure", ["index", "probability"])
@pytest.mark.parametrize("edge", [5, 15, 30])
def test_the_accuracy_of_each_test(tables, measure, edge):
    nights = tables["nights"]
    truth = nights["reference_ahi"] >= edge
    score = nights["estimated_ahi"]
    called = score >= edge
    if measure == "probability":
        score = sum(nights[f"p_{band}"] for band in SEVERITIES[BANDS.index(edge) :])
        called = score >= 0.5
    tn, fp, fn, tp = metrics.confusion_matrix(truth, called, labels=[False, True]).ravel()
    found = figures(tables, f"screening_by_{measure}", edge)
    assert found["sensitivity"] == close_to(exact(tp, tp + fn))
    assert found["specificity"] == close_to(exact(tn, tn + fp))
    assert found["ppv"] == close_to(exact(tp, tp + fp))
    assert found["npv"] == close_to(exact(tn, tn + fn))
    assert found["sensitivity"][0] == close_to(
        metrics.recall_score(truth, called, zero_division=np.nan)
    )
    curve = tables["roc"].query(f"subject == 'screening_by_{measure}' and threshold == @edge")
    if truth.nunique() == 1:
        assert np.isnan([found[name] for name in ("auc", "lr_positive", "lr_negative")]).all()
        assert curve.empty
        return
    ratios = metrics.class_likelihood_ratios(truth, called)
    assert [found["lr_positive"][0], found["lr_negative"][0]] == close_to(list(ratios))
    for name, with_it, without_it in (("lr_positive", tp, fp), ("lr_negative", fn, tn)):
        if with_it and without_it:
            risk = stats.contingency.relative_risk(with_it, tp + fn, without_it, tn + fp)
            assert found[name][1:] == close_to(list(risk.confidence_interval()))
    assert found["auc"][0] == close_to(metrics.roc_auc_score(truth, score))
    assert curve["sensitivity"].tolist() == close_to(list(metrics.roc_curve(truth, score)[1]))


def test_the_aucs_interval_is_scipys_bootstrap():
    tables = tables_of(COHORTS["forty"])
    truth, score = tables["nights"][["reference_ahi", "estimated_ahi"]].to_numpy().T

    def auc(positives, negatives, axis):
        return np.sign(positives[..., None] - negatives[..., None, :]).mean((-1, -2)) / 2 + 0.5

    classes = score[truth >= 30], score[truth < 30]
    drawn = stats.bootstrap(classes, auc, method="percentile", rng=0)
    interval = figures(tables, "screening_by_index", 30)["auc"][1:]
    assert interval == close_to(list(drawn.confidence_interval), 0.02)


@pytest.mark.filterwarnings("ignore:::sklearn")
def test_the_bands_and_the_calibration(tables):
    nights = tables["nights"]
    scored = pd.cut(nights["reference_ahi"], BANDS, right=False, labels=SEVERITIES).astype(str)
    by_index = pd.cut(nights["estimated_ahi"], BANDS, right=False, labels=SEVERITIES).astype(str)
    for subject, called in (("severity_by_index", by_index), ("severity", nights["likeliest"])):
        counts = metrics.confusion_matrix(scored, called, labels=SEVERITIES)
        cells = tables["confusion"].query("subject == @subject")
        assert cells["count"].tolist() == counts.ravel().tolist()
        found = figures(tables, subject)
        assert found["accuracy"] == close_to(exact(counts.trace(), len(nights)))
        assert found["kappa"][0] == close_to(metrics.cohen_kappa_score(scored, called))
    truth = nights["reference_ahi"] >= 15
    chance = nights["p_moderate"] + nights["p_severe"]
    assert found["brier_15"][0] == close_to(metrics.brier_score_loss(truth, chance, pos_label=True))
    observed, predicted = calibration_curve(truth, chance, pos_label=True)
    bins = tables["calibration"]
    assert [*bins["observed"], *bins["predicted"]] == close_to([*observed, *predicted])
    first = bins.iloc[0]
    expected = exact(round(first["observed"] * first["people"]), first["people"])
    assert [first["lower"], first["upper"]] == close_to(expected[1:])


@pytest.mark.filterwarnings("ignore")
def test_the_icc_and_the_limits_are_pingouins(tables):
    import pingouin
    from matplotlib.figure import Figure

    nights = tables["nights"]
    found = figures(tables, "ahi")
    errors = nights["estimated_ahi"] - nights["reference_ahi"]
    assert found["mean_absolute_error"][0] == close_to(errors.abs().mean())
    if len(nights) == 1:
        assert found["bias"] == close_to([-2, np.nan, np.nan])
        assert np.isnan([found[name] for name in ("icc", "lower_limit", "upper_limit")]).all()
        return
    long = nights.melt("name", ["reference_ahi", "estimated_ahi"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pingouin.utils, "options", {"round": None}, raising=False)
        icc = pingouin.intraclass_corr(long, "name", "variable", "value").iloc[1]
    assert icc["Type"] in ("ICC2", "ICC(A,1)")
    assert found["icc"] == close_to([icc["ICC"], *icc.iloc[-1]])

    axes = Figure().add_subplot()
    pingouin.plot_blandaltman(nights["estimated_ahi"], nights["reference_ahi"], ax=axes)
    ours = [found[name] for name in ("bias", "lower_limit", "upper_limit")]
    lines = sorted(line.get_ydata()[0] for line in axes.lines if line.get_ydata()[0] != 0)
    assert sorted(value for value, _, _ in ours) == close_to(lines)
    bands = [(band.get_y(), band.get_y() + band.get_height()) for band in axes.patches]
    assert sorted(end for each in ours for end in each[1:]) == close_to(sorted(np.ravel(bands)))


def test_five_nights_that_are_all_found_do_not_make_the_sensitivity_certain():
    nights = [night_of(n, 20.0 + n, 22.0 + n) for n in range(5)]
    nights += [night_of(n, 1.0, n - 4.0) for n in range(5, 8)]
    nights = [replace(night, events=scores_of_counts(4, 4, 4)) for night in nights]
    found = build_evaluation(nights, [], anonymous=False)
    assert found["severity"]["intervals"]["sensitivity_15"] == close_to([0.4782, 1])
    assert "0.48 to 1.00" in render_evaluation(found)
    statistics = somnocam.evaluation_tables(found)["statistics"]
    assert not (statistics["lower"] == statistics["upper"]).any()
    at_15 = found["screening"][1]
    assert (at_15["lr_positive"], at_15["lr_negative"]) == (None, 0)
    assert at_15["intervals"]["lr_negative"][1] > 1


@pytest.mark.parametrize("people", [3, 8])
@pytest.mark.parametrize("copied", [slice(1), slice(None)])
def test_a_persons_night_twice_never_narrows_an_interval(people, copied):
    nights = [
        replace(
            night,
            events=scores_of_counts(20 + 3 * n, 18 + n, 15 + n % 3),
            confusions={"sleep": np.array([[50, n], [9 - n, 20]])},
            sleep_time_s=(9000.0, 8000.0 + 77 * n**2),
        )
        for n, night in enumerate(cohort_of(people))
    ]
    once = tables_of(nights)["statistics"]
    twice = tables_of(nights + nights[copied] * 3)["statistics"]
    has_interval = once["lower"].notna()
    assert has_interval.sum() > 30
    assert (twice["lower"] <= once["lower"])[has_interval].all()
    assert (twice["upper"] >= once["upper"])[has_interval].all()
    assert twice["people"].equals(once["people"])


def test_a_person_counts_by_their_earliest_night_with_a_result():
    nights = [
        night_of(0, 20.0, 21.0, date="2026-03-01"),
        night_of(0, 20.0, 10.0, date="2026-02-01"),
        replace(night_of(0, 20.0, 0, date="2026-01-01"), ahi=(20.0, None), severity=None),
    ]
    tables = tables_of(nights)
    assert tables["nights"]["is_first_night"].tolist() == [0, 1, 0]
    assert figures(tables, "ahi")["bias"][0] == -10
    assert figures(tables, "screening_by_index", 15)["positives_without_result"][0] == 0


def test_nights_without_a_result_count_against_the_sensitivity_in_each_group():
    nights = [night_of(n, 20.0, 25.0, own_cells={"Site": "North"}) for n in range(3)]
    south = {"own_cells": {"Site": "South"}}
    unseen = night_of(3, 40.0, 0, status="too_little_signal", **south)
    nights += [
        replace(unseen, ahi=(40.0, None), severity=None),
        NightComparison("n4", "p4", None, status="failed", study_ahi=22.0, **south),
        NightComparison("n5", "p5", None, status="no_reference", **south),
    ]
    tables = tables_of(nights, "site")
    found = figures(tables, "screening_by_index", 15)
    assert (found["sensitivity"][0], found["sensitivity_of_all"]) == (1, close_to(exact(3, 5)))
    assert figures(tables, "screening_by_index", 15, "South")["sensitivity_of_all"][0] == 0
    counts = figures(tables, "counts", group="South")
    assert [counts[name][0] for name in ("too_little_signal", "failed", "no_reference")] == [1] * 3


@pytest.mark.parametrize(
    ("by", "cells", "groups"),
    [
        ("BMI", ["22", "30,5", "NA", "41"], ["under 30.5", "30.5 or more", NONE, "30.5 or more"]),
        ("bmi=30, 25", ["22", "25", "", "30"], ["under 25", "25 to under 30", NONE, "30 or more"]),
        ("bmi", ["1", "2", None, "1"], ["1", "2", NONE, "1"]),
        ("bmi", ["High", "high", "none", ""], ["High", "High", "none", NONE]),
    ],
)
def test_a_column_splits_by_its_kind(by, cells, groups):
    nights = [night_of(0, 1.0, 1.0, own_cells={"bmi": cell}) for cell in cells]
    assert split_nights(nights, by).of_nights == groups


@pytest.mark.parametrize(("by", "cause"), [("sight", "Try site, "), ("site=3", "has text")])
def test_a_split_that_cannot_be_made_is_refused(by, cause):
    with pytest.raises(InputError, match=cause):
        split_nights([night_of(0, 1.0, 1.0, own_cells={"site": "North"})], by)
