"""Counts below the predicted quantiles, and replicates, against laws that are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import random_distribution

import quinn
from quinn._api.summary import summarise
from quinn._evaluation.calibration import Calibration
from quinn._math.warp import Warp

LEVELS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])


def placed(below, above, weights=None):
    weights = np.ones(len(below)) if weights is None else weights
    return Calibration(below, above, weights, np.zeros((len(below), 1)))


def right_model(kind, rng, n=1000):
    """Rows of one kind, placed in the very distributions that they were drawn from."""
    u, cut = rng.random((2, n))
    if kind == "atom":
        return placed(np.where(u < cut / 2, 0, u), np.maximum(u, cut / 2))
    if kind == "censored":
        return placed(np.minimum(u, cut), np.where(u < cut, u, 1))
    if kind == "count":
        y = rng.poisson(3 * cut)
        return placed(*stats.poisson.cdf([y - 1, y], 3 * cut))
    return placed(u, u)


@pytest.mark.parametrize("kind", ["exact", "atom", "count", "censored"])
def test_the_ranges_hold_a_right_models_counts_about_95_percent_of_the_time(kind):
    rng = np.random.default_rng(0)
    found = pd.concat([right_model(kind, rng).counts(0, LEVELS) for _ in range(200)])
    held = found["observed"].between(found["lower"], found["upper"])
    assert 0.94 < held.mean() < 0.98
    assert held.groupby(level=0).mean().min() > 0.9


def uneven_weights(form, rng, n):
    if form == "light":
        return np.full(n, 0.13)
    if form == "heavy":
        return rng.uniform(1, 9, n)
    raw = rng.lognormal(size=n) if form == "survey" else np.where(np.arange(n) % 20, 1.0, 15)
    return raw * raw.sum() / (raw @ raw)


@pytest.mark.parametrize("form", ["survey", "strata", "light", "heavy"])
def test_the_ranges_are_those_of_chance_under_fractional_weights(form):
    rng = np.random.default_rng(0)
    weights = uneven_weights(form, rng, 500)
    table = replace(right_model("exact", rng, 500), weights=weights).counts(0, LEVELS)
    pits = rng.random((4000, 500))
    for level, low, high in zip(LEVELS, table["lower"], table["upper"], strict=True):
        sums = ((pits <= level) @ weights).round(6)
        assert max(np.mean(sums < low), np.mean(sums > high)) < 0.035
        assert min(np.mean(sums <= low), np.mean(sums >= high)) > 0.015


@pytest.mark.parametrize("form", ["survey", "strata", "light", "heavy"])
def test_fractional_weights_raise_no_false_alarm_in_the_tails_and_hide_no_true_one(form):
    rng = np.random.default_rng(0)
    sound = [
        replace(right_model("exact", rng, 500), weights=uneven_weights(form, rng, 500))
        for _ in range(20)
    ]
    assert sum(bool(found.tail_misses()) for found in sound) <= 2
    pits = np.where(np.arange(500) < 50, 0.9999, sound[0].above)
    assert [miss.level for miss in placed(pits, pits, sound[0].weights).tail_misses()] == [0.99]


def test_exact_rows_have_scipys_counts_ranges_and_normal_scores():
    found = right_model("exact", np.random.default_rng(0), 200)
    table = found.counts(0, LEVELS)
    np.testing.assert_array_equal(table["observed"], (found.above[:, None] <= LEVELS).sum(axis=0))
    np.testing.assert_array_equal(
        table[["lower", "upper"]].T, stats.binom.interval(0.95, 200, LEVELS)
    )
    z, deviation, _, _ = found.worm(300)
    np.testing.assert_allclose(z + deviation, stats.norm.ppf(np.sort(found.above)), atol=1e-4)


@given(st.sampled_from(["exact", "atom", "count", "censored"]), st.integers(1, 60), st.integers(0))
def test_a_weight_is_a_repeated_row_and_counts_rise_with_the_level(kind, n, seed):
    rng = np.random.default_rng(seed)
    found, weights = right_model(kind, rng, n), rng.integers(1, 4, n)
    weighted, repeated = replace(found, weights=weights), found.among(np.repeat(range(n), weights))
    table = weighted.counts(0, LEVELS)
    np.testing.assert_allclose(table, repeated.counts(0, LEVELS), atol=1e-5)
    np.testing.assert_allclose(weighted.worm(50), repeated.worm(50), atol=1e-3)
    assert table["observed"].is_monotonic_increasing
    assert table["expected"].between(table["lower"], table["upper"]).all()


def test_extra_mass_in_a_far_tail_shows_in_the_table_and_the_worm(model, table):
    X, rng = table[0].sample(1000, replace=True, random_state=0), np.random.default_rng(0)
    levels = np.where(np.arange(1000) < 20, rng.uniform(0.995, 1, 1000), rng.random(1000))
    y = model.predict_distribution(X).ppf(levels)
    found = quinn.calibration(model, X, y).set_index("level")
    np.testing.assert_array_equal(found["observed"], (levels[:, None] <= LEVELS).sum(axis=0))
    assert found.loc[0.99, "observed"] < found.loc[0.99, "lower"]
    z, deviation, _, upper = placed(levels, levels).worm(300)
    assert (deviation > upper)[(z > 2) & (z < 2.5)].all()


def test_the_summary_speaks_of_the_tails_only_if_they_are_off(model):
    fit = model._fit
    assert "far quantiles" not in model.summary()
    y = fit.training.lower + 40 * (np.arange(240) < 15)
    moved = replace(fit, training=replace(fit.training, lower=y, upper=y))
    assert "rows lie above the 99% quantile, where 2.4" in summarise(moved, model.diagnostics_)


def test_subgroups_share_out_the_rows(model, table):
    whole, parts = (quinn.calibration(model, *table, levels=0.3, by=by) for by in (None, "age"))
    assert list(parts) == ["age", "level", "expected", "observed", "lower", "upper"]
    assert parts["observed"].sum() == whole["observed"].item()
    sizes = pd.qcut(table[0]["age"], 4).value_counts(sort=False, dropna=False)
    np.testing.assert_allclose(parts["expected"], 0.3 * sizes)
    assert parts["age"].str.fullmatch(r"\d\d to \d\d|\(missing\)").all()
    days = quinn.calibration(model, *table, levels=0.3, by="day")["day"]
    assert days.str.fullmatch(r"2024-\d\d-\d\d to 2024-\d\d-\d\d").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [95]}, "levels contains 95.*0.95"),
        ({"by": "sex"}, "no covariate 'sex'. Choose from 'dose'"),
        ({"y": [1.0]}, "both X and y"),
    ],
)
def test_a_bad_argument_is_named(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        quinn.calibration(model, **arguments)


@pytest.mark.parametrize("pooled", [False, True])
def test_each_replicate_comes_from_its_own_draw_and_row(pooled):
    dist = random_distribution(Warp(), x=np.random.default_rng(0).normal(size=(30, 3)), draws=600)
    new = (dist.pool() if pooled else dist).draws().sample(random_state=1)
    assert new.dims == ("chain", "draw", "row")
    source, pits = dist._predictor, []
    for draw in range(300):
        one = replace(source, weights=source.weights[1:, draw : draw + 1], pooled=pooled)
        pits.append(type(dist)(one).cdf(new.values[1, draw]))
    assert stats.kstest(np.ravel(pits), "uniform").pvalue > 0.01
