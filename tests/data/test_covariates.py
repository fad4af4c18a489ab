"""Tables as people have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import mixed_table, quick


def test_every_container_and_dtype_gives_the_same_fit(table):
    X, y = table
    expected = quick().fit(X, y).predict(X)
    nullable = X.astype({"dose": "Float64", "site": "string", "smoker": "boolean", "age": "Int64"})
    as_text = X.assign(day=X["day"].dt.strftime("%Y-%m-%d"), site=X["site"].astype("category"))
    polars = pl.from_pandas(X).with_columns(
        pl.col("grade").cast(pl.String).cast(pl.Enum(X["grade"].cat.categories))
    )
    for other in (nullable, as_text, polars, X.set_axis(X.index[::-1] + 1000)):
        np.testing.assert_array_equal(quick().fit(other, y.to_numpy()).predict(other), expected)


def test_columns_match_by_name_and_levels_by_label(model, table):
    X = table[0]
    moved = X[X.columns[::-1]].assign(
        site=pd.Categorical(X["site"], ["west", "south", "north"]), extra=1
    )
    np.testing.assert_array_equal(model.predict(moved), model.predict(X))


@pytest.mark.parametrize(
    ("name", "value", "typical", "message"),
    [
        ("site", "east", "mode", "'site'.*'east'"),
        ("dose", np.nan, "median", "'dose' is missing at row 2"),
    ],
)
def test_a_novelty_warns_once_and_leaves_other_rows_alone(
    model, table, name, value, typical, message
):
    X = table[0][:6].copy()
    before = model.predict(X)
    X.loc[2, name] = value
    with pytest.warns(UserWarning, match=message) as seen:
        after = model.predict(X)
    assert len(seen) == 1
    np.testing.assert_array_equal(np.delete(after, 2), np.delete(before, 2))
    column = table[0][name]
    X.loc[2, name] = column.mode()[0] if typical == "mode" else column.quantile(0.5, "lower")
    assert after[2] == model.predict(X)[2]


def test_missingness_is_modelled():
    rng = np.random.default_rng(0)
    gap = rng.random(200) < 0.3
    X = pd.DataFrame({"x": np.where(gap, np.nan, rng.normal(size=200))})
    model = quick().fit(X, 5 * gap + rng.normal(size=200))
    np.testing.assert_allclose(model.predict(pd.DataFrame({"x": [np.nan, 0]})), [5, 0], atol=0.5)


def test_levels_share_one_scale_so_a_rare_one_shrinks():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": [*rng.choice(list("abcdefghij"), 299), "rare"]})
    model = quick(warmup=80, draws=100).fit(X, np.append(rng.normal(size=299), 3))
    assert [name for name in model._fit.scale_names if name.startswith("input")] == ["input: g"]
    assert abs(model.predict(X[-1:])[0]) < 1


def test_a_date_carries_its_season():
    days = pd.Series(pd.date_range("2020-01-01", periods=400, freq="3D"))
    y = 5 * np.cos(2 * np.pi * days.dt.day_of_year / 365) + np.random.default_rng(0).normal(
        size=400
    )
    model = quick(warmup=80).fit(pd.DataFrame({"day": days.astype(str)}), y)
    ahead = model.predict(pd.DataFrame({"day": ["2023-07-01", "2024-01-01"]}))
    np.testing.assert_allclose(ahead, [-5, 5], atol=1.5)


def test_degenerate_columns_fit():
    X, y = mixed_table(120)
    X = X.assign(constant=7, twin=X["dose"], empty=np.nan, blank=None, once=["a"] * 119 + ["b"])
    assert np.corrcoef(quick().fit(X, y).predict(X), y)[0, 1] > 0.9
    alone = quick().fit(X[["constant"]], y).predict(X[["constant"]])
    np.testing.assert_allclose(alone, y.median(), atol=1.5)


@pytest.mark.filterwarnings("ignore:Column")
def test_more_columns_than_rows_fit():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 60, 150))
    model = quick(warmup=100, draws=100, max_treedepth=6).fit(x, 4 * x[:, 3] + rng.normal(size=60))
    assert np.corrcoef(model.predict(new), new[:, 3])[0, 1] > 0.9


@pytest.mark.parametrize("where", ["response", "covariate"])
def test_one_wild_value_hardly_moves_the_other_rows(model, table, where):
    X, y = table[0].copy(), table[1].copy()
    if where == "response":
        y[0] *= 1e6
    else:
        X.loc[0, "dose"] *= 1e6
    spoilt = quick(warmup=80, draws=100, max_treedepth=6).fit(X, y)
    assert np.abs(spoilt.predict(X[1:]) - model.predict(X[1:])).max() < 0.1 * table[1].std()
