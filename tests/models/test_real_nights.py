"""Whole nights of real belts, each scored by models that were fitted without that person."""

import numpy as np
import pytest

from somnocam import Grade
from somnocam.models.events import EventScorer, fit_scorer
from training.screening import TrainingSet
from training.sources import NIGHTS
from validation import nights

pytestmark = pytest.mark.validation


@pytest.fixture(scope="module")
def training(data):
    return TrainingSet.read(data, workers=1)


def test_the_shipped_scorer_is_what_the_recipe_fits(training):
    np.testing.assert_allclose(EventScorer.read().weights, fit_scorer(training).weights, atol=0.03)


@pytest.mark.parametrize("name", ["a01", "a03", "b01", "c01", "c03", "slp60"])
def test_a_night_falls_on_the_right_side_of_15(data, training, tmp_path, name):
    measured = nights.measure_real_night(name, data, tmp_path, as_replay=False)
    night = nights.analyse_left_out(measured, name, training)
    chance = night.summary["osa"]["probability"]
    rate = night.summary["respiratory"]["events_per_hour"]
    assert (chance > 0.5) == (name in ("a01", "a03", "slp60"))
    if name in ("c01", "c03"):
        assert chance <= 0.2
        assert rate < 6


@pytest.mark.parametrize(
    ("name", "least_f1"), [("psg995", 0.5), ("psg999", 0.7), ("AP01", 0.4), ("AP02", 0.55)]
)
def test_the_index_is_within_35_percent_of_the_technicians(
    data, training, tmp_path, name, least_f1
):
    measured = nights.measure_real_night(name, data, tmp_path, as_replay=False)
    unstaged = nights.analyse_left_out(measured, name, training)
    assert unstaged.verdict.grade >= (Grade.UNCLEAR if name == "AP01" else Grade.MODERATE)
    night = nights.analyse_left_out(nights.with_hypnogram(measured, name, data), name, training)
    low, high = night.summary["respiratory"]["events_per_hour_range"]
    assert night.summary["respiratory"]["events_per_hour"] == pytest.approx(NIGHTS[name], rel=0.35)
    assert low < NIGHTS[name] < high
    assert round(nights.event_f1(name, night, data), 2) >= least_f1
