"""Posteriors for the speed benchmarks, and the time of one leapfrog step in Stan."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import quinn
from quinn._engine.problem import Problem
from quinn._engine.sampling import runs
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._fitting.pipeline import pose


def posed(X: Any, y: Any, **settings: Any) -> tuple[Problem, Schedule]:
    """Return the posterior that a fit with these settings would sample, and its plan."""
    options = Options.read(quinn.QuinnRegressor(**settings).get_params())
    return pose(options, encode(options, X, y, None))[:2]


def linear_data(n: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a table so plain that it gets exactly one input for each column."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, d))
    return x, x[:, 0] + rng.normal(size=n)


def mild_point(problem: Problem, seed: int = 0) -> np.ndarray:
    """Return z and log t at which no unit is saturated."""
    z = np.random.default_rng(seed).normal(size=problem.network.size)
    for outputs in problem.network.split(z)[-2:]:
        outputs *= 0.1
    return np.append(z, np.log(np.minimum(1, 0.5 / problem.prior.size)))


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def step_seconds(problem: Problem, engine: str, threads: int = 1, budget: float = 1.0) -> float:
    """Time a leapfrog step, as the difference between a long run and a short one, best of three."""
    point = mild_point(problem)
    steps = budget / rough_seconds(problem, engine == "fused")
    depth = int(np.clip(np.log2(steps / 3), 3, 8))
    extra = max(round(steps / 2**depth), 2)
    balance = Balance.learn(problem, point[None], np.random.default_rng(0))
    # The step is so small that every tree reaches its full depth.
    options = {"depth": depth, "step": 1e-7, "seed": 1, "inverse_metric": point * 0 + 1}
    with workspace(problem, engine, threads) as space:
        space.prepare()

        def best(iterations: int) -> float:
            run = partial(
                runs.nuts, space, point, iterations=iterations, balance=balance, **options
            )
            return min(seconds(run) for _ in range(3))

        return (best(2 + extra) - best(2)) / (extra * (2**depth + 1))


def use_one_core() -> None:
    """Confine this process, and all that it starts from now on, to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def rough_seconds(problem: Problem, fused: bool) -> float:
    """Guess a gradient's time, to size a run."""
    return (2e-5 + 2e-10 * len(problem.rows) * problem.network.n_dense) * (1 if fused else 20)
