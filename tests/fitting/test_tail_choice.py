"""Where a long tail turns straight, and what a small table says of its tails."""

import numpy as np
import pytest
from scipy import stats
from support import encoded, posed, quick

import quinn
from quinn._engine.logit_prior import LOG_DELTA
from quinn._fitting.pilot import Pilot
from quinn._fitting.tail_choice import _l_moments
from quinn._fitting.warp_choice import choose_warp

N = 2000
RNG = np.random.default_rng(0)
X, U = RNG.random((N, 1)), RNG.permutation(np.arange(N) + 0.5) / N
SIZE = np.exp(1.5 * X[:, 0])
# One bill in ten is a hospital stay, and twenty times dearer.
STAYS = np.where(U < 0.9, 1, 20) * np.exp(stats.norm.ppf(np.where(U < 0.9, U / 0.9, 10 * U - 9)))
BILLS = SIZE * STAYS
NOTHING = np.zeros((50, 1))


def share_beyond_a_turn(y, seen=None, **settings):
    data = encoded(X, y, **settings)
    warp = choose_warp(Pilot.of(data.covariates, data.warp, data.training), data.training)
    (turn,) = warp.inverse(warp.turns)
    return np.mean(np.abs(y if seen is None else seen) > abs(turn))


def typical(law, n=50):
    return np.random.default_rng(0).permutation(law.ppf((np.arange(n) + 0.5) / n))


def prior_log_deltas(y, n=50):
    return posed(np.zeros((n, 1)), y)[0].prior.logits.mean[-2:]


@pytest.mark.parametrize(
    ("y", "settings"),
    [
        (BILLS, {"bounds": None}),
        (BILLS, {"bounds": (0, None)}),
        (-1e6 * BILLS, {"bounds": None}),
        (np.where(U[::-1] < 0.2, 0, BILLS), {}),
        (np.ceil(30 * BILLS), {"discrete": True}),
    ],
    ids=["plain", "bounded", "negative", "zeros", "whole"],
)
def test_a_tail_that_falls_away_turns_among_the_data(y, settings):
    assert 0.01 < share_beyond_a_turn(y, **settings) < 0.02


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize(
    "law",
    [stats.lognorm(2), stats.pareto(1.5), stats.lomax(2)],
    ids=["log-normal", "Pareto", "Lomax"],
)
def test_a_tail_that_really_is_long_turns_beyond_the_data(law, bounds):
    assert share_beyond_a_turn(SIZE * law.ppf(U), bounds=bounds) == 0


def test_a_tail_that_censoring_cut_off_has_not_fallen_away():
    seen = np.minimum(BILLS, end := np.quantile(BILLS, 0.99))
    assert share_beyond_a_turn(quinn.censored(seen, event=end > BILLS), seen) == 0


def test_bills_with_hospital_stays_have_the_right_total():
    model = quick(n_hidden=2, warmup=60, draws=120).fit(X, BILLS)
    assert model.predict_distribution(X).mean().sum() == pytest.approx(BILLS.sum(), rel=0.05)
    assert "it turns straight at about" in model.summary()


def test_l_moments_are_an_exponentials_and_count_a_weight_as_a_repeat():
    values = typical(stats.expon(), 20_000)
    found = _l_moments(values, np.ones(len(values)))
    np.testing.assert_allclose(found, [1, 1 / 2, 1 / 6, 1 / 12], atol=1e-3)
    weights = np.array([1, 3, 2])
    repeated = _l_moments(values[:3].repeat(weights), np.ones(6))
    np.testing.assert_allclose(_l_moments(values[:3], weights), repeated)


@pytest.mark.parametrize("shape", [-0.2, 0.3])
def test_fifty_maxima_give_a_fair_thousand_year_level(shape):
    law = stats.genextreme(-shape, 100, 30)
    model = quick(chains=4, warmup=100, draws=500, max_treedepth=6).fit(NOTHING, typical(law))
    level = model.predict_distribution([[0]]).bands().quantile(0.999).iloc[0]
    assert level["estimate"] == pytest.approx(law.ppf(0.999), rel=0.2)
    assert level["lower"] < law.ppf(0.999) < level["upper"]


def test_a_few_normal_rows_that_look_short_by_chance_get_no_edge():
    y = typical(stats.truncnorm(-2.2, 2.2, 100, 5), 40)
    model = quick(chains=4, warmup=100, draws=250, max_treedepth=6).fit(NOTHING[:40], y)
    low, high = model.predict_distribution([[0]]).quantile([0.001, 0.999])[0]
    assert max(stats.norm.cdf(low, 100, 5), stats.norm.sf(high, 100, 5)) < 0.003


def test_each_side_of_a_small_table_gets_its_own_prior():
    y = typical(stats.genextreme(-0.3, 1000, 30))
    lower, upper = prior_log_deltas(y)
    assert upper < LOG_DELTA == lower
    lower, upper = prior_log_deltas(-y)
    assert lower < LOG_DELTA == upper


def test_many_rows_and_censored_rows_keep_the_usual_prior():
    y = typical(stats.norm())
    assert (prior_log_deltas(typical(stats.norm(), 300), 300) == LOG_DELTA).all()
    assert (prior_log_deltas(quinn.censored(np.minimum(y, 1), event=y < 1)) == LOG_DELTA).all()
