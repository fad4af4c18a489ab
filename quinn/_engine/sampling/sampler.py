"""Runs the chains side by side, round after round, until they are good enough."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from functools import partial

import joblib
import numpy as np

from quinn._engine import cores
from quinn._engine.problem import Problem
from quinn._engine.sampling.chain import Chain, cost, draw
from quinn._engine.sampling.progress import bar
from quinn._engine.sampling.rounds import Ending, Judge, Round, next_round
from quinn._engine.sampling.runs import STATISTICS, Run
from quinn._engine.sampling.schedule import STAY, STAYS, Schedule
from quinn._engine.sampling.warm_up import hops, start, warm_up
from quinn._engine.sampling.workspace import Workspace, workspace
from quinn._math.arrays import Array, shortened


@dataclass(frozen=True)
class Posterior:
    """The draws. Every array starts with the axes (chain, draw)."""

    weights: Array
    scales: Array
    statistics: dict[str, Array]
    gradients: int  # over all chains, warm-up included
    fallback: str | None  # why the kernel was not used
    ending: Ending = "fixed"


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
    at_once, number = min(jobs, chains), 0
    here = at_once == 1 or cores.tasks_run_here()
    lend = partial(_with_threads, problem, engine, jobs, chains)
    with lend() as space, closing(space):
        if here:
            space.prepare()  # first, so that a build's messages and its minute stay out of the bar
        with bar("Sampling", 1, progress) as shown:
            space.report = lambda gradients: shown.update(min(gradients, shown.total - shown.n))
            while isinstance(plan, Round):
                work = _work(done, plan)
                apart = schedule.hop(plan.warmup)
                a_draw = 2**schedule.depth + apart // STAY
                most = [warmup + draws * a_draw for warmup, draws in work.values()]
                shown.reset(sum(most))
                tasks = [
                    partial(_go_on, lend, schedule, (seed, c, number), states.get(c), *own, apart)
                    for c, own in work.items()
                ]
                results = cores.side_by_side(tasks, at_once)
                for c, gradients, (state, part) in zip(work, most, results, strict=True):
                    states[c] = state
                    kept[c] = [part] if plan.afresh else [*kept.get(c, []), part]
                    space.report(0 if here else gradients)
                found, done, number = _joined(list(kept.values())), plan, number + 1
                lately = float(np.mean([cost(kept[c][-1].statistics) for c in work]))
                needs = judge(found.statistics, found.weights)
                plan = next_round(schedule, done, needs, found.gradients, lately, chains)
    return replace(found, ending=plan)


def _go_on(
    lend: Callable[[], AbstractContextManager[Workspace]], schedule: Schedule,
    seed: tuple[int, ...], chain: Chain | None, warmup: int, draws: int, apart: int,
) -> tuple[Chain, Posterior]:  # fmt: skip
    """Run one round of one chain, on any machine. Its stays are `apart` by so many gradients."""
    rng = np.random.default_rng(seed)
    with lend() as space:
        space.prepare()
        apart *= space.fused  # only the kernel can glide
        chain = chain or start(space, schedule, rng)
        if warmup:
            chain = warm_up(space, schedule, chain, warmup, rng)
        runs: list[Run] = []
        each = STAY if apart else draws
        for left in range(-(-draws // each), 0, -STAYS):
            stops = [chain] if (warmup and not runs) or not apart else []
            stops += hops(space, schedule, chain, apart, min(left, STAYS) - len(stops), rng)
            chain, run = draw(space, schedule, stops, each, rng)
            runs.append(run)
    prior, positions = space.problem.prior, np.concatenate([run.positions for run in runs])[:draws]
    statistics = {
        key: np.concatenate([run.statistics[key] for run in runs])[:draws] for key in STATISTICS
    }
    weights = shortened(prior.weights(positions))
    scales = prior.size * np.exp(positions[:, len(prior.unit) :])
    return chain, Posterior(weights, scales, statistics, chain.gradients, space.fallback)


def _work(done: Round, plan: Round) -> dict[int, tuple[int, int]]:
    """Return the gradients of warm-up and the draws that each chain lacks, if it lacks any."""
    old = plan.warmup - done.warmup, plan.draws - (0 if plan.afresh else done.draws)
    new = plan.warmup + plan.dropped, plan.draws
    lacking = [old] * done.chains + [new] * (plan.chains - done.chains)
    return {c: own for c, own in enumerate(lacking) if any(own)}


def _with_threads(
    problem: Problem, engine: str, jobs: int, chains: int
) -> AbstractContextManager[Workspace]:
    """A chain's threads are its share of the machine that asks, which may get every chain."""
    return workspace(problem, engine, max(min(jobs, int(joblib.cpu_count())) // chains, 1))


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
