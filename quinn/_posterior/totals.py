"""Samples of many rows' responses together, and of their sum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quinn._math.arrays import Array
from quinn._posterior.predictor import Predictor

# A world is a posterior draw with its new levels' effects. Those are spaced evenly over a batch,
# to 0.05% of either tail. Each world copies the weights, so a very large network gets fewer.
_BATCH = 1000
_CELLS = 1 << 18  # samples times rows held at once
_HELD = 1 << 23  # numbers in a batch that is costly to set up: worlds' weights, or dependent rows
_KEYS = 1 << 48  # a new level's key stays a whole number in a double, with this added


def totals(predictor: Predictor, factors: Array, size: int, rng: np.random.Generator) -> Array:
    """Return samples of the sum of the rows' responses, each times its factor."""
    if predictor.field:
        return np.concatenate([batch @ factors for batch in paths(predictor, size, rng)])
    # With no new level, a draw has only one world, which then serves many samples.
    n_worlds = size if predictor.new_levels else min(size, predictor.n_draws)
    draws = rng.permutation(np.resize(rng.permutation(predictor.n_draws), n_worlds))
    most = min(_BATCH, max(_HELD // predictor.network.size, 1))
    sums = [
        _sums(_worlds(predictor, batch, rng), factors, -(-size // n_worlds), rng)
        for batch in np.array_split(draws, -(-n_worlds // most))
    ]
    return rng.permutation(np.hstack(sums).ravel()[:size])


def paths(predictor: Predictor, size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield batches of dependent rows' responses, (samples, n_rows), each sample from one draw."""
    most = max(_HELD // (predictor.n_draws * predictor.n_rows), 1) * predictor.n_draws
    for start in range(0, size, most):
        count = min(size - start, most)
        drawn = predictor.replicates(rng, -(-count // predictor.n_draws))
        yield rng.permutation(drawn.reshape(-1, predictor.n_rows))[:count]


def _worlds(predictor: Predictor, draws: Array, rng: np.random.Generator) -> Predictor:
    """Return a predictor with these draws, in each of which the new levels are invented afresh."""
    weights, x = predictor.flat[None, draws], predictor.x
    new = tuple(replace(n, mean=n.mean[draws], root=n.root[draws]) for n in predictor.new_levels)
    if new:
        x = x.copy()
        keys = x[:, -len(new) :]
        keys += (keys != 0) * rng.integers(_KEYS)
    return replace(predictor, weights=weights, x=x, new_levels=new)


def _sums(worlds: Predictor, factors: Array, repeats: int, rng: np.random.Generator) -> Array:
    """Draw each row's response in each world, and add up the rows: (repeats, n_worlds)."""
    sums = np.zeros((repeats, worlds.n_draws))
    step = max(_CELLS // sums.size, 1)
    for start in range(0, len(factors), step):
        rows = slice(start, start + step)
        sums += (worlds.take(rows).replicates(rng, repeats) * factors[rows]).sum(axis=2)
    return sums
