"""Compiled kriging, z-scores and conditioned quantiles against their plain twins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit
from support import network, random_rows

from quinn._data.response import Observations
from quinn._engine import kriging, quantile_solver
from quinn._engine.build.programs import kernel_library
from quinn._math import copula
from quinn._math.components import Components
from quinn._math.copula import Dependence
from quinn._math.law import Law
from quinn._math.warp import Warp
from quinn._posterior.conditioning import seen_values
from quinn._posterior.field import NEIGHBOURS, Field
from quinn._posterior.predictor import Predictor

MAP = Dependence(False, 0.01, 1)
WARPS = {
    "plain": Warp(),
    "rounded": Warp(resolution=0.5),
    "counts": Warp(0, discrete=True),
    "zeros": Warp(0, atoms=(0.0,)),
    "both ends": Warp(0, 3, atoms=(0.0, 3.0)),
    "inner atom": Warp(atoms=(1.0,)),
}


@pytest.fixture(params=[None, (), ("-DQUINN_SCALAR",)], ids=["native", "base", "scalar"])
def use(request, monkeypatch):
    """Return a switch between one build of the library and none."""
    path = kernel_library("quantiles", request.param)

    def switch(compiled):
        for module in (kriging, quantile_solver):
            monkeypatch.setattr(module, "built_library", lambda _: path if compiled else None)

    return switch


def field(rng, draws, rows=9, count=NEIGHBOURS + 1, inexact=0.0):
    seen_places, places = rng.random((60, 3)).round(1), rng.random((rows, 3))
    near = copula.nearest(seen_places, places, count)
    near[0, count // 2 :], near[1] = -1, -1
    variance = 1 + (rng.random(60) < inexact) * rng.exponential(size=(draws, 60))
    return Field.of(places, near, seen_places, np.array([rng.normal(size=(draws, 60)), variance]))


@pytest.mark.parametrize(
    ("draws", "scatter", "inexact", "count"),
    [(203, 0.04, 0, 25), (200, 0.1, 0.03, 25), (200, 2, 0, 12), (5, 0.1, 1, 3), (40, 0, 0, 24)],
)
def test_kriging_agrees_with_numpy(use, draws, scatter, inexact, count):
    rng = np.random.default_rng(0)
    weights = logit([0.6, 0.9]) + scatter * rng.normal(size=(draws, 2))
    around = field(rng, draws, count=count, inexact=inexact)
    use(False)
    expected, quick = around.moments(MAP, weights), around.interpolated(MAP, weights)
    use(True)
    assert bool(len(quick.mixing)) == (scatter < 1 and draws > 5)
    np.testing.assert_allclose(around.moments(MAP, weights), expected, atol=1e-11)
    np.testing.assert_allclose(quick.moments(MAP, weights), expected, atol=1e-3)


def test_samples_from_a_few_nodes_are_those_of_every_draw():
    rng = np.random.default_rng(0)
    around, weights = field(rng, 100, rows=30), [0, 2] + 0.15 * rng.normal(size=(100, 2))
    quick = around.interpolated(MAP, weights)
    assert len(quick.mixing)
    found = (each.simulate(MAP, weights, 2, np.random.default_rng(1)) for each in (quick, around))
    np.testing.assert_allclose(*found, atol=2e-3)


def predictor(name, directed, rng, draws=11, rows=9):
    net = network(atoms=len(WARPS[name].atoms), tables=True, directed=directed, dependence=MAP)
    weights = 0.3 * rng.normal(size=net.size) + 0.05 * rng.normal(size=(1, draws, net.size))
    weights[..., -1] += 2
    return Predictor(net, WARPS[name], weights, random_rows(net, rows, rng), n_jobs=1)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", WARPS)
def test_scores_and_conditioned_quantiles_agree_with_numpy(use, name, directed, monkeypatch):
    rng = np.random.default_rng(0)
    plain, around = predictor(name, directed, rng), field(rng, 11)
    lower = np.array([0, 1, 2, 3, 1, 2, 1, -np.inf, 0])
    rows = Observations.read(np.zeros(9), np.zeros((9, 0)))
    rows = replace(rows, lower=lower, upper=np.append(lower[:5], [np.inf, 2, 1, 2]))
    levels, found = np.tile([[1e-6], [0.05], [0.5], [0.9], [0.9999]], 9), []
    for compiled in (False, True):
        use(compiled)
        given = replace(plain, field=around)
        if compiled and not np.isfinite(given.atom_places).any() and name != "both ends":
            monkeypatch.setattr(Components, "ppf", lambda *_: pytest.fail("it was left to NumPy"))
        quantiles = given.mean_of(Law.quantile, levels), given.each_of(Law.quantile, levels)
        found.append([seen_values(replace(plain), rows), *quantiles])
    for expected, own in zip(*found, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-6, atol=1e-8)
