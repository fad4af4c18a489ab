"""When sampling goes on, starts again or stops, and the optimiser for large tables."""

from dataclasses import replace

import numpy as np
import pytest
from support import SEED, network, plain_prior, problem, quick

import quinn
from quinn._engine.sampling import descent, kernel, runs, sampler, warm_up
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.rounds import Needs, Round, next_round
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._fitting import auto_budget, pipeline
from quinn._math.law import Law
from quinn._math.warp import Warp
from quinn._posterior import predictor

PLAN = Schedule(
    1000, 5, 0.8, 100, 10_000, budget=10_000, patience=6000, open_warmup=True,
    open_chains=True,
)  # fmt: skip
FIRST = Round(4, 1000, 100)  # at 10 gradients a draw, it costs 8,000 of 40,000
LEARNING, DIVERGING = Needs(learning=True, draws=50), Needs(diverging=True)
FAR = replace(LEARNING, far=True, doubtful=True)


@pytest.mark.parametrize(
    ("needs", "spent", "expected"),
    [
        (Needs(chains=3), 8000, "passed"),
        (Needs(draws=1.5), 8000, Round(4, 1000, 150)),
        (Needs(draws=4, chains=3), 8000, Round(4, 1000, 200)),
        (Needs(draws=50), 8000, "settled"),
        (Needs(draws=1.5), 23_000, "settled"),
        (Needs(draws=50, chains=1.1), 8000, Round(6, 1000, 100)),
        (Needs(draws=50, bands=1.1), 8000, Round(6, 1000, 100)),
        (Needs(draws=50, chains=9), 8000, Round(8, 1000, 100)),
        (Needs(draws=50, chains=9), 35_000, Round(6, 1000, 100)),
        (Needs(draws=50, chains=9), 37_000, "budget"),
        (Needs(draws=50, chains=9, doubtful=True), 37_000, Round(8, 1000, 100)),
        (Needs(draws=50, chains=9, doubtful=True), 77_000, "budget"),
        (LEARNING, 8000, Round(4, 2000, 100, afresh=True)),
        (replace(LEARNING, chains=9), 17_000, Round(8, 1000, 100)),
        (LEARNING, 17_000, "settled"),
        (FAR, 70_000, Round(4, 2000, 100, afresh=True)),
        (FAR, 73_000, "learning"),
        (DIVERGING, 8000, Round(4, 1000, 100, afresh=True)),
        (DIVERGING, 22_000, "passed"),
    ],
)
def test_what_follows_a_round(needs, spent, expected):
    assert next_round(PLAN, FIRST, needs, spent, 10, 4) == expected


@pytest.mark.parametrize(
    ("given", "needs", "expected"),
    [
        ({"open_warmup": False}, replace(LEARNING, draws=2), Round(4, 1000, 200)),
        ({"open_chains": False}, Needs(draws=50, chains=1.5), Round(4, 1000, 150)),
        ({"open_chains": False}, Needs(draws=50, bands=1.5), "settled"),
        ({"open_warmup": False}, FAR, "unwarmed"),
        ({"budget": np.inf}, Needs(draws=2, chains=9), "fixed"),
    ],
)
def test_what_the_user_set_is_not_extended(given, needs, expected):
    assert next_round(replace(PLAN, **given), FIRST, needs, 8000, 10, 4) == expected


@pytest.mark.parametrize(
    ("trusted", "spent", "expected"),
    [(1500, 8000, Round(4, 2000, 100, True)), (1500, 73_000, "learning"), (1000, 8000, "settled")],
)
def test_little_noise_needs_a_warm_up_that_can_be_trusted(trusted, spent, expected):
    plan, quiet = replace(PLAN, trusted=trusted), Needs(quiet=True, draws=50)
    assert next_round(plan, FIRST, quiet, spent, 10, 4) == expected


