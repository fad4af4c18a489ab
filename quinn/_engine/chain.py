"""One chain: its start, its warm-up and its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from quinn._engine import runs
from quinn._engine.prior import T
from quinn._engine.problem import Problem
from quinn._engine.schedule import Schedule
from quinn._engine.workspace import Workspace
from quinn._math.arrays import Array

_HELD = 1000.0  # a prior shape that pins every scale
_EARLY_FLOOR = 0.2


@dataclass(frozen=True)
class Chain:
    """All that a chain needs in order to go on, on any machine."""

    position: Array
    inverse_metric: Array
    step: float
    gradients: int = 0  # computed so far

    def after(self, run: runs.Run) -> Chain:
        # Each iteration costs two gradients more than its steps: its start, and log_lik.
        spent = int(run.statistics["n_steps"].sum()) + 2 * len(run.positions)
        return Chain(run.positions[-1].copy(), self.inverse_metric, run.step, self.gradients + spent)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 2**31 - 1))


def _start(space: Workspace, schedule: Schedule, rng: np.random.Generator) -> Array:
    """Optimise from random hidden units, with the scales pinned and s(x) kept wide."""
    problem = space.problem
    network, prior = problem.network, problem.prior
    z = rng.standard_normal(network.size)
    first, *_, last, skip = network.split(z)
    first[1:] *= 0.5 if network.adaptive else 1
    last *= 0.01
    skip *= 0.01
    # The paper's prior scale of 30 would saturate every unit.
    log_t = np.log(np.minimum(1, 3 / prior.size))
    changes = {
        "unit": prior.multipliers(log_t),
        "k": np.full(len(log_t), _HELD),
        "scale_floor": max(network.scale_floor, T.get("early", _EARLY_FLOOR)),
    }
    position = np.append(z, np.zeros(len(log_t)))
    position = runs.optimise(space, position, schedule.optimiser_steps, changes, _seed(rng))
    position[network.size :] += log_t
    return position


def _floors(problem: Problem, count: int) -> Array:
    """The smallest s(x) sets the step size, so its floor comes down window by window."""
    floor = problem.network.scale_floor
    if not problem.network.adaptive or not T.get("anneal", 0):
        return np.full(count, floor)
    return np.append(np.geomspace(max(_EARLY_FLOOR, floor), floor, count)[1:], floor)


def retuned(step: float, run: runs.Run, target: float) -> float:
    """Correct a step size, given that acceptance is about 2 Phi(-c step^2)."""
    rate = float(np.clip(run.statistics["acceptance_rate"].mean(), 0.02, 0.995))
    return step * float(np.clip((ndtri(target / 2) / ndtri(rate / 2)) ** 0.35, 0.4, 1.3))


def warm_up(space: Workspace, schedule: Schedule, rng: np.random.Generator) -> Chain:
    """Estimate the metric from gradients, in growing windows, then settle the step size.

    Stan's own metric is the draws' variance, which a short run of a network
    underestimates badly. The gradients' variance shows the stiff directions at once.
    """
    position = _start(space, schedule, rng)
    chain = Chain(position, np.ones(len(position)), 0.01, schedule.optimiser_steps)
    target, c = schedule.target_accept, T.get("c", 30)
    *windows, settling = schedule.windows
    for (iterations, depth), floor in zip(windows, _floors(space.problem, len(windows)), strict=True):
        run = runs.nuts(
            space, chain.position, iterations=iterations, depth=depth, seed=_seed(rng),
            inverse_metric=chain.inverse_metric, step=chain.step, adapt_to=target,
            changes={"scale_floor": floor}, keep_gradients=True,
        )  # fmt: skip
        assert run.gradients is not None
        curvature = np.mean(run.gradients[iterations // 4 :] ** 2, axis=0)
        inverse_metric = c / (c + curvature)
        # The step follows the stiffness that is left under each metric.
        before, after = (np.sum((m * curvature) ** 2) for m in (chain.inverse_metric, inverse_metric))
        step = run.step * float((before / after) ** 0.25) ** T.get("follow", 0.5)
        chain = replace(chain.after(run), inverse_metric=inverse_metric, step=step)
    iterations, depth = settling
    run = runs.nuts(
        space, chain.position, iterations=iterations, depth=depth, seed=_seed(rng),
        inverse_metric=chain.inverse_metric, step=chain.step,
        adapt_to=None if len(windows) > 1 else target,
    )  # fmt: skip
    return replace(chain.after(run), step=retuned(run.step, run, target))


def draw(
    space: Workspace, schedule: Schedule, chain: Chain, count: int, rng: np.random.Generator
) -> tuple[Chain, runs.Run]:
    """Go on from where the chain stopped."""
    run = runs.nuts(
        space, chain.position, iterations=count, depth=schedule.depth, seed=_seed(rng),
        inverse_metric=chain.inverse_metric, step=chain.step,
    )  # fmt: skip
    return replace(chain.after(run), step=retuned(chain.step, run, schedule.target_accept)), run
