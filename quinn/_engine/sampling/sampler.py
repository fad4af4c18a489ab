"""Runs the chains side by side, round after round, until they are good enough."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import joblib
import numpy as np

from quinn._engine import cores
from quinn._engine.problem import Problem
from quinn._engine.sampling import progress as bars
from quinn._engine.sampling.chain import Chain, cost, draw
from quinn._engine.sampling.rounds import Ending, Judge, Round, next_round
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.warm_up import start, warm_up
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
    warmup: int
    draws: int

    def __call__(self) -> tuple[Chain, Posterior]:
        prior, rng = self.problem.prior, np.random.default_rng(self.seed)
        with workspace(self.problem, self.engine, _threads(self.jobs, self.chains)) as space:
            chain = self.chain or start(space, self.schedule, rng)
            if self.warmup:
                chain = warm_up(space, self.schedule, chain, self.warmup, rng)
            chain, run = draw(space, self.schedule, chain, self.draws, rng)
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
    plan: Round | Ending = Round(chains, schedule.warmup, schedule.first_draws)
    done = Round(0, 0, 0)
    states: dict[int, Chain] = {}
    kept: dict[int, list[Posterior]] = {}
    with workspace(problem, engine, _threads(jobs, chains), owner=True) as space:
        if min(jobs, chains) == 1 or cores.tasks_run_here():
            # Building comes first so that its messages and its minute stay out of the bar.
            space.prepare()
        space.meter.seconds_each = problem.rough_seconds(space.fused)
        shown = bars.bar("Sampling", 1, progress)
        number = floor = 0
        parallel = cores.parallel(min(jobs, chains))
        with bars.following(shown, lambda: max(space.meter.read(), floor)), parallel:
            while isinstance(plan, Round):
                work = _work(done, plan)
                most = sum(warmup + (draws << schedule.depth) for warmup, draws in work.values())
                floor, shown.total = shown.total, shown.total + most
                each = partial(_Task, problem, schedule, engine, jobs, chains)
                tasks = [
                    joblib.delayed(each((seed, c, number), states.get(c), *own))()
                    for c, own in work.items()
                ]
                results = list(parallel(tasks)) if min(jobs, chains) > 1 else _in_turn(tasks)
                for c, (state, part) in zip(work, results, strict=True):
                    states[c] = state
                    kept[c] = [part] if plan.afresh else [*kept.get(c, []), part]
                found, done, number = _joined(list(kept.values())), plan, number + 1
                lately = float(np.mean([cost(part.statistics) for _, part in results]))
                earlier = np.mean([state.earlier for state in states.values()])
                rise = float(found.statistics["total_log_lik"].mean() - earlier)
                needs = judge(found.statistics, found.weights, rise)
                plan = next_round(schedule, done, needs, found.gradients, lately, chains)
    return replace(found, ending=plan)


def _work(done: Round, plan: Round) -> dict[int, tuple[int, int]]:
    """Return the gradients of warm-up and the draws that each chain lacks, if it lacks any."""
    old = plan.warmup - done.warmup, plan.draws - (0 if plan.afresh else done.draws)
    lacking = [old] * done.chains + [(plan.warmup, plan.draws)] * (plan.chains - done.chains)
    return {c: own for c, own in enumerate(lacking) if any(own)}


def _threads(jobs: int, chains: int) -> int:
    """Return a chain's share of the cores of the machine that asks, which may get every chain."""
    return max(min(jobs, int(joblib.cpu_count())) // chains, 1)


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


def _joined(chains: list[list[Posterior]]) -> Posterior:
    """Join each chain's rounds, and stack the chains."""

    def join(read: Callable[..., Array]) -> Array:
        return np.array([np.concatenate([read(part) for part in parts]) for parts in chains])

    last = [parts[-1] for parts in chains]
    return Posterior(
        join(lambda part: part.weights),
        join(lambda part: part.scales),
        {key: join(lambda part, k=key: part.statistics[k]) for key in last[0].statistics},
        sum(part.gradients for part in last),
        next(filter(None, (part.fallback for part in last)), None),
    )
