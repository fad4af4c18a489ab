"""Each mistake is refused before Stan starts, by name, value and remedy."""

import numpy as np
import pandas as pd
import pytest
from support import mixed_table

import quinn
from quinn._checks import sizes
from quinn._data.covariates import Covariates

pytestmark = pytest.mark.usefixtures("no_sampling")
X, Y = mixed_table(60)


def spoil(values, value, row=17):
    values = values.astype(object if isinstance(value, str) else values.dtype).copy()
    values.iloc[row] = value
    return values


@pytest.mark.parametrize(
    ("table", "y", "message"),
    [
        (X.assign(dose=spoil(X["dose"], np.inf)), Y, "'dose' contains inf at row 17. Replace"),
        (
            X.assign(dose=spoil(X["dose"], "high")),
            Y,
            "'dose' is numeric but for 'high' at row 17. Correct",
        ),
        (X.assign(dose=spoil(X["dose"].astype(str), "n/a")), Y, "'dose' is numeric but for 'n/a'"),
        (X.assign(day=spoil(X["day"].astype(str), "soon")), Y, "'day' holds dates but for 'soon'"),
        (X, spoil(Y, np.nan), "'yield'.* is missing .* at row 17. Drop"),
        (X, spoil(Y, -np.inf), "'yield'.* contains -inf at row 17. Replace"),
        (X, spoil(Y, "lost"), "'yield'.* 'lost' at row 17.* not a number"),
        (X, spoil(Y, 1e30), "'yield'.* 1e.30 at row 17.*logarithm"),
        (X, Y[:50], "60 rows but y has 50"),
        (X, Y * 0 + 3, "'yield'.* is 3 in every row.*constant"),
        (X[:3], Y[:3], "only 3 sample.*at least 5"),
        (X[:0], Y[:0], "0 sample.*at least 5"),
        (X.assign(who=[f"p{i}" for i in range(60)]), Y, "'who' looks like an identifier.*Drop"),
        (X.assign(patient_id=range(60)), Y, "'patient_id' looks like an identifier"),
        (X[["dose", "dose"]], Y, "More than one column is named 'dose'"),
        (np.zeros((60, 5001)), Y, "5,001 columns, and the limit is 5,000"),
        (
            pd.DataFrame({"c": np.tile(np.arange(1500), 4)}, dtype="category"),
            np.arange(6000.0),
            "'c' has 1,500 levels.*Merge",
        ),
        (
            np.broadcast_to(0.0, (10_000_001, 1)),
            np.broadcast_to(0.0, 10_000_001),
            "limit is 10,000,000",
        ),
    ],
)
def test_bad_data(table, y, message):
    with pytest.raises(ValueError, match=message):
        quinn.QuinnRegressor().fit(table, y)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("model", "best"), ("n_hidden", 0), ("n_hidden", (4, 2.5)), ("n_hidden", 10**6),
        ("n_hidden", (512,) * 3), ("n_intervals", -1), ("spline_order", 2), ("prior_scale", 0),
        ("bounds", (3, 1)), ("bounds", 0), ("atoms", ["none"]), ("atoms", [np.inf]),
        ("resolution", -1), ("discrete", "yes"), ("chains", 0), ("warmup", "long"), ("draws", 2.5),
        ("effort", np.nan), ("max_treedepth", 99), ("target_accept", 1), ("engine", "jax"),
        ("n_jobs", 0), ("random_state", "seed"), ("progress", "loud"),
    ],
)  # fmt: skip
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=f"^{name}=.*Use "):
        quinn.QuinnRegressor(**{name: value}).fit(X, Y)


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"bounds": (0, None)}, spoil(Y.abs(), -2.0), "-2 at row 17.*outside the bounds.*widen"),
        ({"bounds": (0, None)}, spoil(Y.abs(), 0.0), "0 at row 17, exactly on.*atoms=.0."),
        ({"atoms": [0, 1]}, (Y > 10).astype(int), "no value but its atoms.*discrete=True"),
        ({"discrete": True}, spoil(Y.round(), 2.5), "2.5 at row 17.*not a whole number"),
    ],
)
def test_a_response_that_its_options_rule_out(settings, y, message):
    with pytest.raises(ValueError, match=message):
        quinn.QuinnRegressor(**settings).fit(X, y)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(60), "-1 at row 0"),
        (np.zeros(60), "zero for every row"),
        (np.ones(9), "has 9 rows"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        quinn.QuinnRegressor().fit(X, Y, weights)


def varying(rows, columns):
    """A large table that takes no memory."""
    return np.broadcast_to((np.arange(rows) % 101).astype(np.int8)[:, None], (rows, columns))


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (lambda: varying(1_000_001, 500), {}, "500,000,500 cells, and the limit is 500,000,000"),
        (lambda: varying(1000, 500), {"n_hidden": 512}, "on 500 inputs needs .* limit is 200,000"),
        (lambda: varying(1000, 500), {"draws": 10**6}, "4,000,000 draws .* Lower draws"),
        (lambda: varying(1000, 500), {"effort": 9999}, "draws .* Lower draws, effort"),
        (lambda: pd.DataFrame(varying(900, 505) % 20, dtype="category"), {}, "least 10,100 inputs"),
        (lambda: varying(200_000, 500), {}, "need at least 1.6 GB .* 1.0 GB more. Fit a sample"),
    ],
)
def test_a_limit_is_met_before_any_column_is_encoded(monkeypatch, table, settings, message):
    monkeypatch.setattr(sizes, "memory_room", lambda: 10**9)
    monkeypatch.setattr(Covariates, "learn", lambda *_: pytest.fail("encoding started"))
    with pytest.raises(ValueError, match=message):
        quinn.QuinnRegressor(**settings).fit(rows := table(), np.arange(len(rows)))


def test_a_cap_on_memory_is_seen(monkeypatch):
    cap = sizes.psutil.Process().memory_info().vms + 10**8
    monkeypatch.setattr(sizes.resource, "getrlimit", lambda _: (cap, cap))
    assert sizes.memory_room() == pytest.approx(10**8, rel=0.5)


def test_bad_censoring():
    with pytest.raises(ValueError, match="event is 2 at row 1. Use 1"):
        quinn.censored([1, 2], event=[1, 2])
    with pytest.raises(ValueError, match="at row 0, whose ends are reversed"):
        quinn.censored([3], upper=[1])


def test_bad_questions(model, table):
    rows = table[0][:3]
    with pytest.raises(ValueError, match="quantiles contains 95.*outside.*0.95"):
        model.predict(rows, [0.5, 95])
    with pytest.raises(ValueError, match="no column 'dose'"):
        model.predict(rows.drop(columns="dose"))
    with pytest.raises(ValueError, match="2 values for 3 rows.*grid="):
        model.predict_distribution(rows).cdf([1, 2])


def test_a_search_checks_its_whole_grid_first():
    with pytest.raises(ValueError, match="n_hidden=0"):
        quinn.WAICSearch(quinn.QuinnRegressor(), {"n_hidden": [3, 0]}).fit(X, Y)
    with pytest.raises(ValueError, match="differ in resolution"):
        quinn.WAICSearch(quinn.QuinnRegressor(), {"resolution": [None, 0.1]}).fit(X, Y)
