import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import erf

from somnocam.signals import entropy
from somnocam.signals.entropy import approximate_entropy, multiscale_entropy, sample_entropy
from validation.entropy import TOLERANCES, expected_and_found


def matching_pairs(values, length, count, tolerance):
    templates = np.array([values[i : i + length] for i in range(count)])
    return (np.sum(np.abs(templates[:, None] - templates).max(axis=2) < tolerance) - count) // 2


@pytest.mark.validation
@pytest.mark.parametrize("name", TOLERANCES)
def test_the_published_reference_is_reproduced(data, name):
    expected, found = expected_and_found(name, data)
    assert found == pytest.approx(expected, abs=1e-6)


@given(st.lists(st.integers(0, 4), min_size=12, max_size=60), st.sampled_from([1, 1.5, 2]))
def test_it_agrees_with_the_definition_also_at_ties(numbers, tolerance):
    values = np.array(numbers, float)
    shorter, longer = (matching_pairs(values, n, len(values) - 2, tolerance) for n in (2, 3))
    assume(longer > 0)
    assert sample_entropy(values, tolerance=tolerance) == pytest.approx(np.log(shorter / longer))


@pytest.mark.parametrize("digits", [0, 6])
def test_both_entropies_agree_with_antropy(digits):
    """Its default for a short series is a loop that shares no code with the tree that we use."""
    antropy = entropy.load_antropy()
    values = np.random.default_rng(digits).standard_normal(400).cumsum().round(digits)
    reference = antropy.sample_entropy(values, 2, 1.0)
    assert sample_entropy(values, tolerance=1) == pytest.approx(reference)
    reference = antropy.app_entropy(values, 2, tolerance=1.0)
    assert approximate_entropy(values, tolerance=1) == pytest.approx(reference)
    assert approximate_entropy(np.ones(50), tolerance=0) == 0


def test_a_series_without_matches_gets_the_most_that_its_length_could_show():
    assert sample_entropy(np.arange(12.0), tolerance=0.5) == pytest.approx(np.log(45))
    only_short_matches = np.array([0, 0, 0, 5, 10, 15.0])
    assert sample_entropy(only_short_matches, tolerance=0.5) == pytest.approx(np.log(6))


def test_gaps_are_left_out():
    values = np.random.default_rng(0).standard_normal(300)
    with_gaps = np.insert(values, [0, 100, 100, 300], np.nan)
    expected = multiscale_entropy(values, [1, 2]).tolist()
    assert multiscale_entropy(with_gaps, [1, 2]).tolist() == expected


@pytest.mark.slow
def test_antropy_is_imported_late_and_uncompiled_and_leaves_numba_as_it_was():
    program = """
import inspect, sys
import numpy as np
from somnocam.signals import entropy

entropy.approximate_entropy(np.arange(50.0), tolerance=1)
entropy.multiscale_entropy(np.zeros(50), [1, 2])
assert "numba" not in sys.modules

assert entropy.sample_entropy(np.arange(50.0) % 5, tolerance=1) == 0
assert inspect.isfunction(entropy.load_antropy().entropy._numba_sampen)
assert "antropy" not in sys.modules
assert not sys.modules["numba"].config.DISABLE_JIT
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


def test_white_noise_follows_its_theoretical_curve():
    scales = np.array([1, 2, 5])
    curve = multiscale_entropy(np.random.default_rng(0).standard_normal(4900), scales)
    assert curve == pytest.approx(-np.log(erf(0.15 * np.sqrt(scales) / 2)), abs=0.1)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), max_size=40))
def test_short_series_give_no_infinity(numbers):
    assert not np.isinf(multiscale_entropy(np.array(numbers), [1, 2, 10])).any()


@pytest.mark.parametrize("level", [0, 0.1])
def test_a_flat_series_has_no_entropy(level):
    assert multiscale_entropy(np.full(500, level), [1, 5]).tolist() == [0, 0]
