"""The one rule for weights and copies."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import LONGER, SEED, encoded, quick

import quinn
from quinn._evaluation import criteria
from quinn._front.report.held_out import held_out, read_test

pytestmark = pytest.mark.filterwarnings("ignore:y ")

RNG = np.random.default_rng(0)
N = 300
X = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
KINDS = pd.DataFrame({"a": RNG.integers(4, size=3000), "b": RNG.choice(["u", "v", "w"], 3000)})
NOISE, RATES = RNG.normal(size=N), 1 + 2.0 * KINDS["a"].to_numpy()
Y = X["a"].to_numpy() + NOISE
WEIGHTS = RNG.lognormal(6, 0.5, N)
TABLES = {
    "measured": (X, Y),
    "rounded": (X, Y.round(1)),
    "ratings": (X, Y.round().clip(-2, 2)),
    "rare events": (X, 1.0 * (Y > 2)),
    "mostly zero": (X, np.maximum(Y - 1, 0)),
    "censored": (X, quinn.censored(np.minimum(np.exp(Y), 1), event=Y < 0)),
    "intervals": (X, quinn.censored(np.floor(Y), upper=np.floor(Y) + 1)),
    "categories": (KINDS[:N], Y),
    "ratings in categories": (KINDS[:N], Y.round().clip(-2, 2)),
    "gaps": (X.where(X > -1), Y),
}
BY_NATURE = {
    "counts": RNG.poisson(RATES),
    "alike": RNG.poisson(40, 3000),
    "rounded": RNG.normal(RATES, 2).round(1),
    "heaped": 28.35 * RNG.normal(120, 18, 3000).round() + (RNG.random(3000) < 0.2),
    "yes or no": 1 * (RNG.random(3000) < RATES / 7.1),
    "cells of zeros": RNG.poisson(3 * (RATES > 6)),
}


def kish(weights):
    return weights.sum() ** 2 / (weights @ weights)


def each(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


@each(TABLES)
@pytest.mark.parametrize("rows", [np.arange(2 * N) % N, np.arange(3 * N) // 3], ids=["2", "3"])
def test_a_table_entered_several_times_counts_once(case, rows):
    data = encoded(case[0].iloc[rows], case[1][rows])
    assert data.training.frequencies.tolist() == [1] * N
    assert data.weighting.copies == len(rows) - N
    assert data.warp == encoded(*case).warp


@each(TABLES)
@pytest.mark.parametrize(
    "weights",
    [WEIGHTS, WEIGHTS.round(), WEIGHTS / WEIGHTS.sum(), np.full(N, 500), np.full(N, 1 / N)],
    ids=["fractions", "whole", "sum to 1", "500", "equal shares"],
)
def test_a_surveys_weights_sum_to_kishs_size_in_any_units(case, weights):
    data = encoded(*case, weights)
    expected = weights / weights.sum() * kish(weights)
    np.testing.assert_allclose(data.training.frequencies, expected, rtol=1e-6)
    assert data.weighting.surveyed


@each({name: case for name, case in TABLES.items() if name != "ratings in categories"})
def test_a_whole_weight_is_as_many_copies(case):
    times = np.random.default_rng(1).integers(0, 5, N)
    rows = np.arange(N).repeat(times)
    copied, weighted = encoded(case[0].iloc[rows], case[1][rows]), encoded(*case, times)
    assert copied.training.same_observations(weighted.training)
    assert copied.training.frequencies.sum() == pytest.approx(kish(times))


def test_a_survey_entered_twice_is_that_survey():
    twice = encoded(pd.concat([X, X]), np.tile(Y, 2), np.tile(WEIGHTS, 2))
    assert twice.training.same_observations(encoded(X, Y, WEIGHTS).training)


@each(BY_NATURE)
def test_rows_that_repeat_by_nature_all_count_whether_listed_or_tallied(case):
    for table in (KINDS, KINDS.assign(a=1, b=1)):
        assert encoded(table, case).training.frequencies.tolist() == [1] * 3000
        tallied = table.assign(y=case).value_counts().reset_index()
        data = encoded(tallied[["a", "b"]], tallied["y"], tallied["count"])
        assert data.training.frequencies.tolist() == tallied["count"].tolist()
        assert not data.weighting.surveyed


def test_a_few_duplicates_change_nothing():
    rows = np.arange(N + 30) % N
    data = encoded(X.iloc[rows], Y[rows])
    assert data.training.frequencies.tolist() == [1] * (N + 30)


def test_a_declared_weighting_merges_nothing():
    twice = pd.concat([X, X]), np.tile(Y, 2), np.full(2 * N, 3)
    assert encoded(*twice, weighting="frequency").training.frequencies.tolist() == [3] * 2 * N
    assert encoded(*twice, weighting="sampling").training.frequencies.tolist() == [1] * 2 * N


def test_the_papers_model_finds_nothing_and_says_so():
    with pytest.warns(UserWarning, match="paper's model takes weights.*weighting='sampling'"):
        data = encoded(X, Y, WEIGHTS, model="paper")
    np.testing.assert_array_equal(data.training.frequencies, WEIGHTS)


def test_copies_of_dependent_rows_count_once_each():
    rows = np.arange(450) % N
    data = encoded(X.iloc[rows], Y[rows], series="b")
    assert data.training.frequencies.tolist() == [1] * N


@pytest.fixture(scope="module")
def once():
    return quick().fit(X, Y)


@pytest.fixture(scope="module")
def twice():
    return quick().fit(pd.concat([X, X]), np.tile(Y, 2))


@pytest.mark.filterwarnings("ignore:The (LOO|WAIC)")
def test_a_table_entered_twice_has_the_answers_of_that_table(once, twice):
    np.testing.assert_array_equal(twice.predict(X, [0.05, 0.95]), once.predict(X, [0.05, 0.95]))
    pd.testing.assert_frame_equal(quinn.calibration(twice), quinn.calibration(once))
    for ic in ("loo", "waic"):
        one, two = (quinn.compare({"a": fit, "b": fit}, ic) for fit in (once, twice))
        np.testing.assert_allclose(two[["elpd", "se", "p"]], one[["elpd", "se", "p"]])
    assert "300 more rows repeat others" in twice.summary()


@pytest.mark.filterwarnings("ignore:The LOO")
def test_pointwise_results_line_up_with_the_users_rows_also_after_saving(once, twice, tmp_path):
    twice.save(tmp_path / "fit.nc")
    terms = once.to_arviz().log_likelihood["y"].values
    for model in (twice, quinn.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(twice))):
        found = model.to_arviz(posterior_predictive=True)
        np.testing.assert_array_equal(found.observed_data["y"], np.tile(Y, 2))
        np.testing.assert_allclose(found.log_likelihood["y"], np.tile(terms, 2))
        assert found.posterior_predictive["y"].shape[-1] == 2 * N
        np.testing.assert_allclose(model.loo().pareto_k, np.tile(once.loo().pareto_k, 2))
    twice.save(tmp_path / "bare.nc", training_data=False)
    assert "300 more rows" in quinn.load(tmp_path / "bare.nc").summary()


@pytest.mark.filterwarnings("ignore:The WAIC")
def test_fits_with_other_covariates_compare_though_other_rows_stand_for_the_copies():
    table, y = pd.concat([X.assign(kind=KINDS["a"])] * 2), np.tile(Y.round(), 2)
    fits = {name: quick().fit(table[[name]], y) for name in ("a", "kind")}
    assert quinn.compare(fits).index[0] == "a"


@pytest.mark.parametrize("scale", [1 / WEIGHTS.sum(), 1], ids=["sum to 1", "a survey's"])
def test_weighted_intervals_cover(scale):
    rng = np.random.default_rng(SEED)
    x, new = rng.normal(size=(2, N, 2))
    noise = rng.permutation(norm.ppf((np.arange(N) + 0.5) / N))
    model = quick(**LONGER).fit(x, x[:, 0] + noise, scale * WEIGHTS)
    ends = norm.cdf(model.predict(new, [0.05, 0.95]) - new[:, :1])
    assert 0.86 < np.diff(ends).mean() < 0.94


@pytest.mark.filterwarnings("ignore")
def test_a_search_merges_copies_and_refuses_settings_that_count_them_differently(once):
    twice = pd.concat([X, X]), np.tile(Y, 2)
    search = quinn.WAICSearch(quick(), {"prior_scale": [1.0]}).fit(*twice)
    assert search.results_["elpd_waic"][0] == pytest.approx(criteria.waic(once._fit).elpd, abs=3)
    for grid in ({"weighting": ["auto", "frequency"]}, {"model": ["adaptive", "paper"]}):
        with pytest.raises(ValueError, match="differ in weighting"):
            quinn.WAICSearch(quick(), grid).fit(*twice)


@pytest.mark.parametrize("kept", [True, False], ids=["with its rows", "without"])
def test_the_training_file_with_its_copies_is_no_test_set(twice, kept):
    fit = twice._fit if kept else replace(twice._fit, training=None)
    assert held_out(fit, read_test(fit, pd.concat([X, X]), np.tile(Y, 2), None)).rows is None


def test_heaps_are_no_copies_where_no_covariate_varies():
    rng = np.random.default_rng(0)
    claims = 1 + rng.pareto(1.5, 2000)
    rounded = np.where(rng.random(2000) < 0.35, claims.round(1), claims)
    y = rounded * rng.choice(rng.uniform(1, 2, 11), 2000)  # each year has its own deflator
    assert encoded(np.zeros((2000, 1)), y).training.frequencies.tolist() == [1] * 2000
    assert len(encoded(np.zeros((4000, 1)), np.tile(claims, 2)).training.lower) == 2000
