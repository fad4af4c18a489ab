"""Effective draws a second under both engines, NumPyro and nutpie, on one posterior.

All run two chains on two cores, with the same tree depth, target acceptance and number
of draws. The peers use their own warm-up, in the plain non-centred coordinates. Warm-up is
timed, and compiling is not.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import common
import numpy as np
import pandas as pd
import problems

import quinn
from quinn._engine.problem import Problem
from quinn._engine.sampling.rounds import Judge
from quinn._engine.sampling.sampler import sample
from quinn._engine.sampling.schedule import Schedule
from quinn._evaluation.arviz_bridge import mixing
from quinn._math.law import Law
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.predictor import Predictor

os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"
CHAINS, PEER_WARMUP = 2, 150
Result = tuple[np.ndarray, float, float]  # weights, gradients, seconds


def ours(engine: str) -> Callable[[Problem, Schedule, int], Result]:
    def run(problem: Problem, schedule: Schedule, seed: int) -> Result:
        problems.step_seconds(problem, engine, budget=0.01)  # builds the program
        start = time.perf_counter()
        found = sample(
            problem, schedule, chains=CHAINS, engine=engine, n_jobs=CHAINS, seed=seed,
            progress=False, judge=Judge(lambda _: 1),
        )  # fmt: skip
        return found.weights.astype(float), found.gradients, time.perf_counter() - start

    return run


def _weights(problem: Problem, points: Any) -> np.ndarray:
    return problem.prior.weights(np.asarray(points, float))


def numpyro(problem: Problem, schedule: Schedule, seed: int) -> Result:
    import jax
    import jax_model
    from numpyro.infer.hmc import hmc

    starts = np.array([problems.mild_point(problem, 10 * seed + c) for c in range(CHAINS)], "f")
    density = jax_model.fastest(problem, starts[0])[1]
    initial, transition = hmc(lambda point: -density(point), algo="NUTS")

    def chain(key: Any, start: Any) -> Any:
        def step(state: Any, _: Any) -> Any:
            state = transition(state)
            return state, (state.z, state.num_steps)

        state = initial(
            start, PEER_WARMUP, max_tree_depth=schedule.depth, rng_key=key,
            target_accept_prob=schedule.target_accept,
        )  # fmt: skip
        return jax.lax.scan(step, state, length=PEER_WARMUP + schedule.first_draws)[1]

    keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
    compiled = jax.pmap(chain).lower(keys, starts).compile()
    start = time.perf_counter()
    points, steps = map(np.asarray, compiled(keys, starts))
    return _weights(problem, points[:, PEER_WARMUP:]), steps.sum(), time.perf_counter() - start


def nutpie(problem: Problem, schedule: Schedule, seed: int) -> Result:
    import jax
    import jax_model
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    point = problems.mild_point(problem).astype("f")
    both = jax.jit(jax.value_and_grad(jax_model.fastest(problem, point)[1]))
    both(point)

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = both(x.astype("f"))
        return float(value), np.asarray(gradient, float)

    model = from_pyfunc(
        len(point), lambda: evaluate, lambda *_: lambda x: {"point": x.copy()}, [np.dtype(float)],
        [point.shape], ["point"], make_initial_point_fn=lambda s: problems.mild_point(problem, s),
    )  # fmt: skip
    start = time.perf_counter()
    found = nutpie.sample(
        model, draws=schedule.first_draws, tune=PEER_WARMUP, chains=CHAINS, cores=CHAINS, seed=seed,
        maxdepth=schedule.depth, target_accept=schedule.target_accept, progress_bar=False,
    )  # fmt: skip
    spent = time.perf_counter() - start
    steps = sum(int(found[g]["n_steps"].sum()) for g in ("sample_stats", "warmup_sample_stats"))
    return _weights(problem, found["posterior"]["point"]), steps, spent


SAMPLERS = {"fused": ours("fused"), "stan": ours("stan"), "NumPyro": numpyro, "nutpie": nutpie}


def measure(data: str, sampler: str, seed: int, draws: int) -> dict[str, Any]:
    if data == "Design 4":
        simulated = quinn.simulate(4, 266, random_state=seed)
        X, y = simulated.X, simulated.y
    else:
        X, y = common.read_table(data)
    test = common.held_out(len(y), seed)
    # A very short fit supplies the encoders, which are those of the posterior under test.
    fit = quinn.QuinnRegressor(chains=1, warmup=3, draws=2).fit(X[~test], y[~test])._fit
    problem, schedule = problems.posed(X[~test], y[~test])
    schedule = replace(schedule, first_draws=draws, most_draws=draws)
    weights, gradients, spent = SAMPLERS[sampler](problem, schedule, seed)
    response, counts = problem.rows.lower[None], problem.rows.frequency
    terms = Predictor(problem.network, Warp(), weights, problem.rows.x).each_of(
        Law.logpdf, response
    )
    fit = replace(fit, weights=weights)
    dist = Distribution(fit.predictor(fit.covariates.read(X[test]), "all"))
    quantiles = (
        dist.draws().quantile([0.05, 0.5, 0.95]).values[:, :, :20].reshape(CHAINS, draws, -1)
    )
    return {
        "µs a gradient": 1e6 * spent * CHAINS / gradients,
        "log-lik ESS/s": mixing((terms[0] @ counts).reshape(CHAINS, draws))[1] / spent,
        "quantile ESS/s": np.median([mixing(q)[1] for q in np.moveaxis(quantiles, 2, 0)]) / spent,
        "pinball": quinn.metrics.pinball(dist, y[test]),
    }


def spread(values: pd.Series) -> str:
    middle = f"{values.median():.3g}"
    return f"{middle} ({values.min():.3g} to {values.max():.3g})" if len(values) > 1 else middle


if __name__ == "__main__":
    chosen = common.flags(__doc__, SAMPLERS)
    chosen.jobs = 1
    sizes = {"Design 4": 20} if chosen.quick else {"Design 4": 600, "natality2019": 150}
    tasks = [
        {"data": data, "sampler": sampler, "seed": seed, "draws": draws}
        for data, draws in sizes.items()
        for sampler in chosen.only
        # Plain Stan runs the fused engine's recipe, so one slow seed shows its cost.
        for seed in range(1 if chosen.quick or sampler == "stan" else 3)
    ]
    found = common.run("samplers", measure, tasks, chosen)
    figures = ["µs a gradient", "log-lik ESS/s", "quantile ESS/s", "pinball"]
    groups = found.groupby(["data", "sampler"], sort=False)[figures]
    common.show("Median over seeds, with the range", groups.agg(spread))
    rates = found.set_index(["sampler", "data", "seed"])[figures[1:3]]
    if peers := [name for name in ("NumPyro", "nutpie") if name in chosen.only]:
        lead = rates.loc["fused"] / rates.loc[peers].groupby(["data", "seed"]).max()
        common.show("Fused over the best peer of each seed", lead.groupby("data").agg(spread))
