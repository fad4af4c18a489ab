"""Optimises a large table, whose posterior is too far from a random start to glide to.

Far from the best fit, a few hundred rows point downhill nearly as well as all of them. So a table
with much to learn goes by Adam on batches, if its rows can be parted, and any other by L-BFGS.

Such a chain is too short to travel far from where Adam leaves it, and all would be left near the
fit to the same noise. So each takes its batches from a bootstrap sample of its own, which scatters
their starts about as widely as the posterior is.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from quinn._engine.sampling import kernel
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

BATCH_ROWS = 512
_RATE, _MOMENTUM, _MEMORY = 0.06, 0.9, 0.99  # Adam's rate, in prior SDs, and its moments' memories
_CLIP = 2.0  # times the usual length: one row beyond a light tail can have any gradient at all


def descend(
    space: Workspace, position: Array, steps: int, held: int, rng: np.random.Generator
) -> Array:
    """Move z uphill for so many batches, at a rate that falls to zero. The scales stay.

    So does the shape, for the first `held` batches.
    """
    problem = space.problem
    z, log_t = np.split(position.copy(), [len(problem.prior.unit)])
    multipliers = problem.prior.multipliers(log_t)
    mean, square, usual = np.zeros(len(z)), np.zeros(len(z)), np.inf
    with kernel.opened(space, Balance.none(problem.network.n_inputs)) as batches:
        batches.use_batches(BATCH_ROWS, int(rng.integers(2**31)))
        for step in range(steps):
            space.advance(BATCH_ROWS / len(problem.rows))
            gradient = batches.density(z, multipliers)[1]
            if step < held:
                gradient[problem.shape_places] = 0
            if not 0 < (length := np.sqrt(gradient @ gradient)) < np.inf:
                continue
            kept = min(length, _CLIP * usual)
            usual = kept if usual == np.inf else usual + (1 - _MOMENTUM) * (kept - usual)
            gradient *= kept / length
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (gradient * gradient - square)
            # The rate rises while the moments are learned, and falls over the second half.
            rate = _RATE * min(step * (1 - _MEMORY), 1) * min(2 * (1 - step / steps), 1)
            z += rate * mean / np.sqrt(square + 1e-30)
    return np.append(z, log_t)


def optimise(space: Workspace, position: Array, steps: int, held: int) -> tuple[Array, int]:
    """Do the same on all the rows. It may stop early, so also return the gradients computed."""
    problem, spent = space.problem, 0
    z, log_t = np.split(position, [len(problem.prior.unit)])
    multipliers = problem.prior.multipliers(log_t)
    with kernel.opened(space, Balance.none(problem.network.n_inputs)) as inside:

        def loss(z: Array, fixed: Array) -> tuple[float, Array]:
            space.advance(1)
            value, gradient = inside.density(z, multipliers)
            gradient[fixed] = 0
            return -value, -gradient

        shape = problem.shape_places
        for count, fixed in ((held, shape), (steps - held, shape[:0])):
            found = minimize(loss, z, (fixed,), "L-BFGS-B", jac=True, options={"maxfun": count})
            z, spent = found.x if np.isfinite(found.fun) else z, spent + found.nfev
    return np.append(z, log_t), spent
