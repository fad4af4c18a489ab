"""Survey weights: their scale and the population's distribution."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import encoded, quick

import quinn

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=200)})
Y = 2 * X["x"] + 0.3 * RNG.normal(size=200)
WEIGHTS = np.where(X["x"] > 0, 100, 900) * RNG.uniform(0.9, 1.1, 200)


@pytest.fixture(scope="module")
def surveyed():
    return quick(weighting="sampling", warmup=60, draws=100).fit(X, Y, WEIGHTS)


def test_the_weights_scale_changes_nothing(surveyed):
    scaled = quinn.QuinnRegressor(**surveyed.get_params()).fit(X, Y, WEIGHTS / 7e5)
    np.testing.assert_array_equal(scaled.predict(X), surveyed.predict(X))
    worth = WEIGHTS.sum() ** 2 / (WEIGHTS @ WEIGHTS)
    assert f"sampling weights, worth {worth:.0f} rows" in surveyed.summary()


def test_a_pools_bands_carry_the_sampling_of_its_rows(surveyed):
    pool = surveyed.predict_distribution(X).pool(WEIGHTS)
    mean = np.average(Y, weights=WEIGHTS)
    error = np.sqrt(np.sum((WEIGHTS * (Y - mean)) ** 2)) / WEIGHTS.sum()
    draws = pool.draws().mean()
    assert pool.mean()[0] == pytest.approx(mean, abs=0.05)
    assert draws.std().item() == pytest.approx(error, rel=0.2)
    assert pickle.loads(pickle.dumps(pool)).draws().mean().equals(draws)
    np.testing.assert_allclose(pool.draws().cdf(1e9), 1)


@pytest.mark.parametrize("atoms", [None, []])
@pytest.mark.parametrize("respondents", [1, 3])
def test_a_few_respondents_with_much_weight_are_no_tie(atoms, respondents):
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(2000, 1)), rng.lognormal(size=2000), np.ones(2000)
    y[:respondents], weights[:respondents] = y.min() / 2, 120 / respondents
    with warnings.catch_warnings(action="error"):
        warp = encoded(x, y, weights, weighting="sampling", atoms=atoms).warp
    assert (warp.atoms, warp.blur, warp.lower) == ((), None, -np.inf)


def test_a_tie_among_few_of_the_respondents_but_many_of_the_people_is_an_atom():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(1000, 1)), rng.lognormal(size=1000), np.ones(1000)
    y[:30], weights[:30] = 0, 4
    assert encoded(x, y, weights, weighting="sampling").warp.atoms == (0,)
