import antropy
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import erf

from somnocam.signals.entropy import approximate_entropy, multiscale_entropy, sample_entropy
from validation.entropy import TOLERANCES, expected_and_found


def matching_pairs(values, length, count, tolerance):
    templates = np.array([values[i : i + length] for i in range(count)])
    return (np.sum(np.abs(templates[:, None] - templates).max(axis=2) < tolerance) - count) // 2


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
    values = np.random.default_rng(digits).standard_normal(400).cumsum().round(digits)
    reference = antropy.sample_entropy(values, 2, 0.7, metric="infinity")
    assert sample_entropy(values, tolerance=0.7) == pytest.approx(reference)
    reference = antropy.app_entropy(values, 2, tolerance=1.0)
    assert approximate_entropy(values, tolerance=1) == pytest.approx(reference)
    assert approximate_entropy(np.ones(50), tolerance=0) == 0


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
