"""WAIC, LOO, comparison, the search, and ArviZ's own functions on our objects."""

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning
from support import quick

import quinn

LEGACY = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def elpd(result):
    return result.iloc[0] if LEGACY else result.elpd


def test_the_pointwise_terms_sum_to_stans_total_in_the_responses_units(model, table):
    data = model.to_arviz()
    terms = data["log_likelihood"]["y"]
    np.testing.assert_allclose(terms.sum("row"), data["posterior"]["total_log_lik"], rtol=1e-5)
    density = model.predict_distribution(table[0], "all").draws().pdf(table[1])
    np.testing.assert_allclose(terms, np.log(density))
    assert "log_likelihood" not in model.to_arviz(log_likelihood=False)


def test_waic_follows_its_definition_and_arviz(model):
    data = model.to_arviz()
    terms = data["log_likelihood"]["y"].values.reshape(200, -1)
    expected = (logsumexp(terms, axis=0) - np.log(200) - terms.var(axis=0)).sum()
    assert elpd(model.waic()) == pytest.approx(expected, abs=1e-8)
    assert "elpd_waic" in str(model.waic())
    if LEGACY:
        np.testing.assert_allclose(
            list(model.waic().iloc[:3]), list(az.waic(data).iloc[:3]), atol=1e-6
        )


def test_loo_and_the_diagnostics_are_arvizs(model):
    data = model.to_arviz()
    ours, theirs = model.loo(), az.loo(data, pointwise=True)
    assert elpd(ours) == pytest.approx(elpd(theirs), abs=1e-6)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=1e-6)
    assert "elpd_loo" in str(ours)
    assert model.diagnostics_.rhat == pytest.approx(float(az.rhat(data)["total_log_lik"]))
    assert model.diagnostics_.ess_bulk == pytest.approx(float(az.ess(data)["total_log_lik"]))
    assert az.plot_trace(data, var_names=["total_log_lik"]) is not None


def test_loo_of_too_few_draws_is_flagged_and_does_not_fail(table):
    result = quick(draws=3).fit(*table).loo()
    assert result.warning
    assert np.isfinite(elpd(result))


@pytest.mark.parametrize("ic", ["waic", "loo"])
def test_compare_prefers_the_fit_that_has_the_covariates(model, table, ic):
    blind = quick().fit(table[0][["age"]], table[1])
    ranking = quinn.compare({"blind": blind, "full": model}, ic=ic)
    assert list(ranking.index) == ["full", "blind"]
    assert ranking["weight"].iloc[0] > 0.9
    assert az.plot_compare(ranking) is not None


def test_compare_treats_weights_as_repeated_rows(table):
    X, y = (part[:80] for part in table)
    weights = np.resize([1, 3], 80)
    rows = np.repeat(np.arange(80), weights)
    choices = {"a": ["dose", "smoker"], "b": ["dose", "site"]}
    weighted = quinn.compare({k: quick().fit(X[c], y, weights) for k, c in choices.items()})
    repeated = quinn.compare(
        {k: quick().fit(X[c].iloc[rows], y.iloc[rows]) for k, c in choices.items()}
    )
    np.testing.assert_allclose(
        weighted[["se", "dse", "weight"]], repeated[["se", "dse", "weight"]], atol=0.01
    )


def test_compare_refuses_unlike_observations(model, table):
    X, y = table
    with pytest.raises(ValueError, match="differ in resolution"):
        quinn.compare({"a": model, "b": quick(resolution=0.1).fit(X, y)})
    for other in (2 * y, quinn.censored(y, event=y < 15)):
        with pytest.raises(ValueError, match="differ in their responses"):
            quinn.compare({"a": model, "b": quick().fit(X, other)})


def test_the_search_ranks_by_waic_and_an_unconverged_winner_warns(table):
    search = quinn.WAICSearch(quick(), {"n_hidden": [1, 4], "n_intervals": [3, 6]})
    with pytest.warns(ConvergenceWarning, match="best fit by WAIC.*did not converge") as seen:
        results = search.fit(*table).results_
    assert len(seen) == 1
    assert list(results)[:6] == ["n_hidden", "n_intervals", "elpd_waic", "se", "p_waic", "rhat"]
    assert results["elpd_waic"].is_monotonic_decreasing
    assert search.best_params_ == results.loc[0, ["n_hidden", "n_intervals"]].to_dict()
    again = quick(**search.best_params_).fit(*table)
    assert elpd(again.waic()) == results.loc[0, "elpd_waic"]
    np.testing.assert_array_equal(search.predict(table[0]), again.predict(table[0]))
