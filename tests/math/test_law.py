"""Properties of predicted distributions, from random weights and with no sampling."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import network, random_distribution

import quinn
from quinn._math.bend import Bend
from quinn._math.network import SPREAD
from quinn._math.warp import Warp

SMOOTH = [
    Warp(centre=5, spread=2),
    Warp(lower=0, softness=3, centre=-0.5),
    Warp(upper=10, softness=2, spread=0.7),
    Warp(lower=1, upper=4),
    Warp(centre=3, bend=Bend(0, 0, 0.1, 0, 2000)),
    Warp(spread=2, bend=Bend(0.25, 5, 2, -30, 30)),
    Warp(lower=0, softness=0.2, centre=2, bend=Bend(0, 0, 1, 0, 500)),
]
ATOMIC = [Warp(lower=0, softness=3, atoms=(0.0,)), Warp(atoms=(-1.0, 0.5))]
COUNTS = [
    Warp(lower=0, softness=8, discrete=True),
    Warp(lower=0, softness=8, discrete=True, atoms=(0.0, 3.0)),
    Warp(lower=0, upper=12, discrete=True),
    Warp(centre=100, spread=60, discrete=True),
    Warp(lower=0, softness=0.25, centre=5, spread=2, discrete=True, bend=Bend(0.5, 0, 1, 0, 200)),
]
seeds = st.integers(0, 10_000)
LEVELS = np.array([1e-6, 0.01, 0.05, 0.3, 0.5, 0.9, 0.999, 1 - 1e-7])
ONE_ROW = np.array([[0.3, -1.0, 0.5]])


def over_levels(dist, function, start=0.0):
    """Integrate a function of the quantile over (start, 1), by a fine rule of its own."""
    u = np.linspace(-1, 1, 6001)[:-1] + 1 / 6000
    share = 0.5 + u * (15 - 10 * u**2 + 3 * u**4) / 16
    levels = np.clip(start + (1 - start) * share, 1e-15, 1 - 1e-15)
    return function(dist.quantile(levels), levels) @ (15 / 16 * (1 - u**2) ** 2) / 3000


def test_zero_weights_give_the_base_distribution():
    dist = random_distribution(size=0)
    logistic = stats.logistic(scale=1.01)
    np.testing.assert_allclose(dist.quantile(LEVELS)[0], logistic.ppf(LEVELS), 1e-7, 1e-12)
    np.testing.assert_allclose(dist.std(), logistic.std(), rtol=1e-6)


@given(st.sampled_from(SMOOTH), st.booleans(), seeds)
def test_cdf_undoes_quantile(warp, adaptive, seed):
    dist = random_distribution(warp, adaptive, seed, size=0.3)
    for level in LEVELS[1:-1]:
        quantiles = dist.quantile(level)
        # Next to a bound, one step between doubles can hold real mass.
        before, after = np.nextafter(quantiles, -np.inf), np.nextafter(quantiles, np.inf)
        for cdf in (dist.cdf, lambda y: 1 - dist.sf(y)):
            assert (cdf(before) < level + 1e-8).all()
            assert (cdf(after) > level - 1e-8).all()


@given(
    st.sampled_from(SMOOTH + ATOMIC + COUNTS),
    st.booleans(),
    seeds,
    st.sampled_from([1, 9]),
    st.sampled_from([0.3, 3]),
)
def test_quantiles_never_cross(warp, adaptive, seed, reach, size):
    x = reach * np.random.default_rng(seed).choice([-1.0, 1.0], (3, 3))
    dist = random_distribution(warp, adaptive, seed, size, x)
    levels = np.sort(np.append(LEVELS, LEVELS + 1e-15))
    for quantiles in (dist.quantile(levels), dist.draws().quantile(levels).values):
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles) >= 0).all()
        assert ((quantiles >= warp.lower) & (quantiles <= warp.upper)).all()


@given(st.sampled_from(SMOOTH + ATOMIC), st.booleans(), seeds)
def test_densities_integrate_to_one(warp, adaptive, seed):
    dist = random_distribution(warp, adaptive, seed, 0.3, ONE_ROW)
    quantiles = dist.quantile(stats.norm.cdf(np.linspace(-5, 5, 400)))
    # The paper's density jumps at the ends of its range.
    edges = np.union1d(quantiles, warp.inverse(np.array([0.0, 1.0])))
    if warp.lower == 0:
        # Next to a bound the density can be singular, so no panel may span a decade.
        edges = np.union1d(edges, np.geomspace(1e-300, 1, 900))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    y = edges[:-1, None] + half * (1 + nodes)
    total = dist.pdf(grid=y.ravel())[0] @ (half * weights).ravel()
    assert total + sum(dist.pdf(atom)[0] for atom in warp.atoms) == pytest.approx(1, abs=2e-4)


@given(st.sampled_from(SMOOTH + ATOMIC), st.booleans(), seeds)
def test_moments_agree_with_quadrature(warp, adaptive, seed):
    dist = random_distribution(warp, adaptive, seed, 0.3, ONE_ROW)
    mean, std = dist.mean()[0], dist.std()[0]
    assert mean == pytest.approx(over_levels(dist, lambda q, _: q)[0], abs=3e-4 * std)
    assert std**2 == pytest.approx(over_levels(dist, lambda q, _: (q - mean) ** 2)[0], rel=2e-3)
    tail = over_levels(dist, lambda q, _: q, 0.8)[0]
    assert dist.tail_mean(0.8)[0] == pytest.approx(tail, abs=3e-4 * std)


@given(st.sampled_from(SMOOTH + ATOMIC + COUNTS), seeds, st.sampled_from([0.001, 0.4, 0.97]))
def test_crps_is_twice_the_integrated_pinball_loss(warp, seed, level):
    dist = random_distribution(warp, True, seed, 0.3, ONE_ROW)
    y = dist.quantile(level)
    loss = over_levels(dist, lambda q, tau: np.maximum(tau * (y - q), (tau - 1) * (y - q)))[0]
    assert quinn.metrics.crps(dist, y) == pytest.approx(2 * loss, rel=3e-3)


@pytest.mark.parametrize("warp", [SMOOTH[0], SMOOTH[5], SMOOTH[6], ATOMIC[0]])
def test_moments_agree_with_scipy_to_five_digits(warp):
    dist = random_distribution(warp, size=0.2, x=ONE_ROW)
    edges = np.unique(dist.quantile(stats.norm.cdf(np.linspace(-7, 7, 141))))

    def above(start, power):
        def function(y):
            return power * (y - start) ** (power - 1) * dist.sf(grid=y.ravel()).reshape(y.shape)

        ends = np.append(start, edges[edges > start])
        left, length = ends[:-1, None], np.diff(ends)[:, None]
        return integrate.fixed_quad(lambda t: length * function(left + length * t), 0, 1)[0].sum()

    low, high = edges[0], dist.quantile(0.9)[0]
    variance = above(low, 2) - above(low, 1) ** 2
    expected = low + above(low, 1), np.sqrt(variance), high + above(high, 1) / 0.1
    np.testing.assert_allclose(np.r_[dist.mean(), dist.std(), dist.tail_mean(0.9)], expected, 1e-5)


@pytest.mark.parametrize("warp", COUNTS)
@pytest.mark.parametrize("y", [-3, 0, 2.25, 40])
def test_a_counts_crps_is_its_sum(warp, y):
    dist = random_distribution(warp, size=0.3, x=ONE_ROW)
    k = np.arange(-3000 if warp.lower < 0 else -3, 3000)
    cdf, beyond = dist.cdf(grid=k)[0], np.clip(k + 1 - y, 0, 1)
    expected = (1 - beyond) @ cdf**2 + beyond @ (1 - cdf) ** 2
    assert quinn.metrics.crps(dist, [y]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("warp", COUNTS)
@pytest.mark.parametrize("adaptive", [True, False])
def test_counts_have_whole_quantiles_and_probabilities_that_sum_to_one(warp, adaptive):
    dist = random_distribution(warp, adaptive, 1, 0.3, ONE_ROW)
    k = np.arange(-12_000 if warp.lower < 0 else 0, 12_000)
    p = dist.pdf(grid=k)[0]
    assert p.sum() == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(np.cumsum(p)[::97], dist.cdf(grid=k[::97])[0], atol=1e-6)
    np.testing.assert_array_equal(
        dist.quantile(LEVELS[1:-1])[0], k[np.searchsorted(np.cumsum(p), LEVELS[1:-1])]
    )
    assert dist.pdf(2.5)[0] == 0
    assert dist.mean()[0] == pytest.approx(p @ k, rel=1e-3)
    assert dist.std()[0] == pytest.approx(np.sqrt(p @ (k - p @ k) ** 2), rel=2e-3)
    assert dist.tail_mean(0.7)[0] == pytest.approx(
        over_levels(dist, lambda q, _: q, 0.7)[0], rel=2e-3
    )


@pytest.mark.parametrize("warp", ATOMIC)
def test_quantiles_sit_exactly_on_an_atom(warp):
    dist = random_distribution(warp)
    for atom in warp.atoms:
        top, mass = dist.cdf(atom), dist.pdf(atom)
        assert np.ptp(mass) > 0
        np.testing.assert_allclose(top - dist.cdf(np.nextafter(atom, -9)), mass, atol=1e-9)
        for share in (1e-9, 0.5, 1 - 1e-9):
            assert (dist.ppf(top - share * mass) == atom).all()
        assert (dist.ppf(top + 1e-4) > atom).all()


@pytest.mark.parametrize("warp", [SMOOTH[1], ATOMIC[0], COUNTS[1]])
def test_samples_have_uniform_pit(warp):
    dist = random_distribution(warp, x=np.repeat(ONE_ROW, 4000, axis=0), size=0.4)
    y = dist.sample(1, random_state=0)[:, 0]
    assert stats.kstest(dist.pit(y, random_state=1), "uniform").pvalue > 0.01


def test_zscore_is_the_normal_quantile_of_the_cdf_far_into_both_tails():
    dist = random_distribution()
    np.testing.assert_allclose(dist.zscore(0.7), stats.norm.ppf(dist.cdf(0.7)))
    np.testing.assert_allclose(dist.zscore(30), stats.norm.isf(dist.sf(30)))
    logistic = random_distribution(size=0)
    for y in (-1e7, 1e7):
        assert np.isfinite(dist.zscore(y)).all()
        np.testing.assert_allclose(stats.norm.logsf(np.sign(y) * logistic.zscore(y)), -1e7 / 1.01)


@pytest.mark.parametrize("warp", [SMOOTH[0], ATOMIC[0], COUNTS[0]])
def test_the_pool_is_the_mixture_of_all_rows(warp):
    dist = random_distribution(warp, x=np.random.default_rng(0).normal(size=(3000, 3)), size=0.3)
    pool = dist.pool(resample=False)
    assert pool.cdf(2.0) == pytest.approx([dist.cdf(2.0).mean()])
    assert pool.mean() == pytest.approx([dist.mean().mean()], rel=1e-3)
    quantile = pool.quantile(0.8)[0]
    assert dist.cdf(quantile - 1e-6).mean() < 0.8 < dist.cdf(quantile + 1e-6).mean()
    each = dist.draws().cdf(2.0).mean("row")
    np.testing.assert_allclose(pool.draws().cdf(2.0).isel(row=0), each)
    assert np.mean(pool.sample(4000, 0) <= 2) == pytest.approx(pool.cdf(2.0)[0], abs=0.03)


def test_the_log_score_of_an_interval_is_the_log_of_its_integrated_density():
    dist = random_distribution(SMOOTH[1], x=ONE_ROW)
    for lower, upper in pairwise([0.5, 0.5 + 1e-11, 2, 30]):
        mass, _ = integrate.quad(lambda y: dist.pdf(y)[0], lower, upper)
        score = quinn.metrics.log_score(dist, quinn.censored([lower], upper=[upper]))
        assert score == pytest.approx(np.log(mass), abs=1e-4)


def test_an_interval_far_beyond_underflow_keeps_its_log_score():
    logistic = random_distribution(size=0, x=ONE_ROW)
    for lower, upper in [(5050, np.inf), (5050, 5051.01), (-5051.01, -5050)]:
        score = quinn.metrics.log_score(logistic, quinn.censored([lower], upper=[upper]))
        assert score == pytest.approx(-5000 + np.log(-np.expm1((lower - upper) / 1.01)), abs=1e-6)


def test_beyond_the_training_range_the_spread_goes_on_as_a_line():
    net = replace(network(inputs=1), input_range=((-1.0,), (1.0,)), spread_floor=0)
    weights, x = np.zeros((1, net.size)), np.array([[0.5], [1], [3], [21], [-3]])
    net.split(weights)[-1][0, 0, SPREAD] = 0.5
    expected = np.exp([0.25, 0.5, 0.5, 0.5, -0.5]) * [1, 1, 2, 11, 1 / 2]
    assert net.components(weights, x).spread[0] == pytest.approx(expected)
