"""One chain: its start, its warm-up and its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from quinn._engine import runs
from quinn._engine.balance import Balance
from quinn._engine.problem import Problem
from quinn._engine.schedule import Schedule
from quinn._engine.workspace import Workspace
from quinn._math.arrays import Array
from quinn._math.network import Network

_HELD = 1000.0  # a prior shape that pins every scale
_EARLY_FLOOR = 0.2
_SOFT = 4.0  # the curvature up to which a parameter keeps nearly unit mass
_POOLING = 0.7


@dataclass(frozen=True)
class Chain:
    """All that a chain needs in order to go on, on any machine."""

    position: Array
    balance: Balance
    inverse_metric: Array
    step: float
    gradients: int = 0  # computed so far

    def after(self, run: runs.Run) -> Chain:
        # Each iteration costs two gradients more than its steps: its start, and log_lik.
        spent = int(run.statistics["n_steps"].sum()) + 2 * len(run.positions)
        position = run.positions[-1].copy()
        return replace(self, position=position, step=run.step, gradients=self.gradients + spent)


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
    unit = prior.multipliers(log_t)
    if network.adaptive:
        # Every chain starts from the same kind of fit, a plain location and scale.
        network.split(unit)[-2][:, network.n_skips :] *= 1e-3
    changes = {"unit": unit, "k": np.full(len(log_t), _HELD), "scale_floor": _EARLY_FLOOR}
    position = np.append(z, np.zeros(len(log_t)))
    position = runs.optimise(space, position, schedule.optimiser_steps, changes, _seed(rng))
    position[network.size :] += log_t
    if network.adaptive:
        _revive_spread(space.problem, position)
    return position


def _revive_spread(problem: Problem, position: Array) -> None:
    """Restart log s from a constant, in place, if the optimiser drove it far below the floor.

    That happens when the noise is smaller than the early floor. Down there log s has
    almost no gradient, so s would follow the falling floor and stay much too narrow.
    """
    network = problem.network
    z, unit = position[: network.size], problem.prior.multipliers(position[network.size :])
    some = problem.x[:: max(len(problem.x) // 1000, 1)]
    log_s = network.outputs((z * unit)[None], some)[0, 1]
    if np.quantile(log_s, 0.25) < np.log(_EARLY_FLOOR / 10):
        *_, last, skip = network.split(z)
        last[:, 1] = skip[:, 1] = 0
        last[0, 1] = np.log(_EARLY_FLOOR / 4) / network.split(unit)[-2][0, 1]


def _floors(network: Network, count: int) -> Array:
    """The smallest s(x) sets the step size, so its floor comes down in the first windows."""
    floors = np.full(count, network.scale_floor)
    if network.adaptive and count > 2:
        floors[: count - 2] = np.geomspace(_EARLY_FLOOR, network.scale_floor, count - 1)[1:]
    return floors


def _retuned(step: float, run: runs.Run, target: float) -> float:
    """Correct a step size, given that acceptance is about 2 Phi(-c step^2)."""
    rate = float(np.clip(run.statistics["acceptance_rate"].mean(), 0.02, 0.995))
    return step * float(np.clip((ndtri(target / 2) / ndtri(rate / 2)) ** 0.35, 0.4, 1.3))


def _with_metric(chain: Chain, network: Network, gradients: Array) -> Chain:
    """Slow down the stiff parameters. Hidden units trade roles, so each borrows from its layer."""
    own = np.mean(gradients**2, axis=0)
    pooled = own.copy()
    *layers, _ = network.split(pooled[: network.size])
    for layer in layers[:-1]:
        layer[:] = layer.mean(axis=1, keepdims=True)
    for layer in layers[1:]:
        layer[1:] = layer[1:].mean(axis=0)
    curvature = own + _POOLING * (pooled - own)
    inverse_metric = _SOFT / (_SOFT + curvature)
    # The step follows the stiffness that is left under each metric.
    before, after = (np.sum((m * curvature) ** 2) for m in (chain.inverse_metric, inverse_metric))
    step = chain.step * float(before / after) ** 0.125
    return replace(chain, inverse_metric=inverse_metric, step=step)


def warm_up(space: Workspace, schedule: Schedule, rng: np.random.Generator) -> Chain:
    """Estimate the metric and the balance, window by window, then settle the step size.

    Stan's own metric is the draws' variance, which a short run of a network
    underestimates badly. The gradients' variance shows the stiff directions at once.
    """
    network, position = space.problem.network, _start(space, schedule, rng)
    floors = _floors(network, len(schedule.windows))
    balance = Balance.learn(space.problem, position[None], floors[0], rng)
    chain = Chain(position, balance, np.ones(len(position)), 0.01, schedule.optimiser_steps)
    for place, (iterations, depth) in enumerate(schedule.windows):
        settling = place == len(schedule.windows) - 1
        run = runs.nuts(
            space, chain.position, iterations=iterations, depth=depth, seed=_seed(rng),
            inverse_metric=chain.inverse_metric, step=chain.step, adapt_to=schedule.target_accept,
            balance=chain.balance, changes={"scale_floor": floors[place]},
            keep_gradients=not settling,
        )  # fmt: skip
        chain = chain.after(run)
        if run.gradients is not None:
            chain = _with_metric(chain, network, run.gradients[iterations // 4 :])
            recent = run.positions[iterations // 3 :]
            balance = Balance.learn(space.problem, recent, floors[place + 1], rng)
            chain = replace(chain, balance=balance)
    return chain


def draw(
    space: Workspace, schedule: Schedule, chain: Chain, count: int, rng: np.random.Generator
) -> tuple[Chain, runs.Run]:
    """Go on from where the chain stopped."""
    run = runs.nuts(
        space, chain.position, iterations=count, depth=schedule.depth, seed=_seed(rng),
        inverse_metric=chain.inverse_metric, step=chain.step, balance=chain.balance,
    )  # fmt: skip
    return replace(chain.after(run), step=_retuned(chain.step, run, schedule.target_accept)), run
