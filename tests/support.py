"""Builders that several test files share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quinn
from quinn._data.terms.levels import Table
from quinn._data.terms.numbers import Value
from quinn._data.terms.term import Slot
from quinn._engine.build.programs import build_fused
from quinn._engine.build.toolchain import managed_toolchain, users_toolchain
from quinn._engine.problem import Problem
from quinn._fitting.intake import encode
from quinn._fitting.model_prior import make_prior
from quinn._fitting.options import Options
from quinn._fitting.pipeline import pose
from quinn._math.bases import SinhLogistic, Uniform
from quinn._math.lookups import Lookup
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.predictor import Predictor

ROOT = Path(__file__).parents[1]
WINDOWS = sys.platform == "win32"
# Another processor gives other draws, so a test must hold for nearly any value of this.
SEED = int(os.environ.get("QUINN_TEST_SEED", "0"))
QUICK = {"chains": 2, "warmup": 30, "draws": 40, "max_treedepth": 5, "random_state": SEED}
LONGER = {"warmup": 60, "draws": 80, "max_treedepth": 6}


def quick(**changes):
    return quinn.QuinnRegressor(**QUICK | changes)


def posterior_summaries(engine, settings):
    """Fit a small table, and return each draw's log-likelihood and some of its quantiles."""
    data = quinn.simulate(1, 60, random_state=0)
    model = quick(engine=engine, **settings).fit(data.X, data.y)
    draws = model.predict_distribution(data.X[:4], "all").draws().quantile([0.05, 0.5, 0.95])
    total = model._fit.statistics["total_log_lik"].ravel()
    return np.column_stack([total, draws.values.reshape(len(total), -1)])


def encoded(X, y, weights=None, **settings):
    return encode(Options.read(quinn.QuinnRegressor(**settings).get_params()), X, y, weights)


def posed(X, y, **settings):
    """Return the posterior that a fit would sample, and the encoders that it chose."""
    options = Options.read(quinn.QuinnRegressor(**settings).get_params())
    return pose(options, encode(options, X, y, None))[::2]


def mixed_table(n=240, seed=0):
    """A table with every kind of covariate, and a response that three of them move."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "dose": rng.uniform(0, 10, n).round(2),
            "site": rng.choice(["north", "south", "west"], n),
            "smoker": rng.random(n) < 0.4,
            "grade": pd.Categorical(
                rng.choice(["low", "mid", "top"], n), ["low", "mid", "top", "unused"], ordered=True
            ),
            "age": np.where(rng.random(n) < 0.15, np.nan, rng.integers(20, 70, n)),
            "day": (pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 300, n), "D")),
        }
    )
    noise = (0.5 + 0.15 * X["dose"]) * rng.standard_normal(n)
    y = 2 * X["dose"] + 4 * (X["site"] == "west") - 3 * X["smoker"] + noise
    return X, y.rename("yield")


def public_table(name):
    if not os.environ.get("QUINN_DATA"):
        pytest.skip("QUINN_DATA is not set")
    table = pd.read_csv(Path(os.environ["QUINN_DATA"], f"{name}.csv"))
    table = table[table.iloc[:, -1].notna()]
    return table.iloc[:, :-1], table.iloc[:, -1]


def network(
    adaptive=True, inputs=3, hidden=(4,), atoms=0, intervals=5, order=3, tables=False, **kinds
):
    basis = SplineBasis(intervals, order, clamped=not adaptive)
    base, linear = SinhLogistic if adaptive else Uniform, (2 + atoms) * adaptive
    lookups = [Lookup(7, linear, (0, 2) * adaptive, hidden[0])]
    lookups += [Lookup(3, linear), Lookup(40, linear, (1,))] * adaptive
    floor = 0.01 * adaptive
    return Network(inputs, hidden, basis, atoms, base, floor, tuple(lookups) * tables, **kinds)


def random_rows(net, n, rng):
    levels = [rng.integers(lookup.n_levels, size=n) for lookup in net.lookups]
    return np.column_stack([rng.normal(size=(n, net.n_inputs)), *levels])


def random_distribution(warp=None, adaptive=True, seed=0, size=0.5, x=None, draws=6):
    """A distribution from random weights, with no sampling."""
    rng, warp = np.random.default_rng(seed), warp or Warp()
    net = network(adaptive, atoms=len(warp.atoms))
    weights = size * rng.standard_normal((2, draws // 2, net.size))
    return Distribution(Predictor(net, warp, weights, rng.normal(size=(3, 3)) if x is None else x))


def plain_prior(net, n, **kinds):
    slots = [Slot(Value(0, 1), j, f"x{j}", np.array([j]), **kinds) for j in range(net.n_inputs)]
    slots += [Slot(Table(0), 0, f"g{j}", np.arange(0), j) for j in range(len(net.lookups))]
    return make_prior(net, slots, n)


def problem(net, lower, upper, warp, seed=0, entry=None):
    rng = np.random.default_rng(seed)
    x = random_rows(net, len(lower), rng)
    weights = rng.choice([0.5, 1, 2], len(x))
    rows, kept = warp.observe(lower, upper, entry).merged(x, weights)
    seen = [part[None, kept] for part in (lower, upper, entry) if part is not None]
    return Problem(net, plain_prior(net, len(x)), rows), seen


def cmdstan_folder():
    build_fused()
    return (users_toolchain() or managed_toolchain()).cmdstan


def soon(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met


def start_python(code, *arguments, **environment):
    """Run code in a new process, with `support` on its path."""
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    env = os.environ | {"PYTHONPATH": paths} | {k: str(v) for k, v in environment.items()}
    command = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    # A hidden console of its own keeps its Ctrl-C from the tests.
    apart = subprocess.CREATE_NO_WINDOW if WINDOWS else 0
    return subprocess.Popen(command, env=env, text=True, stdout=-1, stderr=-1, creationflags=apart)


def run_python(code, *arguments, **environment):
    process = start_python(code, *arguments, **environment)
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output


def series_covariance(dynamics, weights, moments, shared=True):
    """Return the dense covariance of z-scores. Shocks are `shared` only in a complete panel."""
    (rates, sizes), loadings = dynamics.states(weights[None]), dynamics.loadings(moments)
    lags = np.abs(moments[:, None, 0] - moments[:, 0])
    decays = np.exp(-lags[..., None] * rates[dynamics.components, 0])
    covariance = np.einsum("ik,jk,k,ijk->ij", loadings, loadings, sizes[:, 0], decays)
    apart = moments[:, None, 1] != moments[:, 1]
    covariance += (1 - covariance[0, 0]) * (apart & (lags == 0))
    covariance *= np.where(apart, shared * dynamics.shared(weights[None]), 1)
    np.fill_diagonal(covariance, 1)
    return covariance
