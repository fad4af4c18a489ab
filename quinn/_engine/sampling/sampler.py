"""Runs the chains side by side, round after round, until they are good enough."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from quinn._engine.problem import Problem
from quinn._engine.sampling import progress as bars
from quinn._engine.sampling.chain import Chain, draw, warm_up
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._math.arrays import Array

# A round adds this share of the draws so far: less is not worth starting, more may overshoot.
_GROWTH = (0.25, 0.6)


@dataclass(frozen=True)
class Posterior:
    """The draws. Every array starts with the axes (chain, draw)."""

    weights: Array
    scales: Array
    statistics: dict[str, Array]
    gradients: int  # over all chains, warm-up included
    fallback: str | None  # why the kernel was not used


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
    threads: int
    seed: tuple[int, int, int]
    chain: Chain | None
    count: int

    def __call__(self) -> tuple[Chain, Posterior]:
        prior, rng = self.problem.prior, np.random.default_rng(self.seed)
        with workspace(self.problem, self.engine, self.threads) as space:
            chain = self.chain or warm_up(space, self.schedule, rng)
            chain, run = draw(space, self.schedule, chain, self.count, rng)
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
    shortfall: Callable[[Array], float],
) -> Posterior:
    """EffectRows the posterior.

    `shortfall` takes the total log-likelihood, of shape (chain, draw), and returns how
    many times as many draws it seems to need: at most one if it has enough.
    """
    jobs, cores = joblib.effective_n_jobs(n_jobs), joblib.cpu_count()
    threads = max(min(jobs, cores) // chains, 1)
    task = _Task(problem, schedule, engine, threads, (seed, 0, 0), None, schedule.first_draws)
    states: list[Chain | None] = [None] * chains
    rounds: list[list[Posterior]] = []
    drawn = 0
    with workspace(problem, engine, threads, owner=True) as space:
        if min(jobs, chains) == 1 or _runs_here():
            # Building comes first so that its messages and its minute stay out of the bar.
            space.prepare()
        space.meter.seconds_each = problem.rough_seconds(space.fused)
        shown = bars.bar("Sampling", chains * schedule.gradients(task.count), progress)
        floor = 0
        parallel = joblib.Parallel(min(jobs, chains), prefer="threads", batch_size=1)
        with bars.following(shown, lambda: max(space.meter.read(), floor)), parallel:
            while task.count > 0:
                tasks = [
                    joblib.delayed(replace(task, seed=(seed, c, len(rounds)), chain=state))()
                    for c, state in enumerate(states)
                ]
                results = parallel(tasks) if min(jobs, chains) > 1 else _in_turn(tasks)
                states = [state for state, _ in results]
                rounds.append([part for _, part in results])
                drawn += task.count
                factor = shortfall(_join(rounds, lambda part: part.statistics["total_log_lik"]))
                more = 0 if factor <= 1 else round(drawn * np.clip(factor - 1, *_GROWTH))
                left = schedule.most_draws - drawn
                task = replace(
                    task, count=left if more and left < (1 + _GROWTH[0]) * more else more
                )
                floor, shown.total = shown.total, chains * schedule.gradients(drawn + task.count)
    last = rounds[-1]
    return Posterior(
        _join(rounds, lambda part: part.weights),
        _join(rounds, lambda part: part.scales),
        {key: _join(rounds, lambda part, k=key: part.statistics[k]) for key in last[0].statistics},
        sum(part.gradients for part in last),
        next(filter(None, (part.fallback for part in last)), None),
    )


def _in_turn(tasks: list[Any]) -> list[Any]:
    """Run joblib's tasks one by one, waking often enough to notice Ctrl-C.

    CmdStanPy waits without a timeout, and once Polars is loaded a signal does not end that wait.
    """
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(lambda: [task() for task, _, _ in tasks])
        while not future.done():
            wait([future], timeout=0.1)
        return future.result()
    finally:
        pool.shutdown(wait=False)


def _runs_here() -> bool:
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    return bool(getattr(backend, "supports_sharedmem", False))


def _join(rounds: list[list[Posterior]], read: Callable[..., Array]) -> Array:
    return np.concatenate([[read(part) for part in parts] for parts in rounds], axis=1)
