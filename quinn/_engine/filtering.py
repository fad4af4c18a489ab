"""Runs a series' filter over what was seen: compiled if that is built, and otherwise in NumPy."""

from __future__ import annotations

import numpy as np

from quinn._engine import kriging
from quinn._math.arrays import Array
from quinn._math.kalman import State, Steps, observing


def sweep(
    steps: Steps, weights: Array, start: State, ends: Array, smoothing: bool = False
) -> tuple[Array, State]:
    """Take in z-scores' two `ends`, (2, n, n_draws), and return what was found and the last state.

    That is each row's mean and SD, given the earlier rows or with `smoothing` all the others, and
    the `surprise` and `known` of a `Pass`: (4, n, n_draws).
    """
    gaps, state = steps.begun(start, len(weights))
    found = np.empty((4, *ends.shape[1:]))
    if (compiled := kriging.library()) is None:
        for draws in steps.batches(len(weights), smoothing=smoothing):
            own, observe = weights[draws], observing(*ends[..., draws])
            done = steps.forward(own, start.of_draws(draws), observe, smoothing=smoothing)
            mean, spread = steps.smoothed(own, done) if smoothing else (done.level, done.spread)
            found[..., draws] = mean[0], spread, done.surprise[0], done.known
            state.mean[..., draws], state.explained[..., draws] = done.mean, done.explained
    else:
        rates, sizes = steps.dynamics.states(weights)
        counts = np.array(
            [*steps.loadings.shape, len(weights), len(state.series), smoothing], np.intc
        )
        whole = (np.ascontiguousarray(a, np.int64) for a in (steps.order, steps.lengths))
        real = (gaps, steps.loadings, rates[steps.dynamics.components], sizes, ends)
        arrays: list[Array] = [counts, *whole, *(np.ascontiguousarray(a, float) for a in real)]
        compiled.quinn_sweep(*(a.ctypes for a in (*arrays, state.mean, state.explained, found)))
    return found, state
