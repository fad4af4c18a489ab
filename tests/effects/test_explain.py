from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import quinn
from quinn import explain
from quinn._effects import explanation
from quinn._math.shapley import Design


def brute_force(worth, d):
    """Average each column's gain over all orderings, given the worth of a set of columns."""
    worth, orders = cache(worth), list(permutations(range(d)))
    terms = [0] * d
    for order in orders:
        for place, j in enumerate(order):
            terms[j] += worth(frozenset(order[: place + 1])) - worth(frozenset(order[:place]))
    return np.array([worth(frozenset()), *(term / len(orders) for term in terms)])


def tangled(rows):
    rows = np.nan_to_num(rows, nan=7)
    return np.array([np.sin(rows @ np.arange(1, rows.shape[1] + 1)), rows.prod(axis=1)])


@given(st.integers(1, 5), st.integers(1, 5), st.integers(0, 1000))
def test_exact_values_are_the_mean_over_orderings(d, n, seed):
    rng = np.random.default_rng(seed)
    row, *reference = rng.choice([0.5, 1, 2, np.nan], (n + 1, d))
    reference, weights = np.array(reference), rng.uniform(0.5, 2, n)

    def worth(columns):
        mixed = np.where([j in columns for j in range(d)], row, reference)
        return np.average(tangled(mixed), axis=1, weights=weights)

    found = Design.exact(reference, weights).values(tangled, row)
    np.testing.assert_allclose(found, brute_force(worth, d).T, atol=1e-9)


@given(st.integers(1, 20), st.integers(1, 9), st.integers(0, 1000))
def test_sampled_values_add_up_and_are_exact_for_a_sum(d, n, seed):
    rng = np.random.default_rng(seed)
    row, reference = rng.choice([0.5, 1, 2], d), rng.choice([0.5, 1, 2], (n, d))
    design = Design.sampled(reference)
    np.testing.assert_allclose(
        design.values(tangled, row).sum(axis=1), tangled(row[None])[:, 0], atol=1e-9
    )
    found = design.values(lambda rows: np.exp(rows).sum(axis=1)[None], row)[0]
    np.testing.assert_allclose(found[1:], np.exp(row) - np.exp(reference).mean(axis=0), atol=1e-9)


def test_it_matches_brute_force_on_the_models_own_draws(model, table):
    X, reference = table[0][:2], table[0][10:14]

    def worth(columns):
        mixed = reference.assign(**{X.columns[j]: X.iloc[1, j] for j in columns})
        draws = model.predict_distribution(mixed, 20).draws()
        return draws.quantile(0.9).mean("row").values.ravel()

    each = brute_force(worth, 6)
    found = explain(model, X, [0.1, 0.9], reference=reference, n_draws=20, level=0.8)
    assert list(found) == ["row", "term", "tau", "estimate", "lower", "upper"]
    assert found["row"].tolist() == [0] * 14 + [1] * 14
    found = found.query("row == 1 and tau == 0.9")
    assert found["term"].tolist() == ["(baseline)", *X]
    expected = [each.mean(axis=1), *np.quantile(each, [0.1, 0.9], axis=1, method="weibull")]
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]].T, expected, atol=1e-9)


def test_it_recovers_the_terms_of_a_location_and_spread_truth(model, table):
    X = table[0]
    row = X[:1].assign(dose=9.0, site="west", smoker=True)
    for tau in (0.1, 0.9):
        found = explain(model, row, tau, n_draws=20)["estimate"][1:]
        truth = [
            (2 + 0.15 * ndtri(tau)) * (9 - X["dose"].mean()),
            4 * (X["site"] != "west").mean(),
            -3 * (~X["smoker"]).mean(),
        ]
        np.testing.assert_allclose(found, [*truth, 0, 0, 0], atol=0.7)


def test_sampling_comes_near_the_exact_terms_and_still_adds_up(model, table, monkeypatch):
    def risk(d):
        return d.sf(12)

    row = table[0].iloc[3]
    exact = explain(model, row, statistic=risk, n_draws=16)
    monkeypatch.setattr(explanation, "_FEW_COVARIATES", 0)
    sampled = explain(model, row, statistic=risk, n_draws=16)
    assert sampled["tau"].isna().all()
    assert 0 < (sampled["estimate"] - exact["estimate"]).abs().max() < 0.03
    answer = risk(model.predict_distribution(table[0][3:4], 16).draws()).mean()
    assert sampled["estimate"].sum() == pytest.approx(float(answer), abs=1e-9)


def test_a_statistic_at_few_reference_rows_comes_near_the_exact_terms(model, table, monkeypatch):
    X = table[0]
    asked = {"statistic": lambda d: d.sf(12), "reference": X[:64], "n_draws": 40}
    exact = explain(model, X[70:71], **asked)
    monkeypatch.setattr(explanation, "_MIXED_IF_SLOW", 1 << 10)
    found = explain(model, X[70:71], **asked)
    assert 0 < np.abs(found["estimate"] - exact["estimate"]).max() < 0.01
    assert found["estimate"].sum() == pytest.approx(exact["estimate"].sum())


def test_a_row_against_itself_has_nothing_to_explain(model, table):
    row = table[0][table[0]["age"].isna()][:1]
    found = explain(model, row, reference=row)
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]][1:], 0, atol=1e-12)
    assert found["tau"].eq(0.5).all()


def test_bad_requests(model, table):
    X = table[0][:1]
    with pytest.raises(ValueError, match="reference has no rows"):
        explain(model, X, reference=X[:0])
    with pytest.raises(ValueError, match="not both"):
        explain(model, X, 0.5, statistic=np.mean)
    bare = quinn.QuinnRegressor()
    vars(bare).update(vars(model), _fit=replace(model._fit, training=None))
    with pytest.raises(ValueError, match="without its training rows.*reference="):
        explain(bare, X)
