import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from quinn._math.pareto import smoothed


@pytest.mark.skipif(not arviz.__version__.startswith("0."), reason="ArviZ 1.x has no psislw")
@given(
    st.integers(2, 900), st.sampled_from([0.1, 1, 5]), st.sampled_from([1, 9]), st.floats(0.1, 2)
)
def test_it_is_arvizs_smoothing_even_with_ties(draws, size, decimals, efficiency):
    ratios = size * np.random.default_rng(draws).normal(size=(6, draws)).round(decimals)
    weights, k = smoothed(ratios, efficiency)
    expected, expected_k = arviz.psislw(ratios, efficiency)
    np.testing.assert_allclose(k, expected_k, atol=1e-8)
    np.testing.assert_allclose(np.sort(weights), np.sort(expected), atol=1e-8)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_it_finds_a_known_shape(shape):
    weights, k = smoothed(np.log(stats.genpareto(shape).rvs((50, 10_000), 0)), 1)
    assert k.mean() == pytest.approx(shape, abs=0.04)
    assert logsumexp(weights, axis=1) == pytest.approx(0)
