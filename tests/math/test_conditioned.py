"""A distribution given its neighbours, against its definition and against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import network

from quinn._math import copula
from quinn._math.conditioned import Conditioned
from quinn._math.law import Law
from quinn._math.warp import Warp

WARPS = {
    "plain": Warp(),
    "zeros": Warp(lower=0, atoms=(0.0,)),
    "inner atoms": Warp(atoms=(-0.5, 0.5)),
    "counts": Warp(lower=0, discrete=True, atoms=(0.0,), centre=3, spread=3),
}


def laws(warp, draws=1, shift=0.7, width=0.5):
    rng, net = np.random.default_rng(0), network(atoms=len(warp.atoms))
    plain = net.components(0.3 * rng.normal(size=(draws, net.size)), rng.normal(size=(1, 3)))
    given = np.tile([[shift], [width], [1.0]], (draws, 1, 1))
    return Law(plain, warp), Law(
        Conditioned(plain, given, warp.forward(np.array(warp.atoms))), warp
    )


@pytest.mark.parametrize("warp", WARPS.values(), ids=WARPS)
def test_the_z_score_is_shifted_and_narrowed(warp):
    plain, law = laws(warp)
    y = np.array([[-1, -0.5, 0, 0.2, 0.5, 1, 3, 6.0]]).T
    expected = stats.norm.cdf(stats.norm.ppf(plain.cdf(y)), 0.7, 0.5)
    np.testing.assert_allclose(law.cdf(y), expected, atol=1e-12)
    np.testing.assert_allclose(law.sf(y), 1 - expected, atol=1e-12)
    levels = np.linspace(0.001, 0.999, 41)[:, None]
    expected = plain.quantile(stats.norm.cdf(0.7 + 0.5 * stats.norm.ppf(levels)))
    np.testing.assert_allclose(law.quantile(levels), expected, atol=1e-7)


@pytest.mark.parametrize("warp", WARPS.values(), ids=WARPS)
def test_a_mixtures_quantiles_density_and_mean_agree_with_its_cdf(warp):
    _, law = laws(warp, draws=5)
    levels = np.linspace(0.01, 0.99, 30)[:, None]
    quantiles = law.quantile(levels)
    assert np.all(law.cdf(quantiles) >= levels - 1e-7)
    assert np.all(law.cdf(quantiles - 1e-4) <= levels + 1e-7)
    if warp.discrete:
        counts = np.arange(400.0)[:, None]
        assert law.pdf(counts).sum() == pytest.approx(1)
        assert law.mean()[0, 0] == pytest.approx((counts * law.pdf(counts)).sum(), rel=1e-4)
        return
    y = np.array([[0.2, 1.5]]).T
    np.testing.assert_allclose(
        law.pdf(y), (law.cdf(y + 1e-5) - law.cdf(y - 1e-5)) / 2e-5, rtol=1e-5
    )
    tail = integrate.quad(lambda t: law.sf(np.array([[t]]))[0, 0], -20, 60, points=[-0.5, 0, 0.5])
    assert law.mean()[0, 0] == pytest.approx(tail[0] - 20, abs=2e-4)


@given(st.floats(-5, 5), st.floats(0.03, 6))
def test_an_intervals_value_leaves_the_moments_of_a_truncated_normal(lower, width):
    upper = min(lower + width, 5.5)
    value, variance = copula.as_values(*stats.norm.cdf([lower, upper]))
    mean, left = stats.truncnorm.stats(lower, upper)
    assert [value / variance, 1 - 1 / variance] == pytest.approx([mean, left], abs=1e-4)


@given(st.integers(1, 300), st.booleans())
def test_each_rows_predecessors_come_before_it(n, series):
    places = np.random.default_rng(n).integers(0, 40, (n, 2)) * 1.0
    rank, before = (
        np.argsort(copula.in_sequence(places, series)),
        copula.predecessors(places, series, 5),
    )
    assert np.all((before < 0) | (rank[before] < rank[:, None]))
    assert np.array_equal((before >= 0).sum(axis=1), np.minimum(rank, 5))
