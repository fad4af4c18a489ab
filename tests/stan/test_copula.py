"""The likelihood of dependent rows: the kernel, the plain program, and a dense normal."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import posed, series_covariance
from twins import BUILDS, assert_same, kernel, position, stan

import quinn
from quinn._engine.sampling.balance import Balance

pytestmark = pytest.mark.filterwarnings("ignore")
SERIES, MAP = {"series": "t", "periods": [5, 9.5]}, {"coordinates": ["t", "u"]}


def table(n, kind="exact"):
    rng = np.random.default_rng(n)
    X = pd.DataFrame({"t": rng.integers(0, n, n) * 1.0, "u": n * rng.random(n)})
    X["x"], X["g"] = rng.uniform(0.5, 2, n), rng.choice(["a", "b", "c"], n)
    y = np.sin(X["t"].to_numpy() / 9) + 0.5 * rng.normal(size=n)
    if kind == "censored":
        return X, quinn.censored(y, event=rng.random(n) < 0.7), {"increasing": ["x"]}
    if kind == "counts":
        return X, rng.poisson(np.exp(y)), {"discrete": True, "exposure": "x"}
    if kind == "atoms":
        y = np.where(np.abs(y) < 0.2, 0, y.clip(-1, 1))
        return X, y, {"atoms": [-1, 0, 1], "bounds": (-1, 1), "groups": ["g"]}
    return X, y, {"rounded": {"resolution": 0.3}, "narrow": {"resolution": 1e-4}}.get(kind, {})


@pytest.mark.parametrize("option", [SERIES, MAP], ids=["series", "map"])
@pytest.mark.parametrize(
    ("kind", "n"),
    [("exact", 9), ("exact", 300), ("rounded", 140), ("narrow", 40), ("censored", 150),
     ("counts", 90), ("atoms", 200)],
)  # fmt: skip
@pytest.mark.plain_stan
def test_the_kernel_and_the_plain_program_agree(option, kind, n):
    X, y, settings = table(n, kind)
    problem, z, log_t = position(posed(X, y, **option, **settings)[0])
    own, none = problem.network.n_of_dependence, Balance.none(problem.network.n_inputs)
    z[-own:] = (-1, 3) if own == 2 else np.linspace(-0.5, 0.5, own)
    plain = stan(problem, "stan", z, log_t, none)
    for flags in (None, *BUILDS.values()):
        found = stan(problem, "fused", z, log_t, none, flags)
        # A narrow interval's two ends differ in the last few digits of a float.
        assert_same(found, plain, 1e-3 if kind == "narrow" else 1e-4)
        last = slice(len(z) - own, len(z))
        assert found[1][last] == pytest.approx(plain[1][last], abs=0.01)


def dense_covariance(problem, weights):
    if problem.network.dependence.series:
        return series_covariance(problem.network.dependence, weights, problem.links.places)
    reach, share = problem.network.dependence.parameters(weights)
    places = problem.links.places
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    return share * np.exp(-distance / reach) + (1 - share) * np.eye(len(places))


@pytest.mark.parametrize(
    ("option", "n"), [(SERIES, 80), (SERIES, 400), (SERIES | {"groups": ["g"]}, 96), (MAP, 11)]
)
def test_exact_rows_have_a_multivariate_normal_copula(option, n, tmp_path):
    """On a map that is so while every earlier row is among the ten neighbours."""
    X, y, _ = table(n)
    if "groups" in option:  # a complete panel
        X["t"], X["g"] = np.divmod(np.arange(n), 4)
    problem = posed(X, y, **option)[0]
    weights = 0.2 * np.random.default_rng(0).normal(size=problem.network.size)
    weights[-1] = 2
    members, v = problem.network.components(weights[None], problem.rows.x), problem.rows.lower[None]
    z = stats.norm.ppf(members.cdf(v)[0])
    joint = stats.multivariate_normal(cov=dense_covariance(problem, weights)).logpdf(z)
    expected = members.logpdf(v).sum() + joint - stats.norm.logpdf(z).sum()
    assert kernel(problem, weights, tmp_path)[0] == pytest.approx(expected, rel=1e-5)


def test_intervals_are_close_to_the_normal_probability_of_their_box(tmp_path):
    X, y, _ = table(8)
    problem = posed(X, y, series="t", resolution=0.5)[0]
    weights = 0.1 * np.random.default_rng(0).normal(size=problem.network.size)
    weights[-7:] = 0, 0, 0, 1, -1, 0, 0
    members, rows = problem.network.components(weights[None], problem.rows.x), problem.rows
    lower, upper = stats.norm.ppf(members.cdf(np.array([rows.lower, rows.upper])))
    normal = stats.multivariate_normal(cov=dense_covariance(problem, weights), seed=0, abseps=1e-12)
    expected = np.log(normal.cdf(upper, lower_limit=lower))
    independent = np.log(stats.norm.cdf(upper) - stats.norm.cdf(lower)).sum()
    assert abs(expected - independent) > 0.3
    assert kernel(problem, weights, tmp_path)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("option", [SERIES, MAP], ids=["series", "map"])
def test_the_result_is_the_same_on_any_number_of_threads(option, tmp_path):
    X, y, _ = table(6000)
    problem = posed(X, np.maximum(y, 0), **option)[0]
    weights = 0.2 * np.random.default_rng(0).normal(size=problem.network.size)
    (value, gradient), other = (kernel(problem, weights, tmp_path, threads=t) for t in (1, 3))
    assert value == other[0]
    np.testing.assert_array_equal(gradient, other[1])
