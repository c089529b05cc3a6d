"""The four probabilities, the range and the index must tell one story."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import somnocam
from somnocam import Grade
from somnocam.core.counting import severity_band
from somnocam.models.osa import OsaModel, fit_osa
from somnocam.models.severity import WIDEST_SPREAD, AhiDistribution, to_root
from somnocam.models.store import WEIGHTS_FOLDER
from somnocam.types import SEVERITIES
from tests.conftest import STORED
from tests.results import as_night
from tests.samples import as_calm
from tests.sleepers import breathing, write_edf

BY_RATE = OsaModel.read(WEIGHTS_FOLDER / "osa_by_rate.npz")
distributions = st.builds(AhiDistribution, st.floats(0, 14), st.floats(0.15, WIDEST_SPREAD))


def night(rate, hours=7):
    return {"events_per_hour": rate, "hours": hours}


@given(distributions)
def test_the_probabilities_sum_to_one_and_have_one_peak(distribution):
    chances = distribution.severities
    peak = chances.argmax()
    assert chances.sum() == pytest.approx(1)
    assert (np.diff(chances[: peak + 1]) >= -1e-12).all()
    assert (np.diff(chances[peak:]) <= 1e-12).all()


def test_the_probabilities_and_the_range_are_scipys_for_that_distribution():
    theirs = stats.logistic(4.2, 0.4)
    ours = AhiDistribution(4.2, 0.4)
    bands = np.diff([0, *theirs.cdf(np.sqrt([10, 20, 35])), 1])
    assert ours.severities == pytest.approx(0.98 * bands + 0.005)
    assert ours.range_around(12) == pytest.approx(theirs.ppf([0.05, 0.95]) ** 2 - 5, abs=0.05)


@given(st.floats(2.3, 7), st.floats(0.2, 1))
def test_stored_probabilities_give_their_distribution_back(centre, spread):
    again = AhiDistribution.from_severities(AhiDistribution(centre, spread).severities)
    assert (again.centre, again.spread) == pytest.approx((centre, spread), abs=1e-4)


@given(st.floats(0, 150), st.floats(0.17, 12))
def test_the_range_holds_the_index_and_reaches_the_likeliest_band(rate, hours):
    low, high = BY_RATE.distribution(night(rate, hours)).range_around(rate)
    likeliest = BY_RATE.probabilities([night(rate, hours)]).argmax()
    assert 0 <= low <= round(rate, 1) <= high
    assert SEVERITIES.index(severity_band(low)) <= likeliest
    assert likeliest <= SEVERITIES.index(severity_band(high))


@pytest.mark.parametrize("rate", [0, 2, 8, 12, 18, 26, 38, 70])
def test_the_likeliest_band_is_that_of_the_index_and_more_hours_make_it_likelier(rate):
    band = SEVERITIES.index(severity_band(rate))
    short, medium, whole = BY_RATE.probabilities([night(rate, hours) for hours in (0.5, 2, 8)])
    assert whole.argmax() == band
    assert short[band] < medium[band] < whole[band]


@pytest.mark.parametrize(("count", "interval"), [(0, (0, 2.996)), (10, (5.425, 16.962))])
def test_the_range_of_one_hour_covers_the_exact_poisson_interval(count, interval):
    low, high = BY_RATE.distribution(night(count, 1)).range_around(count)
    assert low <= interval[0]
    assert high >= interval[1]


def test_a_fitted_model_is_calibrated_on_new_people():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0, 7.5, 2200) ** 2
    ahi = (to_root(rates) + rng.logistic(0, 0.3, len(rates))).clip(to_root(0)) ** 2 - 5
    nights = [night(rate, 1000) for rate in rates]
    model = fit_osa(nights[:200], ahi[:200], list(map(str, range(200))), ["events_per_hour"])
    chances = model.probabilities(nights[200:])
    is_true = np.array([[severity_band(each) == band for band in SEVERITIES] for each in ahi[200:]])
    for low in (0.1, 0.4, 0.7):
        in_bin = (chances > low) & (chances < low + 0.2)
        assert is_true[in_bin].mean() == pytest.approx(chances[in_bin].mean(), abs=0.06)


def test_an_earlier_classifier_gives_a_range_that_fits_its_probabilities():
    model = OsaModel.read(STORED / "osa-format-1.npz")
    features = dict.fromkeys(model.features, 1.0) | night(20)
    (chances,) = model.probabilities([features])
    assert model.distribution(features).severities[2:].sum() == pytest.approx(chances[2:].sum())


def test_more_nights_are_sharper_but_never_certain(tmp_path, osa_night):
    calm = as_calm(osa_night)
    hours = calm.summary["respiratory"]["denominator_s"] / 3600
    (chances,) = BY_RATE.probabilities([night(10, hours)])
    milds = []
    for day in range(1, 5):
        as_night(tmp_path, calm, day, severity=dict(zip(SEVERITIES, chances, strict=True)))
        milds.append(somnocam.trends(tmp_path)["pooled"]["severity"]["mild"])
    assert milds[0] == chances[1]
    assert (np.diff(milds) > 0).all()
    assert milds[-1] < BY_RATE.probabilities([night(10, 1e6)])[0, 1]


def test_a_mild_night_reads_mild(tmp_path):
    dips = [*range(900, 1900, 55), *range(5000, 5700, 55)]
    found = somnocam.analyze(write_edf(tmp_path / "n.edf", Thorax=breathing(10800, 2, dips=dips)))
    assert found.summary["respiratory"]["events_per_hour"] == pytest.approx(10.7, abs=1.5)
    assert found.verdict.grade == Grade.MILD
    assert found.summary["osa"]["severity"]["mild"] > 0.5
