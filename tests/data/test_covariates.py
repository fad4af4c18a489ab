"""Tables as people have them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import mixed_table, quick

import quinn
from quinn._data.covariates import Covariates, fewest_inputs
from quinn._data.tables import as_table
from quinn._fitting.intake import encode
from quinn._fitting.options import Options


def learnt(X):
    table, named = as_table(X)
    return Covariates.learn(table, named, np.ones(len(table)), adaptive=True)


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
    ("name", "value", "message"),
    [
        ("site", "east", "'site'.*'east'"),
        ("dose", np.nan, "'dose' is missing at row 2"),
    ],
)
def test_a_novelty_warns_once_and_leaves_other_rows_alone(model, table, name, value, message):
    X = table[0][:6].copy()
    before = model.predict(X)
    X.loc[2, name] = value
    with pytest.warns(UserWarning, match=message) as seen:
        after = model.predict(X)
    assert len(seen) == 1
    np.testing.assert_array_equal(np.delete(after, 2), np.delete(before, 2))
    if name == "dose":
        every = X.iloc[[2] * len(table[0])].assign(dose=table[0][name].to_numpy())
        assert after[2] == pytest.approx(
            model.predict_distribution(every).pool().mean()[0], abs=0.5
        )
    else:
        known = [model.predict(X.assign(site=site))[2] for site in ("north", "south", "west")]
        assert after[2] == pytest.approx(np.mean(known), abs=0.5)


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


def test_one_wild_value_hardly_moves_the_other_rows(model, table):
    X, y = table
    first = np.where(np.arange(len(y)) == 0, 1e6, 1)
    for data in ((X, y * first), (X.assign(dose=X["dose"] * first), y)):
        spoilt = quick(warmup=80, draws=100, max_treedepth=6).fit(*data)
        assert np.abs(spoilt.predict(X[1:]) - model.predict(X[1:])).max() < 0.1 * y.std()


NUMBERS = pd.DataFrame(np.arange(24.0).reshape(8, 3) * [1, 10, 100])
CONTAINERS = {
    "integer names": lambda frame: frame,
    "x names": lambda frame: frame.add_prefix("x"),
    "arrow": lambda frame: pa.table(frame.add_prefix("x").to_dict("list")),
    "records": lambda frame: frame.add_prefix("x").to_records(index=False),
}


@given(
    st.permutations(range(3)),
    st.permutations(range(3)),
    st.sampled_from(list(CONTAINERS)),
    st.sampled_from(list(CONTAINERS)),
)
def test_numbered_columns_match_by_name_in_any_order(before, after, fitted_in, asked_in):
    covariates, codes = learnt(CONTAINERS[fitted_in](NUMBERS[before]))
    np.testing.assert_array_equal(covariates.read(CONTAINERS[asked_in](NUMBERS[after])), codes)
    np.testing.assert_array_equal(codes[:, covariates.position("x1")], NUMBERS[1])


def test_an_arrow_table_is_read_as_its_data_frame(table):
    X = table[0]
    covariates, codes = learnt(pa.Table.from_pandas(X))
    assert covariates == learnt(X)[0]
    np.testing.assert_array_equal(covariates.read(pa.Table.from_pandas(X[X.columns[::-1]])), codes)
    assert covariates.position("x1") == covariates.position("site")


@pytest.mark.parametrize("form", [np.ma.copy, list, lambda X: X.astype(object)])
def test_a_masked_cell_is_a_gap(form):
    X = np.ma.masked_equal([[1, 5], [-9999, 6], [3, -9999]], -9999)
    np.testing.assert_array_equal(learnt(form(X))[1], [[1, 5], [np.nan, 6], [3, np.nan]])


@pytest.mark.filterwarnings("error")
def test_text_that_looks_numeric_is_a_label_or_warns():
    covariates, _ = learnt({"zip": ["10115", "01234", None]})
    assert covariates.items[0].column.levels == ("01234", "10115")
    with pytest.warns(UserWarning, match="'zip' is text .* '10115'.*astype..category"):
        np.testing.assert_array_equal(learnt({"zip": ["10115", "0.5"]})[1], [[10115], [0.5]])


CLOCK = pd.Series(pd.date_range("2024-01-01 09:00", periods=40, freq="173h"), name="when")
NEW_YORK = CLOCK.dt.tz_localize("America/New_York")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fitted", [NEW_YORK, NEW_YORK.astype(object), CLOCK.astype(str) + "+05:30"], ids=range(3)
)
def test_a_time_with_no_zone_is_read_in_the_fits(fitted):
    covariates, codes = learnt(fitted)
    instants = pd.to_datetime(fitted, utc=True)
    np.testing.assert_allclose(codes[:, 0] * 86_400, instants.map(pd.Timestamp.timestamp), 1e-14)
    mixed = CLOCK.astype(str).mask(CLOCK.index % 2 == 0, instants.astype(str))
    for new in (CLOCK, CLOCK.astype(str), instants.dt.tz_convert("Asia/Tokyo"), mixed):
        np.testing.assert_allclose(covariates.read(new), codes, 1e-14)
    np.testing.assert_array_equal(covariates.items[0].column.labels(codes[:, 0]), CLOCK)


def test_every_container_keeps_the_zone_of_times_and_gives_days_none():
    arrow = pa.table({"when": NEW_YORK, "day": CLOCK.dt.date})
    for X in (arrow, pl.from_arrow(arrow), arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        covariates, codes = learnt(X)
        assert [item.column.zone for item in covariates.items] == ["America/New_York", "none"]
        np.testing.assert_allclose(codes[:, 0], learnt(NEW_YORK)[1][:, 0], 1e-14)


@pytest.mark.parametrize(
    ("fitted", "new", "message"),
    [
        (CLOCK, NEW_YORK, "had none in training"),
        (
            CLOCK.astype(str) + ["+01:00", "-05:00"] * 20,
            CLOCK,
            "several offsets in training, so it is read as UTC",
        ),
        (NEW_YORK, pd.Series(["2024-03-10 02:30"], name="when"), "when the clocks changed"),
    ],
)
def test_a_time_whose_zone_is_unclear_warns(fitted, new, message):
    with pytest.warns(UserWarning, match=f"'when'.*{message}"):
        learnt(fitted)[0].read(new)


def test_the_zone_is_saved_and_the_summary_says_how_columns_were_read(table, tmp_path):
    X = table[0][:40].assign(when=NEW_YORK, blank=None)
    quick().fit(X, table[1][:40]).save(tmp_path / "fit.nc")
    model = quinn.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(model.predict(X.assign(when=CLOCK)), model.predict(X))
    lines = [" ".join(line.split()) for line in model.summary().splitlines()]
    age = X["age"]
    assert {
        "site category no gaps 3 levels: 'north', 'south', 'west'",
        "grade ordered no gaps 3 levels: 'low', 'mid', 'top'",
        f"age number {age.isna().sum()} gaps {age.min():g} to {age.max():g}",
        f"when date no gaps {CLOCK.min()} to {CLOCK.max()} America/New_York",
        "blank empty 40 gaps",
    } <= set(lines)


@pytest.mark.filterwarnings("error")
def test_weights_that_sum_to_one_are_kept_if_they_are_declared_frequencies(table):
    options, n = Options.read(quick(weighting="frequency").get_params()), len(table[1])
    assert encode(options, *table, np.full(n, 1 / n)).training.frequencies[0] == 1 / n
    encode(options, *table, np.linspace(0, 1, n))


@given(st.integers(0, 1000), st.integers(5, 40))
def test_the_early_count_of_inputs_is_never_too_high(seed, n):
    X = mixed_table(n, seed)[0].assign(same=1, text=lambda X: X["day"].astype(str))
    widths = fewest_inputs(X, np.ones(n, dtype=bool), (), 24)
    assert all(widths[item.column.name] <= item.width for item in learnt(X)[0].items)
