"""In a wide table a few columns stand out, and the rest do not soak up the noise."""

import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from support import LONGER, posed, quick

from benchmarks import set_tables as tables
from quinn._engine.prior import POOLED
from quinn._math.sparse_regression import SparseRegression


def table_of(name):
    return tables.WIDE[name](np.random.default_rng(0))


def unpooled(X, y, **settings):
    names = posed(X, y, **settings)[0].prior.names
    assert POOLED in names
    return [int(name.removeprefix("input: x")) for name in names if name.startswith("input")]


@pytest.mark.filterwarnings("ignore:Column .* far outside")
def test_three_columns_of_200_beat_a_lasso_and_cover():
    table = table_of("three slopes")
    model = quick(**LONGER).fit(table.X, table.y)
    held, error = table.judge(model)
    lasso = LassoCV(cv=5, tol=1e-2).fit(table.X, table.y).predict(table.new)
    assert held > 0.87
    assert error < np.sqrt(np.mean((lasso - table.centre) ** 2))
    summary = model.summary()
    assert "pooled but 'x7', 'x20', 'x41'" in summary
    leading = summary.partition("Leading covariates")[2].splitlines()[2:5]
    assert [line.split()[0] for line in leading] == ["x7", "x20", "x41"]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("1,000 columns", [7, 20, 41]), ("categories", [7, 20, 41]), ("a square", [7, 20]),
        ("a product", [7, 20, 41]), ("a changing spread", [3, 7, 20, 41]), ("all weak", []),
        ("pure noise", []),
    ],
)  # fmt: skip
def test_the_columns_that_matter_stand_out_and_at_most_one_other(name, columns):
    table = table_of(name)
    found = unpooled(table.X, table.y)
    assert set(columns) <= set(found)
    assert len(found) <= len(columns) + 1


def test_effects_that_hide_each_other_are_found():
    table = table_of("ten slopes")
    assert len(set(unpooled(table.X, table.y)) & set(range(10))) >= 5


@pytest.mark.parametrize("seed", [1004, 1010, 1018])
def test_the_likelier_of_two_searches_is_kept(seed):
    table = tables.WIDE["ten slopes"](np.random.default_rng(seed))
    assert len(set(unpooled(table.X, table.y)) & set(range(10))) >= 7


@pytest.mark.filterwarnings("ignore:Column .* far outside")
def test_pooled_columns_level_off_on_a_logged_response():
    rng = np.random.default_rng(0)
    level = rng.normal(size=(100, 1))
    X = level + 2 * rng.normal(size=(100, 120))
    y = np.exp(2 * np.tanh(level[:, 0]) + 0.3 * rng.normal(size=100))
    model = quick(**LONGER).fit(X, y)
    assert POOLED in model._fit.scale_names
    assert model.predict(np.full((1, 120), 4.0))[0] < 3 * y.max()  # the truth is e^2


def test_one_of_many_equal_columns_stands_for_them():
    X = table_of("pure noise").X
    X = X.assign(**{f"x{j}": X["x0"] for j in range(1, 10)})
    assert len(set(unpooled(X, X["x0"] + X["x199"] / 9)) & set(range(10))) == 1


def test_a_declared_column_is_never_pooled():
    table = table_of("pure noise")
    declared = {"increasing": ["x1"], "linear": ["x2"], "unshrunk": ["x3"]}
    assert unpooled(table.X, table.y, **declared) == [1, 2, 3]


def test_a_long_table_and_the_papers_model_pool_nothing():
    table = tables.wide(np.random.default_rng(0), rows=200, columns=50)
    assert POOLED not in posed(table.X, table.y)[0].prior.names
    assert POOLED not in posed(table.X[:40], table.y[:40], model="paper")[0].prior.names


def test_the_sparse_regression_recovers_its_slopes_and_its_ridge():
    rng = np.random.default_rng(0)
    x, slopes = rng.normal(size=(300, 200)), rng.normal(0, 0.1, 200)
    slopes[:2] = 2, -1
    y = 50 + x @ slopes + rng.normal(size=300)
    found = SparseRegression(x, y, rng.uniform(5, 6, 300)).fit(x, np.full(200, 1 / 200))
    assert np.flatnonzero(found.chances > 0.5).tolist() == [0, 1]
    np.testing.assert_allclose(found.slopes[:2], [2, -1], atol=0.25)
    assert found.ridge == pytest.approx(0.1, rel=0.25)
