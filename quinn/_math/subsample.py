"""The one way to pick some rows of a table: put them in an order, and take them along it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from quinn._math.arrays import Array


def some_rows(order: int | Array, size: int, frequencies: Array | None = None) -> Array:
    """Return the first positions in an order, or among so many rows in a fixed random one.

    With `frequencies` they are at even steps of those, so a row comes as often as its own asks.
    """
    rows = order if isinstance(order, np.ndarray) else _shuffled(order)
    if frequencies is None:
        return rows[:size].copy()
    through = np.cumsum(frequencies[rows])
    return rows[np.searchsorted(through, (np.arange(size) + 0.5) / size * through[-1])]


@lru_cache(maxsize=1)  # a table's columns ask in turn
def _shuffled(n: int) -> Array:
    return np.random.default_rng(0).permutation(n)


def representatives(table: Array, frequencies: Array, size: int) -> Array:
    """Return `some_rows` in the order of a hash of their values.

    They depend neither on the rows' order nor on whether a row is repeated or has a frequency.
    """
    hashes, odd = np.zeros(len(table), np.uint64), np.uint64(0x9E3779B97F4A7C15)
    for column in table.T:
        hashes = (hashes ^ np.nan_to_num(column + 0.0, nan=np.inf).view(np.uint64)) * odd
        hashes ^= hashes >> np.uint64(32)
    return table[some_rows(np.argsort(hashes * odd, kind="stable"), size, frequencies)]
