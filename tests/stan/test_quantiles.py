"""The compiled quantile solver against its plain twin."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import network, random_rows

from quinn._engine.build.programs import kernel_library
from quinn._engine.quantile_solver import Solved, Solver, _load

CHOICES = [
    range(1, 20), range(1, 10), range(3), [(4,), (5, 3)], [0.1, 0.5, 2], [0.03, 0.2, 10],
    [1, 2, 5, 24], [False, True],
]  # fmt: skip


def solved_by(library, net, weights, x):
    return Solved(Solver(library, net, weights), x, net.offsets(weights, x))


@pytest.mark.parametrize("flags", [None, (), ("-DQUINN_SCALAR",)], ids=["native", "base", "scalar"])
@settings(max_examples=150)
@given(st.tuples(*map(st.sampled_from, CHOICES)))
@example((14, 1, 0, (5, 3), 2, 10, 24, True))  # s spans 13 powers of ten
@example((6, 7, 1, (4,), 2, 10, 24, True))  # a far quantile, beside one very wide draw
@example((10, 9, 2, (4,), 2, 10, 1, False))  # on a wall
@example((7, 4, 1, (5, 3), 2, 0.03, 24, False))  # at the foot of one
def test_it_agrees_with_numpy_or_has_a_reason_to_decline(flags, case):
    check_agreement(_load(kernel_library("quantiles", flags)), *case)


def test_it_rarely_declines():
    library, rng = _load(kernel_library("quantiles")), np.random.default_rng(0)
    cases = [[each[rng.integers(len(each))] for each in CHOICES] for _ in range(150)]
    solved = np.concatenate([check_agreement(library, *case) for case in cases])
    assert solved.mean() > 0.99  # NumPy takes over the rest


def check_agreement(library, draws, rows, atoms, hidden, size, scatter, cells, tables):
    rng, net = (
        np.random.default_rng(draws),
        network(hidden=hidden, atoms=atoms, intervals=cells, tables=tables),
    )
    weights = rng.normal(size=net.size) + scatter * rng.normal(size=(draws, net.size))
    weights, x = size * weights / np.hypot(1, scatter), random_rows(net, rows, rng)
    plain = net.components(weights, x)
    mass = np.array([[1e-4], [0.05], [0.5], [0.999]]) * (1 - plain.atom_mass.sum(axis=0))
    found = solved_by(library, net, weights, x).ppf(mass)
    solved = ~np.isnan(found)
    # Only wildly different draws leave flat stretches, in which a quantile is not well defined.
    assert solved.all() or size > 0.5 or (size > 0.1 and scatter > 1)
    # Even then it may decline only in such a stretch, or on a step that is almost a wall.
    density = plain.cdf_pdf(expected := plain.ppf(mass))[1]
    assert np.all(solved | (density * plain.spread.min(axis=0) < 1e-3) | (density > 9e3))
    assert plain.cdf(np.nan_to_num(found))[solved] == pytest.approx(mass[solved], abs=1e-9)
    np.testing.assert_allclose(found[solved], expected[solved], rtol=1e-7, atol=1e-8)
    return solved.ravel()


@pytest.mark.parametrize("log_delta", [-3, 0, 1, 2.5, 4])
def test_it_solves_every_row_of_a_posterior_with_any_tails(log_delta):
    rng, net = np.random.default_rng(0), network(intervals=8)
    weights = 0.4 * rng.normal(size=net.size) + 0.05 * rng.normal(size=(50, net.size))
    net.split(weights)[-2][:, 0, net.tails] += log_delta
    x, mass = rng.normal(size=(75, 3)), np.tile([[1e-5], [0.01], [0.5], [0.99], [0.99999]], 75)
    found = solved_by(_load(kernel_library("quantiles")), net, weights, x).ppf(mass)
    expected = net.components(weights, x).ppf(mass)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-8, equal_nan=False)


@pytest.mark.parametrize("flags", [None, (), ("-DQUINN_SCALAR",)], ids=["native", "base", "scalar"])
@given(
    st.integers(1, 19),
    st.integers(1, 9),
    st.integers(0, 2),
    st.sampled_from([0.1, 1]),
    st.sampled_from([-9, 0, 2.5]),
    st.sampled_from([1, 5, 24]),
)
def test_it_solves_each_draw_apart(flags, draws, rows, atoms, size, log_delta, cells):
    rng, net = np.random.default_rng(draws), network(atoms=atoms, intervals=cells, tables=True)
    weights, x = size * rng.normal(size=(draws, net.size)), random_rows(net, rows, rng)
    net.split(weights)[-2][:, 0, net.tails] += log_delta
    plain = net.components(weights, x).apart()
    levels = np.vstack([np.tile([[1e-9], [1 - 1e-4]], plain.n), rng.random((3, plain.n))])
    mass = levels * (1 - plain.atom_mass.sum(axis=0))
    solver = solved_by(_load(kernel_library("quantiles", flags)), net, weights, x)
    found = solver.ppf(mass, apart=True)
    np.testing.assert_allclose(found, plain.ppf(mass), rtol=1e-6, atol=1e-8, equal_nan=False)
    masses = solver.atoms().reshape(plain.atom_mass.shape)
    np.testing.assert_allclose(masses, plain.atom_mass, rtol=1e-10, equal_nan=False)
