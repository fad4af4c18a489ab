"""Contrasts, and the prior that leaves a treatment unshrunk."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import quick

import quinn
from quinn._fitting.unshrunk import confounders

pytestmark = pytest.mark.filterwarnings("ignore:This fit was saved without")


def without_rows(model, folder):
    """Such a fit has no residuals, so its contrasts are those of its own predictions."""
    model.save(folder / "bare.nc", training_data=False)
    return quinn.load(folder / "bare.nc")


def confounded_trial(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((300, 10))
    treat = (x.sum(axis=1) / 3 + rng.standard_normal(300) > 0).astype(int)
    y = 0.3 * treat + 0.1 * x.sum(axis=1) + rng.standard_normal(300)
    X = pd.DataFrame(x).add_prefix("x").assign(treat=treat)
    design = np.column_stack([treat, x, np.ones(300)])
    expected, error = (
        np.linalg.lstsq(design, y)[0][0],
        np.linalg.inv(design.T @ design)[0, 0] ** 0.5,
    )
    model = quick(unshrunk=["treat"], warmup=80, draws=100, max_treedepth=6).fit(X, y)
    found = quinn.contrast(model, "treat", (0, 1), statistic=lambda d: d.mean(), n_rows=50)
    return model, (found - expected) / error


def test_a_confounded_treatment_gets_the_least_squares_answer(tmp_path):
    # In one trial the two estimators differ by chance, by about a third of a standard error.
    models, gaps = zip(*map(confounded_trial, range(3)), strict=True)
    found = pd.concat(gaps).mean()
    assert list(found.index) == ["estimate", "lower", "upper"]
    assert abs(found["estimate"]) < 0.5
    assert found["upper"] - found["lower"] == pytest.approx(3.92, rel=0.3)
    models[0].save(tmp_path / "fit.nc")
    for each in (quinn.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(models[0]))):
        assert each.unshrunk == ["treat"]


def test_a_wide_table_frees_the_inputs_that_predict_the_treatment():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 30))
    x[:, 0] += x[:, [7, 12, 20]].sum(axis=1)
    x[:, 8] = x[:, 7]
    chosen = set(confounders(x, np.ones(100), np.array([0])))
    assert len(chosen) == 5
    assert {12, 20} <= chosen
    assert len({7, 8} & chosen) == 1


def test_a_population_contrast_inverts_each_draws_mean_cdf(model, table, tmp_path):
    X, model = table[0][:10], without_rows(model, tmp_path)

    def quantile(site, chain):
        draws = model.predict_distribution(X.assign(site=site), 2).draws()
        return brentq(lambda y: float(draws.cdf(y)[chain].mean()) - 0.8, -50, 80, xtol=1e-6)

    expected = [quantile("west", chain) - quantile("north", chain) for chain in (0, 1)]
    found = quinn.contrast(model, "site", ("north", "west"), 0.8, X=X, n_draws=2, resample=False)
    np.testing.assert_allclose(found, [[0.8, np.mean(expected), *np.sort(expected)]], atol=1e-4)
    assert found["estimate"].item() == pytest.approx(4, abs=1)


def test_a_conditional_contrast_averages_each_subgroups_own_differences(model, table, tmp_path):
    X, model = table[0], without_rows(model, tmp_path)
    low, high = (model.predict_distribution(X.assign(dose=d), 4).draws() for d in (2, 8))
    own = (high.quantile(0.9) - low.quantile(0.9)).mean(["chain", "draw"]).to_series()
    found = quinn.contrast(
        model, "dose", (2, 8), 0.9, kind="conditional", by="grade", X=X, n_draws=4, resample=False
    )
    assert list(found["grade"]) == ["low", "mid", "top"]
    np.testing.assert_allclose(found["estimate"], own.groupby(X["grade"], observed=True).mean())


def test_only_a_value_beyond_the_data_warns(model):
    with pytest.warns(UserWarning, match="little about 12") as seen:
        quinn.contrast(model, "dose", (5, 12), 0.5, by="site", n_draws=2, n_rows=5)
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("covariate", "values", "message"),
    [
        ("site", ("north", "east"), "'east'.*of 'site', from 'north', 'south', 'west'"),
        ("dose", (1, 1), "different values of 'dose'"),
        ("dose", ("low", 1), "'low'.*such as"),
        ("age", (None, 30), "None.*values of 'age'"),
        ("dose", 1, "values=1.*a pair"),
        ("dose", (1, (2, 3)), "a pair"),
    ],
)
def test_bad_values_are_named(model, covariate, values, message):
    with pytest.raises(ValueError, match=message):
        quinn.contrast(model, covariate, values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unshrunk": ["treat"]}, "unshrunk.*no covariate 'treat'. Choose from 'dose'"),
        ({"unshrunk": ["same"]}, "columns that vary: 'same' is constant"),
        ({"unshrunk": True}, "unshrunk=True.*a list of columns"),
        ({"unshrunk": ["dose"], "model": "paper"}, "default model: the paper's has no linear"),
    ],
)
def test_a_bad_unshrunk_is_refused_before_sampling(table, no_sampling, arguments, message):
    with pytest.raises(ValueError, match=message):
        quick(**arguments).fit(table[0].assign(same=1), table[1])


@pytest.mark.filterwarnings("error:This fit was saved without")
def test_a_fit_without_its_rows_is_never_silently_shrunk(table, tmp_path):
    X = table[0][["smoker", "dose"]]
    model = without_rows(quick(unshrunk=["smoker"]).fit(X, table[1]), tmp_path)
    few = {"X": X, "n_rows": 5, "n_draws": 4}
    for later in (None, ["dose"], ["no such column"]):
        model.set_params(unshrunk=later)
        quinn.contrast(model, "smoker", (False, True), **few)
        with pytest.warns(UserWarning, match="pull on 'dose'.*too small.*training_data=True"):
            quinn.contrast(model, "dose", (2, 8), **few)
    with pytest.warns(UserWarning, match="subgroups too alike"):
        quinn.contrast(model, "smoker", (False, True), by="dose", **few)
    with pytest.raises(ValueError, match="without its training rows.*training_data=True"):
        quinn.effects(model, X=X)
    with pytest.raises(ValueError, match="without its training rows.*training_data=True"):
        quinn.decompose(model, "smoker", (False, True), X=X)
