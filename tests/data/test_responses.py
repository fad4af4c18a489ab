"""Bounds, atoms, rounding, counts, censoring and weights."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mixed_table, quick

import quinn
from quinn._evaluation import criteria

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 1, (1200, 1))
GRID = np.array([[0.15], [0.5], [0.85]])
STEADY = {"warmup": 80, "draws": 80, "max_treedepth": 6}


def test_an_atoms_probability_follows_x():
    rng = np.random.default_rng(1)
    y = np.where(rng.random(1200) < X[:, 0], 0, rng.lognormal(size=1200))
    dist = quick(bounds=(0, None), atoms=[0], **STEADY).fit(X, y).predict_distribution(GRID)
    np.testing.assert_allclose(dist.pdf(0), GRID[:, 0], atol=0.06)
    np.testing.assert_allclose(dist.mean(), (1 - GRID[:, 0]) * np.exp(0.5), rtol=0.25)
    assert dist.quantile(0.7)[2] == 0 < dist.quantile(0.7)[0]


def test_counts_recover_a_poisson_law():
    y = np.random.default_rng(2).poisson(1 + 5 * X[:, 0])
    dist = quick(bounds=(0, None), discrete=True, **STEADY).fit(X, y).predict_distribution(GRID)
    error = dist.pdf(grid=range(20)) - stats.poisson.pmf(range(20), 1 + 5 * GRID)
    assert (np.abs(error).sum(axis=1) / 2 < 0.1).all()
    assert (dist.sample(50, 0) % 1 == 0).all()


def test_rounding_is_undone():
    y = np.round(2 * X[:, 0] + 0.4 * np.random.default_rng(3).normal(size=1200))
    model = quick(resolution=1, **STEADY).fit(X, y)
    truth = stats.norm.ppf([0.1, 0.5, 0.9], 2 * GRID, 0.4)
    np.testing.assert_allclose(model.predict(GRID, [0.1, 0.5, 0.9]), truth, atol=0.12)


@pytest.mark.parametrize("side", ["right", "left", "interval"])
def test_censoring_is_allowed_for(side):
    rng, taus = np.random.default_rng(4), [0.1, 0.5, 0.75]
    y, limit = 3 * X[:, 0] + rng.normal(size=1200), rng.normal(2.05, 1.8, 1200)
    hidden, truth = y > limit, stats.norm.ppf(taus, 3 * GRID)
    assert hidden.mean() == pytest.approx(0.4, abs=0.03)
    naive = np.minimum(y, limit)
    response = quinn.censored(naive, event=~hidden)
    if side == "left":
        naive, truth, taus = -naive, -truth, [1 - tau for tau in taus]
        response = quinn.censored(np.where(hidden, -np.inf, naive), upper=naive)
    if side == "interval":
        hidden = rng.random(1200) < 0.4
        naive = np.where(hidden, 3 * np.floor(y / 3), y)
        response = quinn.censored(naive, upper=naive + 3 * hidden)
    fits = (quick(**STEADY).fit(X, values).predict(GRID, taus) for values in (response, naive))
    right, wrong = (np.sqrt(np.mean((quantiles - truth) ** 2)) for quantiles in fits)
    assert right < 0.15
    assert wrong > 0.5


@pytest.mark.parametrize("engine", ["fused", "stan"])
@pytest.mark.parametrize("kind", ["adaptive", "paper"])
@pytest.mark.parametrize("rounding", [{}, {"resolution": 1}, {"discrete": True}], ids=str)
@pytest.mark.filterwarnings("ignore:y takes only")
def test_all_options_work_together_through_every_query(engine, kind, rounding):
    rng = np.random.default_rng(5)
    counts, x = np.minimum(rng.poisson(6, 50) * (rng.random(50) < 0.7), 19), X[:50]
    y = quinn.censored(counts, event=rng.random(50) < 0.8)
    weights = rng.choice([0, 0.5, 2], 50)
    settings = {"bounds": (0, 20), "atoms": [0], "n_hidden": 2, "draws": 12} | rounding
    model = quick(model=kind, engine=engine, weighting="frequency", **settings).fit(x, y, weights)
    terms = model.to_arviz()["log_likelihood"]["y"].values
    total = model.to_arviz(False)["posterior"]["total_log_lik"].values
    np.testing.assert_allclose(terms @ weights[weights > 0], total, rtol=1e-4)
    dist = model.predict_distribution(GRID)
    values = [
        dist.mean(),
        dist.tail_mean(0.9),
        dist.sample(3, 0),
        dist.pool().quantile(0.9),
        dist.std(),
    ]
    values.append(dist.bands().quantile(0.5)[["lower", "upper"]].to_numpy())
    assert all(((v >= 0) & (v <= 20)).all() for v in values)
    assert np.isfinite([model.score(x, y, weights), *dist.zscore(4), *dist.pit(0)]).all()


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
def test_weight_two_is_a_repeated_row_and_weight_zero_an_absent_one(kind):
    table, y = mixed_table(150)
    weights = np.random.default_rng(6).integers(0, 3, 150)
    table.loc[weights == 0, "site"], y[weights == 0] = "nowhere", 1e9
    weighted = quick(model=kind).fit(table, y, weights)
    rows = np.repeat(np.arange(150), weights)
    repeated = quick(model=kind).fit(table.iloc[rows], y.iloc[rows])
    np.testing.assert_allclose(
        weighted.predict(table.iloc[rows]), repeated.predict(table.iloc[rows]), rtol=1e-9
    )
    for criterion in ("waic", "loo"):
        one, other = (getattr(criteria, criterion)(m._fit) for m in (weighted, repeated))
        assert (one.elpd, one.se, one.p) == pytest.approx((other.elpd, other.se, other.p))


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_the_answers_follow_the_responses_units(model, table, factor, shift):
    rows, y = table
    moved = quick(warmup=80, draws=100, max_treedepth=6).fit(rows, y * factor + shift)
    back = (moved.predict(rows, [0.1, 0.5, 0.9]) - shift) / factor
    assert np.abs(back - model.predict(rows, [0.1, 0.5, 0.9])).mean() < 0.02 * y.std()
    assert moved.score(rows, y * factor + shift) + np.log(factor) == pytest.approx(
        model.score(rows, y), abs=0.03
    )


@pytest.mark.parametrize(
    ("y", "advice"),
    [
        (np.maximum(np.random.default_rng(7).normal(size=400), 0), r"atoms=\[0\]"),
        (np.random.default_rng(8).integers(0, 4, 400) / 2, "resolution=0.5"),
    ],
)
def test_heavy_ties_warn_with_the_argument_and_do_not_collapse_the_density(y, advice):
    with pytest.warns(UserWarning, match=advice):
        model = quick(atoms=[], discrete=False, **STEADY).fit(X[:400], pd.Series(y))
    assert np.isfinite(model.score(X[:400], y))
    assert (np.diff(model.predict_distribution(GRID).interval(0.9)) > 0.8).all()
