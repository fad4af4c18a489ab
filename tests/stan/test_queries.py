"""Compiled moments, CDFs and pools against their plain twins, for every kind of fit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import network, random_rows

import quinn
from quinn._engine import quantile_solver
from quinn._engine.build.programs import kernel_library
from quinn._math.bend import Bend
from quinn._math.components import Components
from quinn._math.copula import Dependence
from quinn._math.exposure import Exposure
from quinn._math.grid import Grid
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.field import Field
from quinn._posterior.predictor import Predictor

WARPS = {
    "plain": Warp(centre=1e6, spread=2),
    "bent": Warp(spread=2, bend=Bend(0.25, 5, 2, -30, 30)),
    "zeros": Warp(0, softness=0.2, centre=2, atoms=(0.0,), bend=Bend(0, 0, 1, 0, 500)),
    "ceiling": Warp(upper=10, softness=2, brims=(0, 0.5)),
    "share": Warp(0, 3, atoms=(0.0, 3.0)),
    "inner atom": Warp(atoms=(1.0,)),
    "wide counts": Warp(centre=100, spread=60, discrete=True, atoms=(0.0, 300.0)),
    "halves": Warp(1, 5, discrete=True, found_grid=Grid(0, 0.5), brims=(0.25, 0.25)),
    "uneven": Warp(discrete=True, found_grid=Grid.uneven(np.array([-2, 0, 0.5, 3]))),
    "amounts": Warp(0, logged=True),
    "claims": Warp(0, logged=True, discrete=True, atoms=(0.0,), centre=1),
}


def distribution(name, directed=False, seen=False, seed=0):
    rng, warp = np.random.default_rng(seed), WARPS[name]
    exposure = Exposure(int(warp.centre), warp.discrete, directed, 2.5) if warp.logged else None
    net = network(
        atoms=len(warp.atoms), tables=True, directed=directed, exposure=exposure,
        dependence=Dependence(False, 0.01, 1) if seen else None,
    )  # fmt: skip
    weights = 0.25 * rng.normal(size=net.size) + 0.05 * rng.normal(size=(1, 11, net.size))
    values = np.array([rng.normal(size=(11, 1)), np.ones((11, 1))])
    field = Field.of(rng.random((5, 2)) / 20, np.zeros((5, 1), int), np.zeros((1, 2)), values)
    rows = random_rows(net, 5, rng)
    return Distribution(Predictor(net, warp, weights, rows, field=field if seen else None))


def answers(dist, y):
    pool, each = dist.pool([1, 2, 3, 4, 5]), dist.draws()
    found = [dist.cdf(y), dist.sf(y), dist.pdf(y), each.cdf(y), each.pdf(y), pool.cdf(y[0])]
    found += [pool.quantile([1e-5, 0.3, 0.9]), pool.draws().quantile([0.05, 0.6])]
    for view in (dist, each, pool, pool.draws()):
        found += [view.mean(), view.std(), view.tail_mean(0.8)]
    return [np.asarray(answer) for answer in found]


def check_twins(name, flags=None, **kind):
    def using(path):
        patch.setattr(quantile_solver, "built_library", lambda _: path)
        return distribution(name, **kind)

    with pytest.MonkeyPatch.context() as patch:
        plain = using(None)
        y = plain.ppf([1e-9, 0.2, 0.5, 0.9, 1 - 1e-9])
        expected, crps = answers(plain, y), quinn.metrics.crps(plain, y)
        dist = using(kernel_library("quantiles", flags))
        for k, (own, twin) in enumerate(zip(answers(dist, y), expected, strict=True)):
            # A probability keeps its digits however small it is.
            np.testing.assert_allclose(own, twin, 1e-6, 1e-6 * (k > 5), False, f"answer {k}")
        assert quinn.metrics.crps(dist, y) == pytest.approx(crps, rel=1e-5)


@pytest.mark.parametrize("name", WARPS)
@settings(max_examples=3)
@given(st.booleans(), st.booleans(), st.integers(0, 1000))
def test_they_agree(name, directed, seen, seed):
    check_twins(name, directed=directed, seen=seen, seed=seed)


@pytest.mark.parametrize("flags", [(), ("-DQUINN_SCALAR",)], ids=["base", "scalar"])
@pytest.mark.parametrize("seen", [False, True])
def test_they_agree_on_other_processors(flags, seen):
    check_twins("claims", flags, directed=True, seen=seen)


@pytest.mark.parametrize("name", ["bent", "zeros", "halves", "claims"])
@pytest.mark.parametrize("seen", [False, True])
def test_usual_questions_never_reach_numpy(name, seen, monkeypatch):
    kernel_library("quantiles")
    dist = distribution(name, True, seen)
    monkeypatch.setattr(Components, "__init__", lambda *_: pytest.fail("it was left to NumPy"))
    for view in (dist.bands(), dist.pool().bands()):
        assert np.isfinite([view.quantile(0.9), view.tail_mean(0.9)]).all()
        assert np.isfinite([view.mean(), view.std()]).all()
    assert quinn.metrics.crps(dist, dist.quantile(0.7)) > 0


@pytest.mark.parametrize("log_delta", [-12, -3, 2.5])
def test_moments_agree_with_any_tails(log_delta):
    kernel_library("quantiles")
    source = distribution("bent")._predictor
    net = source.network
    net.split(source.weights)[-2][..., 0, net.tails] += log_delta
    ends = np.array([-np.inf]), np.array([np.inf])
    _, mean, squares = source.components(slice(None)).moments(source.warp, *ends)
    dist = Distribution(replace(source))
    np.testing.assert_allclose([dist.mean(), dist.std()], [mean, np.sqrt(squares)], rtol=1e-7)
