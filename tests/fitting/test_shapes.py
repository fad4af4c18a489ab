"""Tails, edges, modes and trends against a known truth, and the warnings where data run out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quick

import quinn

RNG = np.random.default_rng(0)
X, U = RNG.random((500, 1)), RNG.random(500)
NOISE, MIDDLE = stats.norm.ppf(U), np.array([[0.5]])


def steady(X, y, **settings):
    return quick(warmup=80, draws=250, max_treedepth=6, **settings).fit(X, y)


def noise_of(values):
    return steady(X, 2 * X[:, 0] - 1 + values).predict_distribution(MIDDLE)


def test_each_tail_is_learned_on_its_own():
    lowest, highest = noise_of(stats.expon.ppf(U)).quantile([0.001, 0.999])[0]
    assert -0.3 < lowest < 0.1
    assert 5 < highest < 11


def test_a_normal_tail_is_light_and_its_band_holds_the_truth():
    even = stats.norm.ppf(stats.rankdata(U) / (len(U) + 1))  # no chance excess in either tail
    bands, truth = noise_of(even).bands().quantile([0.001, 0.999]), np.array([-3.09, 3.09])
    np.testing.assert_allclose(bands["estimate"], truth, atol=0.8)
    assert ((bands["lower"] < truth) & (truth < bands["upper"])).all()


def test_the_density_falls_to_nothing_between_two_modes():
    dist = noise_of(np.where(U[::-1] < 0.5, -3, 3) + 0.5 * NOISE)
    assert np.diff(dist.cdf(grid=[-1, 1])).item() < 0.02


def test_a_long_tail_needs_no_logarithm_from_the_user_and_keeps_its_units():
    y = np.exp(3 * NOISE)
    model = steady(X, y)
    assert "a logarithm, chosen from the data" in model.summary()
    dist = model.predict_distribution(MIDDLE)
    assert 0.5 < dist.quantile(0.99)[0] / np.exp(3 * stats.norm.ppf(0.99)) < 2
    assert y.mean() / 3 < dist.mean()[0] < 3 * y.mean()
    assert model.score(X, y) == pytest.approx(stats.lognorm(3).logpdf(y).mean(), abs=0.03)
    terms = model.to_arviz()["log_likelihood"]["y"].sum("row")
    np.testing.assert_allclose(terms, model._fit.statistics["total_log_lik"], rtol=1e-4)


def test_a_long_covariates_largest_rows_stay_on_their_line():
    x = np.sort(np.exp(1.5 * NOISE[::-1]))[:, None]
    np.testing.assert_allclose(steady(x, 2 * x[:, 0] + NOISE).predict(x[-5:]), 2 * x[-5:, 0], 0.05)


@pytest.mark.filterwarnings("ignore:Column")
def test_a_straight_trend_goes_on_with_bands_that_widen():
    x = 10 * stats.norm.ppf(X)
    new = np.array([[0], [60], [120]])
    bands = steady(x, x[:, 0] + NOISE).predict_distribution(new).bands().quantile(0.5)
    np.testing.assert_allclose(bands["estimate"], new[:, 0], rtol=0.2, atol=0.3)
    assert (np.diff(bands["upper"] - bands["lower"]) > 0).all()


def test_a_code_such_as_999_does_not_hide_the_real_values():
    known = U[::-1] < 0.25
    model = steady(np.where(known, 10 * X[:, 0], 999)[:, None], known * 10 * X[:, 0] + NOISE)
    np.testing.assert_allclose(model.predict([[1], [9], [999]]), [1, 9, 0], atol=0.5)


def test_a_rare_level_has_a_spread_of_its_own():
    table = pd.DataFrame({"g": [*"abcde" * 95, *"z" * 25]})
    y = np.where(table["g"] == "z", 5, 1) * NOISE
    usual, rare = np.diff(steady(table, y).predict_distribution(table[474:476]).interval())[:, 0]
    assert rare / usual == pytest.approx(y[-25:].std(), rel=0.3)


@pytest.mark.parametrize("side", [1, -1], ids=["follow-up", "detection"])
def test_an_answer_that_censoring_hid_warns_and_has_a_wide_band(side):
    y = np.minimum(NOISE, -1)
    ends = np.sort(side * np.array([y, np.where(NOISE > -1, np.inf, y)]), axis=0)
    dist = steady(X, quinn.censored(ends[0], upper=ends[1])).predict_distribution(MIDDLE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        seen = dist.bands().quantile(0.5 - 0.42 * side)
        dist.cdf(0)
    for ask in (dist.mean, lambda: dist.quantile(0.5)):
        with pytest.warns(UserWarning, match=f"values (above|below) {-side}, the .*prior"):
            ask()
    with pytest.warns(UserWarning, match="bands are wide"):
        hidden = dist.bands().quantile(0.5)
    assert hidden["lower"][0] < 0 < hidden["upper"][0]
    assert (hidden["upper"] - hidden["lower"])[0] > 2 * (seen["upper"] - seen["lower"])[0]


def test_mass_below_zero_names_bounds():
    y = np.maximum(NOISE, 0).round(1)
    with pytest.warns(UserWarning, match=r"never negative.*set bounds=\(0, None\)\."):
        quick(atoms=[0], bounds=None, discrete=False).fit(X[:25], y[:25])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "The chains")
        quick().fit(X, NOISE + 10)
        quick(atoms=[0], bounds=(0, None)).fit(X[:25], y[:25])


def test_zeros_with_no_atom_do_not_spoil_the_rest_of_the_distribution():
    y = np.where(U[::-1] < 0.3, 0, stats.gamma.ppf(U, 1.5))
    with pytest.warns(UserWarning) as said:
        model = steady(X, y, atoms=[])
    assert "fitted as within" in str(said[0].message)
    dist = model.predict_distribution(MIDDLE)
    assert dist.mean()[0] == pytest.approx(y.mean(), rel=0.12)
    np.testing.assert_allclose(dist.quantile([0.7, 0.95])[0], np.quantile(y, [0.7, 0.95]), 0.15)
    terms = model.to_arviz()["log_likelihood"]["y"].sum("row")
    np.testing.assert_allclose(terms, model._fit.statistics["total_log_lik"], rtol=1e-4)
