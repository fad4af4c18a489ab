"""What a table plainly shows is learned, and what is not learned is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import network, plain_prior, posed, quick

import quinn
from benchmarks import pattern_tables as tables
from benchmarks import set_tables
from quinn._engine.logit_prior import LARGEST_DELTA
from quinn._evaluation import misfit
from quinn._evaluation.calibration import Calibration
from quinn._fitting import odd_levels, pipeline
from quinn._math.law import Law
from quinn._math.warp import Warp


def steady(X, y, **settings):
    return quick(warmup=60, draws=60, max_treedepth=6, **settings).fit(X, y)


def case_of(name):
    return tables.CASES[name](np.random.default_rng(0))


@pytest.mark.filterwarnings("error:The fit misses")
@pytest.mark.parametrize(
    "name",
    [
        "first of the month", "24 to 31 December", "monthly, December", "clocks change",
        "odd site, groups", "odd site, category", "odd site of 12",
    ],
)  # fmt: skip
def test_the_special_rows_get_their_own_distribution(name, tmp_path):
    case = case_of(name)
    steady(case.X, case.y, **case.settings).save(tmp_path / "fit.nc")
    low, median, high = quinn.load(tmp_path / "fit.nc").predict(case.new, [0.05, 0.5, 0.95]).T
    assert np.sqrt(np.mean((median - case.centre) ** 2)) < case.sd * (0.4 if "clock" in name else 1)
    assert np.diff(stats.norm.cdf([low, high], case.centre, case.sd), axis=0).mean() > 0.75
    assert (high - low).mean() < 6 * case.sd


def test_an_atom_that_the_weekday_decides_reaches_0_and_1():
    case = case_of("shut on Sundays")
    model = steady(case.X, case.y, **case.settings)
    assert model.predict_distribution(case.new).pdf(0).min() > 0.95
    assert model.predict_distribution(case.new - pd.Timedelta(days=1)).pdf(0).max() < 0.03


def freed(X, y, **settings):
    """Return the output and the level of each weight of a table that is off its scale."""
    problem, _ = posed(X, y, **settings)
    (table,) = problem.network.tables(problem.prior.group)
    return np.argwhere(table == len(problem.prior.firmness)).tolist()


def test_only_a_level_that_stands_apart_is_freed():
    rng, site = np.random.default_rng(0), np.arange(800) // 20
    X = pd.DataFrame({"site": site, "x": rng.normal(size=800)})
    noise, centre = rng.normal(size=800), rng.normal(size=40)[site] + X["x"]
    assert freed(X, centre + noise, groups="site") == []
    assert freed(X, centre + np.append(500, noise[1:]), groups="site") == []
    assert freed(X, centre + noise - 12 * (site == 3), groups="site") == [[0, 3]]
    assert freed(X, centre + noise * np.where(site == 5, 12, 1), groups="site") == [[1, 5]]
    shut = (site == 7) | (rng.random(800) < 0.05)
    assert freed(X, (centre + noise) * ~shut, groups="site", atoms=[0]) == [[2, 7]]


@pytest.mark.parametrize("mark", set_tables.MARKS)
def test_a_few_noisy_rows_get_a_spread_of_their_own_however_they_are_marked(mark):
    for times, count in ((1, 0), (4, 1)):
        table = set_tables.noisy_rows(np.random.default_rng(0), mark, times)
        prior = posed(table.X, table.y, **table.settings)[0].prior
        assert np.sum(prior.unit >= 3) == count


@pytest.mark.parametrize("mark", ["gap", "group"])
def test_the_intervals_of_a_few_noisy_rows_cover(mark):
    table = set_tables.noisy_rows(np.random.default_rng(0), mark)
    assert table.judge(steady(table.X, table.y, **table.settings))[0] > 0.87


@pytest.mark.parametrize("sign", [1, -1])
def test_an_odd_level_of_few_rows_may_only_be_noisier_unless_it_is_plainly_quieter(sign):
    rng, odd = np.random.default_rng(0), np.arange(200) < 10
    X, noise = pd.DataFrame({"flag": sign * odd}), rng.normal(size=200)
    assert posed(X, 12 * odd + noise)[0].prior.constraints.signs.tolist() == [sign]
    assert not posed(X, 12 * odd + noise, unshrunk="flag")[0].prior.constraints.signs.any()
    assert not posed(X, np.where(odd, 12 + noise / 20, noise))[0].prior.constraints.signs.any()


def test_the_largest_firms_stay_in_proportion():
    X, y = tables.firms(np.random.default_rng(0))
    np.testing.assert_allclose(steady(X, y).predict(X[-5:]), 30 * X["staff"][-5:], rtol=0.15)


def test_doubled_rows_still_predict():
    rng = np.random.default_rng(0)
    X, y = tables.straight(rng, 80)
    model = quick(chains=4, warmup=80, draws=60).fit(X.repeat(2, axis=0), y.repeat(2))
    assert model.score(*tables.straight(rng, 1000)) > -1.9
    assert (quinn.misfit(model)["rows"] < 16).all()  # a tenth of the rows, copies counted once


@given(st.integers(0, 99), st.floats(0.1, 30), st.sampled_from([(1,), (4,), (3, 24)]))
def test_no_setting_of_the_shape_gives_zero_density(seed, size, hidden):
    rng, net = np.random.default_rng(seed), network(hidden=hidden)
    prior = plain_prior(net, 100)
    z = size * rng.normal(size=(5, net.size))
    weights = prior.weights(np.hstack([z, np.zeros((5, len(prior.firmness)))]))
    parts = net.components(weights, rng.normal(size=(3, 3))).apart()
    assert np.exp(parts.base.tails).max() <= LARGEST_DELTA
    assert np.isfinite(Law(parts, Warp()).logpdf(np.outer([-1e9, 0, 1e9], np.ones(15)))).all()


def test_small_differences_among_nearly_equal_columns_are_read():
    rng, channel = np.random.default_rng(0), np.linspace(-1, 1, 30)
    level, peak, site = rng.lognormal(0, 1, 400), rng.normal(size=400), np.arange(400) % 30
    X = pd.DataFrame(level[:, None] + 1e-3 * np.outer(peak, np.exp(-9 * channel**2)))
    X = (X + 1e-5 * rng.normal(size=X.shape)).add_prefix("c").assign(w=rng.normal(size=400))
    y = 2 * peak + (1 + np.cos(site)) * X["w"] + 0.3 * rng.normal(size=400)
    X = X.assign(site=site)
    model = steady(X[:300], y[:300], groups="site")
    assert np.std(model.predict(X[300:]) - y[300:]) < 0.5
    terms = model.to_arviz()["log_likelihood"]["y"].sum("row")
    np.testing.assert_allclose(terms, model._fit.statistics["total_log_lik"], atol=0.01)
    assert posed(X.iloc[:, :30], level + rng.normal(size=400))[1].blend is None
    far = np.vstack([np.full(2, 300), rng.normal(size=(399, 2))])
    assert posed(far, far @ [1, -1] + 0.1 * rng.normal(size=400))[1].blend is None


@pytest.mark.parametrize(
    ("name", "covariate", "where"),
    [
        ("first of the month", "date", "day 1 of the month"),
        ("24 to 31 December", "date", "24 December to 31 December"),
        ("odd site, groups", "site", "'s00'"),
    ],
)
def test_misfit_names_a_pattern_that_the_model_was_denied(name, covariate, where, monkeypatch):
    monkeypatch.setattr(pipeline, "with_patterns", lambda pilot, periods: pilot)
    monkeypatch.setattr(odd_levels, "wide_priors", lambda *_: (0, 0))
    case = case_of(name)
    with pytest.warns(UserWarning, match=f"column '{covariate}' at {where}.*too low.*quinn.misfit"):
        model = steady(case.X, case.y, **case.settings)
    worst = quinn.misfit(model).iloc[0]
    assert (worst["covariate"], worst["where"]) == (covariate, where)
    assert worst["shift"] > 1
    assert where in model.summary()


def test_misfit_on_held_out_rows_finds_a_shift_and_a_spread(model, table):
    X, y = table
    assert quinn.misfit(model).empty
    centre = model.predict(X)
    y = np.where(X["site"] == "north", centre + 3 * (y - centre), y - 3 * X["age"].isna())
    found = quinn.misfit(model, X, y).set_index(["covariate", "where"])
    assert found.loc[("site", "'north'"), "spread"] > 1.6
    assert found.loc[("age", "its gaps"), "shift"] < -0.5
    assert found["p"].is_monotonic_increasing
    with pytest.raises(ValueError, match="both X and y"):
        quinn.misfit(model, X)


@pytest.mark.parametrize("steps", [None, 3], ids=["exact", "counts with large weights"])
def test_the_true_distribution_is_seldom_found_wrong(model, steps):
    fit, rng, alarms = model._fit, np.random.default_rng(0), 0
    codes = fit.training.codes
    for _ in range(200):
        u = rng.random(len(codes))
        found = Calibration(u, u, np.full(len(u), 2.0), codes)
        if steps:
            cells = np.tile(np.arange(steps) / steps, len(u))
            weights = rng.multinomial(12, [1 / steps] * steps, len(u)).ravel()
            found = Calibration(cells, cells + 1 / steps, weights, codes.repeat(steps, axis=0))
        alarms += bool(misfit.misses(replace(fit, training=None), found))
    assert alarms <= 6  # two are due
