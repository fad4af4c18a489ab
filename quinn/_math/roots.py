"""Inversion of many increasing functions at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from quinn._math.arrays import Array

_MAX_STEPS = 200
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
