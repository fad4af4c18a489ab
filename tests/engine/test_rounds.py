"""When sampling goes on, starts again or stops, and the optimiser for large tables."""

from dataclasses import replace

import numpy as np
import pytest
from support import network, problem, quick

import quinn
from quinn._engine.prior import Source, make_prior
from quinn._engine.sampling import descent, rounds, runs, start
from quinn._engine.sampling.rounds import Judge, Round, next_round
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._fitting import pipeline
from quinn._math.law import Law
from quinn._math.warp import Warp
from quinn._posterior import predictor

PLAN = Schedule(
    10, ((20, 5),), 5, 0.8, 100, 10_000, budget=10_000, open_warmup=True, stops_early=True
)
NOISE = np.random.default_rng(0).normal(size=(4, 100))
RISE, LOW = np.linspace(0, 3, 100), np.array([[0], [0], [-5], [0]])


def drawn(log_lik, diverging=0):
    return {"total_log_lik": log_lik, "diverging": np.arange(400) < diverging}


@pytest.mark.parametrize(
    ("count", "spent", "expected"),
    [(4, 1000, "passed"), (5, 1000, Round(100, afresh=True)), (50, 8000, "passed")],
)
def test_draws_that_diverged_often_are_made_again_if_there_is_room(count, spent, expected):
    statistics = drawn(NOISE, count)
    assert next_round(PLAN, Judge(lambda _: 1), statistics, lambda: None, spent, 10) == expected


@pytest.mark.parametrize(
    ("log_lik", "factor", "spent", "settled", "expected"),
    [
        (NOISE, 1, 1000, False, "passed"),
        (NOISE, 1.5, 1000, True, Round(50)),
        (NOISE, 50, 1000, True, Round(60)),
        (NOISE, 50, 3000, True, "settled"),
        (NOISE, 50, 3000, False, Round(60)),
        (NOISE, 50, 9500, False, Round(50)),
        (NOISE, 50, 9995, False, "budget"),
        (NOISE + RISE, 50, 3000, True, Round(100, afresh=True, retuned=True)),
        (NOISE + RISE, 50, 8000, False, Round(60)),
        (NOISE + LOW, 50, 3000, True, Round(100, afresh=True, retuned=True, restarted=2)),
        (NOISE - LOW, 50, 3000, False, Round(60)),
    ],
)
def test_what_follows_a_round(log_lik, factor, spent, settled, expected):
    judge = Judge(lambda _: factor, lambda _: settled)
    assert next_round(PLAN, judge, drawn(log_lik), lambda: None, spent, 10) == expected


def test_a_warm_up_that_the_user_set_is_not_extended():
    plan = replace(PLAN, open_warmup=False)
    assert next_round(
        plan, Judge(lambda _: 50), drawn(NOISE + RISE), lambda: None, 3000, 10
    ) == Round(60)


def test_draws_from_before_a_restart_are_dropped_and_still_counted(table, monkeypatch):
    verdicts, made, nuts = iter([2.0, 1.0]), [], runs.nuts
    monkeypatch.setattr(runs, "nuts", lambda *a, **k: made.append(nuts(*a, **k)) or made[-1])
    monkeypatch.setattr(pipeline, "shortfall", lambda _: next(verdicts))
    monkeypatch.setattr(rounds, "_stuck", lambda _: 0)
    fit = quick(warmup="auto", draws="auto", effort=0.2, n_jobs=1).fit(*table)._fit
    np.testing.assert_array_equal(fit.statistics["energy"][1], made[-1].statistics["energy"])
    assert 0 < fit.gradients - sum((run.statistics["n_steps"] + 2).sum() for run in made) < 100


def test_a_fit_stops_early_if_the_test_is_out_of_reach(table, monkeypatch):
    monkeypatch.setattr(pipeline, "shortfall", lambda _: 1000.0)
    monkeypatch.setattr(pipeline, "settled", lambda _: True)
    assert quick(draws="auto", effort=0.05, n_hidden=16).fit(*table)._fit.ending == "settled"


def test_redrawing_the_scales_keeps_the_weights_and_finds_their_size():
    posed, _ = problem(network(hidden=(200,)), *[np.zeros(5)] * 2, Warp())
    prior, rng = posed.prior, np.random.default_rng(0)
    position = np.append(0.1 * rng.normal(size=len(prior.unit)), np.zeros(len(prior.firmness)))
    after = prior.redrawn_scales(position, rng)
    np.testing.assert_allclose(prior.weights(after), prior.weights(position), atol=1e-12)
    assert np.exp(after[len(prior.unit) :][:3]) == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("size", [1e-9, 1e-3, 1])
def test_a_scale_with_one_weight_is_never_thrown_far(size):
    sources = [Source(f"x{j}", np.array([j]), categorical=True) for j in range(3)]
    prior, rng = make_prior(network(), sources, 1000, 1.0), np.random.default_rng(0)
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
            descent.descend(space, first, 1500, posed, np.random.default_rng(1)) for _ in "ab"
        )
    np.testing.assert_array_equal(end, again)
    law = Law(net.components(posed.prior.weights(end[None]), rows.x), Warp())
    entropy = np.log(0.3 * np.sqrt(2 * np.pi * np.e))
    assert law.logpdf(rows.lower[None]).mean() == pytest.approx(-entropy, abs=0.04)


def test_a_large_rich_table_is_fitted_from_batches(monkeypatch):
    monkeypatch.setattr(runs, "optimise", lambda *_: pytest.fail("all rows were used"))
    steps = []
    monkeypatch.setattr(start, "descend", lambda *a: steps.append(a[2]) or descent.descend(*a))
    data = quinn.simulate(4, 6000, random_state=0)
    model = quinn.QuinnRegressor(n_hidden=8, effort=0.3, chains=1, random_state=0).fit(
        data.X, data.y
    )
    truth = data.quantile(data.X[:300], [0.5])[:, 0]
    assert np.std(model.predict(data.X[:300]) - truth) < 0.2 * np.std(truth)
    assert sum(steps) > 1000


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
