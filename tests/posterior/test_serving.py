import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, mixed_table, random_distribution

import quinn
from quinn._data.tables import as_rows
from quinn._engine import quantile_solver
from quinn._math.subsample import representatives
from quinn._posterior.distribution import Distribution
from quinn._posterior.serving import enough_draws

LEVELS = np.arange(1, 20) / 20


@pytest.fixture(scope="module")
def hasty(model):
    hasty = copy.copy(model)
    hasty._fit = replace(model._fit, predict_draws=4)
    return hasty


def test_the_chosen_draws_lose_almost_nothing(model):
    X = mixed_table(300, seed=1)[0]
    y = model.predict_distribution(X, "all").quantile((np.arange(200) + 0.5) / 200)

    def loss(n_draws):
        miss = y[..., None] - model.predict(X, LEVELS, n_draws)[:, None]
        return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()

    assert loss("auto") < 1.002 * loss("all") < loss(2)


def test_draws_that_agree_are_few_and_draws_that_do_not_are_all_kept(model):
    fit = model._fit
    first = fit.weights[:1, :1]
    noise = np.random.default_rng(0).normal(size=fit.weights.shape)
    assert enough_draws(replace(fit, weights=first + 1e-4 * noise)) == 16
    assert enough_draws(replace(fit, weights=first + noise, predict_draws=200)) > 100


@settings(max_examples=8)
@given(st.lists(st.floats(1e-6, 1 - 1e-6) | st.sampled_from([0.025, 0.975]), max_size=3))
def test_separate_calls_agree_and_never_cross(hasty, table, levels):
    levels, X = sorted([*levels, 0.0249, 0.025, 0.975, 0.9751]), table[0][:8]
    apart = np.column_stack([hasty.predict(X, level) for level in levels])
    assert (np.diff(apart) >= -1e-9).all()
    np.testing.assert_allclose(hasty.predict(X[3:4], levels[::-1])[0, ::-1], apart[3], atol=1e-9)


def test_levels_closer_than_single_precision_do_not_cross(hasty, table):
    levels = 0.30005 + np.array([-1e-4, -1e-6, -1e-8, 1e-8, 2e-8, 1e-7, 1e-6, 1e-4])
    assert np.diff([hasty.predict(table[0], level) for level in levels], axis=0).min() >= 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["deep-weighted", "groups", "directions", "exposure", "found-atom"]
)
@pytest.mark.parametrize("n_draws", [3, 12, 48])
def test_single_precision_has_five_digits(name, n_draws):
    fit = quinn.load(ROOT / f"tests/storage/released/format-3/{name}.nc")._fit
    exact = fit.predictor(fit.training.codes[:50], n_draws)
    rough = Distribution(replace(exact, rough=True)).quantile(LEVELS)
    low, high = (Distribution(exact).quantile(LEVELS + off) for off in (-3e-5, 3e-5))
    assert ((low <= rough) & (rough <= high)).all()


@pytest.mark.filterwarnings("ignore:Column 'site'")
def test_far_levels_and_new_levels_keep_the_usual_draws(hasty, table):
    X = table[0][:3].assign(site=["north", "new", "west"])
    found, usual = hasty.predict(X, [1e-4, 0.5]), hasty.predict(X, [1e-4, 0.5], n_draws=200)
    np.testing.assert_array_equal(usual, hasty.predict_distribution(X).quantile([1e-4, 0.5]))
    np.testing.assert_allclose(found[:, 0], usual[:, 0], rtol=1e-10)
    np.testing.assert_allclose(found[::2, 1], hasty.predict(X[::2], n_draws=4), rtol=1e-5)
    assert np.isclose(found[:, 1], usual[:, 1], rtol=1e-10).tolist() == [False, True, False]


