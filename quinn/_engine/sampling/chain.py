"""One chain: its warm-up and its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from quinn._engine.sampling import runs
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.rounds import DIVERGENCE_LIMIT
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.start import EARLY_FLOOR, HeldShape, start, uses_batches
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array
from quinn._math.network import Network

_SOFT = 4.0  # the curvature up to which a parameter keeps nearly unit mass
_POOLING = 0.7  # how far a weight's curvature is moved toward its layer's
_WAKE = 0.5  # the least curvature of a scale, as a share of the scales' mean
_AFTER_DIVERGING = 0.7
_FIRST_STEP = 0.01  # small enough for any start; Stan's tuning soon raises it
# Acceptance is about 2 Phi(-c step^2), which gives a power of 1/2. A short run's rate is noisy,
# so the correction is damped and limited.
_RETUNING_POWER, _RETUNING_RANGE, _TRUSTED_RATES = 0.35, (0.4, 1.3), (0.02, 0.995)
# The start of a window still reflects the one before, so these fractions of it are skipped.
_SKIPPED_FOR_METRIC, _SKIPPED_FOR_BALANCE = 1 / 4, 1 / 3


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


def _floors(network: Network, count: int) -> Array:
    """Return the floor on s in each window. It falls by stages, as the least s sets the step."""
    floors = np.full(count, network.spread_floor)
    if network.adaptive and count > 2:
        floors[: count - 2] = np.geomspace(EARLY_FLOOR, network.spread_floor, count - 1)[1:]
    return floors


def _retuned(step: float, run: runs.Run, target: float) -> float:
    """Correct a step size toward the target rate of acceptance."""
    rate = float(np.clip(run.statistics["acceptance_rate"].mean(), *_TRUSTED_RATES))
    factor = (ndtri(target / 2) / ndtri(rate / 2)) ** _RETUNING_POWER
    return step * float(np.clip(factor, *_RETUNING_RANGE))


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
    if network.adaptive:
        # A scale that the sparse prior switched off feels no gradient, but is stiff once it wakes.
        scales = curvature[network.size :]
        np.maximum(scales, _WAKE * scales.mean(), out=scales)
    inverse_metric = _SOFT / (_SOFT + curvature)
    # The energy error grows as step^4 times this sum. The step makes up half of the change.
    before, after = (np.sum((m * curvature) ** 2) for m in (chain.inverse_metric, inverse_metric))
    step = chain.step * float(before / after) ** 0.125
    return replace(chain, inverse_metric=inverse_metric, step=step)


def warm_up(space: Workspace, schedule: Schedule, rng: np.random.Generator) -> Chain:
    """Estimate the metric and the balance, window by window, then settle the step size.

    Stan's own metric is the draws' variance, which a short run of a network
    underestimates badly. The gradients' variance shows the stiff directions at once.
    """
    problem, count = space.problem, len(schedule.windows)
    hold = HeldShape.of(problem)
    position, sharp = start(space, hold, schedule, rng)
    floors = _floors(problem.network, count)
    if uses_batches(space, schedule):
        floors[:] = floors[-1]  # the optimiser has already worked under it
    balance = Balance.learn(problem, position[None], floors[0], rng)
    chain = Chain(position, balance, np.ones(len(position)), _FIRST_STEP, schedule.optimiser_steps)
    for place, window in enumerate(schedule.windows):
        # While a falling floor drags s down, a free shape would narrow the density in its
        # place, and never hand that job back.
        held = hold if sharp and place < count - 2 else None
        # NUTS moves a scale only as fast as the data let all its weights move at once.
        if 0 < place < count - 1 and not held:
            chain = replace(chain, position=problem.prior.redrawn_scales(chain.position, rng))
        chain = _window(space, schedule, chain, window, floors[place : place + 2], rng, held)
    return chain


def warm_again(
    space: Workspace, schedule: Schedule, chain: Chain, rng: np.random.Generator
) -> Chain:
    """Repeat the last two windows, for a chain that has moved on since it was tuned."""
    problem, windows = space.problem, schedule.windows[-2:]
    floors = np.full(len(windows), problem.network.spread_floor)
    chain = replace(chain, position=problem.prior.redrawn_scales(chain.position, rng))
    for place, window in enumerate(windows):
        chain = _window(space, schedule, chain, window, floors[place:], rng)
    return replace(chain, step=min(chain.step, chain.longest_step))


def _window(
    space: Workspace,
    schedule: Schedule,
    chain: Chain,
    window: tuple[int, int],
    floors: Array,
    rng: np.random.Generator,
    hold: HeldShape | None = None,
) -> Chain:
    """Tune the step under the first floor. If there is a next one, learn a metric and a balance."""
    problem, (iterations, depth) = space.problem, window
    stage = (hold.stage if hold else problem).with_floor(floors[0])
    run = runs.nuts(
        space, chain.position, iterations=iterations, depth=depth, seed=runs.seed_from(rng),
        inverse_metric=chain.inverse_metric, step=chain.step, adapt_to=schedule.target_accept,
        balance=chain.balance, stage=stage, keep_gradients=len(floors) > 1,
    )  # fmt: skip
    if hold:
        run = replace(run, positions=hold.leave(run.positions))
    chain = chain.after(run)
    if run.gradients is None:
        return chain
    gradients = run.gradients[int(iterations * _SKIPPED_FOR_METRIC) :]
    recent = run.positions[int(iterations * _SKIPPED_FOR_BALANCE) :]
    balance = Balance.learn(problem, recent, floors[1], rng)
    return replace(_with_metric(chain, problem.network, gradients), balance=balance)


def draw(
    space: Workspace, schedule: Schedule, chain: Chain, count: int, rng: np.random.Generator
) -> tuple[Chain, runs.Run]:
    """Go on from where the chain stopped."""
    run = runs.nuts(
        space, chain.position, iterations=count, depth=schedule.depth, seed=runs.seed_from(rng),
        inverse_metric=chain.inverse_metric, step=chain.step, balance=chain.balance,
    )  # fmt: skip
    if run.statistics["diverging"].mean() > DIVERGENCE_LIMIT:
        chain = replace(chain, longest_step=_AFTER_DIVERGING * chain.step)
    step = min(_retuned(chain.step, run, schedule.target_accept), chain.longest_step)
    return replace(chain.after(run), step=step), run
