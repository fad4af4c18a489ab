"""Shapley values of any function of a table of numbers, against some reference rows.

A coalition of columns is worth the function's mean over the reference rows, with those columns
set to the explained row's values. The values are a weighted sum of the function at such mixed
rows, so each method here is a `Design`: which rows, and which sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import comb

from quinn._math.ale import Function
from quinn._math.arrays import Array

_CHUNK = 2000  # rows evaluated at once


@dataclass(frozen=True)
class Design:
    """Mixed row i is ``reference[sources[i]]``, with the explained row's values at ``taken[i]``.

    `sums` has a column for each mixed row. Its first row gives the baseline, and each other row
    one column's value. Together they give exactly the function at the explained row.
    """

    reference: Array
    sources: Array
    taken: Array
    sums: sparse.csc_array

    @classmethod
    def exact(cls, reference: Array, weights: Array) -> Design:
        """Take every coalition with every reference row."""
        n, d = reference.shape
        taken = (np.arange(2**d)[:, None] >> np.arange(d) & 1).astype(bool)
        size = taken.sum(axis=1, keepdims=True)
        # The share of all orderings in which a column completes this coalition, or follows it.
        shares = np.where(taken, 1, -1) / (d * comb(d - 1, size - taken))
        by_row = sparse.coo_array(weights[None] / weights.sum())
        sums = sparse.kron(by_row, np.hstack([size == 0, shares]).T)
        sources = np.repeat(np.arange(n), len(taken))
        return cls(reference, sources, np.tile(taken, (n, 1)), sparse.csc_array(sums))

    @classmethod
    def sampled(cls, reference: Array) -> Design:
        """Take one random ordering with each reference row, and its reverse with the next."""
        n, d = reference.shape
        orders = np.random.default_rng(0).permuted(np.tile(np.arange(d), (n, 1)), axis=1)
        orders[1::2] = orders[: n - n % 2 : 2, ::-1]
        taken = np.argsort(orders)[:, None] < np.arange(d + 1)[:, None]
        # Each step along an ordering is credited to the column that it sets.
        steps = np.arange(n * (d + 1)).reshape(n, d + 1)
        terms = np.hstack([np.zeros((n, 1), int), orders + 1, orders + 1])
        shares = np.tile(np.repeat([1, -1], [d + 1, d]), n) / n
        places = terms.ravel(), np.hstack([steps, steps[:, :-1]]).ravel()
        sums = sparse.csc_array((shares, places), shape=(d + 1, steps.size))
        return cls(reference, np.repeat(np.arange(n), d + 1), taken.reshape(-1, d), sums)

    def values(self, function: Function, row: Array) -> Array:
        """Return the baseline and then each column's value: (n_outputs, 1 + d)."""
        differs = (self.reference != row) & ~(np.isnan(self.reference) & np.isnan(row))
        taken, differs = self.taken & differs[self.sources], differs[self.sources]
        # Setting a column to the value that it has changes nothing, and need not be evaluated.
        sources = np.where((taken == differs).all(axis=1), -1, self.sources)
        keys = np.packbits(taken & (sources >= 0)[:, None], axis=1)
        keys = np.ascontiguousarray(np.hstack([sources[:, None].view(np.uint8), keys]))
        _, first, same = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
        merge = sparse.csc_array((np.ones(len(same)), (np.arange(len(same)), same)))
        sums, total = self.sums @ merge, np.zeros(1)
        for start in range(0, len(first), _CHUNK):
            some = first[start : start + _CHUNK]
            mixed = np.where(taken[some], row, self.reference[self.sources[some]])
            total = total + sums[:, start : start + _CHUNK] @ function(mixed).T
        return total.T
