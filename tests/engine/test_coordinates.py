"""The balanced coordinates, and the splines' prior."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import network, plain_prior, problem

from quinn._engine.sampling.balance import Balance
from quinn._math.warp import Warp


def balanced(n, seed, atoms=()):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=n)
    posed, _ = problem(network(atoms=len(atoms)), y, y, Warp(atoms=atoms), seed)
    positions = 0.5 * rng.normal(size=(3, posed.network.size + len(posed.prior.firmness)))
    return posed, positions, Balance.learn(posed, positions, rng)


@given(st.integers(1, 300), st.integers(0, 99), st.sampled_from([(), (9.0,)]))
def test_the_map_has_an_inverse(n, seed, atoms):
    posed, positions, balance = balanced(n, seed, atoms)
    back, _ = balance.to_plain(posed, balance.to_sampled(posed, positions))
    np.testing.assert_allclose(back, positions, atol=1e-9)


def test_the_jacobian_matches_finite_differences():
    posed, positions, balance = balanced(200, 0, (9.0,))
    sampled, steps = balance.to_sampled(posed, positions[:1]), 1e-5 * np.eye(positions.shape[1])
    ahead, behind = (balance.to_plain(posed, sampled + sign * steps)[0] for sign in (1, -1))
    expected = np.linalg.slogdet((ahead - behind) / 2e-5)[1]
    assert balance.to_plain(posed, sampled)[1][0] == pytest.approx(expected, abs=1e-6)


def test_the_linear_terms_make_up_for_a_move_of_the_units():
    posed, positions, balance = balanced(5000, 0)
    start = positions[:1]
    move = 0.1 * np.random.default_rng(1).normal(size=start.shape)
    move[:, balance.places] = 0
    moved = start + move, balance.to_plain(posed, balance.to_sampled(posed, start) + move)[0]
    before, *after = (
        posed.network.outputs(posed.prior.weights(p), posed.rows.x)[0, 0] for p in (start, *moved)
    )
    plain, ours = (np.sqrt(np.mean((mu - before) ** 2)) for mu in after)
    assert ours < plain / 3


def test_a_covariate_that_was_switched_off_can_wake():
    posed, positions, _ = balanced(200, 0)
    asleep, awake = positions.copy(), positions.copy()
    asleep[:, posed.network.size] = -12
    balance = Balance.learn(posed, asleep, np.random.default_rng(0))
    awake[:, balance.places] = 0
    assert np.abs(balance.to_plain(posed, awake)[0]).max() < 10


@pytest.mark.parametrize("intervals", [1, 8, 30])
def test_the_logits_bias_cannot_imitate_a_shift_or_a_stretch(intervals):
    net = network(intervals=intervals)
    prior = plain_prior(net, 100)
    positions = np.random.default_rng(0).normal(size=net.size + len(prior.firmness))
    bias = net.split(prior.weights(positions))[-2][0, net.splines]
    z = np.linspace(0, 1, 20_001)[1:-1]
    r, tilt = stats.logistic.ppf(z), (net.basis.density(z) * net.basis.areas) @ bias
    slope = (stats.logistic.logpdf(r + 1e-6) - stats.logistic.logpdf(r - 1e-6)) / 2e-6
    assert np.abs(tilt).max() > 0.01
    for score in (slope, 1 + r * slope):
        assert integrate.trapezoid(tilt * score, z) == pytest.approx(0, abs=2e-3)
