"""Pareto-smoothed importance sampling (Vehtari and others), for many rows at once.

It gives what ArviZ 0.23's ``psislw`` does, which loops over the rows in Python.
"""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from quinn._math.arrays import Array

_SHORTEST_TAIL = 5
_PRIOR_K, _PRIOR_DRAWS = 0.5, 10  # what the estimate of k is pulled toward, and how hard


def smoothed(log_ratios: Array, efficiency: float) -> tuple[Array, Array]:
    """Return normalised log weights for (row, draw) ratios, and each row's Pareto k."""
    n_rows, n_draws = log_ratios.shape
    length = min(int(np.ceil(min(n_draws / 5, 3 * np.sqrt(n_draws / efficiency)))), n_draws - 1)
    with np.errstate(all="ignore"):
        weights = log_ratios - log_ratios.max(axis=1, keepdims=True)
        order = np.argsort(weights, axis=1)[:, -length - 1 :]
        top = np.take_along_axis(weights, order, axis=1)
        cutoff = np.maximum(top[:, :1], np.log(np.finfo(float).tiny))
        # A draw that is tied with the cutoff is not in the tail.
        lengths, k = (top > cutoff).sum(axis=1), np.full(n_rows, np.inf)
        for n in np.unique(lengths[lengths >= _SHORTEST_TAIL]):
            rows = np.flatnonzero(lengths == n)
            k[rows], scale = _fit(np.exp(top[rows, -n:]) - np.exp(cutoff[rows]))
            rows, scale = rows[np.isfinite(k[rows])], scale[np.isfinite(k[rows]), None]
            exponential = -np.log1p(-(np.arange(n) + 0.5) / n)
            excess = scale * exponential * exprel(k[rows, None] * exponential)
            tail = np.log(excess + np.exp(cutoff[rows]))
            weights[rows[:, None], order[rows, -n:]] = np.minimum(tail, 0)
        return weights - np.log(np.exp(weights).sum(axis=1, keepdims=True)), k


def _fit(excess: Array) -> tuple[Array, Array]:
    """Return Zhang and Stephens's generalised Pareto shape and scale for each sorted row."""
    n = excess.shape[1]
    size = 30 + int(np.sqrt(n))
    offsets = 1 - np.sqrt(size / (np.arange(size) + 0.5))
    grid = 1 / excess[:, -1:] + offsets / (3 * excess[:, int(n / 4 + 0.5) - 1, None])
    shapes = np.log(1 - grid[..., None] * excess[:, None]).mean(axis=2)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    posterior = np.exp(profile - profile.max(axis=1, keepdims=True))
    best = (grid * posterior).sum(axis=1) / posterior.sum(axis=1)
    shape = np.log1p(-best[:, None] * excess).mean(axis=1)
    return (n * shape + _PRIOR_DRAWS * _PRIOR_K) / (n + _PRIOR_DRAWS), -shape / best
