"""Combining the steps of a few tiles."""

import numpy as np
import pytest

from somnocam.vision.breathing.waveform import encoder_floor, fit_weights
from tests.films import breath


@pytest.mark.parametrize("direction", [1, -1])
def test_tiles_too_few_to_halve_give_one_waveform_with_inhalation_up(direction):
    path = breath(np.arange(151) / 5)
    steps = np.outer(np.diff(path), direction * np.array([1, 0.8, 0.5, 0, 0, 0]))
    positions = np.array([(0, 0), (0, 1), (0, 2)], float)
    weights = fit_weights([steps], np.ones(3), positions)
    assert weights.regions is None
    assert np.corrcoef(np.cumsum(steps @ weights.whole), path[1:])[0, 1] > 0.99


def test_steps_that_are_all_missing_have_no_floor():
    assert np.isnan(encoder_floor(np.full(50, np.nan)))