def test_a_new_chain_makes_up_for_the_hops_that_the_first_ones_dropped():
    plan = replace(PLAN, hops=True, first_draws=24, budget=1e5, patience=6e4)
    again = next_round(plan, Round(4, 1000, 24), LEARNING, 8000, 10, 4)
    more = next_round(plan, again, Needs(draws=50, chains=1.5), 30_000, 10, 4)
    assert sampler._work(again, more) == dict.fromkeys([4, 5], (1000 + 5 * 300 // 2 + 1000, 24))


def judged(monkeypatch, *findings):
    found = iter([*findings, Needs()])
    monkeypatch.setattr(auto_budget, "_BUDGET", 8e6)
    monkeypatch.setattr(pipeline, "needs", lambda *_: next(found))


def test_draws_from_before_a_longer_warm_up_are_dropped_and_still_counted(table, monkeypatch):
    made, nuts = [], runs.nuts
    monkeypatch.setattr(runs, "nuts", lambda *a, **k: made.append(nuts(*a, **k)) or made[-1])
    steps, glide = [], kernel.Kernel.glide
    monkeypatch.setattr(kernel.Kernel, "glide", lambda *a: steps.append(a[4] + 1) or glide(*a))
    judged(monkeypatch, LEARNING)
    fit = quick(warmup="auto", draws="auto", n_jobs=1).fit(*table)._fit
    assert len(made) == 2 * len(fit.weights)
    np.testing.assert_array_equal(fit.statistics["energy"][1], made[-1].statistics["energy"])
    drawing = sum((run.statistics["n_steps"] + 2).sum() for run in made)
    assert fit.gradients == pytest.approx(sum(steps) + drawing, abs=10)


def test_a_deep_networks_chains_hop_between_short_stays_unless_the_draws_are_given(monkeypatch):
    rng, calls, nuts = np.random.default_rng(0), [], runs.nuts
    X = rng.uniform(-1, 1, (200, 3))
    y = X[:, 0] * X[:, 1] + 0.05 * rng.normal(size=200)

    def spy(space, starts, **options):
        calls.append((len(np.unique(starts, axis=0)), options["iterations"]))
        return nuts(space, starts, **options)

    monkeypatch.setattr(runs, "nuts", spy)
    judged(monkeypatch)
    model = quick(draws="auto", chains=1).fit(X, y)
    assert calls == [(6, 4)]
    assert model._fit.weights.shape[:2] == model._fit.statistics["lp"].shape == (1, 24)
    assert np.std(model.predict(X) - X[:, 0] * X[:, 1]) < 0.04
    calls.clear()
    judged(monkeypatch)
    quick(draws=10, chains=1).fit(X, y)
    assert calls == [(1, 10)]


def test_added_chains_join_the_first_ones_whatever_n_jobs_is(table, monkeypatch):
    def weights(n_jobs, *findings):
        judged(monkeypatch, *findings)
        model = quinn.QuinnRegressor(random_state=SEED, n_jobs=n_jobs)
        return model.fit(*table)._fit.weights

    first, more = weights(1), weights(1, Needs(draws=50, chains=1.5))
    assert (len(first), len(np.unique(more, axis=0))) == (4, 6)
    np.testing.assert_array_equal(more[:4], first)
    np.testing.assert_array_equal(more, weights(3, Needs(draws=50, chains=1.5)))


def test_redrawing_the_scales_keeps_the_weights_and_finds_their_size():
    posed, _ = problem(network(hidden=(200,)), *[np.zeros(5)] * 2, Warp())
    prior, rng = posed.prior, np.random.default_rng(0)
    position = np.append(0.1 * rng.normal(size=len(prior.unit)), np.zeros(len(prior.firmness)))
    after = prior.redrawn_scales(position, rng)
    np.testing.assert_allclose(prior.weights(after), prior.weights(position), atol=1e-12)
    assert np.exp(after[len(prior.unit) :][:3]) == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("size", [1e-9, 1e-3, 1])
def test_a_scale_with_one_weight_is_never_thrown_far(size):
    prior, rng = plain_prior(network(), 1000, categorical=True), np.random.default_rng(0)
    position = np.append(size * rng.normal(size=len(prior.unit)), np.zeros(len(prior.firmness)))
    log_t = np.array([prior.redrawn_scales(position, rng)[len(prior.unit) :] for _ in range(200)])
    assert log_t.max() < 2
    assert log_t.std(axis=0).max() < 0.5


def test_batches_find_the_true_log_likelihood_and_repeat_with_their_seed():
    rng = np.random.default_rng(0)
    posed, _ = problem(network(tables=True), *[rng.normal(size=6000)] * 2, Warp())
    rows, net = posed.rows, posed.network
    mean = np.tanh(2 * rows.x[:, 0]) + 0.5 * np.cos(rows.x[:, -1])
    rows.lower[:] = rows.upper[:] = mean + 0.3 * rng.normal(size=6000)
    first = np.append(0.1 * rng.normal(size=net.size), np.zeros(len(posed.prior.firmness)))
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        end, again = (
            descent.descend(space, first, 1500, 300, np.random.default_rng(1)) for _ in "ab"
        )
    np.testing.assert_array_equal(end, again)
    law = Law(net.components(posed.prior.weights(end[None]), rows.x), Warp())
    entropy = np.log(0.3 * np.sqrt(2 * np.pi * np.e))
    assert law.logpdf(rows.lower[None]).mean() == pytest.approx(-entropy, abs=0.04)


def test_a_chains_batches_are_a_bootstrap_sample_of_each_kind_of_row():
    rng, n = np.random.default_rng(0), 128 * 80
    lower = rng.normal(size=n)
    posed, _ = problem(network(), lower, np.where(np.arange(n) % 2, lower, np.inf), Warp())
    z, ones, totals = np.zeros(posed.network.size), np.ones(posed.network.size), []
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        with kernel.opened(space, Balance.none(3)) as inside:
            whole = inside.density(z, ones)[0]
            for seed in range(400):
                inside.use_batches(n, seed)
                totals.append(inside.density(z, ones)[0])
    rows, start = posed.rows, np.append(z, np.zeros(len(posed.prior.firmness)))
    law = Law(posed.network.components(posed.prior.weights(start[None]), rows.x), Warp())
    exact = rows.frequency * law.logpdf(rows.lower[None])[0]
    cut = rows.frequency * np.log(law.sf(rows.lower[None])[0])
    error = np.sqrt(n / 2 * (exact[: rows.n_exact].var() + cut[rows.n_exact :].var()))
    assert np.std(totals) == pytest.approx(error, rel=0.25)
    assert np.mean(totals) == pytest.approx(whole, abs=error / 4)


def test_a_large_rich_table_is_fitted_from_batches(monkeypatch):
    steps = []
    monkeypatch.setattr(warm_up, "descend", lambda *a: steps.append(a[2]) or descent.descend(*a))
    data = quinn.simulate(4, 6000, random_state=0)
    model = quinn.QuinnRegressor(n_hidden=8, effort=0.3, chains=1, random_state=SEED).fit(
        data.X, data.y
    )
    truth = data.quantile(data.X[:300], [0.5])[:, 0]
    assert np.std(model.predict(data.X[:300]) - truth) < 0.2 * np.std(truth)
    assert sum(steps) > 1000


def test_a_large_noisy_table_is_optimised_first():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 2))
    y, weights = X[:, 0] + 0.3 * rng.normal(size=3000), np.full(3000, 1000)
    model = quinn.QuinnRegressor(weighting="frequency", chains=1, random_state=SEED)
    fit = model.fit(X, y, weights)._fit
    entropy = np.log(0.3 * np.sqrt(2 * np.pi * np.e))
    log_lik = fit.statistics["total_log_lik"].mean() / weights.sum()
    assert log_lik == pytest.approx(-entropy, abs=0.04)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_predictions_and_criteria_use_n_jobs(model, table, monkeypatch, n_jobs):
    pools, pool = [], predictor.ThreadPoolExecutor
    monkeypatch.setattr(predictor, "ThreadPoolExecutor", lambda n: pools.append(n) or pool(n))
    monkeypatch.setattr("joblib.cpu_count", lambda *_, **__: 8)
    monkeypatch.setattr(predictor, "_PAIRS", 500)
    monkeypatch.setattr(model, "n_jobs", n_jobs)
    model.predict(table[0])
    model.waic()
    assert pools == [2, 2] * (n_jobs == 2)
