"""Inversion of many increasing functions at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from quinn._math.arrays import Array

_MAX_STEPS, _FEW_STEPS = 200, 20
# Newton's error is about the square of its last step.
_LAST_STEP = 1e-7


def invert(function: Callable[[Array], tuple[Array, Array]], target: Array, start: Array) -> Array:
    """Solve ``function(t) = target`` on [0, 1] by Newton's method, guarded by bisection.

    ``function`` returns values and slopes. An element stops moving once it has
    converged, so its answer does not depend on the others.
    """
    t = np.array(np.broadcast_to(start, target.shape), dtype=float)
    low, high = np.zeros_like(t), np.ones_like(t)
    moving = np.ones(t.shape, dtype=bool)
    previous = np.ones_like(t)
    for _ in range(_MAX_STEPS):
        value, slope = function(t)
        miss = value - target
        low, high = np.where(miss < 0, t, low), np.where(miss > 0, t, high)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = np.where(miss == 0, 0, miss / slope)
        proposal = t - step
        size = np.abs(step)
        trusted = (proposal >= low) & (proposal <= high) & (size <= 0.7 * previous)
        proposal = np.where(trusted, proposal, (low + high) / 2)
        previous = np.where(trusted, size, high - low)
        # Both tests are relative, because an extreme level puts the root next to an end.
        room = np.minimum(t, 1 - t)
        done = trusted & (size <= _LAST_STEP * room) & (np.abs(miss) <= _LAST_STEP)
        done |= np.abs(proposal - t) <= 4e-16 * t
        t = np.where(moving, proposal, t)
        moving &= ~done
        if not moving.any():
            break
    return t


def refine(
    function: Callable[[Array], Array], target: Array, start: Array, reach: Array,
    last_miss: Array, last_bend: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Solve ``function(v) = target`` from near starts by Halley's method, guarded by bisection.

    Each column of these arrays has one costly function, which returns values and two derivatives.
    A step is the last if it is from under `last_miss`, and the slope changes along it by under the
    share `last_bend`. Return the roots, and which were not found. A `last_miss` of 0 is not tried.
    """
    v, moving, previous = start.copy(), last_miss > 0, np.full(start.shape, np.inf)
    low, high = -previous, previous
    for _ in range(_FEW_STEPS):
        if not moving.any():
            break
        # Each column's moving elements are packed into as few rows as will hold them.
        rows = np.argsort(~moving, axis=0, kind="stable")[: moving.sum(axis=0).max()]
        found, place = np.ones((3, *v.shape)), (rows, np.arange(v.shape[1]))
        found[:, *place] = function(v[place])
        miss, slope, curve = found[0] - target, found[1], found[2]
        low, high = np.where(miss < 0, v, low), np.where(miss > 0, v, high)
        with np.errstate(all="ignore"):
            bend = np.nan_to_num(miss * curve / slope**2)
            step = np.nan_to_num(miss / slope / np.clip(1 - bend / 2, 0.5, 2)).clip(-reach, reach)
            proposal, size = v - step, np.abs(step)
            trusted = (proposal >= low) & (proposal <= high) & (size <= 0.7 * previous)
            trusted |= np.isinf(high - low)
            proposal = np.where(trusted, proposal, (low + high) / 2)
        v, previous = np.where(moving, proposal, v), np.where(trusted, size, high - low)
        moving &= ~(
            trusted & (size < reach) & (np.abs(miss) < last_miss) & (np.abs(bend) < last_bend)
        )
        reach = np.where(size < reach, reach, 2 * reach)
    return v, moving | (last_miss <= 0)
