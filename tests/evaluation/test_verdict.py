"""Whether more sampling would change the answers, and what the warning then says."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from support import SEED, network, quick

import quinn
from quinn._evaluation import criteria
from quinn._evaluation.diagnostics import diagnose, doubt, needs
from quinn._evaluation.leave_out import mean_score
from quinn._evaluation.verdict import complaint
from quinn._fitting import pipeline
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.predictor import Predictor

NOISE = 5 * np.random.default_rng(0).normal(size=(4, 40))
RISE, APART = np.linspace(0, 1, 40), np.array([[0], [15], [30], [-15]])


def drawn(log_lik, diverging=0.0):
    return {"total_log_lik": log_lik, "diverging": np.linspace(0, 1, 100) < diverging}


@pytest.mark.parametrize(
    ("statistics", "error", "ending", "expected"),
    [
        (drawn(NOISE + APART, 0.03), 0.1, "settled", None),
        (drawn(NOISE), 0.3, "learning", "learning"),
        (drawn(NOISE), 0.1, "unwarmed", "learning"),
        (drawn(NOISE, 0.2), 0.1, "budget", "diverging"),
        (drawn(NOISE, 0.2), 0.1, "learning", "diverging"),
        (drawn(NOISE), 0.2, "budget", "differing"),
        (drawn(NOISE[:, :4]), 0.01, "fixed", "too few"),
    ],
)
def test_the_first_doubt(statistics, error, ending, expected):
    assert doubt(statistics, error, ending) == expected


@pytest.mark.parametrize(
    ("statistics", "error", "ending", "words"),
    [
        (drawn(NOISE), 0.01, "learning", "still improving.*Try a larger effort"),
        (drawn(NOISE), 0.01, "unwarmed", "still improving.*Try warmup='auto'"),
        (drawn(NOISE, 0.2), 0.01, "budget", "diverged. Try target_accept=0.9"),
        (drawn(NOISE), 0.21, "budget", "chains disagree.*21.0%.*Try chains=9"),
    ],
)
def test_the_warning_names_one_thing_to_do(model, statistics, error, ending, words):
    fit = replace(model._fit, statistics=statistics, ending=ending)
    found = replace(model.diagnostics_, reliable=False, quantile_error=error)
    with pytest.warns(match=words):
        warnings.warn(said := complaint(fit, found), stacklevel=1)
    assert said.count("Try") == 1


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
        raise StopIteration(judge(drawn(np.tile(NOISE[:, :6], (50, 1))), weights).chains < 1)

    monkeypatch.setattr(pipeline, "sample", sample)
    with pytest.raises(StopIteration, match="True"):
        quick(chains=200).fit(*table)


def scattered(model, size, shape=(4, 1)):
    """Four chains about one draw, each a single point unless the `shape` has draws."""
    fit = model._fit
    noise = np.random.default_rng(0).normal(size=(*shape, fit.network.size))
    weights = np.broadcast_to(fit.weights[0, 0] + size * noise, (4, 40, fit.network.size))
    return fit.predictor_of(weights, fit.training.codes[:50])


def judge(sample, rise=0.0, left_out=0.0, n=1000):
    """The two gains are for each row, from the first half of the draws to the second."""
    log_lik = NOISE + APART + rise * n * (RISE > 0.5)
    return needs(drawn(log_lik), n, sample, lambda draws: left_out * (draws.stop is None))


def test_chains_that_are_each_one_point_are_too_few_however_well_they_agree(model):
    assert judge(scattered(model, 1e-4)).bands == pytest.approx(15 / 3, rel=0.01)
    assert judge(scattered(model, 1e-4, (4, 40))).bands < 1


@pytest.mark.parametrize(
    ("rise", "left_out", "n", "expected"),
    [
        (0.1, 0.1, 1000, (True, True)), (0.03, 0.03, 1000, (True, False)),
        (0.01, 0.1, 1000, (False, False)), (0.2, 0.1, 1000, (False, False)),
        (0.1, 0.1, 20, (False, False)),
    ],
)  # fmt: skip
def test_a_rise_is_learning_only_if_rows_that_are_left_out_gain(model, rise, left_out, n, expected):
    found = judge(scattered(model, 1e-4), rise, left_out, n)
    assert (found.learning, found.far) == expected
    assert found.doubtful == found.far


def test_chains_that_each_go_their_own_way_get_more_chains_and_not_a_longer_warm_up(model):
    found = judge(scattered(model, 1), 0.03, 0.03)
    assert (found.learning, found.doubtful, found.chains > 1) == (False, True, True)


def test_the_score_that_the_judge_reads_is_that_of_loo(model):
    fit = model._fit
    expected = criteria.loo(fit).elpd / fit.n_rows
    assert mean_score(fit, fit.n_draws, 1000) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("log_delta", [-1, 0, 0.4])
def test_the_errors_square_is_about_what_it_adds_to_the_pinball_loss(log_delta):
    net, levels = network(), np.array([0.05, 0.5, 0.95])
    weights = np.zeros((40, 1, net.size))
    biases = net.split(weights)[-2][:, 0, 0]
    biases[:, net.tails] = log_delta
    biases[:, 1] = 0.1 * norm.ppf((np.arange(40) + 0.5) / 40)  # the chains differ in their spread
    sample = Predictor(net, Warp(), weights, np.zeros((1, 3)))
    y = Distribution(sample).quantile((np.arange(20_000) + 0.5) / 20_000).T

    def loss(some):
        miss = y - Distribution(some).quantile(levels)
        return np.maximum(levels * miss, (levels - 1) * miss).mean()

    added = np.mean([loss(sample.of_draws([c])) for c in range(40)]) / loss(sample) - 1
    error = diagnose(drawn(NOISE), sample, "").quantile_error
    assert added < 40 * error**2 < 3.5 * added


def test_the_error_of_a_ratings_quantiles_is_not_hidden_by_its_grid():
    rng = np.random.default_rng(0)
    x = rng.random((300, 1))
    y = np.clip(np.round(rng.normal(2 + 2 * x[:, 0], 0.8)), 1, 5)
    fits = [quick(random_state=seed).fit(x, y) for seed in range(4)]
    assert all(fit._fit.warp.discrete for fit in fits)
    assert 0.005 < np.median([fit.diagnostics_.quantile_error for fit in fits]) < 0.1
