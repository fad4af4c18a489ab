"""WAIC, LOO, comparison, the search, and ArviZ's own functions on our objects."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import kstest, norm
from sklearn.exceptions import ConvergenceWarning
from support import quick, run_python

import quinn
from quinn._engine.sampling import sampler
from quinn._evaluation import criteria
from quinn._math.law import Law

LEGACY = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def elpd(result):
    return result.iloc[0] if LEGACY else result.elpd


def test_the_pointwise_terms_sum_to_stans_total_in_the_responses_units(table, monkeypatch):
    monkeypatch.setattr(sampler, "shortened", np.float32)  # Stan's total is of unrounded weights
    model = quick().fit(*table)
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
    if az.__version__.startswith("0."):
        assert elpd(ours) == pytest.approx(elpd(theirs), abs=1e-6)
        np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=1e-6)
    else:  # it counts a draw that is tied with the cutoff as in the tail, where 0.23 does not
        terms = np.sort(data["log_likelihood"]["y"].values.reshape(200, -1), axis=0)
        untied = terms[39] < terms[40]
        for name in ("elpd_i", "pareto_k"):
            np.testing.assert_allclose(
                *(getattr(r, name)[untied] for r in (ours, theirs)), atol=1e-6
            )
    assert "elpd_loo" in str(ours)
    assert "Pareto k diagnostic" in str(ours)
    assert model.diagnostics_.rhat == pytest.approx(float(az.rhat(data)["total_log_lik"]))
    assert model.diagnostics_.ess_bulk == pytest.approx(float(az.ess(data)["total_log_lik"]))
    assert az.plot_trace(data, var_names=["total_log_lik"]) is not None


def test_loo_and_waic_agree_with_exact_refits_under_light_weights(model):
    """On a line through the network's weights, each refit is a sum over a grid."""
    fit, weights = model._fit, np.resize([0.1, 0.3, 0.6, 1, 2], 30)
    rows = replace(fit.training.take(slice(30)), frequencies=weights)
    line, start = np.linspace(-1, 1, 801), np.zeros(fit.network.size)
    shift = np.zeros_like(start)
    fit.network.split(shift[None])[-2][0, 0] = 1  # the outputs' biases
    grid = start + line[:, None] * shift
    predictor = fit.predictor_of(grid[None], rows.codes)
    log_lik = predictor.each_of(Law.log_likelihood, *rows.responses)[0]
    total = log_lik @ weights
    refits = softmax(total[:, None] - np.minimum(weights, 1) * log_lik, axis=0)
    exact = np.log((refits * np.exp(log_lik)).sum(axis=0))
    draws = grid[np.searchsorted(softmax(total).cumsum(), (np.arange(2000) + 0.5) / 2000)]
    fit = replace(fit, weights=draws[None], training=rows)
    light = weights < 1
    optimism = (np.log(softmax(total) @ np.exp(log_lik)) - exact)[light].sum()
    for criterion in (criteria.loo, criteria.waic):
        assert (exact - criterion(fit).terms)[light].sum() == pytest.approx(0, abs=optimism / 10)


def test_loo_of_too_few_draws_is_flagged_and_does_not_fail(table):
    model = quick(draws=3).fit(*table)
    with pytest.warns(UserWarning, match="LOO.*Pareto k is above.*240 of 240 rows. Try more draws"):
        result = model.loo()
    with pytest.warns(UserWarning, match="unreliable for 100% of the rows.*held-out X and y"):
        quinn.calibration(model)
    assert result.warning
    assert np.isfinite(elpd(result))


@pytest.mark.parametrize("ic", ["waic", "loo"])
def test_compare_prefers_the_fit_that_has_the_covariates(model, table, ic):
    blind = quick().fit(table[0][["age"]], table[1])
    ranking = quinn.compare({"blind": blind, "full": model}, ic=ic)
    assert list(ranking.index) == ["full", "blind"]
    assert ranking["weight"].iloc[0] > 0.9
    best, other = (getattr(each, ic)() for each in (model, blind))
    np.testing.assert_allclose(ranking["elpd"], [elpd(best), elpd(other)])
    np.testing.assert_allclose(ranking["elpd_loss"], [0, elpd(best) - elpd(other)])
    np.testing.assert_allclose(ranking["elpd_diff"] * (1 if LEGACY else -1), ranking["elpd_loss"])
    assert list(ranking["warning"]) == [best.warning, other.warning]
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
    shared = ["elpd", "se", "p", "elpd_loss", "dse", "p_worse", "weight"]
    np.testing.assert_allclose(weighted[shared], repeated[shared], atol=0.01)
    worse = weighted.iloc[1]
    assert worse["p_worse"] == pytest.approx(norm.cdf(worse["elpd_loss"] / worse["dse"]))


