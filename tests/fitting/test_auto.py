"""What a fit chooses before it samples: the warp, the waves, the network's size and the budget."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kurtosis
from support import network, plain_prior

import quinn
from quinn._fitting import structure
from quinn._fitting.auto_budget import choose_schedule
from quinn._fitting.auto_settings import choose_size
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._fitting.pilot import Pilot
from quinn._fitting.pipeline import pose
from quinn._fitting.warp_choice import choose_warp

RNG = np.random.default_rng(0)
X, NOISE = RNG.uniform(-1, 1, (600, 4)), RNG.normal(size=600)
PRICES = np.exp(X[:, 0] + 1.5 * NOISE)


def options(**settings):
    return Options.read(quinn.QuinnRegressor(**settings).get_params())


def warp_of(y, **settings):
    data = encode(options(**settings), X, y, None)
    return choose_warp(Pilot.of(data.covariates, data.warp, data.training), data.training)


def pilot_of(y, rows=slice(None), weights=None):
    data = encode(options(weighting="frequency"), X[rows], y[rows], weights)
    return Pilot.of(data.covariates, data.warp, data.training)


@pytest.mark.parametrize(
    "y",
    [
        2 * X[:, 0] + NOISE,
        2 * X[:, 0] + NOISE + 20,
        2 * X[:, 0] + np.exp(NOISE),
        np.append(2 * X[1:, 0] + NOISE[1:] + 9, 1e8),
    ],
    ids=["either sign", "positive", "skewed noise", "one wild value"],
)
def test_effects_that_add_get_no_bend(y):
    assert warp_of(y).bend.straight


@pytest.mark.parametrize(
    ("y", "settings"),
    [
        (PRICES, {}),
        (-PRICES, {}),
        (PRICES + 1e6, {}),
        (PRICES, {"bounds": (0, None)}),
        (-PRICES, {"bounds": (None, 0)}),
        (np.where(NOISE[::-1] > 0.5, 0, PRICES), {"bounds": (0, None), "atoms": [0]}),
        (np.round(100 * PRICES), {"discrete": True}),
        (quinn.censored(np.minimum(PRICES, 1), event=PRICES < 1), {}),
    ],
    ids=["plain", "negative", "offset", "bounded", "capped", "zeros", "counts", "censored"],
)
def test_effects_that_multiply_get_a_logarithm_or_nearly(y, settings):
    assert warp_of(y, **settings).bend.power <= 0.25


@pytest.mark.parametrize("zeros", [0, 12])
def test_the_warp_does_not_depend_on_the_units(zeros):
    y = np.append(np.zeros(zeros), PRICES[zeros:])
    plain, *others = (warp_of(factor * y).forward(factor * y) for factor in (1, 1e-9, 0.3, 7e8))
    assert np.abs(plain).max() < 6
    np.testing.assert_allclose(others, [plain] * 3, atol=1e-7)


def test_heavy_censoring_does_not_shrink_the_scale_to_what_was_seen():
    end = np.quantile(PRICES, 0.1)
    warp = warp_of(quinn.censored(np.minimum(PRICES, end), event=end > PRICES))
    assert warp.follow_up == (-np.inf, end)
    assert np.abs(warp.forward(np.quantile(PRICES, [0.25, 0.5, 0.75]))).max() < 2.5


def test_the_pilot_finds_an_interaction_and_not_a_line():
    assert structure.nonlinear_gain(pilot_of(X[:, 0] + 0.3 * NOISE)) < 0.01
    assert structure.nonlinear_gain(pilot_of(3 * X[:, 0] * X[:, 1] + 0.3 * NOISE)) > 0.4


def test_copies_of_a_row_share_a_fold_and_so_show_no_structure():
    thrice = pilot_of(X[:, 0] + NOISE, np.arange(1800) % 600)
    assert (len(thrice), set(thrice.frequency)) == (600, {3})
    assert structure.nonlinear_gain(thrice) < 0.01


def test_the_pilot_gives_each_row_its_frequency():
    y, light = np.where(NOISE > 0, 1, -1) * X[:, 0], np.where(NOISE > 0, 1, 0.001)
    assert abs(pilot_of(y).line.slopes[:, 0].mean()) < 0.15
    assert pilot_of(y, weights=light).line.slopes[:, 0].mean() > 0.9


def test_the_pilot_finds_each_covariates_finest_wave():
    y = np.sin(11 * X[:, 0]) + X[:, 1] ** 2 + X[:, 2] + 0.2 * NOISE
    fine, smooth, line, idle = structure.finest_waves(pilot_of(y))
    assert fine >= 8
    assert (smooth, line, idle) == (4, 0, 0)


def test_waves_are_cosines_of_the_rank_and_have_a_scale_of_their_own():
    x = np.sort(RNG.exponential(size=400) ** 0.5)
    problem, _, data = pose(options(), encode(options(), pd.DataFrame({"a": x}), NOISE[:400], None))
    waves = data.covariates.inputs(x[:, None])[:, -4:]
    ranks = (0.5 + 8 * np.linspace(0, 1, 400)) / 9
    assert np.abs(waves - np.cos(np.pi * np.outer(ranks, [1, 2, 3, 4]))).mean() < 0.06
    assert problem.prior.names[:2] == ("input: a", "detail: a")


@pytest.mark.parametrize(
    ("n", "columns", "gain", "hidden"),
    [
        (1000, 5, 0.02, (8,)), (1000, 5, 0.03, (12, 12, 12)), (200, 5, 0.12, (8,)),
        (200, 5, 0.16, (12, 12, 12)), (400, 5, 0.04, (12, 12, 12)),
        (1000, 2, 0.05, (8,)), (5000, 1, 0.2, (8,)), (5000, 1, 0.4, (16, 16, 16)),
        (10**5, 5, 0.01, (16,)), (10**5, 5, 2, (24, 24, 24)),
    ],
)  # fmt: skip
def test_what_a_forest_adds_to_a_line_gets_a_deep_network(n, columns, gain, hidden):
    assert choose_size(options(), n, gain, [0] * columns).hidden == hidden


def test_only_a_deep_networks_first_weights_have_heavy_tails():
    def drawn(hidden):
        prior = plain_prior(net := network(hidden=hidden), 1000)
        z = np.random.default_rng(0).normal(size=(4000, net.size))
        return net.split(prior.weights(np.pad(z, [(0, 0), (0, len(prior.firmness))])))

    first, between, _, linear = drawn((4, 4))
    assert kurtosis(first[:, 1:], None) > 5
    for normal in (first[:, 0], between[:, 1:], linear[..., 0], drawn((4,))[0][:, 1:]):
        assert abs(kurtosis(normal, None)) < 0.3


def test_a_size_that_is_given_is_kept():
    assert choose_size(options(n_hidden=3, n_intervals=5), 1000, 2, [0] * 5).hidden == (3,)


def test_rows_beyond_those_of_the_pilot_buy_finer_waves_while_memory_allows():
    sizes = 5000, 10**4, 10**6, 10**7
    waves = [choose_size(options(), n, 1.0, [4, 0, 0, 0]).waves for n in sizes]
    assert waves == [[count, 0, 0, 0] for count in (4, 4, 19, 6)]


@given(st.lists(st.sampled_from([0, 4, 16, 64]), min_size=1, max_size=24), st.integers(20, 10**6))
def test_the_waves_stay_within_what_the_rows_and_the_budget_allow(finest, n):
    waves = choose_size(options(), n, 1.0, finest).waves
    assert sum(waves) <= 96
    assert max(waves) <= max(n / 80, 8)
    assert all(given >= 4 for given, found in zip(waves, finest, strict=True) if found)


@given(st.integers(5, 10**7), st.integers(1, 1000), st.booleans())
def test_the_budget_follows_the_effort_and_falls_as_gradients_get_dearer(n, inputs, rich):
    def plan(n, **settings):
        found = choose_schedule(options(**settings), n, network(inputs=inputs), rich, n)
        assert found.first_draws <= found.most_draws
        return found

    usual = plan(n)
    assert (
        usual.warmup + (usual.first_draws << usual.depth) < usual.patience < usual.budget <= 120_000
    )
    assert plan(n, effort=10).budget == pytest.approx(10 * usual.budget)
    assert plan(n, effort=0.2).warmup == usual.warmup
    assert plan(100 * n).budget <= usual.budget
    deep = plan(n, max_treedepth=10)
    assert (deep.budget, deep.warmup) == (usual.budget, usual.warmup)
    assert deep.most_draws == usual.most_draws
