"""A gap in a column that had none is not taken for a typical value."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import LONGER, quick

import quinn


def table(n, seed):
    rng = np.random.default_rng(seed)
    shop = rng.integers(30, size=n)
    X = pd.DataFrame({"a": rng.normal(size=n), "flag": rng.random(n) < 0.5, "shop": shop})
    y = 2 * X["a"] + 3 * X["flag"] + 2 * np.cos(shop) + 0.5 * rng.normal(size=n)
    return X.astype({"shop": "category"}), y


@pytest.fixture(scope="module")
def model():
    return quick(**LONGER).fit(*table(400, 0))


@pytest.mark.parametrize("column", ["a", "flag", "shop"])
def test_its_intervals_hold_and_other_rows_are_untouched(model, column):
    X, y = table(1000, 1)
    gaps = X.assign(**{column: X[column].astype(object).where(X.index == 0)})
    with pytest.warns(UserWarning, match=f"'{column}' is missing.*averaged over its training"):
        dist = model.predict_distribution(gaps)
    assert quinn.metrics.coverage(dist, y) > 0.86
    assert abs(np.mean(dist.quantile(0.5) - y)) < 0.5
    assert dist.mean()[0] == pytest.approx(model.predict_distribution(X[:1]).mean()[0])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(dist)).cdf(0), dist.cdf(0))
