"""Whether more sampling would change the answers, and what the warning then says."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from support import SEED, network, quick

import quinn
from quinn._evaluation.diagnostics import doubt, needs
from quinn._evaluation.verdict import complaint
from quinn._fitting import pipeline

NOISE = 5 * np.random.default_rng(0).normal(size=(4, 40))
RISE, APART = np.linspace(0, 1, 40), np.array([[0], [15], [30], [-15]])


def drawn(log_lik, diverging=0.0):
    return {"total_log_lik": log_lik, "diverging": np.linspace(0, 1, 100) < diverging}


@pytest.mark.parametrize(
    ("statistics", "n", "error", "expected"),
    [
        (drawn(NOISE + APART, 0.03), 1000, 0.1, None),
        (drawn(NOISE + 30 * RISE), 1000, 0.1, None),
        (drawn(NOISE + 4 * RISE), 20, 0.1, None),
        (drawn(NOISE + 200 * RISE), 1000, 0.3, "learning"),
        (drawn(NOISE + 200 * RISE, 0.2), 1000, 0.1, "diverging"),
        (drawn(NOISE), 1000, 0.2, "differing"),
        (drawn(NOISE[:, :4]), 1000, 0.01, "too few"),
    ],
)
def test_the_first_doubt(statistics, n, error, expected):
    assert doubt(statistics, n, error) == expected


@pytest.mark.parametrize(
    ("statistics", "error", "words"),
    [
        (drawn(NOISE + 200 * RISE), 0.01, "still improving.*Try a larger effort"),
        (drawn(NOISE, 0.2), 0.01, "diverged. Try target_accept=0.9"),
        (drawn(NOISE), 0.21, "chains disagree.*21.0%.*Try chains=9"),
    ],
)
def test_the_warning_names_one_thing_to_do(model, statistics, error, words):
    fit = replace(model._fit, statistics=statistics, ending="budget")
    found = replace(model.diagnostics_, reliable=False, quantile_error=error)
    with pytest.warns(match=words):
        warnings.warn(said := complaint(fit, found), stacklevel=1)
    assert said.count("Try") == 1


def test_a_warm_up_that_was_cut_short_is_a_doubt(model):
    found = replace(model.diagnostics_, reliable=False)
    assert doubt(drawn(NOISE), 1000, 0.01, "learning") == "learning"
    assert "still improving" in complaint(replace(model._fit, ending="learning"), found)


def test_only_the_papers_model_is_held_to_the_papers_test(model):
    found = replace(model.diagnostics_, reliable=True, converged=False, rhat=1.5, divergences=9)
    paper = replace(model._fit, network=network(adaptive=False))
    assert complaint(model._fit, found) == ""
    assert "did not converge: R-hat is 1.500" in complaint(paper, found)
    assert "4.5% of the transitions diverged" in complaint(paper, replace(found, converged=True))
    assert complaint(paper, replace(found, converged=True, divergences=2)) == ""


def test_a_short_run_warns_only_if_it_has_more_to_learn():
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(-1, 1, (400, 4)), rng.normal(size=400)
    starved = quinn.QuinnRegressor(effort=0.03, draws=10, random_state=SEED)
    with pytest.warns(ConvergenceWarning, match="not reliable"):
        starved.fit(X, np.sin(4 * X[:, 0] * X[:, 1]) + X[:, 2] * X[:, 3] + 0.01 * noise)
    assert "Verdict     The fit is not reliable" in starved.summary()
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        starved.fit(X, X[:, 0] + noise)
    assert starved.diagnostics_.reliable
    assert not starved.diagnostics_.converged


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_number_of_chains_can_be_judged(table, monkeypatch):
    def sample(problem, schedule, judge, **_):
        weights = np.zeros((200, 6, problem.network.size), np.float32)
        raise StopIteration(judge(drawn(np.tile(NOISE[:, :6], (50, 1))), weights, 0).chains < 1)

    monkeypatch.setattr(pipeline, "sample", sample)
    with pytest.raises(StopIteration, match="True"):
        quick(chains=200).fit(*table)


def test_chains_that_are_each_one_point_are_too_few_however_well_they_agree(model):
    fit, rng = model._fit, np.random.default_rng(0)

    def found(shape, rise=0):
        noise = np.broadcast_to(
            rng.normal(size=(*shape, fit.network.size)), (4, 40, fit.network.size)
        )
        sample = fit.predictor_of(fit.weights[0, 0] + 1e-4 * noise, fit.training.codes[:50])
        return needs(drawn(NOISE + APART), 1000, sample, rise)

    assert found((4, 1)).bands == pytest.approx(15 / 3, rel=0.01)
    assert found((4, 40)).bands < 1
    assert [found((4, 40), rise).learning for rise in (50, 200, np.nan)] == [False, True, False]
    assert [found((4, 40), rise).rising for rise in (20, 50, np.nan)] == [False, True, False]


def test_chains_that_each_go_their_own_way_get_more_chains_and_not_a_longer_warm_up(model):
    fit, apart = model._fit, np.random.default_rng(0).normal(size=(4, 1, model._fit.network.size))

    def found(size):
        weights = np.tile(fit.weights[0, 0] + size * apart, (1, 40, 1))
        sample = fit.predictor_of(weights, fit.training.codes[:50])
        return needs(drawn(NOISE + APART), 1000, sample, 200)

    assert found(1e-4).learning
    assert (found(1).learning, found(1).rising, found(1).chains > 1) == (False, True, True)


def test_the_error_of_a_ratings_quantiles_is_not_hidden_by_its_grid():
    rng = np.random.default_rng(0)
    x = rng.random((300, 1))
    y = np.clip(np.round(rng.normal(2 + 2 * x[:, 0], 0.8)), 1, 5)
    fits = [quick(random_state=seed).fit(x, y) for seed in range(4)]
    assert all(fit._fit.warp.discrete for fit in fits)
    assert 0.005 < np.median([fit.diagnostics_.quantile_error for fit in fits]) < 0.1
