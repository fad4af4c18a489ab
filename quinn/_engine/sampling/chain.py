"""One chain's state, and its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from quinn._engine.sampling import runs
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.rounds import DIVERGENCE_LIMIT
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

_MOST_CHANGE = 1.4  # of the step after a round, whose rate of acceptance is noisy


@dataclass(frozen=True)
class Chain:
    """All that a chain needs in order to go on, on any machine."""

    position: Array
    balance: Balance
    inverse_metric: Array
    step: float
    gradients: int = 0  # computed so far
    longest_step: float = np.inf  # once a step has diverged, later ones stay below it

    def after(self, run: runs.Run) -> Chain:
        spent = int(cost(run.statistics).sum())
        position = run.positions[-1].copy()
        return replace(self, position=position, step=run.step, gradients=self.gradients + spent)


def cost(statistics: dict[str, Array]) -> Array:
    """Return each iteration's gradients: its steps, its start, and one for log_lik."""
    return statistics["n_steps"] + 2


def _retuned(step: float, run: runs.Run, target: float) -> float:
    """Correct a step size toward the target rate of acceptance, about 2 Phi(-c step^2)."""
    rate = min(float(run.statistics["acceptance_rate"].mean()), 1 - 1e-9)
    factor = np.sqrt(ndtri(target / 2) / ndtri(rate / 2))
    return step * float(np.clip(factor, 1 / _MOST_CHANGE, _MOST_CHANGE))


def draw(
    space: Workspace, schedule: Schedule, stops: list[Chain], count: int, rng: np.random.Generator
) -> tuple[Chain, runs.Run]:
    """Make so many draws from each of a chain's stops, which share the balance of the last."""
    chain, steps = stops[-1], np.minimum([stop.step for stop in stops], stops[-1].longest_step)
    step = float(steps[-1])
    # A process has one step, so each stop's own goes into its metric.
    metrics = np.array([stop.inverse_metric for stop in stops]) * (steps[:, None] / step) ** 2
    run = runs.nuts(
        space, np.array([stop.position for stop in stops]), iterations=count, depth=schedule.depth,
        seed=runs.seed_from(rng), inverse_metric=metrics, step=step, balance=chain.balance,
    )  # fmt: skip
    if run.statistics["diverging"].mean() > DIVERGENCE_LIMIT:
        chain = replace(chain, longest_step=step / _MOST_CHANGE)
    return replace(chain.after(run), step=_retuned(step, run, schedule.target_accept)), run
