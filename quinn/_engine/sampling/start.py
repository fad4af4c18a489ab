"""Where a chain starts: an optimised location and spread, under a fixed shape."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quinn._engine.problem import Problem
from quinn._engine.rows import OPEN_END
from quinn._engine.sampling import runs
from quinn._engine.sampling.descent import descend
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD

# The optimiser's floor on s. Without it, s would collapse onto the first rows that are fitted.
EARLY_FLOOR = 0.2
_PINNED = 1000.0  # a firmness at which no scale moves
_HELD = 1e-3  # what is left of the shape's weights while it is held
# The first layer starts where tanh is still steep, and the outputs at almost nothing.
_FIRST_WEIGHTS, _OUTPUT_WEIGHTS = 0.5, 0.01
_LARGEST_SCALE = 3.0  # the paper's prior scale of 30 would saturate every unit
# A held tail is heavier than exponential, so that badly fitted rows do not decide the start. It
# is heavier still if the farthest row would lie beyond this value of delta asinh(r / 2).
_HELD_DELTA, _FARTHEST_ANGLE = 0.7, 3.0
_SURVEYED_ROWS = 1000
_HELD_SHARE = 0.15  # of the batches. A table that large can then learn its shape by optimising


@dataclass(frozen=True)
class HeldShape:
    """`stage` is the problem with flat splines and fixed tails, and `z` gives it that shape."""

    stage: Problem
    z: Array

    @classmethod
    def of(cls, problem: Problem) -> HeldShape:
        prior, rows, logits = problem.prior, problem.rows, problem.prior.logits
        unit, mean, z = prior.unit.copy(), logits.mean.copy(), np.zeros(logits.places.shape)
        unit[logits.places] *= _HELD
        unit[_stretches(problem)] *= _HELD
        if n_tails := problem.network.base.n_tails:
            ends = np.array([-rows.upper, rows.lower])
            farthest = ends.max(axis=1, initial=1, where=ends < OPEN_END) / EARLY_FLOOR
            delta = np.minimum(_HELD_DELTA, _FARTHEST_ANGLE / np.arcsinh(farthest / 2))
            mean[-n_tails:] = np.log(delta)
            z[0] = (mean - logits.mean) / prior.unit[logits.places[0]]
        held = replace(prior, unit=unit, logits=replace(logits, mean=mean))
        return cls(replace(problem, prior=held), z)

    def leave(self, positions: Array) -> Array:
        """Return positions that have the held shape under the problem's own prior."""
        result, places = positions.copy(), self.stage.prior.logits.places
        result[..., places] = self.z + _HELD * positions[..., places]
        result[..., _stretches(self.stage)] *= _HELD
        return result


def _stretches(problem: Problem) -> Array:
    network = problem.network
    return network.split(np.arange(network.size))[-2][:, network.stretches]


def start(
    space: Workspace, hold: HeldShape, schedule: Schedule, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Optimise from random hidden units. Also say whether s(x) has yet to come down."""
    network, prior = space.problem.network, hold.stage.prior
    z = rng.standard_normal(network.size)
    first, *_, last, linear = network.split(z)
    first[1:] *= _FIRST_WEIGHTS if network.adaptive else 1
    last *= _OUTPUT_WEIGHTS
    linear *= _OUTPUT_WEIGHTS
    log_t = np.log(np.minimum(1, _LARGEST_SCALE / prior.size))
    pinned = replace(prior, unit=prior.multipliers(log_t), firmness=np.full(len(log_t), _PINNED))
    stage = replace(hold.stage, prior=pinned).with_floor(EARLY_FLOOR)
    position = np.append(z, np.zeros(len(log_t)))
    batches = schedule.batches if uses_batches(space, schedule) else 0
    if held := round(_HELD_SHARE * batches):
        position = descend(space, position, held, stage, rng)
    else:
        seed = runs.seed_from(rng)
        position = runs.optimise(space, position, schedule.optimiser_steps, stage, seed)
    position = hold.leave(position)
    position[network.size :] += log_t
    sharp = network.adaptive and _restart_spread(space.problem, position)
    if batches:
        return descend(space, position, batches - held, space.problem, rng), False
    return position, sharp


def uses_batches(space: Workspace, schedule: Schedule) -> bool:
    """Only the kernel takes batches, and it may have failed to build."""
    space.prepare()
    return schedule.batches > 0 and space.fused


def _restart_spread(problem: Problem, position: Array) -> bool:
    """If the early floor held s up, restart log s from the residuals, in place, and return True.

    Under the floor log s sinks to where it has no gradient, and s would follow the floor down.
    """
    network, rows = problem.network, problem.rows
    some = slice(None, None, max(len(rows) // _SURVEYED_ROWS, 1))
    outputs = network.outputs(problem.prior.weights(position[None]), rows.x[some])[0]
    if np.median(outputs[SPREAD]) > np.log(EARLY_FLOOR / 2):
        return False
    lower, width = rows.lower[some], rows.width[some]
    located = (width < EARLY_FLOOR) & ~rows.covers[some].any(axis=1)
    misses = np.abs(lower + width / 2 - outputs[LOCATION])[located]
    # The base's quartiles are about one s from its centre. The next floor is about a quarter of
    # this one, and log s keeps its gradient while it supplies as much again.
    next_floor = EARLY_FLOOR / 4
    excess = max(np.median(misses) - next_floor if len(misses) else 0, next_floor / 2)
    *_, last, linear = network.split(position[: network.size])
    unit = network.split(problem.prior.multipliers(position[network.size :]))[-2][0, SPREAD]
    last[:, SPREAD] = linear[:, SPREAD] = 0
    last[0, SPREAD] = np.log(excess) / unit
    return True
