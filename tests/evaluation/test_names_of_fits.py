"""`compare` takes any key that a dict does."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import quinn


@pytest.mark.filterwarnings("ignore:The WAIC")
@pytest.mark.parametrize(
    "keys", [((2, 8), (4, 8)), ((1,), "b"), (None, 0), (True, False), (1, 0), (frozenset("a"), len)]
)
def test_each_fit_keeps_its_key(model, keys):
    worse = copy.copy(model)
    worse._fit = replace(model._fit, weights=model._fit.weights[:, :10] / 2)
    expected = quinn.compare({"worse": worse, "better": model})
    found = quinn.compare(dict(zip(keys, (worse, model), strict=True)))
    assert list(expected.index) == ["better", "worse"]
    assert list(found.index) == list(keys[::-1])
    np.testing.assert_allclose(
        found[["elpd", "dse", "weight"]], expected[["elpd", "dse", "weight"]]
    )
