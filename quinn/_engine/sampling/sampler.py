"""Runs the chains side by side, round after round, until they are good enough."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np

from quinn._engine import cores
from quinn._engine.problem import Problem
from quinn._engine.sampling import progress as bars
from quinn._engine.sampling.chain import Chain, cost, draw, warm_again, warm_up
from quinn._engine.sampling.rounds import Ending, Judge, Round, next_round
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._math.arrays import Array


@dataclass(frozen=True)
class Posterior:
    """The draws. Every array starts with the axes (chain, draw)."""

    weights: Array
    scales: Array
    statistics: dict[str, Array]
    gradients: int  # over all chains, warm-up included
    fallback: str | None  # why the kernel was not used
    ending: Ending = "fixed"


@dataclass(frozen=True, eq=False)
class _Task:
    """One round of one chain.

    It is a single object because joblib's Dask backend parks large arguments on
    one worker, and would lose them for every task if that worker died. That backend
    also hashes it, so it compares by identity.
    """

    problem: Problem
    schedule: Schedule
    engine: str
    jobs: int
    chains: int
    seed: tuple[int, int, int]
    chain: Chain | None
    plan: Round

    def __call__(self) -> tuple[Chain, Posterior]:
        prior, rng = self.problem.prior, np.random.default_rng(self.seed)
        with workspace(self.problem, self.engine, _threads(self.jobs, self.chains)) as space:
            chain = self.chain or warm_up(space, self.schedule, rng)
            if self.plan.retuned and self.chain:
                chain = warm_again(space, self.schedule, chain, rng)
            chain, run = draw(space, self.schedule, chain, self.plan.count, rng)
        weights = prior.weights(run.positions).astype(np.float32)
        scales = prior.size * np.exp(run.positions[:, len(prior.unit) :])
        return chain, Posterior(weights, scales, run.statistics, chain.gradients, space.fallback)


def sample(
    problem: Problem,
    schedule: Schedule,
    *,
    chains: int,
    engine: str,
    n_jobs: int | None,
    seed: int,
    progress: bool | str,
    judge: Judge,
) -> Posterior:
    """Sample the posterior."""
    jobs = cores.jobs(n_jobs)
    plan: Round | Ending = Round(schedule.first_draws)
    states: list[Chain | None] = [None] * chains
    rounds: list[list[Posterior]] = []
    number = spent = lost = 0
    with workspace(problem, engine, _threads(jobs, chains), owner=True) as space:
        if min(jobs, chains) == 1 or cores.tasks_run_here():
            # Building comes first so that its messages and its minute stay out of the bar.
            space.prepare()
        space.meter.seconds_each = problem.rough_seconds(space.fused)
        shown = bars.bar("Sampling", chains * schedule.gradients(schedule.first_draws), progress)
        floor = 0
        parallel = joblib.Parallel(min(jobs, chains), prefer="threads", batch_size=1)
        with bars.following(shown, lambda: max(space.meter.read(), floor)), parallel:
            while isinstance(plan, Round):
                if plan.restarted is not None:
                    lost, states[plan.restarted] = lost + rounds[-1][plan.restarted].gradients, None
                if rounds:
                    floor, shown.total = shown.total, shown.total + chains * _most(schedule, plan)
                each = partial(_Task, problem, schedule, engine, jobs, chains, plan=plan)
                tasks = [
                    joblib.delayed(each((seed, c, number), state))()
                    for c, state in enumerate(states)
                ]
                results = parallel(tasks) if min(jobs, chains) > 1 else _in_turn(tasks)
                states, last = [state for state, _ in results], [part for _, part in results]
                rounds = [last] if plan.afresh else [*rounds, last]
                number, spent = number + 1, lost + sum(part.gradients for part in last)
                plan = next_round(
                    schedule, judge, _statistics(rounds),
                    partial(_join, rounds, lambda part: part.weights), spent / chains,
                    float(np.mean([cost(part.statistics) for part in last])),
                )  # fmt: skip
    return Posterior(
        _join(rounds, lambda part: part.weights),
        _join(rounds, lambda part: part.scales),
        _statistics(rounds),
        spent,
        next(filter(None, (part.fallback for part in last)), None),
        plan,
    )


def _threads(jobs: int, chains: int) -> int:
    """Return a chain's share of the cores of the machine that asks, which may get every chain."""
    return max(min(jobs, int(joblib.cpu_count())) // chains, 1)


def _most(schedule: Schedule, plan: Round) -> int:
    """Return what a later round costs a chain if every tree is full."""
    windows = [*schedule.windows[-2:] * plan.retuned, (plan.count, schedule.depth)]
    return sum(iterations << depth for iterations, depth in windows)


def _in_turn(tasks: list[Any]) -> list[Any]:
    """Run joblib's tasks one by one, waking often enough to notice Ctrl-C.

    A run is awaited with no timeout, and once Polars is loaded a signal does not end that wait.
    """
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(lambda: [task() for task, _, _ in tasks])
        while not future.done():
            wait([future], timeout=0.1)
        return future.result()
    finally:
        pool.shutdown(wait=False)


def _join(rounds: list[list[Posterior]], read: Callable[..., Array]) -> Array:
    return np.concatenate([[read(part) for part in parts] for parts in rounds], axis=1)


def _statistics(rounds: list[list[Posterior]]) -> dict[str, Array]:
    keys = rounds[0][0].statistics
    return {key: _join(rounds, lambda part, k=key: part.statistics[k]) for key in keys}