def test_rows_may_come_as_records_a_dict_or_a_series(model, table):
    X = table[0][table[0]["age"].isna().cumsum() < 2]
    assert X["age"].isna().any()
    expected = model.predict(X)
    as_json = json.loads(X.assign(id=1).to_json(orient="records", date_format="iso"))
    for rows in (X.to_dict("records"), as_json, X.to_dict("list")):
        np.testing.assert_allclose(model.predict(rows), expected)
    for row in (X.iloc[0], X.iloc[0].to_dict(), as_json[0], X.iloc[0][::-1]):
        np.testing.assert_allclose(model.predict(row), expected[:1])
        assert len(model.predict_distribution(row).pool().bands().mean()) == 1


def test_a_record_that_lacks_a_covariate_is_refused(model, table):
    first, second = table[0][:2].to_dict("records")
    second["aeg"] = second.pop("age")
    with pytest.raises(ValueError, match=r"Record 1 has no 'age'.*None if it is missing"):
        model.predict([first, second])
    for row in (second, pd.Series(second)):
        with pytest.raises(ValueError, match=r"no column 'age'.*Add it"):
            model.predict(row)


def test_a_series_is_still_the_column_of_a_fit_with_one_covariate():
    for column in (pd.Series([0.1, 0.2]), pd.Series([0.1, 0.2], ["dose", "b"], name="dose")):
        assert as_rows(column, ["dose"]) is column
    assert as_rows(pd.Series({"dose": 0.1, "id": 7}), ["dose"]).shape == (1, 2)


def test_a_released_fit_predicts_from_the_draws_that_it_did():
    model = quinn.load(ROOT / "tests/storage/released/format-2/plain.nc")
    fit = model._fit
    X = {
        i.column.name: i.column.labels(c[:5])
        for i, c in zip(fit.covariates.items, fit.training.codes.T, strict=True)
    }
    expected = model.predict_distribution(X).quantile([0.001, 0.5])
    np.testing.assert_array_equal(model.predict(X, [0.001, 0.5]), expected)


def test_a_large_prediction_says_if_the_solver_is_missing(monkeypatch, recwarn):
    monkeypatch.setattr(quantile_solver, "built_library", lambda name: None)
    random_distribution().quantile(0.5)
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="more slowly. Run 'quinn install'"):
        random_distribution(x=np.zeros((500, 3)), draws=200).quantile([0.1, 0.9])


@given(st.lists(st.integers(1, 4), min_size=2, max_size=30), st.integers(1, 40))
def test_representatives_ignore_order_and_repetition(counts, size):
    rng = np.random.default_rng(size)
    table = rng.choice([0, 1, 2.5, np.nan], (len(counts), 3))
    repeated = rng.permutation(np.repeat(table, counts, axis=0))
    np.testing.assert_array_equal(
        representatives(table, np.array(counts), size),
        representatives(repeated, np.ones(len(repeated)), size),
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["plain", "paper", "two-bounds", "found-atom", "counts"])
def test_quantiles_rise_smoothly_from_the_centre_into_the_tails(name):
    folder = ROOT / "tests/storage/released/format-3"
    model, X = quinn.load(folder / f"{name}.nc"), pd.read_csv(folder / "rows.csv")[:40]
    model._fit = replace(model._fit, predict_draws=16)
    tail = np.append(0.025 - np.geomspace(0.02499, 1e-8, 60), 0.025)
    levels = np.concatenate([tail, 1 - tail[::-1]])
    found, usual = model.predict(X, levels), model.predict(X, levels, n_draws=200)
    steps = np.diff(found)
    assert steps.min() >= 0
    np.testing.assert_allclose(found[:, [0, -1]], usual[:, [0, -1]], rtol=1e-7)
    for j in (1, 5, -6, -2):
        np.testing.assert_allclose(model.predict(X[::-1], levels[j])[::-1], found[:, j], rtol=1e-7)
    if name == "counts":
        np.testing.assert_array_equal(found, found.round())
    else:
        assert (steps > 0)[~np.isin(found[:, 1:], model._fit.warp.atoms)].all()
        assert (steps[:, [59, 61]] < 1e-4 * np.ptp(found[:, 60:62], axis=1)[:, None]).all()