def test_compare_refuses_unlike_observations(model, table):
    X, y = table
    with pytest.raises(ValueError, match="differ in resolution"):
        quinn.compare({"a": model, "b": quick(resolution=0.1).fit(X, y)})
    for other in (2 * y, quinn.censored(y, event=y < 15)):
        with pytest.raises(ValueError, match="differ in their responses"):
            quinn.compare({"a": model, "b": quick().fit(X, other)})


def test_the_search_ranks_by_waic_and_an_unreliable_winner_warns(table):
    search = quinn.WAICSearch(quick(draws=7), {"n_hidden": [1, 4], "n_intervals": [3, 6]})
    with pytest.warns(ConvergenceWarning, match="best fit by WAIC.*not reliable") as seen:
        results = search.fit(*table).results_
    assert [warning.category for warning in seen] == [UserWarning, ConvergenceWarning]
    assert "The WAIC of the best fit may be unreliable" in str(seen[0].message)
    assert list(results)[:6] == ["n_hidden", "n_intervals", "elpd_waic", "se", "p_waic", "rhat"]
    assert results["elpd_waic"].is_monotonic_decreasing
    assert search.best_params_ == results.loc[0, ["n_hidden", "n_intervals"]].to_dict()
    again = quick(draws=7, **search.best_params_).fit(*table)
    assert elpd(again.waic()) == results.loc[0, "elpd_waic"]
    np.testing.assert_array_equal(search.predict(table[0]), again.predict(table[0]))


def test_arvizs_predictive_checks_take_the_replicates(model, table):
    data = model.to_arviz(posterior_predictive=True)
    new = data["posterior_predictive"]["y"]
    assert new.sizes == {"chain": 2, "draw": 100, "row": 240}
    assert np.corrcoef(new.mean(["chain", "draw"]), table[1])[0, 1] > 0.9
    assert "posterior_predictive" not in model.to_arviz()
    if LEGACY:
        drawn = [
            az.plot_ppc(data, num_pp_samples=5),
            az.plot_bpv(data, kind="t_stat", t_stat="std"),
            az.plot_loo_pit(data, y="y", n_unif=5),
        ]
        pit = az.loo_pit(data, y="y")
    else:
        drawn = [
            az.plot_ppc_dist(data, num_samples=5),
            az.plot_ppc_tstat(data, t_stat="std"),
            az.plot_loo_pit(data),
        ]
        pit = az.loo_pit(data)["y"]
    assert all(picture is not None for picture in drawn)
    assert kstest(np.asarray(pit), "uniform").pvalue > 0.01


def test_replicates_of_counts_are_integers_and_weights_bring_a_warning(table):
    model = quick(discrete=True).fit(table[0][:40], table[1][:40].round(), np.resize([1, 2], 40))
    with pytest.warns(UserWarning, match="ignore the rows' weights.*quinn.calibration"):
        data = model.to_arviz(posterior_predictive=True)
    assert data["posterior_predictive"]["y"].dtype == data["observed_data"]["y"].dtype == int


def test_many_divergences_warn(table, monkeypatch):
    monkeypatch.setattr("quinn._engine.sampling.warm_up._TO_NUTS", 4)  # a step far too long
    with pytest.warns(ConvergenceWarning, match="not reliable.*diverged.*target_accept=0.9"):
        model = quick(target_accept=0.1).fit(table[0][["dose"]][:40], table[1][:40])
    assert "of the transitions diverged" in model.summary()


def test_a_target_accept_that_stan_would_refuse_is_refused_first(table, no_sampling):
    with pytest.raises(ValueError, match="target_accept=0.02.*from 0.1 to below 1"):
        quick(target_accept=0.02).fit(*table)


def test_no_call_changes_the_warning_filters_even_in_threads():
    code = """
import warnings, joblib, matplotlib.pyplot, quinn
from support import mixed_table, quick
joblib.cpu_count = lambda *_, **__: 4
quinn._posterior.predictor._PAIRS = 160
X, y = mixed_table(60)
model = quick(warmup=10, draws=20, max_treedepth=3)
calls = [
    lambda: model.fit(X, y), model.loo, model.waic, model.summary,
    lambda: model.to_arviz(posterior_predictive=True),
    lambda: quinn.compare({"a": model, "b": model}, "loo"),
    lambda: quinn.plot.calibration(model),
    lambda: quinn.contrast(model, "smoker", (False, True), 0.5, n_draws=4),
    lambda: quinn.WAICSearch(model, {"n_hidden": [1, 2, 3, 4]}, n_jobs=4).fit(X, y),
]
for place, call in enumerate(calls):
    before = list(warnings.filters)
    call()
    assert warnings.filters == before, (place, set(warnings.filters) ^ set(before))
print("same")
"""
    assert run_python(code) == "same\n"
