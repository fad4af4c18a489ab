"""Where a chain starts: an optimised location and scale, with s(x) kept wide."""

from __future__ import annotations

import numpy as np

from quinn._engine.problem import Problem
from quinn._engine.sampling import runs
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

EARLY_FLOOR = 0.2
_HELD = 1000.0  # a prior shape that pins every scale


def with_flat_splines(problem: Problem, values: Array) -> Array:
    """Shrink the spline weights' entries, which holds the adaptive model's shape at its mean."""
    held = values.copy()
    held[..., problem.prior.logits.places] *= 1e-3
    return held


def start(space: Workspace, steps: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Optimise from random hidden units. Also say whether the early floor held s(x) up."""
    problem = space.problem
    network, prior = problem.network, problem.prior
    z = rng.standard_normal(network.size)
    first, *_, last, skip = network.split(z)
    first[1:] *= 0.5 if network.adaptive else 1
    last *= 0.01
    skip *= 0.01
    # The paper's prior scale of 30 would saturate every unit.
    log_t = np.log(np.minimum(1, 3 / prior.size))
    unit = with_flat_splines(problem, prior.multipliers(log_t))
    changes = {"unit": unit, "k": np.full(len(log_t), _HELD), "spread_floor": EARLY_FLOOR}
    position = np.append(z, np.zeros(len(log_t)))
    position = runs.optimise(space, position, steps, changes, runs.seed_from(rng))
    position[network.size :] += log_t
    return position, network.adaptive and _restart_spread(problem, position)


def _restart_spread(problem: Problem, position: Array) -> bool:
    """If the early floor held s up, let log s take over from it, in place, and return True."""
    network, rows = problem.network, problem.rows
    some = slice(None, None, max(len(rows) // 1000, 1))
    mu, log_s = network.outputs(problem.prior.weights(position[None]), rows.x[some])[0, :2]
    *_, last, skip = network.split(position[: network.size])
    unit = network.split(problem.prior.multipliers(position[network.size :]))[-2][0, 1]
    typical = np.median(log_s)
    held_up = bool(typical < np.log(EARLY_FLOOR / 2))
    if np.quantile(log_s, 0.25) < np.log(EARLY_FLOOR / 10):
        # So far down, log s has almost no gradient, and s would follow the falling floor.
        typical = np.log(EARLY_FLOOR / 4)
        last[:, 1] = skip[:, 1] = 0
        last[0, 1] = typical / unit
    lower, width = rows.lower[some], rows.width[some]
    located = (width < EARLY_FLOOR) & ~rows.covers[some].any(axis=1)
    if held_up and located.any():
        # The first window's steps are too short to carry s far. This is about its best value.
        wanted = 1.25 * np.median(np.abs(lower + width / 2 - mu)[located]) - EARLY_FLOOR / 4
        last[0, 1] += np.log(max(wanted * np.exp(-typical), 1)) / unit
    return held_up
