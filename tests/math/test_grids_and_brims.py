from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import random_distribution

import quinn
from quinn._math.grid import Grid
from quinn._math.warp import Warp

LEVELS = [0.001, 0.05, 0.3, 0.5, 0.8, 0.999]
RATING = Warp(
    1, 5, centre=3, spread=1.5, discrete=True, found_grid=Grid(0.0, 0.5, 1e-12),
    found_bounds=(1, 5), brims=(np.inf, np.inf),
)  # fmt: skip
SHARE = Warp(0, 1, spread=2, found_bounds=(0, 1), brims=(0.1, 0.02))


@pytest.mark.parametrize(
    ("values", "origin", "step"),
    [
        ([0, 1, 2, 7], 0, 1),
        ([0, 2, 5], 0, 1),
        ([-1.5, 0.5, 2.5], -1.5, 2),
        (np.arange(362, 380) * 0.1, 0, 0.1),
        (np.float32(np.arange(362, 380) / 10), 0, 0.1),
        ([1, 1.33, 1.67, 2, 2.33, 3], 0, 1 / 3),
        (np.arange(60, 75) * 2.54, 0, 2.54),
        (np.arange(9) * 1e-9, 0, 1e-9),
        (1e9 + np.arange(9), 0, 1),
    ],
)
def test_a_grid_has_any_step_and_origin(values, origin, step):
    grid = Grid.through(values := np.array(values, float))
    assert (grid.origin, grid.step) == pytest.approx((origin, step), rel=1e-9, abs=0)
    assert grid.holds(values).all() and not grid.holds(values + step / 5).any()


def test_uneven_values_lie_on_no_grid():
    assert Grid.through(np.array([1, 2.7, 9.1])) is None
    assert Grid.through(np.sort(np.random.default_rng(0).random(50))) is None


@pytest.mark.parametrize("atoms", [(), (0, 4)])
@pytest.mark.parametrize(("origin", "step"), [(0.0, 0.1), (1.0, 2.5), (-0.2, 0.3)])
def test_a_law_on_a_grid_is_that_of_a_count_in_other_units(origin, step, atoms):
    grid, k = Grid(origin, step, 1e-12), np.arange(-2.0, 12)
    counts = Warp(0, softness=0.5, centre=5, spread=6, atoms=atoms, discrete=True)
    stepped = replace(
        counts, lower=origin, softness=0.5 * step, found_grid=grid,
        atoms=tuple(grid.at(np.array(atoms)).tolist()),
    )  # fmt: skip
    plain, dist, y = random_distribution(counts), random_distribution(stepped), origin + step * k
    assert dist.cdf(grid=y) == pytest.approx(plain.cdf(grid=k))
    assert dist.pdf(grid=y[2:]) == pytest.approx(plain.pdf(grid=k[2:]))
    assert dist.quantile(LEVELS) == pytest.approx(origin + step * plain.quantile(LEVELS))
    assert dist.mean() == pytest.approx(origin + step * plain.mean())
    assert dist.std() == pytest.approx(step * plain.std())
    assert dist.tail_mean(0.7) == pytest.approx(origin + step * plain.tail_mean(0.7))
    ours, theirs = (dist, y[[2, 5, 6]]), (plain, k[[2, 5, 6]])
    metrics = quinn.metrics
    assert metrics.crps(*ours) == pytest.approx(step * metrics.crps(*theirs), rel=1e-3)
    assert metrics.log_score(*ours) == pytest.approx(metrics.log_score(*theirs) - np.log(step))


def test_the_ends_of_a_rating_hold_all_that_lies_beyond():
    dist, stars = random_distribution(RATING), np.arange(2, 11) / 2
    chances = dist.pdf(grid=stars)
    assert chances.sum(axis=1) == pytest.approx(1)
    assert dist.cdf(grid=stars) == pytest.approx(chances.cumsum(axis=1))
    assert dist.mean() == pytest.approx(chances @ stars)
    assert dist.std() ** 2 == pytest.approx(chances @ stars**2 - (chances @ stars) ** 2)
    assert np.isin(dist.quantile(LEVELS), stars).all()


def test_a_bound_with_a_brim_has_a_probability():
    dist = random_distribution(SHARE, x=np.ones((1, 3)))
    (none, every), drawn = dist.pdf(grid=[0, 1])[0], dist.sample(40_000, 0)[0]
    assert none + every + quad(lambda y: dist.pdf(y)[0], 0, 1)[0] == pytest.approx(1, abs=1e-5)
    assert (dist.cdf(-1e-9), dist.sf(1), dist.cdf(0)) == (0, 0, pytest.approx(none))
    assert [np.mean(drawn == 0), np.mean(drawn == 1)] == pytest.approx([none, every], abs=0.01)
    assert dist.mean() == pytest.approx(quad(lambda y: dist.sf(y)[0], 0, 1)[0], abs=1e-5)
    for y, chance in ((0, none), (1, every), (quinn.censored([0.0], event=[0]), 1 - none)):
        assert quinn.metrics.log_score(dist, y) == pytest.approx(np.log(chance))


@pytest.mark.parametrize("warp", [RATING, SHARE, replace(SHARE, brims=(0, 0))])
def test_only_what_was_declared_is_certain(warp):
    dist, top = random_distribution(warp, x=np.ones((1, 3))), warp.upper
    for y in (warp.lower - 0.01, warp.lower, top, top - 0.123, top + 0.01, 1e200):
        assert np.isfinite([dist.logpdf(y), dist.zscore(y)]).all()
        assert np.isfinite(quinn.metrics.log_score(dist, y))
    assert np.isfinite(quinn.metrics.log_score(dist, quinn.censored([top + 1], event=[0])))
    assert 0 < quad(lambda y: dist.pdf(y)[0], top + 1e-6, np.inf)[0] < 1e-4
    declared = random_distribution(replace(warp, found_bounds=(warp.lower,)))
    assert np.isneginf(declared.logpdf(top + 0.5)).all()
