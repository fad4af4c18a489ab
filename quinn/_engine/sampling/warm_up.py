"""Brings a chain from random weights to the posterior, and tunes NUTS for it.

No draw of a warm-up is kept, so it need not be exact. It *glides*, by the dynamics of
``glide.hpp``, in many short legs. After each, the metric is updated and every scale is drawn
again given its weights, since a gradient moves a scale only as fast as all its weights can move.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isqrt

import numpy as np
from scipy.special import ndtri

from quinn._engine.problem import Problem
from quinn._engine.sampling import kernel, runs
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.chain import Chain
from quinn._engine.sampling.descent import BATCH_ROWS, descend, optimise
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array
from quinn._math.rows import OPEN_END

_OUTPUT_WEIGHTS = 0.01  # of their prior SD, so that the outputs start at almost nothing
# The same for an odd level's and a dependence's. Their wide priors reach to rows with almost no
# noise of their own, and a chain that starts on such a cliff does not get down in time.
_WIDE_WEIGHTS = 0.2
_LARGEST_SCALE = 3.0  # the paper's prior scale of 30 would saturate every unit
# The tails start so heavy that no row lies beyond this value of delta asinh(r / 2), even with s at
# its floor. One far row would otherwise decide every gradient.
_FARTHEST_ANGLE = 3.0
_FIRST_STEP = 0.01  # on the short side, since every step of the glide corrects it
_WINDOWS = 5  # the balance is learned again for each. G gradients make about sqrt(G) legs in all
_MEMORY = 0.75  # how much of its velocity and its metric a leg takes from the last
# The step is tuned to a squared error in the energy. That starts at _ROUGH times the number of
# parameters, and falls geometrically to _FINE, where it stays for the last window.
# Rough steps cross between networks, and fine ones settle in the posterior.
_ROUGH, _FINE = 0.01, 0.15
_TO_NUTS = (
    1.5  # NUTS's step over the last window's, at an acceptance of 2 Phi(-1); half that at 0.8
)
_SOFT = 4.0  # the curvature up to which a parameter keeps nearly unit mass
_POOLING = 0.7  # how far a weight's curvature is moved toward its layer's
_WAKE = 0.5  # the least curvature of a scale, as a share of the scales' mean


def start(space: Workspace, schedule: Schedule, rng: np.random.Generator) -> Chain:
    """Return a chain with random hidden units, which a large table first optimises."""
    problem = space.problem
    position = _random_position(problem, rng)
    spent, batches, steps = 0, schedule.batches, schedule.optimiser_steps
    if space.fused and batches:
        position = descend(space, position, batches, batches // _WINDOWS, rng)
        spent = batches * BATCH_ROWS // len(problem.rows)
    elif space.fused and steps:
        position, spent = optimise(space, position, steps, steps // _WINDOWS)
    plain = Balance.none(problem.network.n_inputs)
    return Chain(position, plain, np.ones(len(position)), _FIRST_STEP, spent)


def _random_position(problem: Problem, rng: np.random.Generator) -> Array:
    network, prior = problem.network, problem.prior
    z = rng.standard_normal(len(prior.unit))
    for outputs in network.split(z[: network.size])[-2:]:
        outputs *= _OUTPUT_WEIGHTS
    z[network.n_dense :][prior.group[network.n_dense :] == len(prior.firmness)] *= _WIDE_WEIGHTS
    if n_tails := network.base.n_tails:
        ends = np.array([-problem.rows.upper, problem.rows.lower])
        farthest = ends.max(axis=1, initial=1, where=ends < OPEN_END) / network.spread_floor
        log_delta = np.log(_FARTHEST_ANGLE / np.arcsinh(farthest / 2))
        biases = prior.logits.places[0, -n_tails:]
        # Under a very tight prior that would be too far to come back from.
        z[biases] = (log_delta - prior.logits.mean[-n_tails:]) / np.maximum(prior.unit[biases], 1)
    return np.append(z, np.log(np.minimum(1, _LARGEST_SCALE / prior.size)))


def warm_up(
    space: Workspace, schedule: Schedule, chain: Chain, gradients: int, rng: np.random.Generator
) -> Chain:
    """Spend about so many gradients on moving a chain and tuning it."""
    return (_glide if space.fused else _by_nuts)(space, schedule, chain, gradients, rng)


def hops(
    space: Workspace, schedule: Schedule, chain: Chain, gradients: int, count: int,
    rng: np.random.Generator,
) -> Iterator[Chain]:  # fmt: skip
    """Carry a chain to so many other parts of the posterior, much sooner than NUTS would.

    Only the first hop learns a balance, so one run of Stan can start from all of them.
    """
    for i in range(count):
        yield (chain := _glide(space, schedule, chain, gradients, rng, _WINDOWS - (not i)))


def _glide(
    space: Workspace, schedule: Schedule, chain: Chain, gradients: int, rng: np.random.Generator,
    kept: int = 1,
) -> Chain:  # fmt: skip
    """The chain's balance is `kept` for so many windows."""
    problem, position, balance, step = space.problem, chain.position, chain.balance, chain.step
    sampled = balance.to_sampled(problem, position[None])[0]
    legs, size = max(isqrt(gradients) // _WINDOWS, 1), len(position)
    steps = max(gradients // (_WINDOWS * legs) - 1, 1)  # a leg's start costs one more gradient
    falling = np.geomspace(_ROUGH * size, _FINE, (_WINDOWS - 1) * legs)
    errors = np.append(falling, np.full(legs, _FINE)).reshape(_WINDOWS, legs)
    tuned = np.empty(errors.shape)
    seen, velocity = np.empty((legs, size)), np.zeros(size)
    with kernel.opened(space, balance) as inside:
        squares = inside.squares(sampled)
        for (window, leg), error in np.ndenumerate(errors):
            if window >= kept and not leg:
                balance = Balance.learn(problem, seen, rng)
                inside.use_balance(balance)
                sampled = balance.to_sampled(problem, position[None])[0]
            metric = _inverse_metric(problem, squares)
            if not window and not chain.gradients:
                metric = _far_metric(problem, metric)
            velocity = _MEMORY * velocity + rng.normal(0, np.sqrt((1 - _MEMORY**2) / size), size)
            velocity /= np.linalg.norm(velocity)
            step, found = inside.glide(sampled, velocity, np.sqrt(metric), steps, step, error)
            space.advance(steps + 1)
            # A geometric mean soon forgets the huge gradients of a bad position.
            squares = (1 + squares) ** _MEMORY * (1 + found) ** (1 - _MEMORY) - 1
            tuned[window, leg], seen[leg] = step, inside.to_plain(sampled)
            position = problem.prior.redrawn_scales(seen[leg], rng)
            sampled = balance.rescaled(problem, sampled, seen[leg], position)
    # Acceptance is about 2 Phi(-c step^2).
    step = _TO_NUTS * np.exp(np.log(tuned[-1]).mean()) * np.sqrt(-ndtri(schedule.target_accept / 2))
    return replace(
        chain, position=seen[-1], balance=balance, inverse_metric=metric, step=float(step),
        gradients=chain.gradients + errors.size * (steps + 1),
    )  # fmt: skip


def _by_nuts(
    space: Workspace, schedule: Schedule, chain: Chain, gradients: int, rng: np.random.Generator
) -> Chain:
    """Without the kernel only Stan has the gradient, so each window is one leg of NUTS."""
    problem, total = space.problem, max(gradients >> schedule.depth, runs.FEWEST_TO_TUNE)
    windows = max(min(isqrt(total) - 1, total // runs.FEWEST_TO_TUNE, _WINDOWS), 1)
    for left in reversed(range(windows)):
        metric = chain.inverse_metric
        if left and not chain.gradients:
            metric = np.maximum(_far_metric(problem, metric), 1e-12)  # Stan divides by it
        run = runs.nuts(
            space, chain.position, iterations=total // windows, depth=schedule.depth,
            seed=runs.seed_from(rng), inverse_metric=metric, step=chain.step,
            adapt_to=schedule.target_accept, balance=chain.balance, keep_gradients=left > 0,
        )  # fmt: skip
        chain, late = chain.after(run), slice(len(run.positions) // 2, None)
        if run.gradients is not None:
            chain = replace(
                chain,
                position=problem.prior.redrawn_scales(chain.position, rng),
                balance=Balance.learn(problem, run.positions[late], rng),
                inverse_metric=_inverse_metric(problem, np.mean(run.gradients[late] ** 2, axis=0)),
            )
    return chain


def _far_metric(problem: Problem, metric: Array) -> Array:
    """Return the metric for a random start, where a large gradient is more slope than curvature.

    It holds the shape, which would narrow the density in place of s and never hand that job back.
    """
    result = np.sqrt(metric)
    if problem.network.adaptive:
        result[problem.shape_places] = 0
    return result


def _inverse_metric(problem: Problem, squares: Array) -> Array:
    """Slow down the stiff parameters. Hidden units trade roles, so each borrows from its layer.

    Stan's own metric is the draws' variance, which a short run of a network underestimates
    badly. The squared gradients show the stiff directions at once.
    """
    network, pooled = problem.network, squares.copy()
    *layers, _ = network.split(pooled[: network.size])
    for layer in layers[:-1]:
        layer[:] = layer.mean(axis=1, keepdims=True)
    for layer in layers[1:]:
        layer[1:] = layer[1:].mean(axis=0)
    curvature = squares + _POOLING * (pooled - squares)
    if network.adaptive:
        # A scale that the sparse prior switched off feels no gradient, but is stiff once it wakes.
        scales = curvature[len(problem.prior.unit) :]
        np.maximum(scales, _WAKE * scales.mean(), out=scales)
    return _SOFT / (_SOFT + curvature)
