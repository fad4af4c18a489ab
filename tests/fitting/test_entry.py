"""Rows that were seen only because they outlasted an entry."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import encoded, quick, random_distribution

import quinn
from quinn._math.warp import Warp

LIFE = stats.weibull_min(1.5, scale=10)


@pytest.fixture(scope="module")
def late():
    rng = np.random.default_rng(0)
    entry, life = rng.uniform(-2, 12, 2000).clip(0), LIFE.rvs(2000, rng)
    entry, life = entry[life > entry], life[life > entry]
    y = quinn.censored(np.minimum(life, entry + 15), event=life < entry + 15, entry=entry)
    X = rng.normal(size=(len(y), 1))
    return quick(warmup=60, draws=100).fit(X, y), X, y


def test_the_quantiles_are_those_of_all_lives(late):
    model, _, y = late
    assert np.median(y["lower"]) > 10  # where the true median is 7.8
    assert model.predict([[0]], [0.25, 0.5, 0.9])[0] == pytest.approx(
        LIFE.ppf([0.25, 0.5, 0.9]), rel=0.1
    )


def test_criteria_scores_calibration_and_saving_keep_the_entry(late, tmp_path):
    model, X, y = late
    terms = model.to_arviz().log_likelihood["y"].values
    np.testing.assert_allclose(terms.sum(axis=2), model._fit.statistics["total_log_lik"], 1e-4)
    seen = np.where(np.isinf(y["upper"]), LIFE.logsf(y["lower"]), LIFE.logpdf(y["lower"]))
    assert model.score(X, y) == pytest.approx(np.mean(seen - LIFE.logsf(y["entry"])), abs=0.01)
    for found in (quinn.calibration(model, levels=0.5), quinn.calibration(model, X, y, 0.5)):
        assert found["observed"][0] == pytest.approx(len(y) / 2, rel=0.06)
    model.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        quinn.load(tmp_path / "fit.nc").to_arviz().log_likelihood["y"], terms
    )


@pytest.mark.parametrize("warp", [Warp(), Warp(atoms=(0.0, 2.0)), Warp(discrete=True)])
def test_a_score_is_divided_by_the_chance_of_outlasting_the_entry(warp):
    dist, time, entry = random_distribution(warp), np.array([1.0, 2, 3]), np.array([-1.0, 0, 1.5])
    y = quinn.censored(time, event=[1, 1, 0], entry=entry)
    chances = np.append(dist.pdf(time)[:2], dist.sf(time)[2]) / dist.sf(entry)
    assert quinn.metrics.log_score(dist, y) == pytest.approx(np.log(chances).mean())


def test_a_count_at_its_entry_is_no_more_than_certain():
    dist = random_distribution(Warp(discrete=True))
    expected = np.log(dist.pdf(2) / dist.sf(1)).mean()
    assert quinn.metrics.log_score(dist, quinn.censored([2] * 3, entry=2)) == pytest.approx(
        expected
    )


def test_a_metric_that_would_ignore_the_entry_refuses_it():
    with pytest.raises(ValueError, match="pinball cannot allow for its entry"):
        quinn.metrics.pinball(random_distribution(), quinn.censored([1, 2, 3], entry=0.5))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            pd.Series([0, 2.5, 0], name="age"),
            "'age' .* is 2.5 at row 1, after that row's time of 2",
        ),
        ([0, np.nan, 0], "entry is missing .*row 1"),
        ([0, 1], "time has 3 rows but entry has 2"),
    ],
)
def test_a_bad_entry_is_named(entry, message):
    with pytest.raises(ValueError, match=message):
        quinn.censored([1, 2, 3], event=[1, 0, 1], entry=entry)


@pytest.mark.parametrize("settings", [{"discrete": True}, {"atoms": [2]}], ids=str)
def test_a_value_with_a_probability_must_outlast_its_entry(settings, no_sampling):
    y = quinn.censored([5, 3, 2, 4, 2, 6], event=[1, 1, 0, 1, 1, 1], entry=2)
    with pytest.raises(
        ValueError, match="contains 2 at row 4, which equals its entry.*lower every"
    ):
        quick(**settings).fit(np.arange(6.0)[:, None], y)


@pytest.mark.filterwarnings("error")
def test_a_few_negative_lives_are_named_and_a_response_of_either_sign_is_not():
    rng = np.random.default_rng(0)
    X, life, event = rng.normal(size=(300, 1)), LIFE.rvs(300, rng), rng.random(300) < 0.7
    encoded(X, quinn.censored(life - 8, event=event))
    life[[4, 50, 299]] *= -1
    encoded(X, life)
    with pytest.warns(UserWarning, match="negative in 3 rows: row 4, row 50, row 299.*Correct"):
        encoded(X, quinn.censored(life, event=event))
