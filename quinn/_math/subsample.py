"""A few rows that stand for a table."""

from __future__ import annotations

import numpy as np

from quinn._math.arrays import Array


def representatives(table: Array, frequencies: Array, size: int) -> Array:
    """Return `size` rows, each about as often as its frequency asks, in no particular order.

    They depend neither on the rows' order nor on whether a row is repeated or has a frequency.
    """
    return table[evenly(_scrambled(table), frequencies, size)]


def evenly(order: Array, frequencies: Array, size: int) -> Array:
    """Return `size` positions, at even steps of the frequencies summed in this order."""
    through = np.cumsum(frequencies[order])
    return order[np.searchsorted(through, (np.arange(size) + 0.5) / size * through[-1])]


def _scrambled(table: Array) -> Array:
    """Order the rows by a hash of their values."""
    hashes = np.zeros(len(table), np.uint64)
    for column in table.T:
        bits = np.nan_to_num(column + 0.0, nan=np.inf).view(np.uint64)
        hashes = (hashes ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    return np.argsort(hashes * np.uint64(0x9E3779B97F4A7C15), kind="stable")
